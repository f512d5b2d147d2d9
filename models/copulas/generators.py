"""Archimedean generators ψ, with C(u) = ψ(Σ ψ⁻¹(uᵢ)).

Derivatives are sums of positive terms, taken in logs, so they hold in hundreds of dimensions (Hofert, Mächler and
McNeil 2012). The upper bounds on θ keep ψ⁻¹ of a clipped uniform inside the range of a double.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, Literal

import numpy as np

from models.arrays import Array
from models.numerics.draws import Draws
from models.numerics.near_zero import expm1, log1p
from models.numerics.tabulated import log_gamma_quantile

ArchimedeanFamily = Literal["clayton", "gumbel", "frank"]


@dataclass(frozen=True)
class Generator(ABC):
    """The Laplace transform of a positive frailty V."""

    independent: ClassVar[float] = 0.0
    """The θ at which, or in whose limit, the assets are independent."""
    highest: ClassVar[float] = 28.0
    frailty_coordinates: ClassVar[int] = 2

    theta: float

    @abstractmethod
    def value(self, t: Array) -> Array:
        """ψ(t)."""

    @abstractmethod
    def inverse(self, u: Array) -> tuple[Array, Array]:
        """ψ⁻¹(u), and the log of its absolute slope."""

    @abstractmethod
    def log_derivative(self, t: Array, order: int) -> Array:
        """ln |ψ⁽ᵒʳᵈᵉʳ⁾(t)|, for an order of at least 1."""

    @abstractmethod
    def frailty(self, draws: Draws, dimensions: int) -> Array:
        """V, by inversion of the first `frailty_coordinates` of `dimensions` Sobol coordinates."""

    @abstractmethod
    def tails(self) -> tuple[float, float]:
        """Lower and upper tail dependence."""

    def log_density(self, uniforms: Array) -> Array:
        """ln c = ln |ψ⁽ᵈ⁾(Σ ψ⁻¹(uᵢ))| + Σ ln |ψ⁻¹′(uᵢ)| for each column."""
        t, log_slope = self.inverse(uniforms)
        return self.log_derivative(t.sum(axis=0), len(uniforms)) + log_slope.sum(axis=0)


class Clayton(Generator):
    """ψ(t) = (1 + t)^(−1/θ); V is gamma with shape 1/θ."""

    frailty_coordinates = 1

    def value(self, t: Array) -> Array:
        return np.exp(log1p(t) * (-1 / self.theta))

    def inverse(self, u: Array) -> tuple[Array, Array]:
        """ψ⁻¹(u) = u^(−θ) − 1."""
        log_u = np.log(u)
        return expm1(-self.theta * log_u), math.log(self.theta) - (1 + self.theta) * log_u

    def log_derivative(self, t: Array, order: int) -> Array:
        """|ψ⁽ᵏ⁾(t)| = (1 + t)^(−1/θ − k) Πⱼ (1/θ + j), for j from 0 to k − 1."""
        return np.log(1 / self.theta + np.arange(order)).sum() - (1 / self.theta + order) * log1p(t)

    def frailty(self, draws: Draws, dimensions: int) -> Array:
        return np.exp(log_gamma_quantile(draws.normals(dimensions)[0], 1 / self.theta))

    def tails(self) -> tuple[float, float]:
        """2^(−1/θ) below, none above."""
        return 2 ** (-1 / self.theta), 0.0


class Gumbel(Generator):
    """ψ(t) = exp(−t^α) with α = 1/θ; V is positive stable, by Kanter's (1975) representation."""

    independent = 1.0

    def value(self, t: Array) -> Array:
        return np.exp(-(t ** (1 / self.theta)))

    def inverse(self, u: Array) -> tuple[Array, Array]:
        """ψ⁻¹(u) = (−ln u)^θ."""
        depth = -np.log(u)
        log_depth = np.log(depth)
        return np.exp(self.theta * log_depth), math.log(self.theta) + (self.theta - 1) * log_depth + depth

    def log_derivative(self, t: Array, order: int) -> Array:
        """|ψ⁽ᵏ⁾| = ψ t⁻ᵏ Σⱼ aₖⱼ t^(αj), where aₖ₊₁,ⱼ = α aₖ,ⱼ₋₁ + (k − αj) aₖⱼ and a₁₁ = α."""
        alpha = 1 / self.theta
        terms = np.full(order + 1, -np.inf)
        terms[1] = math.log(alpha)
        for k in range(1, order):
            kept = terms[1 : k + 1] + np.log(k - alpha * np.arange(1, k + 1))
            terms[1 : k + 2] = terms[: k + 1] + math.log(alpha)
            terms[1 : k + 1] = np.logaddexp(terms[1 : k + 1], kept)
        log_t = np.log(t)
        return _log_polynomial(terms[1:], alpha * log_t) + (alpha - order) * log_t - np.exp(alpha * log_t)

    def frailty(self, draws: Draws, dimensions: int) -> Array:
        points, alpha = draws.uniforms(dimensions), 1 / self.theta
        angle = np.pi * points[0]
        log_ratio = np.log(np.sin((1 - alpha) * angle) / -np.log(points[1]))
        log_v = np.log(np.sin(alpha * angle)) - self.theta * np.log(np.sin(angle)) + (self.theta - 1) * log_ratio
        return np.exp(np.minimum(log_v, 680))

    def tails(self) -> tuple[float, float]:
        """None below, 2 − 2^(1/θ) above."""
        return 0.0, 2 - 2 ** (1 / self.theta)


class Frank(Generator):
    """ψ(t) = −ln(1 − z)/θ with z = (1 − e^(−θ)) e^(−t); V is logarithmic, by Kemp's (1981) geometric mixture."""

    highest = 100.0

    def value(self, t: Array) -> Array:
        return _log_complement(self._log_z(t)) * (-1 / self.theta)

    def inverse(self, u: Array) -> tuple[Array, Array]:
        """ψ⁻¹(u) = −ln((1 − e^(−θu))/(1 − e^(−θ)))."""
        grown = expm1(self.theta * u)
        return log1p(-expm1(self.theta * (u - 1)) / grown), math.log(self.theta) - np.log(grown)

    def log_derivative(self, t: Array, order: int) -> Array:
        """|ψ⁽ᵏ⁾| = z Σⱼ A(k − 1, j) zʲ / (θ (1 − z)ᵏ), with A the Eulerian numbers."""
        log_z = self._log_z(t)
        series = _log_polynomial(_log_eulerian(order - 1), log_z)
        return series + log_z - order * _log_complement(log_z) - math.log(self.theta)

    def frailty(self, draws: Draws, dimensions: int) -> Array:
        points = draws.uniforms(dimensions)
        return np.floor(1 + np.log(points[1]) / _log_complement(-self.theta * points[0]))

    def tails(self) -> tuple[float, float]:
        """None in either tail."""
        return 0.0, 0.0

    def _log_z(self, t: Array) -> Array:
        return math.log1p(-math.exp(-self.theta)) - t


GENERATORS: dict[ArchimedeanFamily, type[Generator]] = {"clayton": Clayton, "gumbel": Gumbel, "frank": Frank}


def _log_complement(x: Array) -> Array:
    """ln(1 − eˣ) for x < 0, accurate at both ends."""
    return np.where(x > -1, np.log(-expm1(x)), log1p(-np.exp(np.minimum(x, -1))))


def _log_polynomial(log_coefficients: Array, log_x: Array) -> Array:
    terms = log_coefficients[:, None] + np.arange(len(log_coefficients))[:, None] * log_x
    largest = terms.max(axis=0)
    return largest + np.log(np.exp(np.maximum(terms - largest, -60)).sum(axis=0))


@lru_cache(maxsize=16)
def _log_eulerian(n: int) -> Array:
    """ln A(n, j), from A(n, j) = (j + 1) A(n − 1, j) + (n − j) A(n − 1, j − 1)."""
    row = np.zeros(1)
    for size in range(2, n + 1):
        weighted = np.append(row + np.log(np.arange(1, size)), -np.inf)
        row = np.logaddexp(weighted, weighted[::-1])
    return row

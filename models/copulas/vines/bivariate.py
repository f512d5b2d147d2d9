"""Unrotated pair copulas with closed-form conditional quantiles. Every shape is symmetric in its two arguments."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import betaln, stdtr

from models.arrays import Array
from models.numerics.near_zero import expm1, log1p
from models.numerics.student import student_cdf, student_quantile

_nodes, _weights = np.polynomial.legendre.leggauss(96)
NODES, WEIGHTS = (_nodes + 1) / 2, _weights / 2
"""Gauss-Legendre quadrature on (0, 1)."""


class BivariateCopula(ABC):
    """A bivariate copula. Arguments are clipped uniforms; a `pair` has two rows."""

    @abstractmethod
    def log_density(self, pair: Array) -> Array: ...

    @abstractmethod
    def h_function(self, value: Array, given: Array) -> Array:
        """h(v | u) = ∂C(u, v)/∂u."""

    @abstractmethod
    def inverse_h_function(self, probability: Array, given: Array) -> Array:
        """The v at which h(v | u) is the probability."""

    @abstractmethod
    def tau(self) -> float:
        """Kendall's τ."""

    def tails(self) -> tuple[float, float]:
        """Lower and upper tail dependence."""
        return 0.0, 0.0


class Independence(BivariateCopula):
    """C(u, v) = uv."""

    def log_density(self, pair: Array) -> Array:
        return np.zeros(pair.shape[1])

    def h_function(self, value: Array, given: Array) -> Array:
        return value

    def inverse_h_function(self, probability: Array, given: Array) -> Array:
        return probability

    def tau(self) -> float:
        return 0.0


@dataclass(frozen=True)
class Elliptical(BivariateCopula):
    """Given a score x, the other is ρx plus a Student variable with df + 1 (Aas, Czado, Frigessi and Bakken 2009)."""

    rho: float
    df: float = math.inf

    def log_density(self, pair: Array) -> Array:
        return self._log_density(*_score_terms(pair, self.df))

    def _log_density(self, squares: Array, product: Array, margins: Array) -> Array:
        spare = (1 - self.rho) * (1 + self.rho)
        distance = (squares - 2 * self.rho * product) * (1 / spare)
        if self.df == math.inf:
            return (squares - distance - math.log(spare)) / 2
        constant = math.log(self.df / (2 * math.pi)) + 2 * betaln(self.df / 2, 0.5) - math.log(spare) / 2
        return constant + margins - (self.df + 2) / 2 * log1p(distance * (1 / self.df))

    def h_function(self, value: Array, given: Array) -> Array:
        x = student_quantile(given, self.df)
        return student_cdf((student_quantile(value, self.df) - self.rho * x) / self._scale(x), self.df + 1)

    def inverse_h_function(self, probability: Array, given: Array) -> Array:
        x = student_quantile(given, self.df)
        return student_cdf(self.rho * x + self._scale(x) * student_quantile(probability, self.df + 1), self.df)

    def _scale(self, x: Array) -> Array | float:
        spare = (1 - self.rho) * (1 + self.rho)
        return math.sqrt(spare) if self.df == math.inf else np.sqrt((self.df + x * x) * (spare / (self.df + 1)))

    def tau(self) -> float:
        """τ = 2 arcsin(ρ)/π, whatever df."""
        return 2 / math.pi * math.asin(self.rho)

    def tails(self) -> tuple[float, float]:
        both = 2 * float(stdtr(self.df + 1, -math.sqrt((self.df + 1) * (1 - self.rho) / (1 + self.rho))))
        return both, both


def likelihood_of(pair: Array, counts: Array | None = None) -> Callable[[BivariateCopula], float]:
    """The log-likelihood of any shape on these points, each taken `counts` times or else once."""
    terms = cache(lambda df: _score_terms(pair, df))  # elliptical scores are computed once for each df

    def at(shape: BivariateCopula) -> float:
        density = shape._log_density(*terms(shape.df)) if isinstance(shape, Elliptical) else shape.log_density(pair)
        return float(density.sum() if counts is None else density @ counts)

    return at


def _score_terms(pair: Array, df: float) -> tuple[Array, Array, Array]:
    x, y = student_quantile(pair, df)
    xx, yy, xy = x * x, y * y, x * y
    squares = xx + yy
    return squares, xy, squares / 2 if df == math.inf else (df + 1) / 2 * log1p((squares + xy * xy / df) / df)


class Frank(BivariateCopula):
    """c = θ(1 − e^(−θ)) e^(−θ(u+v)) / D², D = e^(−θu)(1 − e^(−θv)) + e^(−θv)(1 − e^(−θ(1−v))). −θ reverses u."""

    def __init__(self, theta: float) -> None:
        self._negative = theta < 0
        self._size = max(abs(theta), 1e-9)

    def log_density(self, pair: Array) -> Array:
        given, theta = self._oriented(pair[0]), self._size
        near, far = self._terms(pair[1], given)
        return math.log(-theta * math.expm1(-theta)) - theta * (given + pair[1]) - 2 * np.log(near + far)

    def h_function(self, value: Array, given: Array) -> Array:
        near, far = self._terms(value, self._oriented(given))
        return near / (near + far)

    def inverse_h_function(self, probability: Array, given: Array) -> Array:
        theta = self._size
        below = probability * math.exp(-theta) + (1 - probability) * np.exp(-theta * self._oriented(given))
        return log1p(-math.expm1(-theta) * probability / below) / theta

    def tau(self) -> float:
        """τ = 1 − 4(1 − D₁(θ))/θ, with D₁ the Debye function; θ/9 near 0."""
        theta = self._size
        debye = float(WEIGHTS @ (theta * NODES / expm1(theta * NODES)))
        size = theta / 9 if theta < 1e-3 else 1 - 4 * (1 - debye) / theta
        return -size if self._negative else size

    def _oriented(self, given: Array) -> Array:
        return 1 - given if self._negative else given

    def _terms(self, value: Array, given: Array) -> tuple[Array, Array]:
        theta = self._size
        scaled = -theta * value
        return -np.exp(-theta * given) * expm1(scaled), -np.exp(scaled) * expm1(-theta - scaled)

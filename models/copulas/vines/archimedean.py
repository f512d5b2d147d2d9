"""Archimedean pair copulas, C(u, v) = ψ(φ(u) + φ(v)) with φ = ψ⁻¹: Clayton, Gumbel, Joe and the BB families.

Each is a base generator φ₀ raised to a power δ ≥ 1 (Joe 1997, section 5.2). Then h(v | u) = ψ′(t) φ′(u) and
c = ψ″(t) φ′(u) φ′(v), at t = φ(u) + φ(v). Within the families' bounds φ₀ fits a double; its power is kept in logs.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from models.arrays import Array, Integers
from models.copulas.interface import EDGE
from models.copulas.vines.bivariate import NODES, WEIGHTS, BivariateCopula
from models.errors import FitError
from models.numerics.near_zero import expm1, log1p

_TINY = 1e-305
_MOST_ROUNDS = 100


@dataclass(frozen=True, kw_only=True)
class ArchimedeanPair(BivariateCopula):
    """A pair copula C(u, v) = ψ(ψ⁻¹(u) + ψ⁻¹(v)), given by its generator ψ."""

    power: float = 1.0

    @abstractmethod
    def _base(self, u: Array) -> tuple[Array, Array]:
        """φ₀(u) and ln |φ₀′(u)|."""

    @abstractmethod
    def _base_inverse(self, r: Array) -> Array:
        """ψ₀(r)."""

    @abstractmethod
    def _base_slope(self, r: Array) -> tuple[Array, Array]:
        """ln |ψ₀′(r)|, and the elasticity r ψ₀″(r) / |ψ₀′(r)|."""

    def _generator(self, u: Array) -> tuple[Array, Array]:
        """ln φ(u) and ln |φ′(u)|."""
        r, log_slope = self._base(u)
        log_r = np.log(r)
        if self.power == 1:
            return log_r, log_slope
        return self.power * log_r, log_slope + (self.power - 1) * log_r + math.log(self.power)

    def _slope(self, log_t: Array) -> tuple[Array, Array]:
        """ln |ψ′(t)|, and the elasticity t ψ″(t) / |ψ′(t)|."""
        if self.power == 1:
            return self._base_slope(np.exp(log_t))
        root = 1 / self.power
        log_slope, elasticity = self._base_slope(np.exp(root * log_t))
        return log_slope + (root - 1) * log_t + math.log(root), root * elasticity + (1 - root)

    def log_density(self, pair: Array) -> Array:
        log_phi, log_slopes = self._generator(pair)
        log_t = _log_sum(log_phi[0], log_phi[1])
        log_slope, elasticity = self._slope(log_t)
        return log_slope + np.log(elasticity) - log_t + log_slopes[0] + log_slopes[1]

    def h_function(self, value: Array, given: Array) -> Array:
        log_phi, log_slope = self._generator(given)
        return np.exp(self._slope(_log_sum(log_phi, self._generator(value)[0]))[0] + log_slope)

    def inverse_h_function(self, probability: Array, given: Array) -> Array:
        """Newton's method for ln(−ln h) in s = ln φ(v), where it is nearly linear, kept inside a bracket.

        −ln h is concave in φ(v), so its tangent at 0 gives a start that is also the bracket's lower end.
        """
        log_phi = self._generator(given)[0]
        level, elasticity = self._slope(log_phi)
        goal = np.log(-np.log(probability))
        most, least = self._generator(np.array([0.9 * EDGE, 1 - 0.9 * EDGE]))[0]
        s = low = np.clip(goal + log_phi - np.log(elasticity), least, most)
        high = np.full(len(s), most)
        result = np.empty(len(s))
        places: Integers = np.arange(len(s))
        for attempt in range(_MOST_ROUNDS):
            log_t = _log_sum(log_phi, s)
            log_slope, elasticity = self._slope(log_t)
            drop = np.maximum(level - log_slope, 1e-30)
            miss = goal - np.log(drop)
            low, high = np.where(miss > 0, s, low), np.where(miss > 0, high, s)
            proposal = s + miss * drop / np.maximum(elasticity * np.exp(s - log_t), 1e-200)
            newton = (proposal >= low) & (proposal <= high) & (attempt < 8 or attempt % 2 == 0)
            following = np.where(newton, proposal, (low + high) / 2)
            done = (np.abs(following - s) < 1e-5) & (newton | (high - low < 1e-8))
            s = result[places] = following
            if done.any():
                left = np.flatnonzero(~done)
                if not len(left):
                    return self._base_inverse(np.exp(result / self.power))
                s, low, high, places = s[left], low[left], high[left], places[left]
                log_phi, level, goal = log_phi[left], level[left], goal[left]
        raise FitError("copula_draw_failed", "A pair copula of the vine could not be inverted: try fewer families.")

    def tau(self) -> float:
        """τ = 1 + 4 ∫ φ/φ′ du (Genest and MacKay 1986)."""
        log_phi, log_slope = self._generator(NODES)
        return 1 - 4 * float(WEIGHTS @ np.exp(log_phi - log_slope))


class Gumbel(ArchimedeanPair):
    """φ₀ = −ln u, raised to θ."""

    def _base(self, u: Array) -> tuple[Array, Array]:
        depth = -np.log(u)
        return depth, depth

    def _base_inverse(self, r: Array) -> Array:
        return np.exp(-r)

    def _base_slope(self, r: Array) -> tuple[Array, Array]:
        return -r, r

    def tails(self) -> tuple[float, float]:
        return 0.0, 2 - 2 ** (1 / self.power)


@dataclass(frozen=True)
class Clayton(ArchimedeanPair):
    """φ₀ = u^(−θ) − 1. With a power, this is BB1."""

    theta: float

    def _base(self, u: Array) -> tuple[Array, Array]:
        log_u = np.log(u)
        return expm1(-self.theta * log_u), math.log(self.theta) - (1 + self.theta) * log_u

    def _base_inverse(self, r: Array) -> Array:
        return np.exp(log1p(r) * (-1 / self.theta))

    def _base_slope(self, r: Array) -> tuple[Array, Array]:
        order = 1 + 1 / self.theta
        return -order * log1p(r) - math.log(self.theta), order * (r / (1 + r))

    def inverse_h_function(self, probability: Array, given: Array) -> Array:
        if self.power != 1:
            return super().inverse_h_function(probability, given)
        grown = expm1(np.log(probability) * (-self.theta / (1 + self.theta)))
        return self._base_inverse(grown * np.exp(-self.theta * np.log(given)))

    def tails(self) -> tuple[float, float]:
        return 2 ** (-1 / (self.theta * self.power)), 2 - 2 ** (1 / self.power)


@dataclass(frozen=True)
class Joe(ArchimedeanPair):
    """φ₀ = −ln(J(δu) / J(δ)) with J(u) = 1 − (1 − u)^θ. Joe's has δ = 1, BB6 is its power, and BB8 has δ ≤ 1."""

    theta: float
    delta: float = 1.0

    @property
    def _depth_at_one(self) -> float:
        return 0.0 if self.delta == 1 else math.log1p(1 / math.expm1(-self.theta * math.log1p(-self.delta)))

    def _base(self, u: Array) -> tuple[Array, Array]:
        depth, log_slope = _joe_depth(self.theta, self.delta, u)
        return np.maximum(depth - self._depth_at_one, _TINY), log_slope

    def _base_inverse(self, r: Array) -> Array:
        return _joe_inverse(self.theta, r + self._depth_at_one) / self.delta

    def _base_slope(self, r: Array) -> tuple[Array, Array]:
        log_slope, bend = _joe_slope(self.theta, r + self._depth_at_one)
        return log_slope - math.log(self.delta), r * bend

    def tails(self) -> tuple[float, float]:
        return 0.0, 2 - 2 ** (1 / (self.theta * self.power)) if self.delta == 1 else 0.0


@dataclass(frozen=True)
class JoeClayton(ArchimedeanPair):
    """BB7: φ = J(u)^(−δ) − 1."""

    theta: float
    delta: float

    def _base(self, u: Array) -> tuple[Array, Array]:
        depth, log_slope = _joe_depth(self.theta, 1.0, u)
        depth *= self.delta
        return expm1(depth), log_slope + depth + math.log(self.delta)

    def _base_inverse(self, r: Array) -> Array:
        return _joe_inverse(self.theta, log1p(r) / self.delta)

    def _base_slope(self, r: Array) -> tuple[Array, Array]:
        grown = log1p(r)
        log_slope, bend = _joe_slope(self.theta, grown * (1 / self.delta))
        return log_slope - grown - math.log(self.delta), r / (1 + r) * (1 + bend * (1 / self.delta))

    def tails(self) -> tuple[float, float]:
        return 2 ** (-1 / self.delta), 2 - 2 ** (1 / self.theta)


def _joe_depth(theta: float, delta: float, u: Array) -> tuple[Array, Array]:
    """−ln J(δu), accurate at both ends, and the log of its absolute slope in u."""
    log_rest = log1p(-delta * u)
    depth = log1p(1 / expm1(-theta * log_rest))
    return depth, (theta - 1) * log_rest + depth + math.log(theta * delta)


def _joe_inverse(theta: float, depth: Array) -> Array:
    """J⁻¹(e^(−depth))."""
    return -expm1(log1p(1 / expm1(np.minimum(depth, 700))) * (-1 / theta))


def _joe_slope(theta: float, depth: Array) -> tuple[Array, Array]:
    """Of `_joe_inverse`: the log of its absolute slope, and its second derivative over that slope."""
    rest = -expm1(-depth)
    return (1 / theta - 1) * np.log(rest) - depth - math.log(theta), 1 / theta + (1 - 1 / theta) / rest


def _log_sum(x: Array, y: Array) -> Array:
    """ln(eˣ + eʸ), several times faster than `np.logaddexp`."""
    larger = np.maximum(x, y)
    return larger + log1p(np.exp(np.maximum(np.minimum(x, y) - larger, -60)))

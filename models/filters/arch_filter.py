"""A fitted filter whose variance is one of arch's power processes, such as APARCH or FIGARCH.

Its paths use the ARCH(∞) form, σₜ^δ = bₜ + Σᵢ λᵢ⁺ (εₜ₋ᵢ⁺)^δ + λᵢ⁻ (εₜ₋ᵢ⁻)^δ over the simulated shocks. The baseline b
is what the observed past leaves if all later shocks are 0. Both b and the weights λ are read off arch's own recursion.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy.linalg import hankel

from models.arrays import Array
from models.filters.arch_adapter import ArchProcess
from models.filters.fitted import VOLATILITY_CEILING, FittedFilter
from models.filters.paths import Paths
from models.filters.structure import Structure

MOST_DAYS = 256
"""How far paths may run. It exceeds the longest horizon."""
_NEGLIGIBLE = 1e-5
"""Directions of the memory that are this much weaker than the strongest are dropped."""
_ROUNDING = 1e-9
"""So are those this weak in all: they are rounding errors of a variance that does not react to shocks."""
_MEMORY = 5000
"""Days after which a shock no longer counts. arch cuts FIGARCH off at 1,000, and β = 0.998 leaves 5e-5 of it."""


def shock_weights(structure: Structure, parameters: Array, lags: int) -> Array:
    """λ⁺ and λ⁻ as two rows, from lag 1: the rise of σ^δ that follows a single shock of 1 or of −1."""
    process, own = ArchProcess(structure.variance, structure.arch, structure.garch), parameters[structure.variance_at]
    shocks = np.zeros((3, lags + 1))
    shocks[:2, 0] = 1, -1
    powers = np.array([process.variances(own, each, shocks[2]) for each in shocks]) ** (process.power(own) / 2)
    return np.maximum(powers[:2, 1:] - powers[2, 1:], 0)


class Memory(NamedTuple):
    """A short state x in the place of all simulated shocks.

    Each day x ← `decay` x + `intake` (ε⁺^δ, ε⁻^δ), σ^δ = b + `effect` x.
    """

    decay: Array
    intake: Array
    effect: Array


@lru_cache(maxsize=4096)
def memory_of(structure: Structure, parameters: tuple[float, ...]) -> Memory:
    """The weights in state-space form, from the leading singular vectors of their Hankel matrix (Kung's method).

    A path then holds one number for an APARCH(1,1) and about nine for a FIGARCH, and not one for every day.
    """
    weights = shock_weights(structure, np.array(parameters), 2 * MOST_DAYS)
    futures = np.hstack([hankel(row[: MOST_DAYS + 1], row[MOST_DAYS:]) for row in weights])
    strengths, directions = np.linalg.eigh(futures @ futures.T)
    basis = directions[:, strengths > max(_NEGLIGIBLE**2 * strengths[-1], _ROUNDING**2)]
    decay = np.linalg.lstsq(basis[:-1], basis[1:])[0]
    return Memory(np.asarray(decay, np.float64), basis.T @ weights[:, : MOST_DAYS + 1].T, basis[0])


class ArchPaths:
    """Offers what `Paths` does for simulation. `mean` turns shocks into returns, and `scale` multiplies the shocks."""

    def __init__(
        self, mean: Paths, memory: Memory, baseline: Array, power: float, scale: float, ceiling: float
    ) -> None:
        """`baseline` is b for each coming day, and `ceiling` the highest volatility, both before scaling."""
        self._mean, self._memory, self._baseline = mean, memory, iter(baseline)
        self._power, self._scale, self._ceiling = power, scale, ceiling**power
        self._state = np.zeros((len(memory.effect), len(mean.mean)))
        self.capped = np.zeros(len(mean.mean), np.bool_)

    def simulate(self, innovations: Array) -> Array:
        """The returns (days x paths) that follow from standardised innovations."""
        return self._mean.simulate(self._scale * np.array([self._next_shocks(z) for z in innovations]))

    def _next_shocks(self, z: Array) -> Array:
        decay, intake, effect = self._memory
        level = next(self._baseline) + np.maximum(effect @ self._state, 0)
        self.capped |= level > self._ceiling
        np.minimum(level, self._ceiling, out=level)
        size = level * np.abs(z) ** self._power
        self._state = decay @ self._state + intake @ np.array([size * (z > 0), size * (z < 0)])
        return z * level ** (1 / self._power)


def mean_paths(structure: Structure, parameters: Array, state: Array, count: int = 1) -> Paths:
    """The filter's ARMA mean with a constant variance of 1, so that its innovations are the shocks themselves."""
    constant = replace(structure, variance="garch", arch=1, garch=0, innovations="normal")
    return Paths(constant, np.append(parameters[: structure.variance_at.start], [1.0, 0.0]), state, count)


def volatilities(structure: Structure, parameters: Array, shocks: Array, first_shocks: Array, days: int) -> Array:
    """σ on each day of the shocks, and on `days` more if no other shock follows."""
    process = ArchProcess(structure.variance, structure.arch, structure.garch)
    padded = np.append(shocks, np.zeros(days))
    return np.sqrt(process.variances(parameters[structure.variance_at], padded, first_shocks))


@dataclass(frozen=True, eq=False, kw_only=True)
class ArchFilter(FittedFilter):
    """`state` serves the mean only. arch's recursion has no state to resume from, so it runs over `history` again."""

    history: Array
    """The shocks that the variance remembers. They end with the sample, and may begin before it."""
    kind: Literal["arch"] = "arch"  # type: ignore[assignment]

    @cached_property
    def _power(self) -> float:
        return self.structure.power(self.parameters)

    @property
    def persistence(self) -> float:
        """Σβ + (1 − Σβ) Σᵢ E[λᵢ |z|^δ], over the residuals z. For APARCH that is Σ α E(|z| − γz)^δ + Σβ."""
        z, beta = self.residuals, self.parameters[self.structure.at["beta"]].sum()
        sizes = np.mean(np.maximum([z, -z], 0) ** self._power, axis=1)
        return float(beta + (1 - beta) * sizes @ shock_weights(self.structure, self.parameters, _MEMORY).sum(axis=1))

    def advance(self, returns: Array, keep: int) -> Self:
        mean = mean_paths(self.structure, self.parameters, self.state)
        shocks = mean.observe(returns)[0]
        history = np.append(self.history, shocks)
        *added, coming = volatilities(self.structure, self.parameters, history, history, 1)[len(self.history) :]
        return replace(
            self,
            shocks=np.append(self.shocks, shocks)[-keep:],
            volatility=np.append(self.volatility, added)[-keep:],
            history=history[-max(keep, _MEMORY) :],
            state=mean.state,
            next_mean=float(mean.mean[0]),
            next_volatility=float(coming),
        )

    def paths(self, count: int, scale: float = 1.0, day: int | None = None) -> ArchPaths:  # type: ignore[override]
        mean = mean_paths(self.structure, self.parameters, self.state, count)
        memory = memory_of(self.structure, tuple(self.parameters))
        return ArchPaths(mean, memory, self._baseline(day, MOST_DAYS), self._power, scale, self._ceiling)

    def _simulated_history(self, innovations: Array) -> Array:
        """One long path, so it takes every weight of the ARCH(∞) form as it is."""
        days, power = len(innovations), self._power
        levels, weights = self._baseline(0, days), shock_weights(self.structure, self.parameters, days)
        ceiling = self._ceiling**power
        for day, z in enumerate(innovations.tolist()):
            levels[day] = min(levels[day], ceiling)
            levels[day + 1 :] += levels[day] * math.pow(abs(z), power) * weights[int(z < 0), : days - day - 1]
        shocks = innovations * levels ** (1 / power)
        return mean_paths(self.structure, self.parameters, self.state).simulate(shocks[:, None])[:, 0]

    @property
    def _ceiling(self) -> float:
        return VOLATILITY_CEILING * max(self.volatility.max(), self.next_volatility)

    def _baseline(self, day: int | None, days: int) -> Array:
        """σ^δ from a day of the sample on, or from the coming day, if all shocks from then on are 0."""
        self.first_day()  # refuses a volatility that has run away
        past = self.history if day is None else self.history[: len(self.history) - len(self.shocks) + day]
        return volatilities(self.structure, self.parameters, past, self.history, days)[-days:] ** self._power

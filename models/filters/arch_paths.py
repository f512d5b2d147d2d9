"""Simulated paths of any of arch's power processes, through its ARCH(∞) form.

Such a process has σₜ^δ = bₜ + Σᵢ λᵢ⁺ (εₜ₋ᵢ⁺)^δ + λᵢ⁻ (εₜ₋ᵢ⁻)^δ, summed over the simulated shocks. The baseline b is
what the observed past leaves if all later shocks are 0. Both b and the weights λ are read off arch's own recursion.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import hankel

from models.arrays import Array
from models.filters.arch_adapter import ArchProcess
from models.filters.paths import Paths
from models.filters.structure import Structure

MOST_DAYS = 256
"""How far paths may run. It exceeds the longest horizon."""
_NEGLIGIBLE = 1e-5
"""Directions of the memory that are this much weaker than the strongest are dropped."""
_ROUNDING = 1e-9
"""So are those this weak in all: they are rounding errors of a variance that does not react to shocks."""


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

"""The correlation of simulated paths, each driven by its own scores."""

import numpy as np

from models.arrays import Array
from models.copulas.dcc.recursion import Recursion, step_paths

MOST_ASSETS_WITH_MATRICES = 16
"""Above this, a matrix per path costs more than the path's recent scores."""
REMEMBERED_DAYS = 32
"""How many of its own past scores such a path keeps."""


class MatrixPaths:
    """For few assets: every path carries its Q."""

    def __init__(self, recursion: Recursion, state: Array, count: int) -> None:
        self._recursion = recursion
        self._states = np.repeat(state[np.tril_indices(len(state))][:, None], count, axis=1)

    def step(self, shocks: Array, normals: Array) -> Array:
        """Move on by a day of capped scores; turn independent normals into ones with each path's new correlation."""
        recursion = self._recursion
        shocks, normals = np.ascontiguousarray(shocks), np.ascontiguousarray(normals)
        return step_paths(self._states, recursion.intercept, recursion.a, recursion.b, shocks, normals)


class HistoryPaths:
    """For many assets: a path's Q is a shared matrix C plus Σ wₛxₛxₛᵀ over its own past scores.

    So chol(C) z + Σ √wₛ xₛ εₛ has covariance Q, with no matrix per path. To bound memory, scores more than 32 days
    old enter C, as their mean over the paths; up to a horizon of 33 days the recursion is exact.
    """

    def __init__(self, recursion: Recursion, state: Array, count: int, random: np.random.Generator) -> None:
        self._recursion, self._shared, self._random = recursion, state, random
        self._history = np.empty((REMEMBERED_DAYS, len(state), count), dtype=np.float32)
        self._own_variance = np.zeros((len(state), count))
        self._days = 0

    def step(self, shocks: Array, normals: Array) -> Array:
        """Move on by a day of capped scores; give independent normals each path's new correlation."""
        a, b = self._recursion.a, self._recursion.b
        slot = self._days % REMEMBERED_DAYS
        self._shared = self._recursion.intercept + b * self._shared
        self._own_variance *= b
        if self._days >= REMEMBERED_DAYS:
            oldest, weight = self._history[slot].astype(np.float64), a * b**REMEMBERED_DAYS
            self._shared += weight / oldest.shape[1] * (oldest @ oldest.T)
            self._own_variance -= weight * oldest**2
        self._history[slot] = shocks
        self._own_variance += a * shocks**2
        self._days += 1
        kept = self._history[: self._days]
        ages = (slot - np.arange(len(kept))) % REMEMBERED_DAYS
        noise = self._random.standard_normal((len(kept), kept.shape[2]), dtype=np.float32)
        noise *= np.sqrt(a * b**ages)[:, None]
        result = np.linalg.cholesky(self._shared) @ normals
        result += np.einsum("sip,sp->ip", kept, noise)
        result /= np.sqrt(self._own_variance + self._shared.diagonal()[:, None])
        return result

"""Qₜ₊₁ = (1 − a − b) Q̄ + a xₜxₜᵀ + b Qₜ, with the correlation Rₜ that Qₜ scales to (Engle 2002).

Small matrices are factorised many at a time, with the day or the path as the last axis, so the loops vectorise.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import stdtrit

from models.arrays import Array, Integers
from models.errors import FitError
from models.numerics.compiled import vector_kernel
from models.progress import Progress

_WIDTH = 64
"""Days or paths factorised together: enough to vectorise, and few enough for the processor's cache."""
_RAREST = 1e-4


@lru_cache(maxsize=64)
def score_cap(df: float) -> float:
    """Scores enter the recursion capped at their 1-in-10,000 quantile: one bad tick cannot own Q for months."""
    return -float(stdtrit(df, _RAREST))


def capped(scores: Array, df: float) -> Array:
    """The scores held within ± `score_cap`."""
    return np.clip(scores, -score_cap(df), score_cap(df))


@dataclass(frozen=True, eq=False)
class Recursion:
    """The DCC(1,1) recursion: `a` weighs the last day's scores, and `b` the last Q."""

    a: float
    b: float
    target: Array
    """Q̄, in the units of the squared scores."""

    @property
    def intercept(self) -> Array:
        """(1 − a − b) Q̄."""
        return (1 - self.a - self.b) * self.target

    def after(self, state: Array, shocks: Array) -> Array:
        """Q after these days' capped scores."""
        days = shocks.shape[1]
        decay = self.b ** np.arange(days - 1, -1, -1)
        weighted = shocks * np.sqrt(self.a * decay)
        return self.b**days * state + decay.sum() * self.intercept + weighted @ weighted.T

    def group_distances(self, scores: Array, shocks: Array, groups: Integers) -> tuple[Array, Array]:
        """xᵀR⁻¹x and ln |R| for each small group of assets (a row of `groups`) and day, from Q₁ = Q̄."""
        distance, determinant = np.empty((2, len(groups), scores.shape[1]))
        _filter(scores, shocks, groups, self.target, self.a, self.b, distance, determinant)
        return distance, np.log(determinant)

    def distances(self, scores: Array, shocks: Array, progress: Progress) -> tuple[Array, Array]:
        """The same for all of many assets together, one day at a time."""
        days = scores.shape[1]
        distance, log_determinant = np.empty((2, days))
        state, intercept = np.array(self.target, order="F"), np.asfortranarray(self.intercept)
        for day in range(days):
            progress(day / days)
            lower, failed = lapack.dpotrf(state, lower=True, clean=False)
            if failed:
                raise FitError("copula_fit_failed", "The DCC correlation became singular: leave out redundant assets.")
            scale = np.sqrt(state.diagonal())
            white = blas.dtrsv(lower, scores[:, day] * scale, lower=True)
            distance[day], log_determinant[day] = white @ white, 2 * np.log(lower.diagonal() / scale).sum()
            state *= self.b
            state += intercept
            state = blas.dsyr(self.a, shocks[:, day], lower=True, a=state, overwrite_a=True)
        return distance, log_determinant


@vector_kernel
def _cholesky(work: Array, width: int) -> None:
    """In place, for each work[:, :, t]. A row below the square comes out as its product with L⁻ᵀ."""
    rows, size, _ = work.shape
    for j in range(size):
        for i in range(j, rows):
            entry = work[i, j]
            for k in range(j):
                left, right = work[i, k], work[j, k]
                for t in range(width):
                    entry[t] -= left[t] * right[t]
            pivot = work[j, j]
            if i == j:
                for t in range(width):
                    entry[t] = math.sqrt(max(entry[t], 1e-12))
            else:
                for t in range(width):
                    entry[t] /= pivot[t]


@vector_kernel
def _filter(
    scores: Array,
    shocks: Array,
    groups: Integers,
    target: Array,
    a: float,
    b: float,
    distance: Array,
    determinant: Array,
) -> None:
    size, days = groups.shape[1], scores.shape[1]
    work, scale, state = np.empty((size + 1, size, _WIDTH)), np.empty((size, _WIDTH)), np.empty((size, size))
    for group in range(len(groups)):
        members = groups[group]
        for start in range(0, days, _WIDTH):
            width = min(_WIDTH, days - start)
            for i in range(size):
                for j in range(i + 1):
                    first, second = shocks[members[i], start:], shocks[members[j], start:]
                    level = target[members[i], members[j]]
                    q = state[i, j] if start else level
                    for t in range(width):
                        work[i, j, t] = q
                        q = b * q + ((1 - a - b) * level + a * first[t] * second[t])
                    state[i, j] = q
                own = scores[members[i], start:]
                for t in range(width):
                    scale[i, t] = math.sqrt(work[i, i, t])
                    work[size, i, t] = own[t] * scale[i, t]
            _cholesky(work, width)
            squares, product = distance[group, start:], determinant[group, start:]
            for t in range(width):
                squares[t], product[t] = 0.0, 1.0
            for i in range(size):
                for t in range(width):
                    squares[t] += work[size, i, t] ** 2
                    product[t] *= (work[i, i, t] / scale[i, t]) ** 2


@vector_kernel
def step_paths(states: Array, intercept: Array, a: float, b: float, shocks: Array, normals: Array) -> Array:
    """Move each path's Q over its shocks, and give its normals the new correlation.

    `states` has one row for each entry of the lower triangle, row by row, and one column per path.
    """
    size, paths = normals.shape
    work, scale, result = np.empty((size, size, _WIDTH)), np.empty((size, _WIDTH)), np.zeros((size, paths))
    for start in range(0, paths, _WIDTH):
        width = min(_WIDTH, paths - start)
        for i in range(size):
            for j in range(i + 1):
                q, first, second = states[i * (i + 1) // 2 + j, start:], shocks[i, start:], shocks[j, start:]
                level = intercept[i, j]
                for t in range(width):
                    q[t] = work[i, j, t] = level + a * first[t] * second[t] + b * q[t]
            for t in range(width):
                scale[i, t] = 1 / math.sqrt(work[i, i, t])
        _cholesky(work, width)
        for i in range(size):
            row = result[i, start:]
            for j in range(i + 1):
                own = normals[j, start:]
                for t in range(width):
                    row[t] += work[i, j, t] * scale[i, t] * own[t]
    return result

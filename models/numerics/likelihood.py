"""Maximum likelihood under linear constraints, and the standard errors of its estimates."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from models.arrays import Array
from models.numerics.compiled import inlined
from models.numerics.quadratic import best_step, bfgs, dot, moved

T = TypeVar("T")

NO_CURVATURE = np.empty((0, 0))
_TOLERANCE = 1e-6  # log-likelihood that a further step is expected to gain
_STALLED_TOLERANCE = 1e-3
"""The expected gain that still counts as a maximum when no step rises."""
_SCORING_UNTIL = 2.0
"""Scoring steps give way to BFGS once a step gains less log-likelihood than this."""
_ON_BOUND = 1e-9


class Likelihood(Protocol):
    """What `maximise` needs of a model."""

    def __call__(self, point: Array) -> tuple[float, Array]:
        """The log-likelihood and its gradient; minus infinity outside the model."""

    def information(self) -> Array:
        """A positive approximation of minus the Hessian at the last point evaluated."""


class ScoredLikelihood:
    """A likelihood given by its value and per-observation scores (parameters x observations)."""

    def __init__(self, evaluate: Callable[[Array], tuple[float, Array]]) -> None:
        self._evaluate = evaluate

    def __call__(self, point: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            value, self._scores = self._evaluate(point)
            gradient = self._scores.sum(axis=1)
        return (value if np.isfinite(value) and np.isfinite(gradient).all() else -np.inf), gradient

    def information(self) -> Array:
        """The outer product of the scores, Σ ssᵀ (the BHHH approximation)."""
        return self._scores @ self._scores.T


@dataclass(frozen=True, eq=False)
class Region:
    """The points with `rows @ x >= floors`, reached from the start along the rows of `moves`."""

    rows: Array
    floors: Array
    moves: Array

    @classmethod
    def box(cls, *bounds: tuple[float, float], held: int = 0) -> "Region":
        """The last `held` parameters stay as they start."""
        rows = np.vstack([np.eye(len(bounds)), -np.eye(len(bounds))])
        floors = np.array([low for low, _ in bounds] + [-high for _, high in bounds])
        return cls(rows[np.isfinite(floors)], floors[np.isfinite(floors)], np.eye(len(bounds) - held, len(bounds)))

    def binding(self, point: Array) -> list[int]:
        """The constraints that hold with equality at the point."""
        return np.flatnonzero(self.rows @ point - self.floors < _ON_BOUND).tolist()

    def free_moves(self, point: Array) -> Array:
        """Directions that keep every binding constraint binding."""
        binding = self.binding(point)
        return orthogonal_to(self.rows[binding] @ self.moves.T) @ self.moves if binding else self.moves


def orthogonal_to(rows: Array) -> Array:
    """Orthonormal rows that span all that is orthogonal to these."""
    _, sizes, directions = np.linalg.svd(rows)
    return np.ascontiguousarray(directions[np.count_nonzero(sizes > 1e-10) :])


class Maximum(NamedTuple):
    """Where a search ended, the log-likelihood there, and its estimate of minus the Hessian."""

    point: Array
    value: float
    converged: bool
    curvature: Array


def maximise(likelihood: Likelihood, start: Array, region: Region) -> Maximum:
    """`climb`, interpreted, for a likelihood that is not compiled."""
    limits = region.rows, region.floors, region.moves
    calls = type(likelihood).__call__, type(likelihood).information
    point, value, converged, matrix = climb.py_func(*calls, likelihood, start, *limits, NO_CURVATURE, 300)  # type: ignore[attr-defined]
    return Maximum(point, float(value), bool(converged), matrix)


@inlined
def climb(
    evaluate: Callable[[T, Array], tuple[float, Array]],
    information: Callable[[T], Array],
    data: T,
    start: Array,
    rows: Array,
    floors: Array,
    moves: Array,
    curvature: Array,
    iterations: int,
) -> tuple[Array, float, bool, Array]:
    """Sequential quadratic programming from a feasible start: scoring steps while far off, then BFGS.

    A `curvature` from a neighbouring problem's maximum saves most of the steps. Each step backs off until the
    likelihood rises enough (Armijo's rule). Returns the fields of `Maximum`, whose point was the last evaluated.
    """
    point, matrix, fresh, converged = start, curvature, len(curvature) == 0, False
    value, gradient = evaluate(data, point)
    for iteration in range(iterations if math.isfinite(value) else 0):
        if fresh:
            matrix = information(data)
        step = best_step(matrix, gradient, point, rows, floors, moves)
        gain = dot(gradient, step)
        if abs(gain) < _TOLERANCE:
            converged = True
            break
        length, risen = 1.0, False
        for _ in range(25 if gain > 0 else 0):
            trial = moved(point, step, length)
            reached, slope = evaluate(data, trial)
            if reached >= value + 1e-3 * length * gain:
                risen, fresh = True, (reached - value > _SCORING_UNTIL and iteration < 20) or iteration % 60 == 59
                matrix = bfgs(matrix, moved(trial, point, -1.0), moved(gradient, slope, -1.0))
                point, value, gradient = trial, reached, slope
                break
            parabola = 0.5 * gain * length / (gain * length + value - reached) if math.isfinite(reached) else 0.3
            length *= min(0.5, max(0.1, parabola))
        if not risen:
            evaluate(data, point)
            if fresh:
                converged = abs(gain) < _STALLED_TOLERANCE
                break
            fresh = True
    return point, value, converged, matrix


def covariance(likelihood: Likelihood, point: Array, region: Region) -> Array | None:
    """The inverse of minus the Hessian, along the directions that no bound holds; None if it is not a maximum.

    The Hessian is the central difference of the analytic gradient.
    """
    moves = region.free_moves(point).T
    likelihood(point)
    spreads = 1 / np.sqrt(np.einsum("ij,ik,kj->j", moves, likelihood.information(), moves) + 1e-12)
    columns = []
    for move, size in zip(moves.T, np.minimum(1e-3 * spreads, 1e-5), strict=True):
        (above, ahead), (below, behind) = likelihood(point + size * move), likelihood(point - size * move)
        if not np.isfinite(above + below):
            return None
        columns.append(moves.T @ (behind - ahead) / (2 * size))
    hessian = np.array(columns)
    try:
        root = np.linalg.inv(np.linalg.cholesky((hessian + hessian.T) / 2)) @ moves.T
    except np.linalg.LinAlgError:
        return None
    return root.T @ root


def standard_errors(names: list[str], matrix: Array | None, jacobian: Array) -> dict[str, float | None]:
    """The errors of `jacobian @ estimate`. None for a parameter held by a bound, or when there is no covariance."""
    if matrix is None:
        return dict.fromkeys(names)
    variances = np.einsum("ij,jk,ik->i", jacobian, matrix, jacobian)
    free = variances > 1e-22 * (jacobian * jacobian).sum(axis=1)
    return {name: float(np.sqrt(v)) if ok else None for name, v, ok in zip(names, variances, free, strict=True)}

"""The joint log-likelihood of an ARMA mean and a GARCH-family variance, and its maximisation, compiled."""

import math
from typing import NamedTuple

import numpy as np

from models.arrays import Array, Integers
from models.deadline import check_deadline
from models.filters.innovations import log_density
from models.filters.recursions import arma_shocks, chain_scores, egarch_variances, garch_variances, row_products
from models.filters.structure import Structure, constraints
from models.numerics.compiled import kernel, vector_kernel
from models.numerics.elementary import log
from models.numerics.likelihood import NO_CURVATURE, Maximum, climb
from models.numerics.quadratic import dot


class _Work(NamedTuple):
    """The series, the structure, and arrays that hold the last point evaluated."""

    y: Array
    y_mean: float
    ar: Integers
    ma: Integers
    break_at: int
    arch: int
    garch: int
    exponential: bool
    shocks: Array
    variances: Array
    z: Array
    psi: Array
    precisions: Array
    """1/σ"""
    shock_slopes: Array
    slopes: Array
    scores: Array


class FilterLikelihood:
    """Of every return, divided by the sample's standard deviation. Its arrays hold the last point evaluated."""

    def __init__(self, structure: Structure, returns: Array, break_at: int | None = None) -> None:
        days, at = len(returns), structure.at
        mean = float(returns.sum()) / days
        centred = returns - mean
        self.structure = structure
        self.scale = math.sqrt(centred @ centred / days)
        self.y, self.y_mean = returns / self.scale, mean / self.scale
        self.break_at = break_at if structure.has_break else None
        self.shocks, self.variances, z, psi, precisions = np.empty((5, days))
        self.scores = np.empty((len(structure.names), days))
        self._work = _Work(
            self.y,
            self.y_mean,
            *structure.lags,
            self.break_at or days,
            structure.arch,
            structure.garch,
            structure.variance == "egarch",
            self.shocks,
            self.variances,
            z,
            psi,
            precisions,
            np.empty((at["omega"].start, days)),
            np.empty((at["beta"].stop, days)),
            self.scores,
        )

    def __call__(self, point: Array) -> tuple[float, Array]:
        return _evaluate(self._work, point)

    def information(self) -> Array:
        return _information(self._work)

    def maximise(self, start: Array, curvature: Array = NO_CURVATURE, iterations: int = 200) -> Maximum:
        """`climb`, within the structure's constraints. It ends with the maximum evaluated."""
        check_deadline()
        region = constraints(self.structure)[0]
        return Maximum(*_maximise(self._work, start, region.rows, region.floors, region.moves, curvature, iterations))


@kernel
def _maximise(
    work: _Work, start: Array, rows: Array, floors: Array, moves: Array, curvature: Array, iterations: int
) -> tuple[Array, float, bool, Array]:
    return climb(_evaluate, _information, work, start, rows, floors, moves, curvature, iterations)


@vector_kernel
def _evaluate(work: _Work, point: Array) -> tuple[float, Array]:
    omega, end = len(work.shock_slopes), len(work.slopes)
    alpha, gamma = point[omega + 1 : omega + 1 + work.arch], point[omega + 1 + work.arch : end - work.garch]
    beta, shape = point[end - work.garch : end], point[end:]
    admitted = (
        (len(shape) < 1 or 0 < shape[0] < 0.5)
        and (len(shape) < 2 or abs(shape[1]) < 1)
        and is_stable(work.ar, point[1:], 1.0)
        and is_stable(work.ma, point[1 + len(work.ar) :], -1.0)
        and (not work.exponential or is_stable(np.arange(1, work.garch + 1), beta, 1.0))
    )
    if not admitted:
        return -math.inf, point
    shocks, variances, z, precisions = work.shocks, work.variances, work.z, work.precisions
    arma_shocks(work.y, work.y_mean, point, work.ar, work.ma, work.break_at, shocks, work.shock_slopes)
    if work.exponential:
        egarch_variances(shocks, work.shock_slopes, point[omega], alpha, gamma, beta, variances, work.slopes)
    else:
        garch_variances(shocks, work.shock_slopes, point[omega], alpha, gamma, beta, variances, work.slopes)
    logs = _standardise(shocks, variances, precisions, z)
    value = log_density(z, shape, work.psi, work.scores[end:]) - 0.5 * logs
    gradient = chain_scores(z, work.psi, precisions, work.shock_slopes, work.slopes, work.scores)
    return (value if math.isfinite(value) and dot(gradient, gradient) < 1e100 else -math.inf), gradient


@vector_kernel
def _standardise(shocks: Array, variances: Array, precisions: Array, z: Array) -> float:
    """Fills in 1/σ and z. Returns Σ ln σ². Each loop is apart so that it vectorises."""
    total = 0.0
    for t in range(len(z)):
        precisions[t] = 1 / np.sqrt(variances[t])
    for t in range(len(z)):
        z[t] = shocks[t] * precisions[t]
    for t in range(len(z)):
        total += log(variances[t])
    return total


@vector_kernel
def _information(work: _Work) -> Array:
    """Fisher's information for normal innovations, which heavy tails do not inflate; else the scores' square."""
    if len(work.scores) > len(work.slopes):
        return row_products(work.scores)
    matrix, variances = row_products(work.slopes), work.variances
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            total = matrix[i, j] / 2
            if max(i, j) < len(work.shock_slopes):
                one, other = work.shock_slopes[i], work.shock_slopes[j]
                for t in range(len(variances)):
                    total += one[t] * other[t] / variances[t]
            matrix[i, j] = total
    return matrix


@kernel
def is_stable(lags: Integers, weights: Array, sign: float) -> bool:
    """Whether x[t] = sign Σ weights x[t - lags] dies out: every partial autocorrelation is inside (-1, 1)."""
    values = np.zeros(lags[-1] if len(lags) else 0)
    for i in range(len(lags)):
        values[lags[i] - 1] = sign * weights[i]
    for order in range(len(values) - 1, -1, -1):
        last, before = values[order], values.copy()
        if not abs(last) < 1:
            return False
        for i in range(order):
            values[i] = (before[i] + last * before[order - 1 - i]) / (1 - last * last)
    return True

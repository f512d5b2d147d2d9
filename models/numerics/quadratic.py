"""The steps of sequential quadratic programming, compiled, for problems with a few dozen parameters at most."""

import math

import numpy as np

from models.arrays import Array
from models.numerics.compiled import kernel


@kernel
def dot(a: Array, b: Array) -> float:
    """aᵀb."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _products(a: Array, b: Array) -> Array:
    """a @ b.T"""
    result = np.empty((len(a), len(b)))
    for i in range(len(a)):
        for j in range(len(b)):
            result[i, j] = dot(a[i], b[j])
    return result


@kernel
def _whiten(matrix: Array, rows: Array) -> Array:
    """L⁻¹ rows, where L Lᵀ is the matrix with a slight ridge. NaN if it is not positive definite."""
    size = len(matrix)
    lower, result = np.zeros((size, size)), rows.copy()
    for i in range(size):
        for j in range(i):
            lower[i, j] = (matrix[i, j] - dot(lower[i], lower[j])) / lower[j, j]
            for k in range(result.shape[1]):
                result[i, k] -= lower[i, j] * result[j, k]
        pivot = matrix[i, i] * (1 + 1e-11) + 1e-11 - dot(lower[i], lower[i])
        lower[i, i] = math.sqrt(pivot) if pivot > 0 else math.nan
        for k in range(result.shape[1]):
            result[i, k] /= lower[i, i]
    return result


@kernel
def _nearest_feasible(normals: Array, distances: Array) -> Array:
    """The shortest z with normals @ z ≥ distances, by Lawson and Hanson's active-set method on its dual."""
    count, size = normals.shape
    weights, active, z = np.zeros(count), np.zeros(count, np.bool_), np.zeros(size)
    for _ in range(4 * count):
        worst, most = -1, 0.0
        for i in range(count):
            gap = distances[i] - dot(normals[i], z)
            if not active[i] and gap > most + 1e-13 * abs(distances[i]):
                worst, most = i, gap
        if worst < 0:
            break
        active[worst] = True
        leaving = worst
        while leaving >= 0:
            gram, solver = _products(normals, normals), np.zeros((count, count))
            for i in range(count):
                solver[i, i] = active[i]
                for j in range(count):
                    gram[i, j] = gram[i, j] if active[i] and active[j] else 1.0 * (i == j)
            solver = _whiten(gram, solver)
            wanted = np.zeros(count)
            for i in range(count):
                part = dot(solver[i], distances)
                for j in range(count):
                    wanted[j] += part * solver[i, j]
            leaving, share = -1, 1.0
            for i in range(count):
                if active[i] and wanted[i] < 0 and weights[i] / (weights[i] - wanted[i]) < share:
                    leaving, share = i, weights[i] / (weights[i] - wanted[i])
            for i in range(count):
                weights[i] += share * (wanted[i] - weights[i])
            if leaving >= 0:
                active[leaving], weights[leaving] = False, 0.0
        z.fill(0.0)
        for i in range(count):
            for k in range(size):
                z[k] += weights[i] * normals[i, k]
    return z


@kernel
def best_step(matrix: Array, gradient: Array, point: Array, rows: Array, floors: Array, moves: Array) -> Array:
    """The d along the rows of `moves` that maximises gᵀd - dᵀMd/2 with rows @ (point + d) ≥ floors. May be NaN."""
    basis = _whiten(_products(_products(moves, matrix), moves), moves)  # in which M is the identity
    normals, lengths, change = _products(rows, basis), np.empty(len(rows)), np.empty(len(basis))
    for k in range(len(basis)):
        change[k] = dot(basis[k], gradient)
    for i in range(len(rows)):
        lengths[i] = math.sqrt(dot(normals[i], normals[i])) + 1e-150
        for k in range(len(basis)):
            normals[i, k] /= lengths[i]
    step, distances = np.zeros(len(point)), np.empty(len(rows))
    for _ in range(5):  # the free step, then back into the region; again if rounding has left it outside
        for k in range(len(basis)):
            for j in range(len(point)):
                step[j] += change[k] * basis[k, j]
        outside = False
        for i in range(len(rows)):
            shortfall = floors[i] - dot(rows[i], point) - dot(rows[i], step)
            outside, distances[i] = outside or shortfall > 1e-12, shortfall / lengths[i]
        if not outside:
            return step
        change = _nearest_feasible(normals, distances)
    step.fill(math.nan)
    return step


@kernel
def moved(point: Array, step: Array, length: float) -> Array:
    """point + length × step."""
    result = np.empty(len(point))
    for i in range(len(point)):
        result[i] = point[i] + length * step[i]
    return result


@kernel
def bfgs(matrix: Array, step: Array, change: Array) -> Array:
    """The BFGS update with Powell's damping, which keeps the matrix positive. `change` is the gradient's fall."""
    pushed, result = np.empty(len(step)), matrix.copy()
    for i in range(len(step)):
        pushed[i] = dot(matrix[i], step)
    expected, seen = dot(step, pushed), dot(step, change)
    if expected > 0:
        if seen < 0.2 * expected:
            change = moved(pushed, moved(change, pushed, -1.0), 0.8 * expected / (expected - seen))
            seen = 0.2 * expected
        for i in range(len(step)):
            for j in range(len(step)):
                result[i, j] += change[i] * change[j] / seen - pushed[i] * pushed[j] / expected
    return result

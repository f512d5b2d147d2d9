"""Maximising a log-likelihood, with standard errors: in one parameter, or by Newton's method in two or three."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from models.arrays import Array
from models.errors import FitError

_RELATIVE_STEP = 0.02
"""The step of a finite difference in one parameter, as a share of it."""
_TOLERANCE = 1e-3
"""How near its maximum one parameter must be, as a share of it."""
_MOST_PARABOLAS = 3
Point = Sequence[float]
Function = Callable[[Point], float]
Box = Sequence[tuple[float, float]]

_STEP = 1e-4
"""The step of a finite difference in several coordinates."""
_SMALL_GAIN = 5e-3
"""A well-predicted step that gains less log-likelihood than this ends the search."""
_MOST_STEPS = 80


def maximise(function: Callable[[float], float], low: float, high: float, start: float | None = None) -> float:
    """The positive parameter in [low, high] with the highest value, to about 1e-3 of itself; a bound exactly.

    From a start near the maximum, a parabola through three points in the logarithm is enough. A start that is
    near enough is returned as it is, so that what was worked out from it can be used again. Otherwise Brent's search
    covers the whole range.
    """

    def value(parameter: float) -> float:
        result = function(parameter)
        if not math.isfinite(result):
            raise FitError("copula_fit_failed", "The copula's likelihood is not finite: try another family.")
        return result

    ratio = math.exp(_RELATIVE_STEP)
    for _ in range(_MOST_PARABOLAS):
        if start is None or not low * ratio < start < high / ratio:
            break
        left, middle, right = value(start / ratio), value(start), value(start * ratio)
        if (bend := 2 * middle - left - right) <= 0:
            break
        if abs(move := _RELATIVE_STEP * (right - left) / (2 * bend)) <= _TOLERANCE:
            return start
        start *= math.exp(max(-1.0, min(move, 1.0)))
        if abs(move) <= _RELATIVE_STEP:
            return start
    bounds, options = (math.log(low), math.log(high)), {"xatol": 2 * _TOLERANCE}
    found = minimize_scalar(lambda x: -value(math.exp(x)), bounds=bounds, method="bounded", options=options)
    for bound in (low, high):
        if abs(found.x - math.log(bound)) < 3e-3:
            return bound
    return math.exp(found.x)


def standard_error(function: Callable[[float], float], at: float, low: float, high: float) -> float | None:
    """1 / √(−ℓ″) by a central difference; None on a bound, or where the likelihood does not bend down."""
    if not low < at < high:
        return None
    step = _RELATIVE_STEP * at
    bend = 2 * function(at) - function(at - step) - function(at + step)
    return step / math.sqrt(bend) if bend > 0 else None


@dataclass(frozen=True)
class Optimum:
    """Where a search ended, the function's value there, and whether that is a maximum."""

    point: list[float]
    value: float
    converged: bool


def maximise_newton(function: Function, start: Point, box: Box, worthwhile: float = -math.inf) -> Optimum:
    """The maximum in the box, to about 0.001 in value. Coordinates should vary on a scale of about 1.

    The search is given up once four times the gain that a good quadratic model promises would not reach `worthwhile`.
    """
    point = [min(max(x, low), high) for x, (low, high) in zip(start, box, strict=True)]
    value, radius = function(point), 1.0
    for _ in range(_MOST_STEPS):
        gradient, hessian = _derivatives(function, point, value, box)
        if not math.isfinite(value + sum(gradient) + sum(map(sum, hessian))):
            break
        while True:
            room = [(max(low - x, -radius), min(high - x, radius)) for x, (low, high) in zip(point, box, strict=True)]
            promised, step = _best_step(gradient, hessian, room)
            trial = [min(max(x + move, low), high) for x, move, (low, high) in zip(point, step, box, strict=True)]
            length = max(map(abs, step))
            if promised < 1e-5:
                return Optimum(point, value, True)
            reached = function(trial)
            if reached > value:
                break
            radius = length / 4
        quality = (reached - value) / promised
        point, value = trial, reached
        if length < radius and quality > 0.5:
            if promised < _SMALL_GAIN:
                return Optimum(point, value, True)
            if quality < 1.25 and value + 4 * promised + 1 < worthwhile:
                break
        radius = length / 2 if quality < 0.25 else min(1.0, max(radius, 2 * length)) if quality > 0.6 else radius
    return Optimum(point, value, False)


def covariance(function: Function, point: Point, box: Box) -> Array:
    """The inverse of the observed information. Rows are NaN for coordinates on a bound, all of them if it is flat."""
    free = [i for i, (x, (low, high)) in enumerate(zip(point, box, strict=True)) if low + 1e-7 < x < high - 1e-7]
    result = np.full((len(point), len(point)), np.nan)
    information = -np.array(_derivatives(function, point, function(point), box)[1])[np.ix_(free, free)]
    if free and np.isfinite(information).all() and np.linalg.eigvalsh(information)[0] > 1e-3:
        result[np.ix_(free, free)] = np.linalg.inv(information)
    return result


def _derivatives(function: Function, point: Point, value: float, box: Box) -> tuple[list[float], list[list[float]]]:
    """Gradient and Hessian by one-sided differences that stay in the box."""
    steps = [_STEP if x + 2 * _STEP <= high else -_STEP for x, (_, high) in zip(point, box, strict=True)]

    def rise(*coordinates: int) -> float:
        return function([x + steps[i] * coordinates.count(i) for i, x in enumerate(point)]) - value

    size = len(point)
    once = [rise(i) for i in range(size)]
    hessian = [[0.0] * size for _ in range(size)]
    for i in range(size):
        for j in range(i + 1):
            hessian[i][j] = hessian[j][i] = (rise(i, j) - once[i] - once[j]) / (steps[i] * steps[j])
    return [once[i] / steps[i] - hessian[i][i] * steps[i] / 2 for i in range(size)], hessian


def _best_step(gradient: list[float], hessian: list[list[float]], room: Box) -> tuple[float, list[float]]:
    """The exact maximum of gᵀs + sᵀHs/2 over a box, and where: at Newton's point, or else on one of the faces."""
    step = _newton_point(gradient, hessian)
    if step is not None and all(low <= move <= high for move, (low, high) in zip(step, room, strict=True)):
        return sum(g * move for g, move in zip(gradient, step, strict=True)) / 2, step
    best = 0.0, [0.0] * len(gradient)
    for i, ends in enumerate(room):
        rest = [j for j in range(len(gradient)) if j != i]
        face = [[hessian[j][k] for k in rest] for j in rest]
        for end in ends:
            gain, step = _best_step([gradient[j] + hessian[i][j] * end for j in rest], face, [room[j] for j in rest])
            gain += end * (gradient[i] + hessian[i][i] * end / 2)
            if gain > best[0]:
                best = gain, [*step[:i], end, *step[i:]]
    return best


def _newton_point(gradient: list[float], hessian: list[list[float]]) -> list[float] | None:
    """−H⁻¹g by elimination; None unless H is negative definite."""
    if not gradient:
        return []
    pivot, row = hessian[0][0], hessian[0][1:]
    if pivot >= 0:
        return None
    rest = _newton_point(
        [g - h * gradient[0] / pivot for g, h in zip(gradient[1:], row, strict=True)],
        [[h - line[0] * r / pivot for h, r in zip(line[1:], row, strict=True)] for line in hessian[1:]],
    )
    if rest is None:
        return None
    return [-(gradient[0] + sum(h * move for h, move in zip(row, rest, strict=True))) / pivot, *rest]

"""Maximising a log-likelihood in one parameter, and the standard error at the maximum."""

import math
from collections.abc import Callable

from scipy.optimize import minimize_scalar

from models.errors import FitError

_STEP = 0.02
"""The relative step of a finite difference."""


def maximise(function: Callable[[float], float], low: float, high: float, start: float | None = None) -> float:
    """The positive parameter in [low, high] with the highest value, to about 1e-3 of itself; a bound exactly.

    From a start near the maximum, a parabola through three points in the logarithm is enough. Otherwise Brent's
    search covers the whole range.
    """

    def value(log_parameter: float) -> float:
        result = function(math.exp(log_parameter))
        if not math.isfinite(result):
            raise FitError("copula_fit_failed", "The copula's likelihood is not finite: try another family.")
        return result

    first, last = math.log(low), math.log(high)
    if start is not None:
        centre = math.log(start)
        for _ in range(3):
            if not first + _STEP < centre < last - _STEP:
                break
            left, middle, right = value(centre - _STEP), value(centre), value(centre + _STEP)
            bend = 2 * middle - left - right
            if bend <= 0:
                break
            move = _STEP * (right - left) / (2 * bend)
            centre += move
            if abs(move) <= _STEP:
                return math.exp(centre)
    found = minimize_scalar(lambda x: -value(x), bounds=(first, last), method="bounded", options={"xatol": 2e-3})
    for bound in (low, high):
        if abs(found.x - math.log(bound)) < 3e-3:
            return bound
    return math.exp(found.x)


def standard_error(function: Callable[[float], float], at: float, low: float, high: float) -> float | None:
    """1 / √(−ℓ″) by a central difference; None on a bound, or where the likelihood does not bend down."""
    if not low < at < high:
        return None
    step = _STEP * at
    bend = 2 * function(at) - function(at - step) - function(at + step)
    return step / math.sqrt(bend) if bend > 0 else None

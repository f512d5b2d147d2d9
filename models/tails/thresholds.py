"""Where a tail starts. Every function takes values sorted from the largest down."""

import numpy as np

from models.arrays import Array, Integers
from models.errors import InputError
from models.schema import Output
from models.tails.gpd import ADVISED_EXCEEDANCES, MIN_EXCEEDANCES, check_exceedances

MAX_AUTO_SHARE = 0.2
MIN_AUTO_SAMPLE = round(ADVISED_EXCEEDANCES / MAX_AUTO_SHARE)
_POINTS = 60
_LINE_ERRORS = 2.0
_HILL_ERRORS = 1.5


class Curve(Output):
    """A statistic of the values above each threshold."""

    exceedances: list[int]
    """The number of values above each threshold."""
    thresholds: list[float]
    """In the units of the values."""
    values: list[float]
    """The statistic at each threshold."""
    standard_errors: list[float]
    """Of the statistic at each threshold."""
    range: list[int] | None
    """The fewest and most exceedances over which the mean excess is linear, or the Hill estimate stable."""


def threshold_at(descending: Array, share: float) -> float:
    """The value that `share` of the sample exceeds; fewer do when it is tied."""
    return float(descending[tail_count(len(descending), share)])


def tail_count(observations: int, share: float) -> int:
    return min(int(share * observations + 1e-9), observations - 1)


def check_share(share: float | str | None, observations: int) -> None:
    """Refuse a `tail_share` that leaves too few exceedances."""
    if isinstance(share, float):
        check_exceedances(tail_count(observations, share), f"A tail of {100 * share:g}% of {observations} values")
    elif share == "auto" and observations < MIN_AUTO_SAMPLE:
        raise InputError(
            "too_few_returns",
            f"An automatic threshold keeps {ADVISED_EXCEEDANCES} exceedances within {MAX_AUTO_SHARE:.0%} of the "
            f"sample, so it needs {MIN_AUTO_SAMPLE} values; there are {observations}.",
        )


def automatic_threshold(descending: Array) -> float:
    """The lowest threshold in both curves' ranges; if they do not meet, midway between their nearest ends."""
    check_share("auto", len(descending))
    linear, stable = mean_excess_curve(descending).range, hill_curve(descending).range
    if linear is None:
        raise InputError(
            "too_few_exceedances",
            f"Tied values leave no threshold with between {ADVISED_EXCEEDANCES} and "
            f"{tail_count(len(descending), MAX_AUTO_SHARE)} exceedances. Give tail_share or a threshold.",
        )
    stable = stable or linear
    start, end = max(linear[0], stable[0]), min(linear[1], stable[1])
    return float(descending[end if start <= end else (start + end) // 2])


def mean_excess_curve(descending: Array) -> Curve:
    """e(u) = mean(X - u | X > u), a straight line where the tail is generalised Pareto.

    It is linear up to k exceedances if every point so far is within two standard errors of their weighted line.
    """
    counts = _counts(descending)
    shifted = descending[: counts.max(initial=0)] - descending[0]
    means = np.cumsum(shifted)[counts - 1] / counts
    variances = np.maximum(np.cumsum(shifted**2)[counts - 1] / counts - means**2, 0)
    thresholds = descending[counts]
    excess = means + descending[0] - thresholds
    errors = np.maximum(np.sqrt(variances / (counts - 1)), 1e-6 * excess)
    eligible = np.flatnonzero(counts >= ADVISED_EXCEEDANCES)
    span = None
    if len(eligible):
        straight = (last for last in eligible[::-1] if _is_line(thresholds[: last + 1], excess, errors))
        span = [int(counts[eligible[0]]), int(counts[next(straight, eligible[0])])]
    return _curve(counts, thresholds, excess, errors, span)


def hill_curve(descending: Array) -> Curve:
    """H = (1/k) Σ ln(X₍ᵢ₎/X₍ₖ₊₁₎), with standard error H/√k, for positive thresholds.

    It is stable over the widest run of k, by ratio, on which one value is within 1.5 errors of every point.
    """
    counts = _counts(descending)
    counts = counts[descending[counts] > 0]
    thresholds = descending[counts]
    hill = np.cumsum(np.log(descending[: counts.max(initial=0)]))[counts - 1] / counts - np.log(thresholds)
    errors = hill / np.sqrt(counts)
    runs = []
    for first in np.flatnonzero(counts >= ADVISED_EXCEEDANCES):
        floor = np.maximum.accumulate((hill - _HILL_ERRORS * errors)[first:])
        ceiling = np.minimum.accumulate((hill + _HILL_ERRORS * errors)[first:])
        runs.append([int(counts[first]), int(counts[first + np.count_nonzero(floor <= ceiling) - 1])])
    return _curve(counts, thresholds, hill, errors, max(runs, key=lambda run: run[1] / run[0], default=None))


def _counts(descending: Array) -> Integers:
    """Numbers of exceedances, evenly spaced in logs, none of which splits a tie."""
    most = max(tail_count(len(descending), MAX_AUTO_SHARE), min(ADVISED_EXCEEDANCES, len(descending)) - 1)
    wanted = np.append(np.geomspace(min(MIN_EXCEEDANCES, most), most, _POINTS).round(), min(ADVISED_EXCEEDANCES, most))
    counts = np.unique(np.searchsorted(-descending, -descending[wanted.astype(np.int64)]))
    return counts[counts >= 2]


def _is_line(x: Array, y: Array, errors: Array) -> bool:
    y, errors = y[: len(x)], errors[: len(x)]
    design = np.column_stack([1 / errors, (x - x.mean()) / errors])
    return bool(np.abs(design @ np.linalg.lstsq(design, y / errors)[0] - y / errors).max() <= _LINE_ERRORS)


def _curve(counts: Integers, thresholds: Array, values: Array, errors: Array, span: list[int] | None) -> Curve:
    return Curve(
        exceedances=counts.tolist(),
        thresholds=thresholds.tolist(),
        values=values.tolist(),
        standard_errors=errors.tolist(),
        range=span,
    )

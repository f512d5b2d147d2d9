"""Christoffersen and Pelletier's (2004) test that the waits between exceptions have no memory."""

from functools import lru_cache

import numpy as np
from scipy.special import stdtr

from models.arrays import Array, Integers
from models.diagnostics.hypothesis import TestResult, computed, not_computed
from models.validation.null_distribution import upper_p_value
from models.validation.series import Flags

_SHAPES = (0.05, 10.0)
"""Bounds on the Weibull shape: equal waits would send it to infinity."""
_DRAWS = 999
"""Random placements of the exceptions, among which the statistic is ranked."""
_MOST_RANKED = 250
"""With more exceptions the signed root is close to normal, and a few draws give its mean and spread."""
_FEWEST_DRAWS, _PLACED_EXCEPTIONS = 30, 30_000
"""Those few draws: at least this many, and enough to place this many exceptions in all."""
_NEWTON_STEPS, _SHAPE_TOLERANCE = 50, 1e-6
"""The fit of the shape ends after this many steps, or at this relative change."""


def duration(hits: Flags, seed: int) -> TestResult:
    """The likelihood ratio of Weibull against exponential waits, the first and the last being censored.

    Waits are whole days, which pushes the Weibull shape above 1 even for right forecasts, so chi-square does not
    apply. The two-sided p-value compares the signed root of the ratio with that of as many exceptions placed at
    random. Hence it does not depend on the rate of exceptions.
    """
    day, days = np.flatnonzero(hits), len(hits)
    if len(day) < 2:
        return not_computed("The test needs two exceptions.")
    if len(day) == days:
        return not_computed("Every day is an exception, so the waits cannot vary.")
    root = float(_signed_roots(day[None], days)[0])
    null = _null(days, len(day), seed)
    if len(null) == _DRAWS:
        return computed(root**2, 2 * min(upper_p_value(root, null), upper_p_value(-root, -null)))
    spread = null.std(ddof=1) * np.sqrt(1 + 1 / len(null))
    return computed(root**2, 2 * stdtr(len(null) - 1, -abs(root - null.mean()) / max(spread, 1e-6)))


@lru_cache(maxsize=512)
def _null(days: int, exceptions: int, seed: int) -> Array:
    """Signed roots of the likelihood ratio, with the exceptions placed on days chosen at random."""
    random = np.random.default_rng([seed, 1])
    if min(exceptions, days - exceptions) > _MOST_RANKED or exceptions > 4 * _MOST_RANKED:
        draws = max(_FEWEST_DRAWS, _PLACED_EXCEPTIONS // exceptions)
        placed = (np.sort(random.choice(days, exceptions, replace=False, shuffle=False)) for _ in range(draws))
        return np.concatenate([_signed_roots(day[None], days) for day in placed])
    # A uniform choice of days leaves spells without exceptions that are Dirichlet-multinomial(1, …, 1).
    spells = random.multinomial(days - exceptions, random.dirichlet(np.ones(exceptions + 1), _DRAWS))
    return _signed_roots(np.cumsum(spells[:, :-1] + 1, axis=1) - 1, days)


def _signed_roots(day: Integers, days: int) -> Array:
    """sign(b - 1) sqrt(LR) for each row of exception days, at the fitted shape b.

    With m complete waits, the profile log-likelihood is m ln b - m ln sum(all D^b) + (b - 1) sum(complete ln D).
    """
    complete = day.shape[1] - 1
    waits = np.diff(day, axis=1, prepend=-1, append=days - 1)
    present = np.ones(waits.shape)
    present[:, 0], present[:, -1] = day[:, 0] > 0, day[:, -1] < days - 1
    logs = np.log(np.maximum(waits, 1))
    logs -= logs[:, 1:-1].mean(axis=1, keepdims=True)
    exponential_total = np.einsum("ij,ij->i", present, np.exp(logs))
    shape = np.ones(len(day))
    for _ in range(_NEWTON_STEPS):
        powers = present * np.exp(shape[:, None] * logs)
        total, weighted = powers.sum(axis=1), powers * logs
        mean = weighted.sum(axis=1) / total
        variance = np.einsum("ij,ij->i", weighted, logs) / total - mean**2
        step = (1 / shape - mean) / (1 / shape**2 + variance)
        moved = np.clip(np.maximum(shape + step, shape / 2), *_SHAPES)
        if np.abs(moved / shape - 1).max() < _SHAPE_TOLERANCE:
            break
        shape = moved
    return np.sign(shape - 1) * np.sqrt(np.maximum(2 * complete * np.log(shape * exponential_total / total), 0))

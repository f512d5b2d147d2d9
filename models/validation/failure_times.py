"""Haas's (2001) test of the waits between exceptions."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from models.arrays import Array
from models.diagnostics.hypothesis import TestResult, computed, not_computed
from models.validation.coverage import wait_ratios
from models.validation.null_distribution import MOST_SIMULATED, simulate_under_null, upper_p_value
from models.validation.series import Flags

_LONGEST_WAIT = 40
"""In mean waits. A longer one has a probability below e^-40."""


def time_between_failures(hits: Flags, confidence: float, seed: int) -> TestResult:
    """Kupiec's first-failure LR summed over the waits for each exception, the first counted from the start.

    The p-value is simulated: each term has a mean above 1, so Haas's chi-square law rejects too often.
    """
    if not hits.any():
        return not_computed("The test needs an exception.")
    statistic = float(wait_ratios(np.diff(np.flatnonzero(hits), prepend=-1), confidence).sum())
    if len(hits) * (1 - confidence) > MOST_SIMULATED:
        mean, spread = _limiting_moments(len(hits), confidence)
        return computed(statistic, ndtr((mean - statistic) / spread))
    return computed(statistic, upper_p_value(statistic, null_statistics(len(hits), confidence, seed)))


@lru_cache(maxsize=64)
def null_statistics(days: int, confidence: float, seed: int) -> Array:
    """The statistic of each simulated series; 0 for one without exceptions."""
    histories = simulate_under_null(days, confidence, seed)
    waits = np.where(histories.firsts, histories.day + 1, np.diff(histories.day, prepend=0))
    return histories.total(wait_ratios(np.arange(1, days + 1), confidence)[waits - 1])


def _limiting_moments(days: int, confidence: float) -> tuple[float, float]:
    """The mean n r and the deviation sqrt(n p E[(LR - r W)²]) of a renewal sum, with waits W and r = p E[LR]."""
    rate = 1 - confidence
    waits = np.arange(1, int(_LONGEST_WAIT / rate))
    chances, ratios = rate * confidence ** (waits - 1), wait_ratios(waits, confidence)
    per_day = rate * float(chances @ ratios)
    return days * per_day, float(np.sqrt(days * rate * (chances @ (ratios - per_day * waits) ** 2)))

"""Tests of the forecast tail through the probability transform. They read no value of it below the confidence."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import chdtrc, log_ndtr, ndtri

from models.arrays import Array
from models.diagnostics.hypothesis import TestResult, computed, not_computed
from models.validation.null_distribution import (
    MOST_SIMULATED,
    ExceptionHistories,
    ranked_p_values,
    simulate_under_null,
    upper_p_value,
)

LAGS = 5
"""Autocorrelations in the conditional test, as in Du and Escanciano (2017)."""
LEAST_TAIL_PROBABILITY = 1e-12
"""What a pit of 1 leaves above it, in Berkowitz's test."""

_LEVELS = 4
"""The levels of VaR in the multinomial test."""
_LEAST_DAYS = 20
"""Fewer leave too few pairs of days for those autocorrelations."""
_LEAST_DRAWS = 19
"""With fewer simulated series, no p-value can be as low as 0.05."""
_FARTHEST_CUT = 30.0
"""Keeps the standardised censoring point finite when every day is an exception."""
_NEWTON_STEPS, _CUT_TOLERANCE = 60, 1e-7
"""The fit of that point ends after this many steps, or at this change."""

Statistic = Callable[[ExceptionHistories, float], Array]


def du_escanciano(pit: Array, confidence: float, seed: int) -> TestResult:
    """U = sqrt(n) (mean H - p/2) / sqrt(p (1/3 - p/4)), with H = (pit - c)+ / p (Du and Escanciano 2017).

    Two-sided; U is positive when risk is understated.
    """
    observed = ExceptionHistories.observed(pit, confidence)
    statistic = float(_mean_depth(observed, confidence)[0])
    return computed(statistic, _p_value(_squared_mean_depth, statistic**2, 1, len(pit), confidence, seed))


def du_escanciano_conditional(pit: Array, confidence: float, seed: int) -> TestResult:
    """C = n sum of the first five squared autocorrelations of H about p/2 (Du and Escanciano 2017).

    Without exceptions every autocorrelation is 1, so the series and the simulated ones must have two.
    """
    days, observed = len(pit), ExceptionHistories.observed(pit, confidence)
    if days < _LEAST_DAYS:
        return not_computed(f"The test needs {_LEAST_DAYS} days.")
    if len(observed.day) < 2:
        return not_computed("The test needs two days with pit above the confidence level.")
    if days * (1 - confidence) < 1 and len(_null(_autocorrelation, days, confidence, seed)) < _LEAST_DRAWS:
        return not_computed("The series is too short: right forecasts would hardly ever have two exceptions.")
    statistic = float(_autocorrelation(observed, confidence)[0])
    return computed(statistic, _p_value(_autocorrelation, statistic, LAGS, days, confidence, seed))


def berkowitz(pit: Array, confidence: float, seed: int) -> TestResult:
    """The tail test of Berkowitz (2001): z = Φ^-1(pit), censored below Φ^-1(c), is N(0, 1) against any N(m, s²)."""
    if len(pit) < 2:
        return not_computed("The test needs two days.")
    statistic = float(_censored_ratio(ExceptionHistories.observed(pit, confidence), confidence)[0])
    return computed(statistic, _p_value(_censored_ratio, statistic, 2, len(pit), confidence, seed))


def multinomial(pit: Array, confidence: float) -> TestResult:
    """Pearson's S of the days counted by how many of N = 4 levels c + (j - 1) p / N they breach.

    The cells have probabilities c, p / N, …, p / N (Kratz, Lok and McNeil 2018). By Nass's correction k S is
    chi-square(k N), with k = 2 N / V and V = 2 N - (N² + 4 N + 1) / n + sum(1 / p_j) / n, the variance of S.
    """
    statistics, p_values = _pearson(ExceptionHistories.observed(pit, confidence), confidence)
    return computed(statistics[0], p_values[0])


def null_p_values(days: int, confidence: float, seed: int) -> list[Array]:
    """For each of the tests above that so many days allow, the p-value of each simulated series."""
    histories = simulate_under_null(days, confidence, seed)
    p_values = [_pearson(histories, confidence)[1], ranked_p_values(_null(_squared_mean_depth, days, confidence, seed))]
    if days >= 2:
        p_values.append(ranked_p_values(_null(_censored_ratio, days, confidence, seed)))
    if days >= _LEAST_DAYS:
        conditional = np.ones(histories.count)
        conditional[histories.total() >= 2] = ranked_p_values(_null(_autocorrelation, days, confidence, seed))
        p_values.append(conditional)
    return p_values


def _pearson(histories: ExceptionHistories, confidence: float) -> tuple[Array, Array]:
    """S of each series, and its p-value."""
    days, breached = histories.days, np.minimum(np.ceil(_LEVELS * histories.depth), _LEVELS)
    in_tail = [histories.total(among=np.flatnonzero(breached == level + 1)) for level in range(_LEVELS)]
    counts = np.column_stack([days - histories.total(), *in_tail])
    chances = np.append(confidence, np.full(_LEVELS, (1 - confidence) / _LEVELS))
    statistics = ((counts - days * chances) ** 2 / (days * chances)).sum(axis=1)
    variance = 2 * _LEVELS + ((1 / chances).sum() - _LEVELS**2 - 4 * _LEVELS - 1) / days
    factor = 2 * _LEVELS / variance
    return statistics, chdtrc(factor * _LEVELS, factor * statistics)


def _p_value(statistic: Statistic, value: float, degrees: int, days: int, confidence: float, seed: int) -> float:
    """By simulation, or from chi-square(degrees) where very many exceptions are expected."""
    if days * (1 - confidence) > MOST_SIMULATED:
        return float(chdtrc(degrees, value))
    return upper_p_value(value, _null(statistic, days, confidence, seed))


@lru_cache(maxsize=256)
def _null(statistic: Statistic, days: int, confidence: float, seed: int) -> Array:
    return statistic(simulate_under_null(days, confidence, seed), confidence)


def _mean_depth(histories: ExceptionHistories, confidence: float) -> Array:
    """U of each series."""
    rate, days = 1 - confidence, histories.days
    return (histories.total(histories.depth) - days * rate / 2) / np.sqrt(days * rate * (1 / 3 - rate / 4))


def _squared_mean_depth(histories: ExceptionHistories, confidence: float) -> Array:
    return _mean_depth(histories, confidence) ** 2


def _autocorrelation(histories: ExceptionHistories, confidence: float) -> Array:
    """C of the series that have two exceptions or more."""
    days, day, depth, centre = histories.days, histories.day, histories.depth, (1 - confidence) / 2
    total = histories.total(depth)
    variance = (histories.total(depth**2) - 2 * centre * total) / days + centre**2
    squares = np.zeros(histories.count)
    for lag in range(1, LAGS + 1):
        earlier, later = histories.pairs(lag)
        ends = np.concatenate([np.flatnonzero(day < lag), np.flatnonzero(day >= days - lag)])
        products = histories.total(depth[earlier] * depth[later], later)
        sums = 2 * total - histories.total(depth[ends], ends)
        squares += ((products - centre * sums) / (days - lag) + centre**2) ** 2
    return (days * squares / np.maximum(variance, 1e-30) ** 2)[histories.total() >= 2]


def _censored_ratio(histories: ExceptionHistories, confidence: float) -> Array:
    """Twice the gain in log-likelihood from freeing m and s.

    With x excesses e = z - Φ^-1(c), h = 1/s and g = (Φ^-1(c) - m) / s, the log-likelihood is
    x ln h - sum (h e + g)² / 2 + (n - x) ln Φ(g). It is concave, and h has a closed form given g.
    Without exceptions its supremum is 0.
    """
    days, cut = histories.days, ndtri(confidence)
    above = np.maximum((1 - confidence) * (1 - histories.depth), LEAST_TAIL_PROBABILITY)
    excess = np.maximum(-ndtri(above) - cut, 1e-12)
    counts = histories.total()
    has_exceptions = counts > 0
    count, first, second = (
        counts[has_exceptions],
        histories.total(excess)[has_exceptions],
        histories.total(excess**2)[has_exceptions],
    )

    def best_precision(g: Array) -> Array:
        return (np.sqrt((g * first) ** 2 + 4 * count * second) - g * first) / (2 * second)

    def likelihood(g: Array, h: Array) -> Array:
        squares = h**2 * second + 2 * g * h * first + count * g**2
        return count * np.log(h) - squares / 2 + (days - count) * log_ndtr(g)

    g = ndtri((days - count + 0.5) / (days + 1))
    for _ in range(_NEWTON_STEPS):
        h, hazard = best_precision(g), np.exp(-(g**2) / 2 - log_ndtr(g)) / np.sqrt(2 * np.pi)
        slope = (days - count) * hazard - h * first - count * g
        curvature = count + (days - count) * hazard * (g + hazard) - first**2 / (second + count / h**2)
        g, previous = np.maximum(g + slope / curvature, -_FARTHEST_CUT), g
        if np.abs(g - previous).max(initial=0) < _CUT_TOLERANCE:
            break
    ratios = np.full(histories.count, -2 * days * np.log(confidence))
    ratios[has_exceptions] = 2 * (likelihood(g, best_precision(g)) - likelihood(np.full_like(g, cut), np.ones_like(g)))
    return np.maximum(ratios, 0)

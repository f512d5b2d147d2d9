"""Tests of how often VaR is exceeded, and Basel's traffic light."""

from math import log
from typing import Literal

import numpy as np
from scipy.special import bdtr, chdtrc, gammaln, xlogy

from models.arrays import Array, Integers
from models.diagnostics.hypothesis import TestResult, computed, not_computed
from models.schema import Output
from models.validation.null_distribution import ExceptionHistories
from models.validation.series import Flags, ForecastSeries

_MULTIPLIERS = (3.0, 3.0, 3.0, 3.0, 3.0, 3.4, 3.5, 3.65, 3.75, 3.85, 4.0)
"""Basel's capital multipliers for 0, 1, …, 10 or more exceptions in 250 days."""
_YELLOW_FROM, _RED_FROM = 0.95, 0.9999
"""The binomial probabilities of the count or fewer at which the zones begin."""


class TrafficLight(Output):
    """The Basel Committee's 1996 zones. They count only against too many exceptions."""

    zone: Literal["green", "yellow", "red"]
    """Yellow and red mean that right forecasts would seldom have so many exceptions."""
    probability: float
    """Of this many exceptions or fewer under right forecasts: yellow from 0.95, red from 0.9999."""
    multiplier: float | None
    """Of the capital charge."""
    reason: str | None = None
    """Why the multiplier is null."""


def traffic_light(forecasts: ForecastSeries) -> TrafficLight:
    """The zone of P(X ≤ exceptions), with X binomial(days, 1 - confidence) (Basel Committee 1996).

    Zero exceptions is green however short the series. Overlapping losses count 1 / horizon each.
    """
    exceptions = int(forecasts.hits.sum() / forecasts.stride + 0.5)
    days, confidence = max(int(forecasts.days / forecasts.stride + 0.5), 1), forecasts.confidence
    probability = float(bdtr(exceptions, days, 1 - confidence))
    zone: Literal["green", "yellow", "red"] = "green"
    if exceptions and probability >= _YELLOW_FROM:
        zone = "red" if probability >= _RED_FROM else "yellow"
    if days == 250 and forecasts.horizon == 1 and forecasts.period.name == "day" and abs(confidence - 0.99) < 1e-12:
        return TrafficLight(
            zone=zone, probability=probability, multiplier=_MULTIPLIERS[min(exceptions, len(_MULTIPLIERS) - 1)]
        )
    reason = "Basel sets the multiplier only for 250 one-day forecasts at 99%."
    return TrafficLight(zone=zone, probability=probability, multiplier=None, reason=reason)


def kupiec(exceptions: int, days: int, confidence: float) -> TestResult:
    """LR = 2 [x ln(x / np) + (n - x) ln((n - x) / nc)], chi-square with 1 degree of freedom (Kupiec 1995)."""
    covered = days - exceptions
    ratio = xlogy(exceptions, exceptions / (days * (1 - confidence))) + xlogy(covered, covered / (days * confidence))
    statistic = max(2 * ratio, 0.0)
    return computed(statistic, chdtrc(1, statistic))


def binomial(exceptions: int, days: int, confidence: float) -> TestResult:
    """The exact two-sided test: the probability of all counts that are no likelier than this one."""
    counts = np.arange(days + 1)
    log_factorials = gammaln(counts + 1)
    logs = log_factorials[-1] - log_factorials - log_factorials[::-1]
    logs += counts * log(1 - confidence) + (days - counts) * log(confidence)
    return computed(exceptions, np.exp(logs[logs <= logs[exceptions] + 1e-7]).sum())


def wait_ratios(waits: Integers, confidence: float) -> Array:
    """LR = -2 ln[p c^(v-1) / ((1/v) (1 - 1/v)^(v-1))] for each wait of v days for an exception (Kupiec 1995)."""
    fitted = xlogy(waits - 1, 1 - 1 / waits) - np.log(waits)
    return np.maximum(2 * (fitted - log(1 - confidence) - (waits - 1) * log(confidence)), 0)


def time_to_first_failure(hits: Flags, confidence: float) -> TestResult:
    """The `wait_ratios` of the first exception; with none in n days, LR = -2 n ln c.

    The p-value is exact: the sum over the outcomes with an LR as large.
    """
    ratios, p_values = _first_failures(len(hits), confidence)
    first = hits.argmax() if hits.any() else len(hits)
    return computed(ratios[first], p_values[first])


def _first_failures(days: int, confidence: float) -> tuple[Array, Array]:
    """LR and its p-value for a first exception on each day, and last for none."""
    day = np.arange(1, days + 1)
    ratios = np.append(wait_ratios(day, confidence), -2 * days * log(confidence))
    chances = np.append((1 - confidence) * confidence ** (day - 1), confidence**days)
    order = np.argsort(-ratios, kind="stable")
    as_large = np.searchsorted(-ratios[order], 1e-9 - ratios, "right")
    return ratios, np.cumsum(chances[order])[as_large - 1]


def independence(hits: Flags) -> TestResult:
    """LR = 2 sum n_ij ln(n_ij n / (n_i. n_.j)) over day-to-day transitions, chi-square(1) (Christoffersen 1998)."""
    if len(hits) < 2:
        return not_computed("The test needs two days.")
    statistic = _transition_ratio(np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2))
    return computed(float(statistic), chdtrc(1, statistic))


def _transition_ratio(counts: Array | Integers) -> Array:
    """That LR, from counts whose first two axes are yesterday's state and today's."""
    before, after, total = counts.sum(axis=1, keepdims=True), counts.sum(axis=0, keepdims=True), counts.sum(axis=(0, 1))
    return np.maximum(2 * xlogy(counts, counts * total / np.maximum(before * after, 1)).sum(axis=(0, 1)), 0)


def conditional_coverage(count: TestResult, transitions: TestResult) -> TestResult:
    """The sum of Kupiec's and the independence statistics, chi-square(2) (Christoffersen 1998)."""
    if count.statistic is None or transitions.statistic is None:
        return transitions
    statistic = count.statistic + transitions.statistic
    return computed(statistic, chdtrc(2, statistic))


def null_p_values(histories: ExceptionHistories, confidence: float) -> list[Array]:
    """For each of the five tests above, the p-value of each simulated series."""
    days, day, total = histories.days, histories.day, histories.total()
    counts, which = np.unique(total.astype(int), return_inverse=True)
    count_ratio = np.array([kupiec(count, days, confidence).statistic for count in counts])[which]
    exact = np.array([binomial(count, days, confidence).p_value for count in counts])[which]
    first = np.full(histories.count, days)
    first[histories.series[histories.firsts]] = day[histories.firsts]
    p_values = [chdtrc(1, count_ratio), exact, _first_failures(days, confidence)[1][first]]
    if days < 2:
        return p_values
    repeated = histories.total(among=histories.pairs(1)[1])
    begun = total - repeated - (first == 0)
    ended = total - repeated - histories.total(among=np.flatnonzero(day == days - 1))
    transitions = _transition_ratio(np.array([[days - 1 - begun - ended - repeated, begun], [ended, repeated]]))
    return [*p_values, chdtrc(1, transitions), chdtrc(2, count_ratio + transitions)]

"""Tests of how often VaR is exceeded, and Basel's traffic light."""

from math import log
from typing import Literal

import numpy as np
from scipy.special import bdtr, chdtrc, gammaln, xlogy

from models.diagnostics.hypothesis import TestResult, computed, not_computed
from models.schema import Output
from models.validation.series import Flags, ForecastSeries

_MULTIPLIERS = (3.0, 3.0, 3.0, 3.0, 3.0, 3.4, 3.5, 3.65, 3.75, 3.85, 4.0)
"""Basel's capital multipliers for 0, 1, …, 10 or more exceptions in 250 days."""
_YELLOW_FROM, _RED_FROM = 0.95, 0.9999
"""The binomial probabilities of the count or fewer at which the zones begin."""


class TrafficLight(Output):
    """The Basel Committee's 1996 zones. They count only against too many exceptions."""

    zone: Literal["green", "yellow", "red"]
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


def time_to_first_failure(hits: Flags, confidence: float) -> TestResult:
    """LR = -2 ln[p c^(v-1) / ((1/v) (1 - 1/v)^(v-1))] for a first exception on day v (Kupiec 1995).

    With none in n days, LR = -2 n ln c. The p-value is exact: the sum over the outcomes with an LR as large.
    """
    days = len(hits)
    day = np.arange(1, days + 1)
    logs = np.append(log(1 - confidence) + (day - 1) * log(confidence), days * log(confidence))
    ratios = np.maximum(2 * (np.append(xlogy(day - 1, 1 - 1 / day) - np.log(day), 0) - logs), 0)
    statistic = ratios[hits.argmax() if hits.any() else days]
    return computed(statistic, np.exp(logs[ratios >= statistic - 1e-9]).sum())


def independence(hits: Flags) -> TestResult:
    """LR = 2 sum n_ij ln(n_ij n / (n_i. n_.j)) over day-to-day transitions, chi-square(1) (Christoffersen 1998)."""
    if len(hits) < 2:
        return not_computed("The test needs two days.")
    counts = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    before, after, total = counts.sum(1).tolist(), counts.sum(0).tolist(), len(hits) - 1
    cells = ((i, j, int(counts[i, j])) for i in (0, 1) for j in (0, 1))
    statistic = max(2 * sum(n * log(n * total / (before[i] * after[j])) for i, j, n in cells if n), 0.0)
    return computed(statistic, chdtrc(1, statistic))


def conditional_coverage(count: TestResult, transitions: TestResult) -> TestResult:
    """The sum of Kupiec's and the independence statistics, chi-square(2) (Christoffersen 1998)."""
    if count.statistic is None or transitions.statistic is None:
        return transitions
    statistic = count.statistic + transitions.statistic
    return computed(statistic, chdtrc(2, statistic))

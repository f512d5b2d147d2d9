"""The verdict on a series of forecasts: counts, scores, the Basel zone and every test."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from models.arrays import Array
from models.data.period import PeriodName
from models.diagnostics.hypothesis import TestResult, computed, not_computed
from models.notes import Note, info
from models.validation import coverage, es_tests, pit_tests
from models.validation.calibration import calibration
from models.validation.coverage import TrafficLight
from models.validation.duration import duration
from models.validation.dynamic_quantile import dynamic_quantile
from models.validation.e_value import betting_days, daily_wealth, e_value
from models.validation.exception_statistics import ExceptionStatistics, YearStatistics, by_year, count_and_score
from models.validation.failure_times import time_between_failures
from models.validation.overall import OverallResult, overall
from models.validation.series import ForecastSeries

MEANINGS = {
    "kupiec": "VaR is exceeded too often or too seldom for its confidence level.",
    "binomial": "VaR is exceeded too often or too seldom, by the exact distribution of the count.",
    "independence": "An exception changes the chance of another on the next day.",
    "conditional_coverage": "Exceptions come at the wrong rate, or on consecutive days.",
    "time_to_first_failure": "The first exception came too early or too late.",
    "duration": "Exceptions come in clusters, or at suspiciously regular intervals.",
    "dynamic_quantile": "Exceptions come at the wrong rate, or can be foreseen from recent ones or from VaR itself.",
    "es_bootstrap": "On the days of exceptions, losses exceed ES on average.",
    "acerbi_szekely_1": "Given that VaR is exceeded, losses are too large in proportion to ES.",
    "acerbi_szekely_2": "ES is too low: losses beyond VaR are too frequent, too large, or both.",
    "du_escanciano": "Losses reach too far into the forecast tail, or not far enough.",
    "du_escanciano_conditional": "Losses in the forecast tail come in clusters, or at far from the right rate.",
    "berkowitz": "The forecast tail beyond VaR has the wrong weight or shape.",
    "time_between_failures": "The waits between exceptions are too short or too long.",
    "acerbi_szekely_ridge": "ES is too low for the losses that came, whether or not VaR is right.",
    "multinomial": "Losses exceed VaR and three higher quantiles at the wrong rates.",
    "calibration": "VaR or ES is too high or too low on average.",
    "e_value": "ES is too low: a running bet against it has multiplied its stake by 20.",
}
"""What it means when a test rejects."""

FEW_EXCEPTIONS = 5
"""With fewer expected, most tests miss most faults."""

Result = TypeVar("Result", bound=TestResult)


class Verdict(ExceptionStatistics):
    """How a series of VaR and ES forecasts fared against the losses."""

    confidence: float
    """The level of VaR and ES, such as 0.99."""
    period: PeriodName | None = None
    """What one row of the data covers, and so the unit of the horizon. Undated rows are taken as days."""
    by_year: list[YearStatistics] | None
    """Counts and scores per calendar year."""
    traffic_light: TrafficLight
    """The Basel zone of the number of exceptions."""
    tests: dict[str, TestResult]
    """Every test by name, each at the 5% level. A right model often fails one of them by chance: go by `overall`."""
    notes: list[Note]
    """What is doubtful in the forecasts, or limits the tests."""
    overall: OverallResult | None = None
    """The one judgement, from all the tests together. Null only in results stored by release 1.0.0."""
    wealth: float | None = None
    """The wealth of the `e_value` test after the last day. It starts from 1, and rejects on reaching 20."""


def evaluate(forecasts: ForecastSeries, seed: int = 0) -> Verdict:
    """Count, score and test the forecasts. `seed` sets the draws behind simulated p-values."""
    counts = count_and_score(forecasts)
    undated = {"by_year": "The forecasts have no dates."} if forecasts.dates is None else {}
    stride = forecasts.stride
    subseries = [forecasts.take(slice(first, None, stride)) for first in range(min(stride, forecasts.days))]
    results = [_test(each, seed) for each in subseries]
    tests = {name: _bonferroni([own[name] for own in results]) for name in MEANINGS}
    wealths = [daily_wealth(each)[-1] for each in subseries if betting_days(each).any()]
    no_bet = {} if wealths else {"wealth": tests["e_value"].reason}
    return Verdict(
        **dict(counts, reasons=counts.reasons | undated | no_bet),
        confidence=forecasts.confidence,
        period=forecasts.period.name,
        by_year=by_year(forecasts),
        traffic_light=coverage.traffic_light(forecasts),
        tests=tests,
        notes=_notes(forecasts),
        overall=_bonferroni([overall(own, each, seed) for each, own in zip(subseries, results, strict=True)]),
        wealth=max(wealths) / len(wealths) if wealths else None,
    )


def _test(forecasts: ForecastSeries, seed: int) -> dict[str, TestResult]:
    """Every test, on losses that do not overlap."""
    hits, days, confidence = forecasts.hits, forecasts.days, forecasts.confidence
    exceptions = int(hits.sum())
    count, transitions = coverage.kupiec(exceptions, days, confidence), coverage.independence(hits)
    return {
        "kupiec": count,
        "binomial": coverage.binomial(exceptions, days, confidence),
        "independence": transitions,
        "conditional_coverage": coverage.conditional_coverage(count, transitions),
        "time_to_first_failure": coverage.time_to_first_failure(hits, confidence),
        "duration": duration(hits, seed),
        "dynamic_quantile": dynamic_quantile(forecasts, seed),
        "time_between_failures": time_between_failures(hits, confidence, seed),
        **_test_es(forecasts, seed),
        **_test_pit(forecasts, seed),
    }


def _test_es(forecasts: ForecastSeries, seed: int) -> dict[str, TestResult]:
    """Days without a positive ES are left out. They are known before the loss is, so the tests stay valid."""
    names = ("es_bootstrap", "acerbi_szekely_1", "acerbi_szekely_2", "acerbi_szekely_ridge", "calibration", "e_value")
    usable = forecasts.take(forecasts.positive_es)
    if usable.es is None or not usable.days:
        return dict.fromkeys(
            names, not_computed("No ES was given." if usable.es is None else "No day has a positive ES.")
        )
    results = (
        es_tests.es_bootstrap((usable.loss - usable.es)[usable.hits], seed),
        *es_tests.acerbi_szekely(usable, seed),
        es_tests.acerbi_szekely_ridge(usable, seed),
        calibration(usable, seed),
        e_value(usable),
    )
    return dict(zip(names, results, strict=True))


def _test_pit(forecasts: ForecastSeries, seed: int) -> dict[str, TestResult]:
    tests: dict[str, Callable[[Array, float], TestResult]] = {
        "du_escanciano": partial(pit_tests.du_escanciano, seed=seed),
        "du_escanciano_conditional": partial(pit_tests.du_escanciano_conditional, seed=seed),
        "berkowitz": partial(pit_tests.berkowitz, seed=seed),
        "multinomial": pit_tests.multinomial,
    }
    if forecasts.pit is None:
        return dict.fromkeys(
            tests, not_computed("The test needs pit, the forecast distribution function at each loss.")
        )
    if unknown := int(np.isnan(forecasts.pit).sum()):
        return dict.fromkeys(tests, not_computed(f"pit is missing on {unknown} of the {forecasts.days} days."))
    return {name: test(forecasts.pit, forecasts.confidence) for name, test in tests.items()}


def _bonferroni(results: list[Result]) -> Result:
    """The most significant of several dependent tests, its p-value multiplied by their number."""
    known = [
        (one.p_value, one.statistic, index)
        for index, one in enumerate(results)
        if one.p_value is not None and one.statistic is not None
    ]
    if len(results) == 1 or not known:
        return results[0]
    p_value, statistic, index = min(known)
    return results[index].model_copy(update=dict(computed(statistic, p_value * len(known))))


def _notes(forecasts: ForecastSeries) -> list[Note]:
    days, stride, unit = forecasts.days, forecasts.stride, forecasts.period.name
    messages = {}
    if stride > 1:
        messages["overlapping_losses"] = (
            f"Losses over {stride} {unit}s overlap. Each test is run on each series of forecasts that are "
            f"{stride} apart, and the smallest p-value is multiplied by their number. The traffic light "
            f"divides forecasts and exceptions by {stride}. Counts and scores cover every forecast."
        )
    if (expected := round(days * forecasts.rate / stride, 9)) < FEW_EXCEPTIONS:
        messages["low_power"] = (
            f"The expected number of exceptions is only {expected:.3g}, so a test that does not reject "
            "says little. Judge a longer series, or a lower confidence level as well."
        )
    if forecasts.es is not None and (unusable := days - int(forecasts.positive_es.sum())):
        messages["days_without_es"] = (
            f"ES is undefined or not positive in {unusable} of the {days} forecasts. The ES tests leave those out."
        )
    if forecasts.pit is not None and (certain := int((forecasts.pit > 1 - pit_tests.LEAST_TAIL_PROBABILITY).sum())):
        messages["impossible_losses"] = (
            f"{certain} of the {days} forecasts held the loss that came all but impossible (pit is 1). Berkowitz's "
            f"test takes its probability as {pit_tests.LEAST_TAIL_PROBABILITY:g}, and one such loss can decide it."
        )
    return [info(code, message) for code, message in messages.items()]

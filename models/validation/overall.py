"""One judgement from all the tests: the smallest p-value, against its own null law (Westfall and Young 1993).

A right model fails some of many tests by chance, and the tests overlap, so neither their count nor Bonferroni's
bound will do. Every test is run on the same simulated series of right forecasts, which keeps their dependence.
"""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from models.arrays import Array
from models.diagnostics.hypothesis import TestResult, computed
from models.validation import calibration, coverage, dynamic_quantile, es_tests, failure_times, pit_tests
from models.validation.null_distribution import ranked_p_values, simulate_under_null
from models.validation.series import ForecastSeries

_MOST_EXCEPTIONS = 100
"""With this many expected, the tests' joint law has settled. A longer series takes that of one this long."""
_TYPICAL_VAR_OVER_ES = 0.78
"""That of Student's law with five degrees of freedom at 99%."""
_TYPICAL_SWING, _TYPICAL_CYCLE = 0.3, 100
"""The typical forecasts rise and fall by this share, once in this many days."""
_ROUNDING = 1e-9


class OverallResult(TestResult):
    """All the tests as one, which rejects right forecasts 5% of the time. Its statistic is their smallest p-value."""

    test: str | None = None
    """The test with that smallest p-value: the strongest evidence against the forecasts."""


def overall(tests: Mapping[str, TestResult], forecasts: ForecastSeries, seed: int) -> OverallResult:
    """The p-value is the share of simulated series in which some test has a p-value as small as the smallest here.

    `tests` are those of `forecasts`, whose losses must not overlap. Tests that lack their input are left out of the
    simulation too. Those that lack only exceptions stay in it, since they might have had them. Beyond the reach of
    the simulation, Bonferroni's bound gives the p-value.
    """
    p_values = {name: test.p_value for name, test in tests.items() if test.p_value is not None}
    strongest = min(p_values, key=p_values.__getitem__)
    smallest = p_values[strongest]
    days = min(forecasts.days, round(_MOST_EXCEPTIONS / forecasts.rate))
    null = _smallest_p_values(days, forecasts.confidence, seed, bool(forecasts.positive_es.any()), forecasts.has_pit)
    as_small = int(np.count_nonzero(null <= smallest * (1 + _ROUNDING)))
    p_value = (1 + as_small) / (1 + len(null))
    if not as_small:
        p_value = min(p_value, len(p_values) * smallest)
    return OverallResult(**dict(computed(smallest, max(p_value, smallest))), test=strongest)


@lru_cache(maxsize=256)
def _smallest_p_values(days: int, confidence: float, seed: int, with_es: bool, with_pit: bool) -> Array:
    """The smallest p-value of each simulated series.

    A p-value has the same law whatever the path of VaR and ES, which bears only on how the tests overlap. So one
    typical path serves all series of a length and level. `duration` is given a uniform p-value of its own, which
    ignores its overlap with the other tests and so errs towards acceptance.
    `es_bootstrap` and `e_value` are cautious, and seldom have the smallest under right forecasts: they add nothing.
    """
    es = 1 + _TYPICAL_SWING * np.sin(2 * np.pi * np.arange(days) / _TYPICAL_CYCLE)
    typical = ForecastSeries(confidence, np.zeros(days), _TYPICAL_VAR_OVER_ES * es, es)
    histories = simulate_under_null(days, confidence, seed)
    duration = np.where(histories.total() >= 2, np.random.default_rng([seed, 5]).random(histories.count), 1)
    p_values = [
        *coverage.null_p_values(histories, confidence),
        duration,
        ranked_p_values(failure_times.null_statistics(days, confidence, seed)),
        *dynamic_quantile.null_p_values(typical, seed),
    ]
    if with_es:
        p_values += [
            *es_tests.null_p_values(typical, seed),
            ranked_p_values(calibration.null_statistics(typical, seed)),
        ]
    if with_pit:
        p_values += pit_tests.null_p_values(days, confidence, seed)
    return np.min(p_values, axis=0)

"""Nolde and Ziegel's (2017) test that VaR and ES are both right on average."""

import numpy as np
from scipy.special import chdtrc

from models.arrays import Array
from models.diagnostics.hypothesis import TestResult, computed, not_computed
from models.validation.es_tests import simulate_excesses
from models.validation.null_distribution import MOST_SIMULATED, ExceptionHistories, upper_p_value
from models.validation.series import ForecastSeries

_COLLINEAR = 1e-9
"""The ES component adds nothing when the VaR component leaves less than this share of its sum of squares."""


def calibration(forecasts: ForecastSeries, seed: int) -> TestResult:
    """T = n m' W^-1 m, where m is the mean of (p - I, VaR - ES + I (L - VaR) / p) and W its uncentred second moment.

    I is 1 on an exception. The test is two-sided. Its chi-square(2) limit is far off at ordinary lengths, so the
    p-value is simulated as in `acerbi_szekely`. Without exceptions T is n, its largest value. Every ES must be known.
    """
    assert forecasts.es is not None
    if forecasts.days < 2:
        return not_computed("The test needs two days.")
    hits = forecasts.hits
    observed = ExceptionHistories.observed(hits.astype(float), forecasts.confidence)
    excess = (forecasts.loss - forecasts.var)[hits]
    statistic = float(_wald(observed, excess, forecasts.es - forecasts.var, forecasts.rate)[0])
    if forecasts.days * forecasts.rate > MOST_SIMULATED:
        return computed(statistic, chdtrc(2, statistic))
    return computed(statistic, upper_p_value(statistic, null_statistics(forecasts, seed)))


def null_statistics(forecasts: ForecastSeries, seed: int) -> Array:
    """T of each series simulated beside these forecasts."""
    assert forecasts.es is not None
    gap = forecasts.es - forecasts.var
    histories, unit_excess = simulate_excesses(forecasts, seed)
    return _wald(histories, gap[histories.day] * unit_excess, gap, forecasts.rate)


def _wald(histories: ExceptionHistories, excess: Array, gap: Array, rate: float) -> Array:
    """T of each series, from L - VaR on its exceptions and ES - VaR on every day.

    It is the part of the VaR component, plus that of the ES component once it is made orthogonal to the first.
    """
    days, count, own_gap, scaled = histories.days, histories.total(), gap[histories.day], excess / rate
    total_scaled = histories.total(scaled)
    var_sum, es_sum = days * rate - count, total_scaled - gap.sum()
    var_squares = days * rate**2 + count * (1 - 2 * rate)
    es_squares = gap @ gap + histories.total(scaled * (scaled - 2 * own_gap))
    products = histories.total(own_gap) - (1 - rate) * total_scaled - rate * gap.sum()
    slope = products / var_squares
    unexplained = es_squares - slope * products
    informative = unexplained > _COLLINEAR * es_squares
    return var_sum**2 / var_squares + (es_sum - slope * var_sum) ** 2 / np.where(informative, unexplained, np.inf)

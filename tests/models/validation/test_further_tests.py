"""Haas's, the ridge, multinomial, calibration and e-value tests, against plain formulas and known truth."""

from dataclasses import replace
from math import log

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from models.validation.calibration import calibration
from models.validation.e_value import daily_wealth, e_value
from models.validation.es_tests import acerbi_szekely_ridge
from models.validation.failure_times import time_between_failures
from models.validation.pit_tests import multinomial
from models.validation.series import ForecastSeries

pytestmark = pytest.mark.filterwarnings("error")

LAW, CONFIDENCE, RATE = stats.t(5), 0.975, 0.025
VAR = LAW.ppf(CONFIDENCE)
ES = LAW.expect(lb=VAR, conditional=True)
TESTS = {
    "time_between_failures": lambda series: time_between_failures(series.hits, CONFIDENCE, 0),
    "acerbi_szekely_ridge": lambda series: acerbi_szekely_ridge(series, 0),
    "multinomial": lambda series: multinomial(series.pit, CONFIDENCE),
    "calibration": lambda series: calibration(series, 0),
    "e_value": e_value,
}


def student_forecasts(days, seed, scale=1.0):
    """They are right at a scale of 1."""
    shocks, volatility = np.random.default_rng(seed).standard_t(5, days), np.exp(0.5 * np.sin(np.arange(days) / 30))
    var, es = scale * VAR * volatility, scale * ES * volatility
    return ForecastSeries(CONFIDENCE, shocks * volatility, var, es, LAW.cdf(shocks / scale))


@pytest.fixture(scope="module")
def right_series():
    return [student_forecasts(500, seed) for seed in range(500)]


def test_haas_sums_the_likelihood_ratios_of_geometric_waits():
    hits, waits = np.isin(np.arange(100), [4, 5, 65]), np.array([5, 1, 60])
    ratios = 2 * (stats.geom.logpmf(waits, 1 / waits) - stats.geom.logpmf(waits, 0.05))
    assert time_between_failures(hits, 0.95, 0).statistic == approx(ratios.sum())
    assert time_between_failures(np.array([True]), 0.95, 0).statistic == approx(-2 * log(0.05))
    assert "exception" in time_between_failures(np.zeros(100, bool), 0.95, 0).reason


def test_the_ridge_statistic_by_hand():
    series = ForecastSeries(0.75, np.array([0, 3, 1, 6.0]), np.array([1, 1, 1, 2.0]), np.array([2, 2, 2, 3.0]))
    assert acerbi_szekely_ridge(series, 0).statistic == approx((1 / 2 - 7 / 2 + 1 / 2 - 15 / 3) / 4)


def test_the_ridge_test_accepts_an_es_that_is_too_high():
    assert acerbi_szekely_ridge(student_forecasts(1000, 0, scale=1.5), 0).p_value > 0.95


def test_the_multinomial_test_is_pearsons_with_the_correction_of_nass():
    pit = student_forecasts(500, 1, scale=0.9).pit
    edges = [0, *np.linspace(CONFIDENCE, 1, 5)]
    chances = np.diff(edges)
    pearson = stats.chisquare(np.histogram(pit, edges)[0], 500 * chances).statistic
    factor = 8 / (8 - 33 / 500 + (1 / chances).sum() / 500)
    found = multinomial(pit, CONFIDENCE)
    assert (found.statistic, found.p_value) == approx((pearson, stats.chi2.sf(factor * pearson, factor * 4)))


def test_the_calibration_statistic_is_the_quadratic_form_of_the_identification_function():
    series = student_forecasts(400, 2)
    hits = series.hits
    values = np.column_stack([RATE - hits, series.var - series.es + hits * (series.loss - series.var) / RATE])
    mean = values.mean(axis=0)
    assert calibration(series, 0).statistic == approx(400 * mean @ np.linalg.solve(values.T @ values / 400, mean))


def test_calibration_gives_a_series_without_exceptions_the_chance_of_having_none():
    found = calibration(replace(student_forecasts(100, 3), loss=np.zeros(100)), 0)
    assert found.statistic == approx(100) and found.p_value == approx(CONFIDENCE**100, abs=0.02)


def test_wealth_follows_a_bet_that_is_sized_on_earlier_days_only():
    series, wealth, gains = student_forecasts(300, 4, scale=0.7), [1.0], []
    for loss, var, es in zip(series.loss, series.var, series.es, strict=True):
        stake = np.clip(np.sum(gains) / np.square(gains).sum(), 0, 0.5) if gains else 0
        gains.append(max(loss - var, 0) / (RATE * (es - var)) - 1)
        wealth.append(wealth[-1] * (1 + stake * gains[-1]))
    assert daily_wealth(series) == approx(wealth[1:])
    assert (e_value(series).statistic, e_value(series).p_value) == approx((max(wealth), 1 / max(wealth)))


def test_nothing_is_bet_when_es_equals_var():
    series = student_forecasts(50, 5, scale=0.1)
    assert "ES above VaR" in e_value(replace(series, es=series.var)).reason


@pytest.mark.parametrize("name", TESTS)
def test_right_forecasts_are_rejected_one_time_in_twenty(right_series, name):
    """The e-value test is rejected at most that often, since its promise holds however long it is watched."""
    rate = np.mean([bool(TESTS[name](series).rejected) for series in right_series])
    assert rate <= 0.05 if name == "e_value" else rate == approx(0.05, abs=0.025)


@pytest.mark.parametrize("name", TESTS)
def test_forecasts_a_third_too_low_are_rejected(name):
    assert TESTS[name](student_forecasts(1500, 6, scale=0.67)).rejected

import numpy as np
import pytest
import statsmodels.api as sm
from arch.unitroot import ZivotAndrews
from pytest import approx
from scipy import stats
from scipy.signal import lfilter
from statsmodels.tsa.stattools import adfuller
from statsmodels.tsa.stattools import kpss as plain_kpss
from statsmodels.tsa.stattools import zivot_andrews as plain_zivot_andrews

from models.diagnostics import perron_table
from models.diagnostics.perron import BREAKS, least_t_ratio, perron
from models.diagnostics.unit_roots import (
    KPSS_TERMS,
    TERMS,
    ZIVOT_ANDREWS_BREAKS,
    dickey_fuller,
    kpss,
    phillips_perron,
    zivot_andrews,
)


def walk(size, seed=0, ar=(0.5, -0.3)):
    return 5 + 0.01 * np.cumsum(lfilter([1], [1, *np.negative(ar)], np.random.default_rng(seed).standard_normal(size)))


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("terms", TERMS)
@pytest.mark.parametrize("series", [walk(400), np.diff(walk(400)), walk(150, 1, ())], ids=["walk", "returns", "plain"])
def test_dickey_fuller_agrees_with_statsmodels(series, terms):
    statistic, p_value, lags, _, critical, *_ = adfuller(series, regression=TERMS[terms], autolag="BIC")
    found = dickey_fuller(series, terms)
    assert (found.statistic, found.p_value, found.lags) == approx((statistic, p_value, lags), rel=1e-6)
    assert found.critical_values == approx(critical)


def plain_t_ratio(y, last, lags, kind):
    t = np.arange(len(y))
    terms = [np.ones(len(y)), t, t > last, t == last + 1] + [np.maximum(t - last, 0)] * (kind == "both")
    if kind == "trend":
        y, terms = sm.OLS(y, np.column_stack([*terms[:2], np.maximum(t - last, 0)])).fit().resid, []
    now, change = t[lags + 1 :], np.diff(y, prepend=np.nan)
    columns = [y[now - 1], *(change[now - lag] for lag in range(1, lags + 1)), *(term[now] for term in terms)]
    return sm.OLS(change[now], np.column_stack(columns)).fit().tvalues[0]


@pytest.mark.parametrize("kind", BREAKS)
def test_perron_is_the_least_of_one_regression_per_break(kind):
    y = walk(200)
    statistic, last, lags = least_t_ratio(y, kind)
    ratios = [plain_t_ratio(y, at, lags, kind) for at in range(30, 170)]
    assert lags == 2
    assert (statistic, last) == approx((min(ratios), 30 + np.argmin(ratios)), rel=1e-7)


@pytest.mark.parametrize(("kind", "trend"), [("intercept", "c"), ("both", "ct")])
def test_long_samples_have_the_critical_values_of_zivot_and_andrews_whose_limit_they_share(kind, trend):
    expected = ZivotAndrews(walk(100), lags=0, trend=trend).critical_values
    assert perron(walk(3000), None, kind).critical_values == approx(expected, abs=0.05)


@pytest.mark.parametrize("kind", BREAKS)
def test_perron_rejects_one_random_walk_in_twenty(kind):
    rejected = [perron(walk(140, seed, ()), None, kind).rejected for seed in range(600)]
    assert 0.025 < np.mean(rejected) < 0.08


@pytest.mark.parametrize("kind", BREAKS)
@pytest.mark.parametrize("size", [50, 700])
def test_perrons_p_values_are_uniform_on_random_walks(kind, size):
    p_values = [perron(walk(size, seed, ()), None, kind).p_value for seed in range(400)]
    assert stats.kstest(p_values, "uniform").pvalue > 0.005


@pytest.mark.parametrize("kind", BREAKS)
def test_perrons_table_is_smooth_in_the_level_and_in_the_size(kind):
    """A wrong entry stands out from a surface in the normal score and 1/n, by more than its simulation error."""
    table, levels = np.array(perron_table.QUANTILES[kind]), np.array(perron_table.PROBABILITIES)
    scores, sizes = np.meshgrid(stats.norm.ppf(levels), 50 / np.array(perron_table.SIZES))
    errors = 0.01 + 0.7 * np.sqrt(levels * (1 - levels) / 10_000) / stats.norm.pdf(scores)
    terms = np.polynomial.polynomial.polyvander2d(scores.ravel(), np.sqrt(sizes.ravel()), [4, 2])
    assert np.abs(sm.WLS(table.ravel(), terms, errors.ravel() ** -2).fit().wresid).max() < 2
    assert (np.diff(table) > 0).all()


def test_perron_dates_a_shift_that_hides_stationarity_from_dickey_fuller():
    y = np.random.default_rng(3).standard_normal(300) + 25 * (np.arange(300) >= 200)
    dates = np.datetime64("2020-01-01") + np.arange(300)
    found = perron(y, dates, "intercept")
    assert not dickey_fuller(y, "trend").rejected
    assert found.rejected
    assert found.break_observation in (199, 200)  # the pulse lets the least t-ratio fall one period early
    assert found.break_date == dates[found.break_observation - 1].item()


@pytest.mark.parametrize("y", [np.ones(100), np.arange(100.0), walk(10)], ids=["constant", "line", "short"])
def test_a_series_that_cannot_be_tested_has_a_reason(y):
    plain = [test(y, "trend") for test in (dickey_fuller, kpss, phillips_perron)]
    for found in (*plain, perron(y, None, "both"), zivot_andrews(y, None, "both")):
        assert found.statistic is None and found.reason


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("terms", KPSS_TERMS)
def test_kpss_agrees_with_statsmodels_and_rejects_a_walk_but_not_its_steps(terms):
    y = walk(400)
    assert kpss(y, terms).statistic == approx(plain_kpss(y, TERMS[terms])[0])
    assert kpss(y, terms).rejected and not kpss(np.diff(y), terms).rejected


def test_phillips_perron_is_the_t_ratio_corrected_by_the_long_run_variance():
    y = walk(400)
    found, plain = phillips_perron(y, "constant"), sm.OLS(np.diff(y), sm.add_constant(y[:-1])).fit()
    u, n = plain.resid, plain.nobs
    short = u @ u / n
    long = short + 2 * sum((1 - j / (found.lags + 1)) * u[j:] @ u[:-j] / n for j in range(1, found.lags + 1))
    correction = (long - short) * n * plain.bse[1] / (2 * (long * plain.scale) ** 0.5)
    assert found.statistic == approx((short / long) ** 0.5 * plain.tvalues[1] - correction)
    assert phillips_perron(np.diff(y), "constant").rejected


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("kind", "trend"), ZIVOT_ANDREWS_BREAKS.items())
def test_zivot_andrews_agrees_with_statsmodels(kind, trend):
    y = walk(200)
    statistic, _, _, lags, last = plain_zivot_andrews(y, regression=trend, autolag="BIC")
    found = zivot_andrews(y, None, kind)
    assert (found.statistic, found.lags, found.break_observation) == approx((statistic, lags, last + 1))


def test_zivot_andrews_dates_the_last_day_before_a_shift():
    y = np.random.default_rng(3).standard_normal(300) + 25 * (np.arange(300) >= 200)
    dates = np.datetime64("2020-01-01") + np.arange(300)
    found = zivot_andrews(y, dates, "intercept")
    assert found.rejected and found.break_date == dates[199].item()

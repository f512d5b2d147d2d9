from itertools import combinations
from math import log

import numpy as np
import pytest
import statsmodels.api as sm
from arch.univariate import backtest as oracle
from pytest import approx
from scipy import stats

from models.validation import coverage
from models.validation import dynamic_quantile as dq
from models.validation.duration import duration
from models.validation.null_distribution import MOST_SIMULATED, simulate_under_null
from models.validation.series import ForecastSeries


def flags(days, exceptions):
    return np.isin(np.arange(days), exceptions)


def breached(hits, confidence, var=None, **more):
    var = np.ones(len(hits)) if var is None else var
    return ForecastSeries(confidence, var + np.where(hits, 1.0, -1.0), var, **more)


def clustered(days, rate, repeat, random):
    """A Markov chain with this rate of exceptions, and this chance that one follows another."""
    hits, start = [False], rate * (1 - repeat) / (1 - rate)
    for uniform in random.random(days):
        hits.append(uniform < (repeat if hits[-1] else start))
    return np.array(hits[1:])


@pytest.mark.parametrize(
    ("days", "exceptions", "confidence", "p_value"),
    [(250, 9, 0.95, 0.2860), (250, 2, 0.99, 0.7419), (250, 14, 0.95, 0.6691), (250, 5, 0.99, 0.1619)],
)
def test_kupiec_matches_table_3_of_bucio_et_al(days, exceptions, confidence, p_value):
    assert coverage.kupiec(exceptions, days, confidence).p_value == approx(p_value, abs=1e-4)


def test_kupiec_rejects_a_model_that_is_never_or_always_breached():
    never, always = coverage.kupiec(0, 80, 0.95), coverage.kupiec(5000, 5000, 0.95)
    assert (never.statistic, always.statistic) == approx((-160 * log(0.95), -10_000 * log(0.05)))
    assert never.rejected and always.rejected


@pytest.mark.parametrize("seed", range(6))
def test_the_coverage_tests_agree_with_arch(seed):
    hits = clustered(400, 0.06, 0.08 * seed, np.random.default_rng(seed))
    returns, var = -2.0 * hits, np.ones(400)
    count, transitions = coverage.kupiec(hits.sum(), 400, 0.95), coverage.independence(hits)
    for ours, theirs in (
        (count, oracle.kupiec_pof(returns, var, 0.05)),
        (transitions, oracle.christoffersen_independence(returns, var)),
        (
            coverage.conditional_coverage(count, transitions),
            oracle.christoffersen_conditional_coverage(returns, var, 0.05),
        ),
    ):
        assert (ours.statistic, ours.p_value) == approx((theirs.stat, theirs.pval))


@pytest.mark.parametrize(("days", "confidence"), [(1, 0.99), (40, 0.5), (250, 0.99), (5000, 0.95)])
def test_the_binomial_test_agrees_with_scipy(days, confidence):
    for count in {0, 1, days // 25, days // 20, days // 3, days}:
        expected = stats.binomtest(count, days, 1 - confidence).pvalue
        assert coverage.binomial(count, days, confidence).p_value == approx(expected, rel=1e-8)


def test_the_traffic_light_is_basels_table():
    lights = [coverage.traffic_light(breached(np.arange(250) < count, 0.99)) for count in range(12)]
    assert [light.zone for light in lights] == ["green"] * 5 + ["yellow"] * 5 + ["red"] * 2
    assert [light.multiplier for light in lights] == [3] * 5 + [3.4, 3.5, 3.65, 3.75, 3.85, 4, 4]
    assert lights[5].probability == approx(0.9588, abs=5e-5)


@pytest.mark.parametrize(
    ("days", "confidence", "horizon"), [(251, 0.99, 1), (250, 0.975, 1), (250, 0.99, 10), (2, 0.99, 1)]
)
def test_other_settings_have_a_zone_but_no_multiplier(days, confidence, horizon):
    light = coverage.traffic_light(breached(flags(days, []), confidence, horizon=horizon))
    assert (light.zone, light.multiplier) == ("green", None) and "250" in light.reason


def test_time_to_first_failure_is_the_geometric_likelihood_ratio_with_its_exact_p_value():
    outcomes = [coverage.time_to_first_failure(flags(250, [day]), 0.99) for day in range(251)]
    assert outcomes[9].statistic == approx(2 * (stats.geom.logpmf(10, 0.1) - stats.geom.logpmf(10, 0.01)))
    assert [outcomes[day].p_value for day in (0, 1, 99)] == approx([0.01, 1 - 0.99**2, 1])
    assert outcomes[250].p_value == approx(0.99**250 + 1 - 0.99**3)  # only days 1 to 3 are stranger than none
    assert coverage.time_to_first_failure(flags(1000, []), 0.99).rejected


@pytest.mark.parametrize(
    ("exceptions", "complete", "censored"),
    [([9, 11, 12, 90, 93, 170], [2, 1, 78, 3, 77], [10, 29]), ([0, 30, 90, 110, 199], [30, 60, 20, 89], [])],
)
def test_the_duration_statistic_is_that_of_scipys_censored_fits(exceptions, complete, censored):
    waits = stats.CensoredData(uncensored=complete, right=censored)
    laws = stats.weibull_min(*stats.weibull_min.fit(waits, floc=0)), stats.expon(*stats.expon.fit(waits, floc=0))
    free, tied = (law.logpdf(complete).sum() + law.logsf(censored).sum() for law in laws)
    assert duration(flags(200, exceptions), 0).statistic == approx(2 * (free - tied), abs=1e-4)


def test_the_duration_test_holds_its_size_over_all_placements_of_three_exceptions():
    rejected = [duration(flags(18, days), 0).rejected for days in combinations(range(18), 3)]
    assert 0.02 < np.mean(rejected) < 0.06


@pytest.mark.parametrize("days", [1000, 5000])
def test_whole_day_waits_do_not_fool_the_duration_test(days):
    """At a rate of 20%, chi-square would reject nearly every right series."""
    random = np.random.default_rng(1)
    p_values = [duration(random.permutation(days) < days // 5, 0).p_value for _ in range(200)]
    assert 0.01 <= np.mean(np.array(p_values) <= 0.05) <= 0.10
    assert duration(clustered(days, 0.2, 0.5, random), 0).rejected
    assert duration(np.arange(days) % 5 == 0, 0).rejected


def test_the_dynamic_quantile_statistic_is_that_of_a_regression():
    random = np.random.default_rng(2)
    hits, var = clustered(300, 0.08, 0.3, random), 1e6 * random.lognormal(size=300)
    lags, target = sm.tsa.lagmat(hits - 0.05, 4, trim="both", original="sep")
    fitted = sm.OLS(target, sm.add_constant(np.column_stack([lags, var[4:]]))).fit().fittedvalues
    assert dq.dynamic_quantile(breached(hits, 0.95, var), 0).statistic == approx(fitted @ fitted / (0.05 * 0.95))


@pytest.mark.parametrize(("days", "confidence"), [(250, 0.99), (20, 0.9), (20, 0.5)])
def test_the_sparse_null_of_dq_equals_a_dense_regression_on_each_simulated_series(days, confidence):
    var = np.random.default_rng(3).lognormal(size=days)
    histories, null = simulate_under_null(days, confidence, 0), dq._null(dq._standardised(var[4:]), confidence, 0)
    for series in range(150):
        hits = flags(days, histories.day[histories.series == series])
        assert null[series] == approx(dq.dynamic_quantile(breached(hits, confidence, var), 0).statistic, rel=1e-9)


def test_dq_has_the_p_value_of_a_plain_simulation():
    random = np.random.default_rng(5)
    var, hits = random.lognormal(size=120), flags(120, [10, 11, 50, 80, 100])

    def statistic(hits):
        lags, target = sm.tsa.lagmat(hits - 0.05, 4, trim="both", original="sep")
        design = np.column_stack([np.ones(116), lags, var[4:]])
        return np.square(design @ np.linalg.lstsq(design, target, rcond=1e-9)[0]).sum()

    expected = np.mean([statistic(each) >= statistic(hits) for each in random.random((3000, 120)) < 0.05])
    assert dq.dynamic_quantile(breached(hits, 0.95, var), 0).p_value == approx(expected, abs=0.03)


@pytest.mark.parametrize(("spread", "regressors"), [(1, 6), (0, 5)])
def test_dq_on_a_long_series_is_chi_square_with_a_degree_for_each_regressor(spread, regressors):
    random = np.random.default_rng(6)
    days = 4 * MOST_SIMULATED
    found = dq.dynamic_quantile(breached(random.random(days) < 0.5, 0.5, random.lognormal(0, spread, days)), 0)
    assert found.p_value == approx(stats.chi2.sf(found.statistic, regressors))


@pytest.mark.parametrize("spread", [1, 0])
def test_the_null_p_values_of_dq_are_those_of_the_simulated_series(spread):
    var = np.random.default_rng(7).lognormal(0, spread, 60)
    histories = simulate_under_null(60, 0.9, 0)
    (null,) = dq.null_p_values(breached(flags(60, [3]), 0.9, var), 0)
    for series in range(20):
        hits = flags(60, histories.day[histories.series == series])
        assert null[series] == approx(dq.dynamic_quantile(breached(hits, 0.9, var), 0).p_value, abs=1e-3)


def test_dq_sees_exceptions_that_follow_a_low_var():
    var = 2 + np.sin(np.arange(1000) / 20)
    hits = np.random.default_rng(4).random(1000) < np.where(var < 1.3, 0.2, 0)
    assert not coverage.kupiec(hits.sum(), 1000, 0.95).rejected
    assert dq.dynamic_quantile(breached(hits, 0.95, var), 0).rejected

"""Standard errors, intervals and simulated p-values, against closed forms and plain simulations."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from models.methods.historical import normal_es_interval
from models.risk.loss import Intervals, RiskMeasures, allow_for_skew
from models.risk.settings import ForecastSettings, IntervalOptions
from models.tails.inference import goodness_of_fit
from models.validation.es_tests import acerbi_szekely
from models.validation.series import ForecastSeries
from tests.models.markets import fitted, recent, sample_of


def test_the_es_interval_of_exponential_losses_has_its_asymptotic_width():
    """Excesses have mean 1 and variance 1, so ES = 1 - ln p and its variance is (1 + c) / (n p)."""
    losses = stats.expon.ppf((np.arange(20_000) + 0.5) / 20_000)
    low, high = normal_es_interval(losses, 0.95, 0.9)
    assert (low + high) / 2 == approx(1 - np.log(0.05), rel=1e-3)
    assert (high - low) / 2 == approx(stats.norm.ppf(0.95) * np.sqrt(1.95 / 1000), rel=0.01)


@pytest.mark.parametrize("df", [4, 8])
def test_the_interval_of_historical_es_holds_the_truth_though_it_rests_on_ten_losses(df):
    """The symmetric interval holds it about 86% of the time."""
    law, scale, options = stats.t(df), 1e-4, IntervalOptions(interval=0.95)  # so small that losses are linear
    truth, held = scale * law.expect(lb=law.ppf(0.99), conditional=True), []
    for returns in scale * law.rvs((1000, 1000), random_state=df):
        loss = fitted({"method": "historical"}, sample_of(returns)).forecast(ForecastSettings()).loss(np.ones(1))
        ((_, (low, high)),) = loss.intervals([0.99], options)
        held.append(low <= truth <= high)
    assert 0.92 < np.mean(held) < 0.98


@pytest.mark.parametrize("es", [2.0, 2.01, 3.0, 9.0])
def test_the_allowance_for_skew_moves_an_interval_up_and_follows_the_losses_scale(es):
    plain, estimate = Intervals((1.8, 2.3), (es - 0.5, es + 0.5)), RiskMeasures(2.0, es)
    found = allow_for_skew(plain, estimate, 0.95)
    assert found.var == plain.var and es - 0.5 < found.es[0] < es < es + 0.5 < found.es[1]
    assert allow_for_skew(plain.moved(-7, 3), estimate.moved(-7, 3), 0.95).es == approx(found.moved(-7, 3).es)
    assert allow_for_skew(open_ended := plain._replace(es=(es - 0.5, None)), estimate, 0.95) == open_ended


def test_monte_carlo_errors_are_about_the_spread_between_seeds():
    model = fitted({"method": "monte_carlo"}, recent(300))
    losses = (model.forecast(ForecastSettings(1, 4096, seed)).loss(np.ones(3)) for seed in range(40))
    var, es, var_error, es_error = np.array([loss.measures([0.95])[0] for loss in losses]).T
    assert 0.6 < var_error.mean() / var.std() < 1.6
    assert 0.6 < es_error.mean() / es.std() < 1.6


@pytest.mark.parametrize(("exceptions", "excess"), [(12, 0.0), (16, 0.1), (10, 0.35)])
def test_acerbi_szekely_p_values_match_a_simulation_of_the_student_forecast(exceptions, excess):
    law, days, rate = stats.t(4), 500, 0.025
    var = law.isf(rate)
    es = law.pdf(var) * (4 + var**2) / (3 * rate)
    loss = np.where(np.arange(days) < exceptions, (1 + excess) * es, 0)
    z1, z2 = acerbi_szekely(ForecastSeries(1 - rate, loss, np.full(days, var), np.full(days, es)), 0)
    ratios = np.random.default_rng(1).standard_t(4, (4000, days)) / es
    beyond = ratios > var / es
    means = np.random.default_rng(2).choice(ratios[beyond], (20_000, exceptions)).mean(axis=1)
    assert z1.p_value == approx(np.mean(means >= 1 + excess), rel=0.15, abs=0.01)  # 0.01: three errors at 2%
    assert z2.p_value == approx(np.mean((ratios * beyond).sum(axis=1) >= exceptions * (1 + excess)), abs=0.035)


def test_goodness_of_fit_counts_the_observed_sample_among_its_replicates():
    """So p-values run from 1 / (1 + replicates), for the worst fit, to 1, for the best."""
    even = (np.arange(100) + 0.5) / 100
    best, worst = (goodness_of_fit(each, lambda uniforms: uniforms, 0) for each in (even, even**5))
    assert best.kolmogorov_smirnov.p_value == best.anderson_darling.p_value == 1
    assert worst.kolmogorov_smirnov.p_value == worst.anderson_darling.p_value == 1 / (1 + worst.replicates)
    assert worst.kolmogorov_smirnov.statistic == approx(stats.kstest(even**5, "uniform").statistic)


def test_with_nothing_refitted_the_bootstrap_gives_kolmogorovs_exact_p_value():
    probabilities = ((np.arange(100) + 0.5) / 100) ** 1.3
    found = goodness_of_fit(probabilities, lambda uniforms: uniforms, 0).kolmogorov_smirnov
    assert found.p_value == approx(stats.kstest(probabilities, "uniform").pvalue, abs=0.1)

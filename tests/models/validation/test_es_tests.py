import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

from models.validation import es_tests, pit_tests
from models.validation.null_distribution import simulate_under_null
from models.validation.series import ForecastSeries


def forecasts_of(law, loss, confidence):
    var = law.ppf(confidence)
    flat = np.ones(len(loss))
    return ForecastSeries(confidence, loss, var * flat, law.expect(lb=var, conditional=True) * flat)


def test_the_acerbi_szekely_statistics_by_hand():
    loss, var, es = np.array([0, 3, 1, 6.0]), np.array([1, 1, 1, 2.0]), np.array([2, 2, 2, 3.0])
    first, second = es_tests.acerbi_szekely(ForecastSeries(0.75, loss, var, es), 0)
    assert (first.statistic, second.statistic) == approx((1 - (1.5 + 2) / 2, 1 - (1.5 + 2) / 1))


def p_values_at_the_true_critical_losses(law):
    """Of Z1 and Z2, for losses that the paper's procedure, drawing from the forecast itself, puts at p = 0.05."""
    right = forecasts_of(law, np.zeros(250), 0.975)
    var, es, random = right.var[0], right.es[0], np.random.default_rng(1)
    tails = law.isf(0.025 * random.random((20_000, 25)))
    counts = random.binomial(250, 0.025, (20_000, 1))
    critical_mean = np.quantile(tails[:, :6].mean(axis=1), 0.95)
    critical_sum = np.quantile((tails * (np.arange(25) < counts)).sum(axis=1), 0.95)
    for test, (count, each) in enumerate([(6, critical_mean), (8, critical_sum / 8)]):
        series = ForecastSeries(0.975, np.where(np.arange(250) < count, each, 0), np.full(250, var), np.full(250, es))
        yield np.mean([es_tests.acerbi_szekely(series, seed)[test].p_value for seed in range(5)])


@pytest.mark.parametrize("law", [stats.norm(), stats.t(6), stats.t(3)])
def test_the_assumed_tail_gives_the_true_p_values_of_student_forecasts(law):
    assert list(p_values_at_the_true_critical_losses(law)) == approx([0.05, 0.05], abs=0.012)


@pytest.mark.parametrize("law", [stats.lognorm(0.5, loc=-1), stats.laplace()])
def test_the_assumed_tail_errs_towards_acceptance_for_wide_but_light_tails(law):
    first, second = p_values_at_the_true_critical_losses(law)
    assert 0.05 < first < 0.075 and second == approx(0.05, abs=0.012)


def test_the_bootstrap_statistic_is_students_t_and_tends_to_its_p_value():
    for count in (300, 3000):
        excess = np.random.default_rng(2).normal(size=count)
        excess += 1.5 / count**0.5 - excess.mean()
        ours, theirs = es_tests.es_bootstrap(excess, 0), stats.ttest_1samp(excess, 0, alternative="greater")
        assert ours.statistic == approx(theirs.statistic)
        assert ours.p_value == approx(theirs.pvalue, abs=0.02)


def test_two_exceptions_cannot_make_the_bootstrap_reject():
    """One resample in four repeats the larger value."""
    assert es_tests.es_bootstrap(np.array([5.0, 5.1]), 0).p_value == approx(0.25, abs=0.03)
    assert "two" in es_tests.es_bootstrap(np.array([5.0]), 0).reason
    assert "same" in es_tests.es_bootstrap(np.full(9, 0.1), 0).reason


@pytest.mark.parametrize("days", [4000, 100_000])
def test_es_that_is_too_low_is_rejected_and_too_high_is_not(days):
    right = forecasts_of(stats.t(5), np.random.default_rng(3).standard_t(5, days), 0.975)
    for factor, rejected in ((0.8, True), (1.2, False)):
        es = factor * right.es
        outcomes = es_tests.acerbi_szekely(ForecastSeries(0.975, right.loss, right.var, es), 0)
        outcomes += (es_tests.es_bootstrap((right.loss - es)[right.hits], 0),)
        assert [outcome.rejected for outcome in outcomes] == [rejected] * 3


def test_the_du_escanciano_statistics_follow_the_papers_formulas():
    pit = np.random.default_rng(4).random(200)
    pit[[0, 2, 3, 197, 199]] = 0.99, 0.93, 1.0, 0.97, 0.95
    violations = np.maximum(pit - 0.9, 0) / 0.1
    centred = violations - 0.05
    covariances = np.array([np.mean(centred[lag:] * centred[: 200 - lag]) for lag in range(6)])
    expected = 200**0.5 * centred.mean() / (0.1 * (1 / 3 - 0.1 / 4)) ** 0.5
    assert pit_tests.du_escanciano(pit, 0.9, 0).statistic == approx(expected)
    expected = 200 * np.sum((covariances[1:] / covariances[0]) ** 2)
    assert pit_tests.du_escanciano_conditional(pit, 0.9, 0).statistic == approx(expected)


@pytest.mark.parametrize(("days", "mean", "scale"), [(250, 0, 1), (250, 0, 2), (30, 1, 0.5), (5, 4, 1), (2000, -1, 1)])
def test_berkowitz_is_the_ratio_that_a_general_optimiser_finds(days, mean, scale):
    pit = stats.norm.cdf(np.random.default_rng(5).normal(mean, scale, days).clip(max=6))
    z, cut = stats.norm.ppf(pit), stats.norm.ppf(0.95)

    def deviance(point):
        law = {"loc": point[0], "scale": np.exp(point[1])}
        return -2 * (stats.norm.logpdf(z[z > cut], **law).sum() + (z <= cut).sum() * stats.norm.logcdf(cut, **law))

    best = optimize.minimize(deviance, [mean, np.log(scale)])
    assert pit_tests.berkowitz(pit, 0.95, 0).statistic == approx(deviance([0, 0]) - best.fun, abs=1e-5)


def test_berkowitz_without_exceptions_is_kupiecs_ratio():
    assert pit_tests.berkowitz(np.full(250, 0.5), 0.99, 0).statistic == approx(5.025, abs=1e-3)


@pytest.mark.parametrize("test", [pit_tests.du_escanciano, pit_tests.du_escanciano_conditional, pit_tests.berkowitz])
def test_only_the_tail_of_pit_is_read(test):
    pit = np.random.default_rng(6).random(500)
    assert test(pit, 0.95, 0) == test(np.where(pit > 0.95, pit, 0), 0.95, 0)


def test_clusters_in_the_tail_are_found_by_the_conditional_test_alone():
    pit = np.repeat((np.random.default_rng(7).permutation(400) + 0.5) / 400, 3)
    assert pit_tests.du_escanciano_conditional(pit, 0.95, 0).rejected
    assert not pit_tests.du_escanciano(pit, 0.95, 0).rejected


def test_simulated_histories_are_bernoulli_with_uniform_depths():
    histories = simulate_under_null(250, 0.95, 0)
    counts = histories.total()
    assert (counts.mean(), counts.var()) == approx((12.5, 12.5 * 0.95), rel=0.08)
    assert stats.chisquare(np.bincount(histories.day, minlength=250)).pvalue > 0.01
    assert stats.kstest(histories.depth, "uniform").pvalue > 0.01
    assert len(histories.pairs(3)[0]) == approx(histories.count * 247 * 0.05**2, rel=0.1)

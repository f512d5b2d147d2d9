from contextlib import suppress

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats
from scipy.optimize import minimize, minimize_scalar

from models.errors import FitError, InputError
from models.risk.extremes.maxima import BlockMaxima, extremal_index
from models.risk.extremes.peaks import Peaks, cluster_maxima
from models.risk.settings import IntervalOptions
from models.specs import BlockMaximaSpec, MarginSpec, PotSpec
from models.tails.gev import fit_extreme_value
from models.tails.gpd import fit_tail
from models.tails.margins import fit_margin
from models.tails.thresholds import automatic_threshold, hill_curve, mean_excess_curve

STUDENT = np.random.default_rng(0).standard_t(4, 4000)
AT_95 = IntervalOptions(interval=0.95)
HALF_CHI2 = stats.chi2.ppf(0.95, 1) / 2
MARGINS = [{}, {"centre": "kernel"}, {"tail_share": "auto"}, {"thresholds": [-1.5, 2]}]
MARGINS += [{"type": kind} for kind in ("empirical", "normal", "student")]


def peaks(losses, **fields):
    return Peaks(losses, PotSpec(method="pot", **fields))


def maxima(losses, **fields):
    return BlockMaxima(losses, BlockMaximaSpec(method="block_maxima", **fields))


@pytest.mark.parametrize("shape", [-0.6, -0.2, 0, 1e-4, 0.3, 1.5])
@pytest.mark.parametrize("count", [40, 600])
def test_the_pareto_fit_is_at_least_as_likely_as_scipys(shape, count):
    y = stats.genpareto.rvs(shape, scale=0.01, size=count, random_state=1)
    ours, theirs = fit_tail(5 + y, 5), stats.genpareto.fit(y, floc=0)
    assert stats.genpareto.nnlf((ours.shape, 0, ours.scale), y) <= stats.genpareto.nnlf(theirs, y) + 1e-7
    assert ours.shape == approx(theirs[0], abs=5e-3)


def test_pareto_errors_match_their_asymptotic_form():
    y = stats.genpareto.rvs(0.2, scale=3, size=40_000, random_state=2)
    assert fit_tail(y, 0).standard_errors(y) == approx({"shape": 1.2 / 200, "scale": 3 * 2.4**0.5 / 200}, rel=0.05)


def test_a_value_past_a_finite_endpoint_has_probability_one():
    margin = fit_margin(MarginSpec(), np.random.default_rng(3).uniform(-1, 1, 2000))
    assert margin.cdf(np.array([-5.0, 5.0])).tolist() == [0, 1]


@pytest.mark.parametrize("fields", MARGINS, ids=str)
def test_every_margin_increases_inverts_and_refits_its_own_draws(fields):
    margin, u = fit_margin(MarginSpec(**fields), STUDENT), np.linspace(0.0005, 0.9995, 5001)
    z = margin.quantile(u)
    assert (np.diff(z) > 0).all() and np.diff(z)[100:-100].max() < 0.05  # no step where the tails join
    assert margin.cdf(z) == approx(u, abs=1e-7)
    again = fit_margin(MarginSpec(**fields), margin.quantile(np.random.default_rng(4).random(100_000)))
    levels = np.array([0.01, 0.2, 0.5, 0.95])
    assert again.quantile(levels) == approx(margin.quantile(levels), rel=0.03, abs=0.02)


@pytest.mark.parametrize("fields", [each for each in MARGINS if each.get("type") != "normal"], ids=str)
def test_margins_recover_the_quantiles_of_a_student_sample(fields):
    u = np.array([0.01, 0.05, 0.3, 0.7, 0.95, 0.99])
    assert fit_margin(MarginSpec(**fields), STUDENT).quantile(u) == approx(stats.t.ppf(u, 4), rel=0.08, abs=0.05)


def test_tied_values_share_their_mean_rank_and_keep_their_mass():
    z = np.where(np.arange(4000) % 2, 0, STUDENT)
    assert fit_margin(MarginSpec(type="empirical"), z).cdf(z) == approx(stats.rankdata(z) / 4001)
    assert np.mean(fit_margin(MarginSpec(), z).quantile(np.linspace(1e-4, 1 - 1e-4, 9999)) == 0) == approx(
        0.5, abs=0.01
    )
    assert fit_margin(MarginSpec(type="student"), z).quantile(np.array([0.99]))[0] == approx(3.0, rel=0.2)


def test_the_curves_follow_their_definitions():
    descending = np.sort(STUDENT)[::-1]
    excess, hill = mean_excess_curve(descending), hill_curve(descending)
    assert excess.values == approx([np.mean(STUDENT[u < STUDENT] - u) for u in excess.thresholds])
    assert hill.values == approx([np.log(STUDENT[u < STUDENT] / u).mean() for u in hill.thresholds])


@pytest.mark.parametrize("seed", range(8))
def test_an_automatic_threshold_stays_out_of_a_centre_of_another_shape(seed):
    rng = np.random.default_rng(seed)
    values = np.concatenate([rng.uniform(0, 1, 4800), 1 + rng.pareto(3, 200)])
    assert 25 <= np.count_nonzero(values > automatic_threshold(np.sort(values)[::-1])) <= 330


def test_pot_es_is_the_mean_of_var_beyond_it_also_outside_the_tail():
    tail = peaks(STUDENT)
    for confidence in (0.99, 0.85):
        levels = 1 - (1 - confidence) * np.linspace(0, 1, 2002)[1:] ** 4
        area = -integrate.trapezoid([tail.measures(level).var for level in levels], levels)
        assert tail.measures(confidence).es == approx(area / (1 - confidence), rel=2e-3)
    assert tail.measures(0.85).var == np.sort(STUDENT)[3399]
    assert [note.code for note in tail.notes([0.99, 0.85])] == ["outside_tail"]


def test_es_is_undefined_when_the_tail_has_no_mean():
    tail = peaks(np.random.default_rng(5).pareto(0.6, 3000))
    assert tail.measures(0.99).es is None and tail.notes([0.99])[0].code == "infinite_mean"


def test_pot_interval_ends_lie_on_the_profile_likelihoods_cut():
    tail, y = peaks(STUDENT, threshold=2.0), STUDENT[STUDENT > 2] - 2
    best, ratio = stats.genpareto.nnlf(stats.genpareto.fit(y, floc=0), y), 0.005 / (len(y) / 4000)
    (found,) = tail.intervals([0.995], AT_95)
    scales = {
        "var": lambda end, xi: (end - 2) * xi / (ratio**-xi - 1),
        "es": lambda end, xi: (end - 2) * (1 - xi) / (1 + (ratio**-xi - 1) / xi),
    }
    for measure, scale in scales.items():
        for end in getattr(found, measure):

            def misfit(xi, end=end, scale=scale):
                return stats.genpareto.nnlf((xi, 0, scale(end, xi)), y)

            assert minimize_scalar(misfit, bounds=(-0.05, 0.9)).fun - best == approx(HALF_CHI2, abs=2e-3)


def test_runs_declustering_keeps_each_clusters_peak_and_the_rate_of_all():
    losses = np.array([5, 0, 7, 0, 0, 6, 8, 0, 0, 0, 9.0])
    assert [cluster_maxima(losses, 1, run).tolist() for run in (1, 2, 3)] == [[5, 7, 8, 9], [7, 8, 9], [8, 9]]
    doubled = peaks(np.repeat(STUDENT, 2), threshold=3.0, run_length=1)
    assert doubled.parameters().extremal_index == approx(0.5, abs=0.02)
    assert doubled.measures(0.995).var == approx(peaks(STUDENT, threshold=3.0).measures(0.995).var, rel=0.02)


def test_too_little_data_is_refused_with_the_count_and_the_minimum():
    with pytest.raises(InputError, match=r"has 0 exceedances and a fit needs 10"):
        peaks(STUDENT, threshold=1e3)
    with pytest.raises(InputError, match=r"4 blocks of 22, and a fit needs 10"):
        maxima(STUDENT[:100])


@pytest.mark.parametrize("shape", [-0.3, 0, 0.4])
def test_extreme_value_fits_match_scipy(shape):
    x = stats.genextreme.rvs(-shape, 3, 0.5, size=300, random_state=6)
    ours, (c, location, scale) = fit_extreme_value(x, False), stats.genextreme.fit(x, 0.0)
    assert (ours.shape, ours.location, ours.scale) == approx((-c, location, scale), abs=1e-3)
    gumbel = fit_extreme_value(x, True)
    assert (gumbel.location, gumbel.scale, gumbel.shape) == approx((*stats.gumbel_r.fit(x), 0), abs=1e-4)


@pytest.mark.parametrize("family", ["gev", "gumbel"])
def test_block_maxima_es_is_the_mean_of_var_beyond_it(family):
    tail = maxima(STUDENT, family=family)
    area = integrate.quad(lambda level: tail.measures(level).var, 0.99, 1 - 1e-13)[0]
    assert tail.measures(0.99).es == approx(area / 0.01, rel=1e-5)


def test_block_maxima_give_the_daily_var_of_a_clustered_series():
    """The larger of each two neighbouring Fréchet values has F(x) = exp(-2/x³) and extremal index 1/2."""
    frechet = np.random.default_rng(7).exponential(size=100_001) ** (-1 / 3)
    losses = np.maximum(frechet[1:], frechet[:-1])
    assert (extremal_index(losses, 50), extremal_index(frechet, 50)) == approx((0.5, 1), abs=0.04)
    assert maxima(losses, block_size=50).measures(0.99).var == approx((-2 / np.log(0.99)) ** (1 / 3), rel=0.03)


def test_block_maxima_interval_ends_lie_on_the_profile_likelihoods_cut():
    x = stats.genextreme.rvs(-0.2, 3, 0.5, size=120, random_state=8)
    best = stats.genextreme.nnlf(stats.genextreme.fit(x, -0.1), x)
    for end in maxima(x, block_size=1).intervals([0.99], AT_95)[0].var:

        def misfit(p, end=end):
            return stats.genextreme.nnlf((p[0], end - stats.genextreme.ppf(0.99, p[0], 0, p[1]), p[1]), x)

        assert minimize(misfit, [-0.2, 0.7], method="Nelder-Mead").fun - best == approx(HALF_CHI2, abs=5e-3)


def test_goodness_of_fit_passes_a_pareto_sample_and_fails_a_two_humped_one():
    rng = np.random.default_rng(9)
    y = rng.pareto(4, 300)
    tail = peaks(y, threshold=0.0)
    good = tail.goodness_of_fit(0)
    law = stats.genpareto(tail.tail.shape, 0, tail.tail.scale)
    assert good.kolmogorov_smirnov.statistic == approx(stats.kstest(y, law.cdf).statistic)
    assert good.anderson_darling.p_value > 0.05
    humps = np.concatenate([y, 1 + y[:150]])
    assert peaks(humps, threshold=0.0).goodness_of_fit(0).anderson_darling.p_value < 0.01
    assert maxima(humps, block_size=1).goodness_of_fit(0).kolmogorov_smirnov.p_value < 0.01


@pytest.mark.parametrize("seed", range(40))
def test_intervals_of_small_and_wild_samples_hold_the_estimate_and_stay_possible(seed):
    rng = np.random.default_rng(seed)
    losses = 1e9 * rng.pareto(rng.uniform(0.3, 5), 120)
    with suppress(FitError):
        tail = peaks(losses) if seed % 2 else maxima(losses[:12], block_size=1)
        levels = [0.95, 0.9999]
        for level, found in zip(levels, tail.intervals(levels, AT_95), strict=True):
            (low, high), var = found.var, tail.measures(level).var
            assert low is None or (0 if seed % 2 else -np.inf) <= low <= var * (1 + 1e-9)
            assert high is None or high >= var * (1 - 1e-9)

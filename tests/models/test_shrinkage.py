import numpy as np
import pytest
from pytest import approx

from benchmarks.wide_panels import factor_market, ratios
from models.numerics.shrinkage import provisional_correlation, shrinkage_weight, shrunk_correlation, shrunk_covariance
from models.specs import CopulaMethodSpec, CopulaSpec


def one_factor(assets, days):
    rng = np.random.default_rng(0)
    loadings = rng.normal(0.5, 0.4, assets)
    return np.outer(loadings, rng.normal(size=days)) + rng.normal(size=(assets, days)), loadings


@pytest.mark.parametrize("assets", [100, 250, 400])
def test_the_least_risky_mix_is_about_as_risky_as_it_looks(assets):
    rows, loadings = one_factor(assets, 250)
    covariance = shrunk_covariance(rows)
    weights = np.linalg.solve(covariance, np.ones(assets))
    truth = weights @ weights + (weights @ loadings) ** 2
    assert np.sqrt(weights @ covariance @ weights / truth) == approx(1, abs=0.1)
    assert covariance.diagonal() == approx((rows**2).sum(axis=1) / 249)


def test_near_copies_and_mirrors_keep_the_variance_of_their_hedges():
    rows, _ = one_factor(200, 100)
    rows[7], rows[3] = rows[50] + 0.05 * rows[7], -rows[50] + 0.01 * rows[3]
    covariance = shrunk_covariance(rows)
    for first, second, sign in ((7, 50, -1), (3, 50, 1), (3, 7, 1)):
        hedge = np.eye(200)[first] + sign * np.eye(200)[second]
        assert hedge @ covariance @ hedge == approx(((hedge @ rows) ** 2).sum() / 99, rel=0.25)


def test_constant_and_repeated_series_leave_a_valid_matrix():
    rows, _ = one_factor(30, 5)
    rows[0], rows[1] = 0, rows[2]
    correlation = shrunk_correlation(rows).matrix
    assert correlation[1, 2] == approx(1)
    assert np.linalg.eigvalsh(correlation)[0] > -1e-10
    assert not shrunk_covariance(rows)[0].any()


@pytest.mark.parametrize("assets", [120, 198, 249, 313, 400])
def test_the_formula_for_many_series_is_as_well_calibrated_as_cross_validation(assets):
    rows, loadings = one_factor(assets, 250)
    scale = np.sqrt(1 + loadings**2)
    truth = (np.outer(loadings, loadings) + np.eye(assets)) / np.outer(scale, scale)
    for shrink in (provisional_correlation, shrunk_correlation):
        assert np.trace(np.linalg.solve(shrink(rows).matrix, truth)) == approx(assets, rel=0.08)


def test_a_repeated_series_among_many_leaves_the_others_shrunk_as_before():
    rows, _ = one_factor(120, 400)
    repeated = provisional_correlation(np.vstack([rows, rows[:1]])).matrix
    assert repeated[0, -1] == approx(1)
    assert repeated[1:-1, 1:-1] == approx(provisional_correlation(rows).matrix[1:, 1:], abs=0.03)


@pytest.mark.parametrize("assets", [12, 20, 40, 100])
def test_an_optimised_mix_of_several_factors_has_the_risk_that_it_seems_to_at_every_width(assets):
    found = []
    for seed in range(8):
        sample, truth = factor_market(assets, seed)
        rows = (sample.returns[:200] - sample.returns[:200].mean(axis=0)).T
        covariance = shrunk_covariance(rows)
        weights = np.linalg.solve(covariance, np.ones(assets))
        found.append(np.sqrt(weights @ covariance @ weights / (weights @ truth @ weights)))
    assert np.mean(found) == approx(1, abs=0.08)


@pytest.mark.parametrize("dynamics", ["static", "dcc"])
def test_a_copula_with_five_returns_per_asset_gives_an_optimised_book_its_true_var(dynamics):
    spec = CopulaMethodSpec(filter=None, copula=CopulaSpec(dynamics=dynamics))
    assert ratios(spec, *factor_market(100, 0)) == approx([1, 1, 1], abs=0.1)


def test_shrinkage_sets_in_gradually_and_leaves_narrow_samples_alone():
    rows, _ = one_factor(25, 500)
    assert shrunk_covariance(rows) == approx(rows @ rows.T / 499)
    weights = [shrinkage_weight(assets, 500) for assets in range(2, 120)]
    assert (weights[0], weights[-1]) == (0, 1) and 0 <= np.diff(weights).min() <= np.diff(weights).max() < 0.1

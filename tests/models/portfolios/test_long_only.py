import numpy as np
import pytest
from pytest import approx

from models.data.sample import Sample
from models.portfolios.constraints import WeightConstraints
from models.portfolios.exposures import build_book
from models.portfolios.optimise import long_only_weights
from models.portfolios.spec import PortfolioSpec

ASSETS = 80


def market(days, seed=0):
    rng = np.random.default_rng(seed)
    common = rng.normal(0, 0.01, (days, 2)) @ rng.uniform(-0.2, 1.2, (2, ASSETS))
    return Sample(tuple(map(str, range(ASSETS))), common + rng.normal(0, 0.01, (days, ASSETS)))


def test_independent_assets_are_weighted_by_their_inverse_variances():
    variances = np.linspace(1e-4, 9e-4, 200)
    assert long_only_weights(np.diag(variances)) == approx(1 / variances / (1 / variances).sum(), rel=1e-9)


def test_a_singular_covariance_is_left_to_the_general_solver():
    assert long_only_weights(np.diag([0.0, 1.0, 2.0])) is None


@pytest.mark.parametrize("limits", [{}, {"bounds": [0, 0.03]}, {"bounds": [0.001, 1]}])
@pytest.mark.parametrize("seed", range(3))
def test_long_only_weights_are_an_interior_point_solvers_on_the_sample_covariance(limits, seed):
    sample, spec = market(200, seed), PortfolioSpec(name="least", rule="min_variance", **limits)
    expected = WeightConstraints.of(spec, sample).solve(1e4 * np.cov(sample.moves()), np.zeros(ASSETS))
    book = build_book(spec, sample, None)
    assert book.exposures == approx(expected, abs=2e-6)
    assert not book.notes


def test_a_long_only_rule_shrinks_once_assets_outnumber_days():
    book = build_book(PortfolioSpec(name="least", rule="min_variance"), market(60), None)
    assert [note.code for note in book.notes] == ["correlation_shrunk"]

"""The compiled loops of a forecast, each against a plain version."""

import numpy as np
import pytest
from pytest import approx
from scipy.stats import genpareto, qmc

from models.data.changes import ReturnConvention
from models.methods.shared.tail_bounds import fill_moves, gain_bound
from models.numerics.draws import Draws, block_edges
from models.specs import MarginSpec
from models.tails.evt_margin import fit_evt_margin


@pytest.mark.parametrize("scenarios", [8, 256, 1001])
def test_the_draws_are_scipys_scrambled_sobol_points(scenarios):
    points, edges = Draws(7, scenarios).uniforms(40), block_edges(scenarios)
    for block in range(8):
        plain = qmc.Sobol(40, bits=30, rng=np.random.default_rng([7, block])).random_base2(7).T + 2.0**-31
        own = points[:, edges[block] : edges[block + 1]]
        assert (own == plain[:, : own.shape[1]]).all()


@pytest.mark.parametrize("horizon", [1, 10, 400])
@pytest.mark.parametrize("jump", [0, -3])
def test_the_gain_bound_is_the_larger_of_a_past_move_and_a_multiple_of_the_spread(horizon, jump):
    returns = np.random.default_rng(0).normal(0.001, 0.01, 300)
    returns[-1] += jump
    levels, days = np.append(0, returns.cumsum()), np.arange(1, horizon + 1)
    largest = max(np.ptp(levels[start : start + horizon + 1]) for start in range(300))
    spreads = (3 + 5 / days**0.25) * np.sqrt(days * returns.var() + np.minimum(days, 20) * 0.02**2)
    assert gain_bound(returns, 0.02, horizon) == approx(max(1.5 * largest, spreads.max()), rel=1e-12)


def test_changes_are_cut_back_to_their_bounds_and_marked():
    values = np.random.default_rng(0).normal(size=(3, 1101))
    bounds, terms = np.array([[-np.inf, 1], [-2, 3], [-99, 99]]), np.array([[0.1, 1], [0, 2], [-1, 0.5]])
    changes, held_back = np.zeros((3, 1120)), np.zeros((3, 1120), bool)
    sums = fill_moves(bounds, terms, values, 10, changes, held_back)
    free = np.pad(terms[:, :1] + terms[:, 1:] * values, [(0, 0), (10, 9)])
    plain = np.clip(free, bounds[:, :1], bounds[:, 1:])
    assert changes == approx(
        ReturnConvention(differenced=(1, 2)).to_moves(plain), rel=1e-14, abs=1e-15
    ) and sums == approx(plain.sum(axis=1))
    assert (held_back == (plain != free)).all()


@pytest.mark.parametrize("decimals", [1, 3, 15])
def test_an_evt_margin_interpolates_its_centre_between_pareto_tails(decimals):
    rng = np.random.default_rng(0)
    z, u = rng.standard_t(4, 2000).round(decimals), rng.random(5000)
    margin = fit_evt_margin(MarginSpec(), z)
    (low, high), knots = margin.rates, margin.knots
    levels = np.linspace(low, 1 - high, len(knots))
    lower, upper = (genpareto(tail.shape, tail.threshold, tail.scale) for tail in (margin.lower, margin.upper))
    tails = [-lower.isf(u / low), upper.isf((1 - u) / high)]
    assert margin.quantile(u) == approx(np.select([u < low, u > 1 - high], tails, np.interp(u, levels, knots)))
    z = np.append(z, rng.normal(size=500))
    tied = [levels[knots == value].mean() if value in knots else np.interp(value, knots, levels) for value in z]
    tails = [low * lower.sf(-z), 1 - high * upper.sf(z)]
    assert margin.cdf(z) == approx(np.select([z < knots[0], z > knots[-1]], tails, tied))


def test_a_simple_return_is_exact_for_tiny_and_for_huge_log_returns():
    changes = np.array([[0, 1e-300, -1e-12, 0.34, -0.35, 5, -30, -800, -1e300, 600]])
    moves = np.empty(changes.shape)
    fill_moves(np.array([[-np.inf, np.inf]]), np.array([[0, 1.0]]), changes, 0, moves, np.zeros(moves.shape, bool))
    assert moves == approx(np.expm1(changes), rel=1e-12, abs=0)

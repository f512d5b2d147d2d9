"""Simulation: its error, horizons, tail bounds, contributions and stress."""

from datetime import date

import numpy as np
import pytest
from arch import arch_model
from pytest import approx
from scipy import stats

from models.assessment.request import RiskOptions
from models.errors import InputError
from models.risk.scenarios import ScenarioForecast
from models.risk.settings import ForecastSettings
from tests.models.markets import codes, fitted, garch_returns, market, recent, risk, sample_of

GAUSSIAN = {"filter": None, "margins": {"type": "normal"}, "copula": {"family": "gaussian"}}


@pytest.fixture(scope="module")
def default():
    return fitted({}, market())


@pytest.fixture(scope="module")
def jumpy():
    """A managed currency: calm, with a few devaluations."""
    rng = np.random.default_rng(0)
    jumps = (rng.random(2500) < 0.02) * 2 * (rng.pareto(1.6, 2500) + 1)
    return fitted({}, sample_of(np.minimum(garch_returns(rng.standard_t(5, 2500) * 0.77)[0] / 2 + 0.004 * jumps, 0.35)))


@pytest.mark.parametrize("seed", range(20))
def test_the_partial_sort_gives_the_measures_of_a_full_one(seed):
    rng = np.random.default_rng(seed)
    count, levels = int(rng.integers(256, 20_000)), rng.uniform(0.5, 0.9999, 3).tolist()
    returns = rng.standard_t(3, count).round(int(rng.integers(1, 6)))
    returns = np.sort(returns) if seed % 4 == 0 else returns  # the first scenarios then mislead
    found = ScenarioForecast(returns[None], True).loss(np.ones(1)).measures(levels)
    for level, measures in zip(levels, found, strict=True):
        weights = np.clip(np.arange(1, count + 1) - count * level, 0, 1)
        assert measures.var == np.quantile(-returns, level, method="inverted_cdf")
        assert measures.es == approx(np.sort(-returns) @ weights / weights.sum())


def test_the_monte_carlo_error_is_the_spread_across_seeds(default):
    rows = [risk(default, confidence=[0.99], scenarios=8192, seed=seed).results[0] for seed in range(60)]
    for value, error in (("var", "var_mc_error"), ("es", "es_mc_error")):
        stated = np.sqrt(np.mean([getattr(row, error) ** 2 for row in rows]))
        assert stated == approx(np.std([getattr(row, value) for row in rows]), rel=0.3)


def test_paths_have_the_variance_that_arch_forecasts():
    returns = garch_returns(np.random.default_rng(1).standard_normal(3000))[0]
    returns[-1] = 0.05
    spec = {"filter": {"ar": 0, "variance": "garch", "innovations": "normal"}, "margins": {"type": "normal"}}
    paths = np.log1p(fitted(spec, sample_of(returns)).forecast(ForecastSettings(horizon=40)).scenarios()[0])
    theirs = arch_model(100 * returns).fit(disp="off").forecast(horizon=40).variance.iloc[-1].sum() / 1e4
    assert paths.var() == approx(theirs, rel=0.03)


def test_independent_normal_days_compound_to_the_normal_of_their_sum():
    one, other = (risk(fitted(spec, recent()), horizon=25).results[1] for spec in (GAUSSIAN, {"method": "monte_carlo"}))
    assert (one.var, one.es) == approx((other.var, other.es), rel=0.025)


@pytest.mark.parametrize("horizon", [1, 10, 250])
def test_the_es_of_a_short_position_with_jumps_agrees_across_seeds(jumpy, horizon):
    assert jumpy.joint.margins[0].upper.shape > 0.4
    results = [risk(jumpy, {"weights": {"A": -1}}, horizon=horizon, seed=seed) for seed in range(4)]
    es = np.array([result.results[1].es for result in results])
    assert np.ptp(es) < 0.12 * es.mean()
    assert all("tail_bound" in codes(result) for result in results)


def test_es_settles_as_scenarios_grow(jumpy):
    few, many = (risk(jumpy, {"weights": {"A": -1}}, scenarios=n).results[1].es for n in (2**15, 2**21))
    assert few == approx(many, rel=0.03)


def test_the_tail_bound_is_not_noted_for_an_ordinary_book(default):
    assert "tail_bound" not in codes(risk(default, {"rule": "equal"}, {"weights": {"SP500": -1}}, horizon=10))


def test_simulated_contributions_match_eulers_closed_form():
    sample = sample_of(*(recent().returns.T / 100))  # small enough for losses to be linear
    book = {"weights": {"A": 1.5, "B": -0.7, "C": 0.4}}
    simulated, exact = (
        risk(fitted({"method": method}, sample), book, contributions=True).results[1]
        for method in ("monte_carlo", "normal")
    )
    for asset, part in exact.contributions.items():
        found = simulated.contributions[asset]
        assert (found.var, found.es) == approx((part.var, part.es), abs=0.025 * exact.var)


@pytest.mark.parametrize("spec", [GAUSSIAN, {"method": "monte_carlo"}, {"method": "normal"}], ids=str)
def test_a_shock_gives_the_conditional_normal(spec):
    spx, nasdaq = recent().column(0), recent().column(1)
    line = stats.linregress(spx, nasdaq)
    options = RiskOptions(stress={"given": {"SP500": {"return": -0.02}}})
    drawn = fitted(spec, recent()).forecast(options.outlook).scenarios()
    assert drawn[0] == approx(np.full(65536, -0.02))
    assert np.log1p(drawn[1]).mean() == approx(line.intercept + line.slope * np.log1p(-0.02), rel=0.01)
    assert np.log1p(drawn[1]).std() == approx(nasdaq.std() * (1 - line.rvalue**2) ** 0.5, rel=0.01)


def test_a_quantile_shock_is_that_assets_own_var(default):
    alone = {"weights": {"WTI": 1}}
    held = risk(default, alone, stress={"given": {"WTI": {"quantile": 0.01}}}).results[0]
    assert held.var == approx(held.es) == approx(risk(default, alone).results[1].var, rel=0.01)


def test_a_shock_beyond_the_margin_is_applied_in_full_with_a_note():
    model = fitted({"margins": {"type": "empirical"}}, recent())
    result = risk(model, {"weights": {"WTI": -1}}, stress={"given": {"WTI": {"return": 3}}})
    assert result.results[0].var == approx(3) and "stress_beyond_margin" in codes(result)


def test_a_past_date_gives_that_days_volatility(default):
    day = list(market().dates).index(np.datetime64("2008-10-15"))
    then, now = (
        default.forecast(ForecastSettings(volatility_date=when)).scenarios()[0] for when in (date(2008, 10, 15), None)
    )
    ratio = default.series()["SP500"]["volatility"][day] / default.filters[0].next_volatility
    assert ratio > 2 and np.log1p(then).std() == approx(ratio * np.log1p(now).std(), rel=1e-3)


@pytest.mark.parametrize(
    ("spec", "stress", "cause"),
    [
        ({"method": "historical"}, {"given": {"WTI": {"return": -0.1}}}, "no joint distribution"),
        ({"method": "normal"}, {"volatility_date": "2018-02-06"}, "volatility that moves"),
        ({}, {"volatility_date": "1990-01-01"}, "outside the model's sample"),
        ({}, {"given": {"GOLD": {"return": -0.1}}}, "GOLD"),
    ],
)
def test_a_stress_that_cannot_be_applied_is_refused(spec, stress, cause):
    with pytest.raises(InputError, match=cause):
        risk(fitted(spec, recent()), stress=stress)


def test_a_bootstrap_interval_does_not_carry_its_replicas_monte_carlo_error(default, monkeypatch):
    monkeypatch.setattr(type(default), "replica", lambda self, _rng: self)
    row = risk(default, interval=0.9, bootstrap_samples=20).results[1]
    assert (*row.var_interval, *row.es_interval) == approx((row.var, row.var, row.es, row.es))


def test_the_fewest_scenarios_still_give_ordered_figures(default):
    result = risk(default, scenarios=16, horizon=3, contributions=True)
    assert result.results[0].var <= result.results[1].es and "few_scenarios" in codes(result)


@pytest.mark.parametrize("margins", [{}, {"type": "empirical"}], ids=str)
def test_the_response_to_a_shock_beyond_the_sample_stays_in_proportion(margins):
    """A light-tailed asset, and one that follows it one for one with noise of its own."""
    rng = np.random.default_rng(3)
    leader = 0.01 * rng.standard_normal(1000)
    model = fitted({"filter": None, "margins": margins}, sample_of(leader, leader + 0.002 * rng.standard_t(3, 1000)))
    for fall in (0.02, 0.035, 0.05, 0.1, 0.2):
        stress = {"given": {"A": {"return": -fall}}}
        result = risk(model, {"weights": {"B": 1}}, confidence=[0.5], stress=stress, scenarios=4096)
        assert result.results[0].var == approx(fall, rel=0.2)
    assert "stress_beyond_margin" in codes(result)


def test_a_bound_that_sets_var_is_noted_and_does_not_fall_with_the_horizon():
    returns = garch_returns(np.random.default_rng(4).standard_t(4, 1000) * 0.7, alpha=0.2, beta=0.79)[0] / 5
    returns[-3:] = 0.1, -0.05, 0.25
    model = fitted({"filter": {"variance": "igarch"}}, sample_of(returns))
    results = [risk(model, {"weights": {"A": -1}}, horizon=h, confidence=[0.999], scenarios=32768) for h in (60, 250)]
    assert all(result.results[0].var == approx(result.results[0].es) for result in results)
    assert all("tail_bound" in codes(result) for result in results)
    assert results[1].results[0].var >= results[0].results[0].var

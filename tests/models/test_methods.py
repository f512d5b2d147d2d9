"""Properties that every method has, and the closed forms of the classical ones."""

from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from models.errors import InputError
from models.methods.historical import order_statistic_interval
from models.methods.registry import METHODS
from models.methods.storage import dump_model, load_model
from models.risk.settings import ForecastSettings
from tests.models.markets import EVERY_METHOD, codes, fitted, garch_returns, market, recent, risk, sample_of, spec_of

BOOK = {"weights": {"SP500": 1.5, "NASDAQ": -0.7, "WTI": 0.2}}
WEIGHTS = np.array([1.5, -0.7, 0.2])
every_method = pytest.mark.parametrize("name", EVERY_METHOD)


@cache
def model(name):
    return fitted(EVERY_METHOD[name], recent().rows(0, 990))


def test_the_shared_properties_cover_every_method():
    assert {spec_of(fields).method for fields in EVERY_METHOD.values()} == set(METHODS)


@every_method
def test_a_stored_model_is_whole(name):
    again = load_model(dump_model(model(name)))
    assert again.summary() == model(name).summary()
    options = {"horizon": 3, "scenarios": 2048, "contributions": True}
    assert risk(again, BOOK, **options) == risk(model(name), BOOK, **options)


@every_method
def test_risk_is_ordered_scales_with_money_and_agrees_with_the_cdf(name):
    amounts = {"amounts": {asset: 1e6 * weight for asset, weight in BOOK["weights"].items()}}
    low, high, _, money = risk(model(name), BOOK, amounts, scenarios=8192).results
    assert 0 < low.var < high.var < high.es and low.var < low.es < high.es
    assert (money.var, money.es) == approx((1e6 * high.var, 1e6 * high.es), rel=1e-4)
    loss = model(name).forecast(ForecastSettings(scenarios=8192)).loss(WEIGHTS)
    assert loss.cdf(np.array([high.var]))[0] == approx(0.99, abs=1.1e-3)


@every_method
def test_contributions_add_up(name):
    for row in risk(model(name), BOOK, contributions=True, scenarios=8192).results:
        assert sum(part.var for part in row.contributions.values()) == approx(row.var)
        assert sum(part.es for part in row.contributions.values()) == approx(row.es)
    alone = risk(model(name), {"weights": {"NASDAQ": -0.7}}, scenarios=8192).results[-1]
    assert row.contributions["NASDAQ"].standalone_es == approx(alone.es)


@every_method
def test_one_update_of_many_days_equals_many_of_one(name):
    stepped = model(name)
    for day in range(991, 1001):
        stepped = stepped.advance(recent().rows(0, day), 1)
    at_once = model(name).advance(recent(), 10)
    one, other = (risk(each, BOOK, scenarios=2048).results[1] for each in (stepped, at_once))
    assert (one.var, one.es) == approx((other.var, other.es), rel=1e-9)
    summary = at_once.summary(model(name).summary())
    assert (summary.as_of, summary.observations) == (recent().as_of, 1000)
    assert all(len(column) == 1000 for column in at_once.series()["WTI"].values())


@every_method
def test_intervals_hold_the_estimate(name):
    (row,) = risk(model(name), BOOK, confidence=[0.975], interval=0.95, bootstrap_samples=39, scenarios=4096).results
    assert 0.4 * row.var < row.var_interval[0] < row.var < row.var_interval[1] < 1.7 * row.var
    assert 0.4 * row.es < row.es_interval[0] < row.es < row.es_interval[1] < 2.5 * row.es


@every_method
def test_doubling_volatility_about_doubles_var(name):
    plain, doubled = (risk(model(name), BOOK, stress={"volatility_scale": k}, scenarios=8192) for k in (1, 2))
    assert doubled.results[1].var == approx(2 * plain.results[1].var, rel=0.06)


@every_method
def test_one_asset_is_enough(name):
    returns = np.random.default_rng(0).normal(0, 0.01, 2000)
    (row,) = risk(fitted(EVERY_METHOD[name], sample_of(returns)), confidence=[0.975], scenarios=8192).results
    assert row.var == approx(-np.expm1(0.01 * stats.norm.ppf(0.025)), rel=0.15)


@every_method
def test_a_constant_series_is_refused_by_name(name):
    with pytest.raises(InputError, match="B: all 500 returns are the same"):
        fitted(EVERY_METHOD[name], sample_of(market().column(0)[:500], np.zeros(500)))


def test_the_default_model_recovers_the_var_of_a_known_process():
    rng = np.random.default_rng(1)
    z = stats.multivariate_t(shape=[[1, 0.6], [0.6, 1]], df=6, seed=rng).rvs(8000) * (4 / 6) ** 0.5
    (a, a_volatility), (b, b_volatility) = garch_returns(z[:, 0]), garch_returns(z[:, 1])
    s = np.array([a_volatility[-1], b_volatility[-1]]) / 2
    truth = (s @ [[1, 0.6], [0.6, 1]] @ s * 4 / 6) ** 0.5 * stats.t.ppf(0.99, 6)
    assert risk(fitted({}, sample_of(a, b))).results[1].var == approx(-np.expm1(-truth), rel=0.06)


def test_identical_columns_move_as_one_with_a_note():
    returns = recent().column(0)
    result = risk(fitted({}, sample_of(returns, returns)), {"weights": {"A": 1, "B": -1}}, {"weights": {"A": 1}})
    assert result.results[1].var == approx(0, abs=1e-9) and "identical_series" in codes(result)
    assert result.results[3].var == approx(risk(fitted({}, sample_of(returns))).results[1].var, rel=0.01)


def test_a_thinly_traded_series_gets_its_var_and_a_note():
    rng = np.random.default_rng(2)
    returns, volatility = garch_returns(rng.standard_normal(4000) * (rng.random(4000) < 0.5) * 2**0.5)
    result = risk(fitted({}, sample_of(returns)))
    assert result.results[1].var == approx(volatility[-1] * 2**0.5 * stats.norm.ppf(0.98), rel=0.12)
    assert "thin_trading" in codes(result)


def test_overrides_merge_field_by_field():
    overrides = {"WTI": {"filter": {"ar": [2]}, "margins": {"thresholds": [-1, 1.5]}}, "NASDAQ": {"filter": None}}
    margins = fitted({"filter": {"variance": "garch"}, "overrides": overrides}, recent()).summary().margins
    assert list(margins["WTI"].filter.parameters) == ["mu", "ar2", "omega", "alpha1", "beta1", "df"]
    assert (margins["WTI"].lower_tail.threshold, margins["WTI"].upper_tail.threshold) == (-1, 1.5)
    assert margins["NASDAQ"].filter is None and margins["SP500"].lower_tail.exceedances == 100
    with pytest.raises(InputError, match="GOLD"):
        fitted({"overrides": {"GOLD": {}}}, recent())


def test_historical_var_and_es_weigh_the_boundary_loss():
    losses = np.arange(1, 251) / 10_000
    (row,) = risk(fitted({"method": "historical"}, sample_of(np.log1p(-losses))), confidence=[0.99]).results
    assert (row.var, row.es) == approx((0.0248, (0.025 + 0.0249 + 0.5 * 0.0248) / 2.5))


def test_order_statistic_intervals_are_the_shortest_with_equal_tails():
    low, high = (int(end) for end in order_statistic_interval(np.arange(1.0, 1001), 0.99, 0.95))
    below = stats.binom(1000, 0.99)
    assert below.cdf(low - 1) <= 0.025 < below.cdf(low) and below.sf(high - 1) <= 0.025 < below.sf(high - 2)
    assert order_statistic_interval(np.arange(1.0, 251), 0.99, 0.95)[1] is None


def test_a_level_beyond_the_sample_is_noted():
    result = risk(fitted({"method": "historical"}, recent(250)), confidence=[0.999], interval=0.95)
    assert "beyond_sample" in codes(result) and result.results[0].reason


def test_the_normal_method_matches_its_closed_forms():
    sample = recent()
    losses, z = -sample.returns @ WEIGHTS, stats.norm.ppf(0.99)
    mean, spread = losses.mean(), losses.std(ddof=1)
    normal = fitted({"method": "normal"}, sample)
    (row,) = risk(normal, BOOK, confidence=[0.99], interval=0.9).results
    assert (row.var, row.es) == approx((mean + z * spread, mean + spread * stats.norm.pdf(z) / 0.01))
    assert row.var_interval == approx(stats.norm.interval(0.9, row.var, spread * (1 / 1000 + z * z / 1998) ** 0.5))
    options = {"interval": 0.9, "interval_method": "bootstrap", "bootstrap_samples": 5000}
    assert risk(normal, BOOK, **options).results[1].es_interval == approx(row.es_interval, rel=0.004)
    assert risk(normal, BOOK, horizon=9).results[1].var == approx(9 * mean + 3 * z * spread)


def test_ewma_matches_the_thesis_of_colmenares_and_monoga_table_6():
    returns = np.diff(np.log([2815, 2800, 2725, 2765, 2790, 2820, 2870, 2930, 2980, 3020]))
    ewma = fitted({"method": "normal", "covariance": "ewma", "decay": 0.96}, sample_of(returns))
    assert ewma.summary().margins["A"].forecast.volatility == approx(0.008999, abs=1e-6)


def test_the_automatic_decay_is_that_of_the_process():
    rng, variance, returns = np.random.default_rng(3), np.full(8, 1e-4), []
    for _ in range(1500):
        returns.append(variance**0.5 * rng.standard_normal(8))
        variance = 0.97 * variance + 0.03 * returns[-1] ** 2
    assert fitted(EVERY_METHOD["ewma"], sample_of(*np.transpose(returns))).decay == approx(0.97, abs=0.012)


def test_monte_carlo_matches_the_lognormal():
    returns = recent().column(2)
    mean, spread = 10 * returns.mean(), 10**0.5 * returns.std(ddof=1)
    row = risk(fitted({"method": "monte_carlo"}, sample_of(returns)), horizon=10).results[1]
    z = stats.norm.ppf(0.01)
    es = 1 - np.exp(mean + spread**2 / 2) * stats.norm.cdf(z - spread) / 0.01
    assert (row.var, row.es) == approx((-np.expm1(mean + z * spread), es), rel=1e-3)


@every_method
def test_a_portfolio_that_holds_nothing_risks_nothing(name):
    (row,) = risk(model(name), {"weights": {"WTI": 0}}, confidence=[0.99], contributions=True, scenarios=2048).results
    assert (row.var, row.es) == (0, 0)


@pytest.mark.parametrize("name", ["default", "filtered_historical", "mcneil_frey"])
def test_a_volatility_that_stale_prices_have_drained_is_noted(name):
    returns = garch_returns(np.random.default_rng(5).standard_normal(1000))[0]
    returns[-200:] *= 1e-3
    assert "volatility_collapsed" in codes(risk(fitted(EVERY_METHOD[name], sample_of(returns)), scenarios=2048))

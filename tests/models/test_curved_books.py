"""The methods that fit one series revalue a curved book on stretched days. They never scale its losses."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from models.portfolios.exposures import build_book
from models.portfolios.spec import PortfolioSpec
from models.risk.settings import ForecastSettings, IntervalOptions
from tests.models.markets import EVERY_METHOD, fitted, recent, risk
from tests.models.portfolios import desk

one_series = pytest.mark.parametrize("name", ["pot", "mcneil_frey", "block_maxima", "two_scale"])
SAMPLE = recent()
SPOT = SAMPLE.prices[-1, 0]
GAMMA = {"type": "sensitivity", "asset": "SP500", "delta": 0, "gamma": -2}
"""Loses the square of the index's move in points."""


def loss_of(forecast, *positions):
    return forecast.revalue(build_book(PortfolioSpec(name="p", positions=list(positions)), SAMPLE, None))


@one_series
def test_written_puts_have_the_index_s_distribution_mapped_through_their_price(name):
    def put(spot, strike=2200, spread=0.2 * (60 / 365) ** 0.5):
        high = np.log(spot / strike) / spread + spread / 2
        return strike * stats.norm.cdf(spread - high) - spot * stats.norm.cdf(-high)

    def lost(fall):
        return put(SPOT * max(1 - fall, 1e-9)) - put(SPOT)

    option = {"type": "option", "asset": "SP500", "right": "put", "strike": 2200, "quantity": -1, "volatility": 0.2}
    forecast = fitted(EVERY_METHOD[name], SAMPLE).forecast(ForecastSettings(20))
    index, puts = forecast.loss(np.eye(3)[0]), loss_of(forecast, option | {"expiry": str(SAMPLE.dates[-1] + 60)})
    tail = index.measures((0.98 + 0.02 * (np.arange(4000) + 0.5) / 4000).tolist())
    ((var, es, _, _),) = puts.measures([0.98])
    assert (var, es) == approx((lost(tail[0].var), np.mean([lost(each.var) for each in tail])), rel=0.02)
    assert puts.cdf(np.array([var])) == approx([0.98])
    if name != "mcneil_frey":  # whose intervals need refits
        ((falls, _),), ((losses, _),) = (
            each.intervals([0.98], IntervalOptions(interval=0.9)) for each in (index, puts)
        )
        assert losses == approx([lost(fall) for fall in falls], rel=0.05)


@one_series
def test_a_book_of_pure_gamma_loses_in_proportion_to_the_square_of_a_stress(name):
    model = fitted(EVERY_METHOD[name], SAMPLE)
    twice, fourfold = (
        loss_of(model.forecast(ForecastSettings(volatility_scale=k, drift="zero")), GAMMA) for k in (2, 4)
    )
    assert fourfold.measures([0.99])[0].var == approx(4 * twice.measures([0.99])[0].var, rel=0.01)


@one_series
def test_plain_holdings_are_scaled_as_weights_are(name):
    model, amounts = fitted(EVERY_METHOD[name], SAMPLE), {"SP500": 5.0, "WTI": -2.0}
    positions = [{"asset": asset, "amount": amount} for asset, amount in amounts.items()]
    one, other = risk(model, {"amounts": amounts}, {"positions": positions}, horizon=20, confidence=[0.99]).results
    assert (one.var, one.es) == approx((other.var, other.es), rel=1e-6)


def test_under_two_scale_a_long_holding_loses_at_most_its_value():
    (row,) = risk(
        fitted({"method": "two_scale"}, SAMPLE), {"weights": {"WTI": 2}}, horizon=250, confidence=[0.999]
    ).results
    assert (row.var, row.es) == (2, 2)


@pytest.mark.parametrize("name", [name for name in EVERY_METHOD if name != "ewma"])  # its weights sum to 0.6 here
def test_the_spread_of_independent_returns_grows_with_the_root_of_time(name):
    sample = replace(SAMPLE, returns=np.random.default_rng(0).normal(0, 0.01, SAMPLE.returns.shape))
    forecast = fitted(EVERY_METHOD[name], sample).forecast(ForecastSettings(4, 2048))
    assert forecast.loss(np.array([3.0, -4.0, 0.0])).spread() == approx(2 * 0.05, rel=0.2)


@pytest.mark.parametrize("name", ["normal", "pot", "mcneil_frey", "block_maxima", "two_scale"])
def test_a_bonds_carry_over_the_horizon_lowers_its_var_once(name):
    sample = desk.market(days=400)
    bond = {"type": "bond", "curve": "UST", "notional": 1e6, "coupon": 0.012, "maturity": "2021-02-15"}
    frozen = desk.book_of(bond, {"asset": "SPX", "amount": 2e4}, sample=sample)
    forecast = fitted(EVERY_METHOD[name], sample).forecast(ForecastSettings(20))
    still, aged = (forecast.revalue(book) for book in (frozen, frozen.at(desk.TODAY + timedelta(28))))
    carry = 1e6 * 0.012 * 28 / 365  # the shorter duration takes off a little more
    assert still.measures([0.99])[0].var - aged.measures([0.99])[0].var == approx(carry, rel=0.1)
    assert still.contributions(0.99)[0] - aged.contributions(0.99)[0] == approx([carry, 0], abs=0.1 * carry)


@one_series
def test_every_type_of_position_can_be_valued_however_heavy_the_tails(name):
    sample = desk.market(days=400)
    sample = replace(sample, returns=0.004 * np.random.default_rng(3).standard_t(1.7, sample.returns.shape))
    portfolio = {"currency": "USD", "positions": desk.EVERY_TYPE}
    low, high = risk(fitted(EVERY_METHOD[name], sample), portfolio, horizon=20, confidence=[0.99, 0.9999]).results
    assert 0 < low.var < high.var < np.inf

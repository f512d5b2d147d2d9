"""Law 5: a book that only loses as one factor moves has, as its VaR, its loss at that factor's quantile.

The quantile is the model's own, and the loss comes from a closed form. A method that cannot keep to this must warn.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import norm

from models.assessment.request import RiskOptions
from models.assessment.risk import assess
from models.data.factors import Factor
from models.data.panel import Panel
from models.data.sampling import take_sample
from models.portfolios.spec import PortfolioSpec
from tests.laws.test_what_happened_stays import DATES, ONE_PER_METHOD, both_horizons, prices, with_holidays
from tests.models.markets import fitted
from tests.models.portfolios.desk import EVERY_TYPE

FACTORS = {
    "STOCK": Factor(currency="USD"),
    "EURUSD": Factor(type="fx", base="EUR", quote="USD"),
    "5Y": Factor(type="rate", convention="zero", curve="default", tenor=5, currency="USD"),
}
STOCK, EURUSD, RATE = range(3)
TODAY = pd.Timestamp(DATES[-1])
EXPIRY, MATURITY = (str((TODAY + pd.DateOffset(months=months)).date()) for months in (2, 120))
EXCUSES = {"curvature_ignored", "loss_not_compounded"}

every_method = pytest.mark.parametrize("method", ONE_PER_METHOD)
both_calendars = pytest.mark.parametrize("align", ["common", "own"])


@cache
def model_of(method, align):
    """The stock ends at 100, the euro at 1.2 and the flat curve at 3%."""
    paths = np.log(prices(5, 0.3))
    paths -= paths[-1]
    values = np.column_stack([100 * np.exp(paths[:, 0]), 1.2 * np.exp(paths[:, 1] / 2), 3 + 5 * paths[:, 2]])
    panel = Panel("prices", "fraction", tuple(FACTORS), DATES, with_holidays(values, 5, 0.03), tuple(FACTORS.values()))
    return fitted(ONE_PER_METHOD[method], take_sample(panel, align=align, review=False))


def years(months):
    """To each payment, so many months apart, until the maturity."""
    return np.array([(TODAY + pd.DateOffset(months=each) - TODAY).days / 365 for each in range(months, 121, months)])


def put(spot, strike=97):
    spread = 0.2 * np.sqrt(years(2)[0])
    high = np.log(spot / strike) / spread + spread / 2
    return strike * norm.cdf(spread - high) - spot * norm.cdf(-high)


def discount(change, months):
    return np.exp(-(0.03 + change / 100) * years(months))


def floating_leg(change):
    """The running coupon is fixed, and the later ones are worth par."""
    return discount(change, 3)[0] / discount(0, 3)[0]


def fixed_leg(change):
    return 0.02 * discount(change, 6).sum() + discount(change, 6)[-1]


OPTION = {"type": "option", "asset": "STOCK", "strike": 97, "expiry": EXPIRY, "volatility": 0.2, "rate": 0}
BOND = {"coupon": 0.04, "maturity": MATURITY}
FORWARD = {"buy": {"currency": "EUR", "amount": 1}, "sell": {"currency": "USD", "amount": 1.2}, "maturity": EXPIRY}
BOOKS = [  # a position, the factor that it follows, the direction in which it loses, and its value after a move
    ({"type": "holding", "asset": "STOCK", "quantity": 3}, STOCK, -1, lambda move: 300 * move),
    ({"type": "future", "asset": "STOCK", "quantity": -2}, STOCK, 1, lambda move: -200 * move),
    ({"type": "sensitivity", "asset": "5Y", "delta": -9, "gamma": -1}, RATE, 1, lambda move: -9 * move - move**2 / 2),
    (OPTION | {"right": "put", "quantity": -1}, STOCK, -1, lambda move: -put(100 + 100 * move)),
    (OPTION | {"right": "put", "quantity": 1, "exercise": "american"}, STOCK, 1, lambda move: put(100 + 100 * move)),
    ({"type": "cash", "currency": "EUR", "amount": 10}, EURUSD, -1, lambda move: 12 * move),
    ({"type": "forward", **FORWARD}, EURUSD, -1, lambda move: 1.2 * move),
    ({"type": "bond", "notional": 1, **BOND}, RATE, 1, fixed_leg),
    ({"type": "bond_future", "quantity": -1, "multiplier": 1, **BOND}, RATE, -1, lambda move: -fixed_leg(move)),
    (
        {"type": "swap", "notional": 1, "fixed_rate": 0.04, "pay": "floating", "maturity": MATURITY},
        *(RATE, 1, lambda move: fixed_leg(move) - floating_leg(move)),
    ),
    (
        {"type": "floater", "notional": 1, "margin": 0.01, "maturity": MATURITY},
        *(RATE, 1, lambda move: floating_leg(move) + 0.0025 * discount(move, 3).sum()),
    ),
]


def test_every_type_of_position_is_here():
    assert {each["type"] for each, *_ in BOOKS} == {each.get("type", "holding") for each in EVERY_TYPE}


@every_method
@both_calendars
@both_horizons
def test_var_is_the_loss_at_the_factors_quantile(method, align, horizon):
    model, options = model_of(method, align), RiskOptions(confidence=[0.99], horizon=horizon, scenarios=2048)
    forecast = model.forecast(options.outlook)
    for position, factor, direction, value in BOOKS:
        move = direction * forecast.loss(-direction * np.eye(3)[factor]).measures([0.99])[0].var
        answer = assess(model, forecast, [PortfolioSpec(name="p", currency="USD", positions=[position])], options)
        if EXCUSES.isdisjoint(note.code for note in answer.notes):
            exact = hasattr(forecast, "returns") and position["type"] != "forward"  # whose dollar leg is discounted
            assert answer.results[0].var == approx(value(0) - value(move), rel=0.015 if exact else 0.12), position


@every_method
@both_calendars
def test_a_long_holding_loses_at_most_its_value(method, align):
    options = RiskOptions(confidence=[0.999], horizon=20, scenarios=2048, stress={"volatility_scale": 12})
    for held in ({"amounts": {"STOCK": 100}}, {"positions": [{"asset": "STOCK", "quantity": 1}]}):
        answer = assess(model_of(method, align), None, [PortfolioSpec(name="p", **held)], options)
        worst = answer.results[0].es or answer.results[0].var
        assert 50 < worst <= 100 + 1e-9 or "loss_not_compounded" in {note.code for note in answer.notes}

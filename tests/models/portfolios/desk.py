"""A small market with every type of factor, and books on it."""

from datetime import date

import numpy as np

from models.data.factors import Factor, convention_of, declare_factors
from models.data.sample import Sample
from models.portfolios.exposures import build_book
from models.portfolios.spec import PortfolioSpec

TODAY = date(2020, 2, 19)
PAR = {"type": "rate", "curve": "UST", "currency": "USD"}
ZERO = {"type": "rate", "curve": "EUR", "currency": "EUR", "convention": "zero"}
MARKET = {
    "SPX": (3400, {"currency": "USD"}),
    "BRK.B": (230, {"currency": "USD"}),
    "BP": (460, {"currency": "GBP", "scale": 0.01}),
    "NIKKEI": (23000, {"currency": "JPY"}),
    "WTI": (-5, {"type": "level", "currency": "USD"}),
    "VIX": (15, {"type": "volatility"}),
    "GBPUSD": (1.3, {"type": "fx", "base": "GBP", "quote": "USD"}),
    "EURUSD": (1.1, {"type": "fx", "base": "EUR", "quote": "USD"}),
    "EURJPY": (120, {"type": "fx", "base": "EUR", "quote": "JPY"}),
    "HY": (3.5, {"type": "spread"}),
    "10Y": (1.6, PAR),
    "2Y": (1.2, PAR),
    "EUR 1Y": (-0.7, ZERO),
    "EUR 5Y": (-0.4, ZERO),
    "EUR 10Y": (0.1, ZERO),
}
ASSETS = tuple(MARKET)
QUOTES = {asset: float(quote) for asset, (quote, _) in MARKET.items()}


PUT = {"type": "option", "asset": "BP", "right": "put", "strike": 450, "expiry": "2020-06-19", "quantity": 900}
PUT |= {"volatility": "VIX", "rate": "2Y"}
BOND = {"type": "bond", "curve": "EUR", "notional": 1e4, "coupon": 0.02, "maturity": "2027-02-15"}
SWAP = {"type": "swap", "curve": "UST", "notional": 1e4, "fixed_rate": 0.02, "pay": "fixed", "maturity": "2026-03-05"}
FLOATER = {"type": "floater", "curve": "UST", "notional": 1e4, "margin": 0.03, "maturity": "2024-05-31"}
FLOATER |= {"spread_factor": "HY"}
FORWARD = {"type": "forward", "buy": {"currency": "USD", "amount": 1.1e4}, "sell": {"currency": "EUR", "amount": 1e4}}
FORWARD |= {"maturity": "2020-08-19"}
BOND_FUTURE = {"type": "bond_future", "curve": "UST", "coupon": 0.0225, "maturity": "2027-02-15", "quantity": -1}
BOND_FUTURE |= {"multiplier": 1e4, "conversion_factor": 0.8, "expiry": "2020-06-19"}
EVERY_TYPE = [
    {"asset": "NIKKEI", "quantity": 20},
    {"asset": "BP", "amount": -5000},
    {"asset": "WTI", "quantity": 100},
    {"type": "cash", "currency": "JPY", "amount": 1e6},
    {"type": "future", "asset": "BP", "quantity": -3, "multiplier": 1000},
    {"type": "sensitivity", "asset": "SPX", "delta": 5, "gamma": -0.1},
    PUT,
    PUT | {"exercise": "american", "quantity": -400},
    PUT | {"on_future": True, "asset": "SPX", "right": "call", "strike": 3500, "quantity": 2},
    BOND,
    BOND | {"curve": "UST"},
    BOND | {"curve": "UST", "spread_factor": "HY", "price": 88.5, "day_count": "30/360"},
    SWAP,
    SWAP | {"curve": "EUR", "fixed_rate": -0.002, "pay": "floating", "start": "2020-04-01"},
    FLOATER,
    FORWARD,
    BOND_FUTURE,
]
"""One position of each type and variety, in a portfolio whose currency is USD. A new type joins the laws here."""


def market(today=TODAY, days=60):
    factors = declare_factors(ASSETS, {asset: Factor(**fields) for asset, (_, fields) in MARKET.items()})
    changes = 0.01 * np.random.default_rng(1).standard_normal((days, len(ASSETS)))
    before = convention_of(factors).to_moves((changes.cumsum(axis=0) - changes.sum(axis=0)).T)
    prices = convention_of(factors).levels_after(np.array(list(QUOTES.values())), before).T
    return Sample(ASSETS, changes, np.datetime64(today) - np.arange(days)[::-1], prices, "prices", factors=factors)


def book_of(*positions, currency="USD", sample=None, lenient=False):
    spec = PortfolioSpec(name="p", currency=currency, positions=list(positions))
    return build_book(spec, market() if sample is None else sample, None, lenient)


def scenario(moves):
    return np.array([[moves.get(asset, 0.0)] for asset in ASSETS])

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
    "10Y": (1.6, PAR),
    "2Y": (1.2, PAR),
    "EUR 1Y": (-0.7, ZERO),
    "EUR 5Y": (-0.4, ZERO),
    "EUR 10Y": (0.1, ZERO),
}
ASSETS = tuple(MARKET)
QUOTES = {asset: float(quote) for asset, (quote, _) in MARKET.items()}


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

"""Samples and short cuts for the tests of the mathematics."""

from functools import cache

import numpy as np
from arch.data import nasdaq, sp500, wti
from pydantic import TypeAdapter

from models.assessment.request import RiskOptions
from models.assessment.risk import assess
from models.data.sample import Sample
from models.methods.registry import check_fit, fit
from models.portfolios.spec import PortfolioSpec
from models.specs import Spec

EVERY_METHOD = {
    "default": {},
    "automatic": {
        "filter": {"ar": 0, "variance": "auto"},
        "margins": {"tail_share": "auto", "centre": "kernel"},
        "copula": {"family": "auto"},
    },
    "dcc": {"filter": {"ma": 1, "ar": 0, "variance": "egarch"}, "copula": {"family": "gaussian", "dynamics": "dcc"}},
    "vine": {"margins": {"type": "student"}, "copula": {"family": "vine", "families": ["gaussian", "gumbel"]}},
    "unfiltered": {"filter": None, "margins": {"type": "empirical"}, "copula": {"family": "clayton"}},
    "historical": {"method": "historical"},
    "normal": {"method": "normal"},
    "ewma": {"method": "normal", "covariance": "ewma", "decay": "auto", "mean": "zero"},
    "monte_carlo": {"method": "monte_carlo"},
    "filtered_historical": {"method": "filtered_historical"},
    "pot": {"method": "pot", "run_length": 2},
    "mcneil_frey": {"method": "pot", "filter": {}},
    "block_maxima": {"method": "block_maxima", "block_size": 10},
    "two_scale": {"method": "two_scale"},
    "ensemble": {"method": "ensemble"},
}


@cache
def market():
    """S&P 500, NASDAQ and WTI, 1999 to 2018, as `arch` ships them."""
    prices = sp500.load()[["Adj Close"]].join([nasdaq.load()["Adj Close"].rename("n"), wti.load()]).dropna()
    values, dates = prices.to_numpy(), prices.index.to_numpy().astype("datetime64[D]")
    return Sample(("SP500", "NASDAQ", "WTI"), np.diff(np.log(values), axis=0), dates[1:], values[1:], "prices")


def recent(days=1000):
    return market().rows(len(market()) - days, len(market()))


def sample_of(*columns):
    return Sample(tuple("ABCDEFGH"[: len(columns)]), np.column_stack(columns))


def garch_returns(innovations, omega=2e-6, alpha=0.08, beta=0.9):
    """Returns, and the volatility of each day and of the next."""
    variances, returns = [omega / (1 - alpha - beta)], []
    for z in innovations:
        returns.append(variances[-1] ** 0.5 * z)
        variances.append(omega + alpha * returns[-1] ** 2 + beta * variances[-1])
    return np.array(returns), np.sqrt(variances)


def spec_of(fields):
    return TypeAdapter(Spec).validate_python(fields)


def fitted(fields, sample):
    check_fit(spec_of(fields), sample)
    return fit(spec_of(fields), sample)


def risk(model, *portfolios, **fields):
    options = RiskOptions(**fields)
    specs = [PortfolioSpec(name=f"p{i}", **each) for i, each in enumerate(portfolios or [{"rule": "equal"}])]
    return assess(model, model.forecast(options.outlook), specs, options)


def codes(result):
    return {note.code for note in result.notes}

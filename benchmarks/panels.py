"""The data that benchmarks run on: a user's file, or panels built on the prices that `arch` ships."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas
from arch.data import nasdaq, sp500, wti

from models.arrays import Array
from models.data.panel import Panel
from models.data.sample import Sample
from models.data.sampling import common_returns


def read_panel(path: Path) -> Panel:
    """A plain CSV of prices, led by a column of ISO dates or of row numbers."""
    table = pandas.read_csv(path, index_col=0)
    dates = None if pandas.api.types.is_numeric_dtype(table.index) else np.array(table.index, dtype="datetime64[D]")
    return Panel("prices", "fraction", tuple(table.columns), dates, table.to_numpy(float))


def read_prices(path: Path, assets: int | None = None) -> Sample:
    """The returns of such a file's first assets. Rows with a gap are dropped."""
    panel = read_panel(path)
    return common_returns(panel.select(panel.assets[:assets]))[0]


def packaged(assets: int, days: int) -> Sample:
    """The S&P 500, NASDAQ and WTI, then stocks made of those three and of their own GARCH noise.

    Past the 5,011 real days, the factors repeat.
    """
    prices = pandas.concat([sp500.load()["Adj Close"], nasdaq.load()["Adj Close"], wti.load()], axis=1, sort=True)
    factors = np.diff(np.log(prices.dropna().to_numpy()), axis=0).take(np.arange(-days, 0), axis=0, mode="wrap")
    rng, more = np.random.default_rng(0), max(assets - 3, 0)
    noise = garch_paths(rng.standard_t(5, (days, more)) * 0.6**0.5, 0.013)[0]
    stocks = factors @ (rng.uniform(0, 1, (3, more)) * [[1], [0.5], [0.2]]) + noise
    names = ("SP500", "NASDAQ", "WTI", *(f"S{number}" for number in range(more)))[:assets]
    return Sample(names, np.hstack([factors, stocks])[:, :assets], checked=True)


def garch_paths(innovations: Array, volatility: float) -> tuple[Array, Array]:
    """GARCH(1,1) returns with α = 0.08 and β = 0.9 around a long-run volatility, and the next day's volatilities."""
    returns, variance = np.empty(innovations.shape), np.full(innovations.shape[1], volatility**2)
    for day, z in enumerate(innovations):
        returns[day] = np.sqrt(variance) * z
        variance = 0.02 * volatility**2 + 0.08 * returns[day] ** 2 + 0.9 * variance
    return returns, np.sqrt(variance)


def as_dataset(sample: Sample) -> dict[str, Any]:
    """The body of POST /v1/datasets."""
    return {"kind": "log_returns", "series": dict(zip(sample.assets, sample.returns.T.tolist(), strict=True))}


def as_prices(sample: Sample) -> dict[str, Any]:
    """The returns as prices from 100, on the business days up to the end of 2018, as a monitor takes them."""
    prices = 100 * np.exp(sample.returns.cumsum(axis=0))
    dates = np.busday_offset(np.datetime64("2018-12-31"), np.arange(1 - len(prices), 1)).astype(str).tolist()
    return {"dates": dates, "series": dict(zip(sample.assets, prices.T.tolist(), strict=True))}


def price_rows(prices: dict[str, Any], start: int, stop: int) -> dict[str, Any]:
    """Some of the days of `as_prices`."""
    series = {asset: values[start:stop] for asset, values in prices["series"].items()}
    return {"dates": prices["dates"][start:stop], "series": series}

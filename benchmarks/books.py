"""A large book beside the same formulas in NumPy and SciPy, as ratios of one run: python -m benchmarks.books

Both sides run on one thread, on the same scenarios, and are timed in processor seconds. The service's time is that
of a whole assessment: it checks and builds the book, and measures every sub-book too.
"""

import argparse
import resource
import time
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

from benchmarks.tables import header, row
from models.arrays import Array
from models.assessment.kept_losses import CACHE_BYTES, LossCache
from models.assessment.request import RiskOptions
from models.assessment.risk import assess
from models.data.factors import Factor, convention_of, declare_factors
from models.data.sample import Sample
from models.methods.registry import fit
from models.portfolios.exposures import build_book
from models.portfolios.spec import PortfolioSpec
from models.specs import MonteCarloSpec

Trade = dict[str, Any]

TODAY, DAYS, REPEATS = date(2024, 6, 28), 1250, 5
CURRENCIES, TENORS = ("USD", "EUR", "GBP", "JPY"), (1, 2, 3, 5, 7, 10, 20, 30)
SHARES, VOLATILITIES = 171, 10
BATCH = 8
"""Options that the baseline prices at a time. Larger batches leave the processor's cache, and are slower."""


def market(rng: np.random.Generator) -> Sample:
    """200 factors: shares in four currencies, volatilities, exchange rates, a par curve and a zero curve."""
    quoted = {f"S{k}": (100.0, Factor(currency=CURRENCIES[k % 4])) for k in range(SHARES)}
    quoted |= {f"V{k}": (25.0, Factor(type="volatility")) for k in range(VOLATILITIES)}
    quoted |= {code: (1.2, Factor(type="fx", base=code, quote="USD")) for code in CURRENCIES[1:]}
    for tenor in TENORS:
        quoted[f"USD {tenor}Y"] = (4.0, Factor(type="rate", curve="USD", currency="USD"))
        quoted[f"EUR {tenor}Y"] = (2.5, Factor(type="rate", curve="EUR", currency="EUR", convention="zero"))
    factors = declare_factors(list(quoted), {name: factor for name, (_, factor) in quoted.items()})
    changes = 0.01 * (rng.standard_normal((DAYS, len(quoted))) + rng.standard_normal((DAYS, 1)))
    convention, last = convention_of(factors), np.array([quote for quote, _ in quoted.values()])
    prices = convention.levels_after(last, convention.to_moves((changes.cumsum(axis=0) - changes.sum(axis=0)).T)).T
    dates = np.busday_offset([TODAY], np.arange(1 - DAYS, 1))
    return Sample(tuple(quoted), changes, dates, prices, "prices", factors=factors)


def trades(rng: np.random.Generator, count: int) -> list[Trade]:
    """A fifth are options of up to two years, a twentieth bonds of up to 30, and the rest shares, in 20 sub-books."""
    found = []
    for k, draw in enumerate(rng.permutation(count) / count):
        trade: Trade = {"asset": f"S{rng.integers(SHARES)}", "quantity": float(rng.normal(0, 1000))}
        if draw < 0.2:
            trade |= {"type": "option", "right": ("call", "put")[k % 2], "strike": rng.uniform(70, 130), "rate": 0.03}
            trade |= {"expiry": TODAY + timedelta(int(rng.integers(7, 730))), "volatility": f"V{k % VOLATILITIES}"}
        elif draw < 0.25:
            trade = {"type": "bond", "curve": CURRENCIES[k % 2], "notional": rng.normal(0, 1e6), "coupon": 0.03}
            trade["maturity"] = TODAY + timedelta(int(rng.integers(90, 30 * 365)))
        found.append(trade | {"id": f"trade {k}", "book": f"desk {k % 4}/trader {k % 5}"})
    return found


class Baseline:
    """The book's loss in NumPy and SciPy, with shares netted by asset and payment dates worked out beforehand."""

    def __init__(self, sample: Sample, book: Sequence[Trade]) -> None:
        self._sample, self._row = sample, {asset: k for k, asset in enumerate(sample.assets)}
        self._shares = np.zeros(SHARES)
        self._options = [trade for trade in book if trade.get("type") == "option"]
        self._bonds = [(trade, _payment_years(trade["maturity"])) for trade in book if trade.get("type") == "bond"]
        for trade in book:
            if "type" not in trade:
                self._shares[self._row[trade["asset"]]] += trade["quantity"]

    def losses(self, moves: Array) -> Array:
        assert self._sample.prices is not None
        today = self._sample.prices[-1]
        return self._value(today[:, None]) - self._value(self._sample.convention.levels_after(today, moves))

    def _value(self, levels: Array) -> Array:
        exchange = np.array([np.ones(levels.shape[1]), *(levels[self._row[code]] for code in CURRENCIES[1:])])
        total = self._shares @ (levels[:SHARES] * exchange[np.arange(SHARES) % 4])
        for first in range(0, len(self._options), BATCH):
            total += self._option_values(self._options[first : first + BATCH], levels, exchange)
        for bond, years in self._bonds:
            total += self._bond_value(bond, years, levels) * exchange[CURRENCIES.index(bond["curve"])]
        return total

    def _option_values(self, options: Sequence[Trade], levels: Array, exchange: Array) -> Array:
        rows = np.array([self._row[each["asset"]] for each in options])
        years = np.array([[(each["expiry"] - TODAY).days / 365] for each in options])
        signs = np.array([[1.0 if each["right"] == "call" else -1.0] for each in options])
        strikes = np.array([[each["strike"]] for each in options]) * np.exp(-options[0]["rate"] * years)
        spots, spreads = levels[rows], levels[[self._row[each["volatility"]] for each in options]] * (years**0.5 / 100)
        d1 = np.log(spots / strikes) / spreads + spreads / 2
        prices = signs * (spots * ndtr(signs * d1) - strikes * ndtr(signs * (d1 - spreads)))
        return np.array([each["quantity"] for each in options]) @ (prices * exchange[rows % 4])

    def _bond_value(self, bond: Trade, years: Array, levels: Array) -> Array:
        is_par, curve = bond["curve"] == "USD", levels[[self._row[f"{bond['curve']} {tenor}Y"] for tenor in TENORS]]
        weights = np.array([np.interp(years[:1] if is_par else years, TENORS, unit) for unit in np.eye(len(TENORS))])
        rates = weights.T / 100 @ curve
        amounts = bond["notional"] * (bond["coupon"] / 2 + (years == years[0]))
        return amounts @ np.exp(-years[:, None] * (2 * np.log1p(rates / 2) if is_par else rates))


def _payment_years(maturity: date) -> Array:
    days = [((pd.Timestamp(maturity) - pd.DateOffset(months=6 * k)).date() - TODAY).days for k in range(61)]
    return np.array([each for each in days if each > 0]) / 365


def seconds(works: Sequence[Callable[[], object]]) -> float:
    """The median processor time of these calls."""
    found = []
    for work in works:
        start = time.process_time()
        work()
        found.append(time.process_time() - start)
    return median(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--positions", type=int, default=10_000)
    parser.add_argument("--scenarios", type=int, default=16_384)
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    sample, book, options = market(rng), trades(rng, arguments.positions), RiskOptions(scenarios=arguments.scenarios)
    model = fit(MonteCarloSpec(method="monte_carlo"), sample)
    forecast = model.forecast(options.outlook)

    def portfolio(positions: list[Any]) -> PortfolioSpec:
        return PortfolioSpec(name="firm", currency="USD", positions=positions)

    def ask(spec: PortfolioSpec, cache: LossCache | None = None) -> None:
        assess(model, forecast, [spec], options, cache=cache)

    spec, cache, baseline = portfolio(book), LossCache(CACHE_BYTES), Baseline(sample, book)
    ask(spec, cache)
    first = seconds([partial(ask, spec)] * REPEATS)
    added = [trade | {"id": f"new {k}"} for k, trade in enumerate(book[: 3 * REPEATS])]
    again = seconds([partial(ask, portfolio([*book, trade]), cache) for trade in added])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    plain = seconds([partial(baseline.losses, forecast.scenarios())] * 3)
    ours, theirs = (each.losses(forecast.scenarios()) for each in (build_book(spec, sample, None), baseline))
    header("Work", "Seconds", "Ratio")
    row("NumPy and SciPy, the whole book's losses", f"{plain:.3f}", "")
    row("First assessment", f"{first:.3f}", f"{plain / first:.1f} times faster")
    row("Again, with one trade added", f"{again:.3f}", f"{again / first:.3f} of the first")
    row("Of which, building the book", f"{seconds([partial(build_book, spec, sample, None)] * REPEATS):.3f}", "")
    row("Validating the request, which is not included", f"{seconds([partial(portfolio, book)] * REPEATS):.3f}", "")
    gap = np.abs(ours - theirs).max() / theirs.std()
    print(f"\nPeak memory is {peak:.0f} MB. The losses differ by at most {gap:.0e} of their standard deviation.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

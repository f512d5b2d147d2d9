"""Large books beside NumPy and beside QuantLib, as ratios of one run: python -m benchmarks.books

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
import QuantLib as ql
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
SHARES, VOLATILITIES, SPREADS = 167, 10, 4
BATCH = 8
"""Options that the baseline prices at a time. Larger batches leave the processor's cache, and are slower."""
REPRICED = 5
"""The scenarios on which QuantLib is timed."""


def market(rng: np.random.Generator) -> Sample:
    """200 factors: shares in four currencies, volatilities, exchange rates, spreads, a par and a zero curve."""
    quoted = {f"S{k}": (100.0, Factor(currency=CURRENCIES[k % 4])) for k in range(SHARES)}
    quoted |= {f"V{k}": (25.0, Factor(type="volatility")) for k in range(VOLATILITIES)}
    quoted |= {code: (1.2, Factor(type="fx", base=code, quote="USD")) for code in CURRENCIES[1:]}
    quoted |= {f"C{k}": (1.5, Factor(type="spread")) for k in range(SPREADS)}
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


def fund_trades(rng: np.random.Generator, count: int) -> list[Trade]:
    """Of every 20, six are bonds with moving spreads, two forwards, one a swap and one an American option."""
    found = []
    for k, draw in enumerate(rng.permutation(count) / count):
        trade: Trade = {"asset": f"S{rng.integers(SHARES)}", "quantity": float(rng.normal(0, 1000))}
        on_curve = {"curve": CURRENCIES[k % 2], "notional": rng.uniform(1e5, 1e6)}
        on_curve["maturity"] = TODAY + timedelta(int(rng.integers(90, 30 * 365)))
        soon = TODAY + timedelta(int(rng.integers(7, 730)))
        if draw < 0.3:
            trade = on_curve | {"type": "bond", "coupon": 0.05, "spread_factor": f"C{rng.integers(SPREADS)}"}
        elif draw < 0.35:
            trade = on_curve | {"type": "swap", "fixed_rate": 0.03, "pay": rng.choice(["fixed", "floating"])}
            trade["current_rate"] = 0.03
        elif draw < 0.45:
            legs = [{"currency": "USD", "amount": 1.2e6}, {"currency": CURRENCIES[1 + k % 3], "amount": 1e6}]
            trade = {"type": "forward", "buy": legs[k % 2], "sell": legs[1 - k % 2], "maturity": soon}
        elif draw < 0.5:
            trade |= {"type": "option", "right": ("call", "put")[k % 2], "strike": rng.uniform(70, 130), "expiry": soon}
            trade |= {
                "volatility": f"V{k % VOLATILITIES}",
                "rate": 0.03,
                "dividend_yield": 0.02,
                "exercise": "american",
            }
        found.append(trade | {"id": f"trade {k}", "book": f"desk {k % 4}/trader {k % 5}"})
    return found


class QuantLibBook:
    """Bonds and swaps on the zero curve, built once in QuantLib, which reprices them whenever its quotes change."""

    def __init__(self, sample: Sample, book: Sequence[Trade]) -> None:
        ql.Settings.instance().evaluationDate = self._today = ql.Date.from_date(TODAY)
        self._sample, self._curve = sample, ql.RelinkableYieldTermStructureHandle()
        self._spreads = {f"C{k}": ql.SimpleQuote(0) for k in range(SPREADS)}
        no_holidays = (ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, True, ql.Actual365Fixed())
        self._index = ql.IborIndex("index", ql.Period("3M"), 0, *no_holidays, self._curve)
        for back in range(100):
            self._index.addFixing(self._today - back, 0.03)
        self._instruments = [self._swap(each) if each["type"] == "swap" else self._bond(each) for each in book]

    def _schedule(self, trade: Trade, tenor: str) -> ql.Schedule:
        ends, rules = (self._today - 200, ql.Date.from_date(trade["maturity"])), (ql.DateGeneration.Backward, True)
        return ql.Schedule(*ends, ql.Period(tenor), ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, *rules)

    def _bond(self, trade: Trade) -> ql.Instrument:
        equal = ql.ActualActual(ql.ActualActual.ISMA)
        bond = ql.FixedRateBond(0, trade["notional"], self._schedule(trade, "6M"), [trade["coupon"]], equal)
        curve = ql.ZeroSpreadedTermStructure(self._curve, ql.QuoteHandle(self._spreads[trade["spread_factor"]]))
        bond.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(curve)))
        return bond

    def _swap(self, trade: Trade) -> ql.Instrument:
        fixed = (self._schedule(trade, "6M"), trade["fixed_rate"], ql.ActualActual(ql.ActualActual.ISMA))
        floating = (self._schedule(trade, "3M"), self._index, 0, ql.Actual365Fixed())
        side = ql.Swap.Payer if trade["pay"] == "fixed" else ql.Swap.Receiver
        swap = ql.VanillaSwap(side, trade["notional"], *fixed, *floating)
        swap.setPricingEngine(ql.DiscountingSwapEngine(self._curve))
        return swap

    def values(self, moves: Array) -> Array:
        """The book's value in each scenario."""
        assert self._sample.prices is not None
        values, years = [], (0, *TENORS, 60)
        for levels in (self._sample.prices[-1] + moves.T) / 100:
            level = dict(zip(self._sample.assets, levels, strict=True))
            rates = np.interp(years, TENORS, [level[f"EUR {tenor}Y"] for tenor in TENORS]).tolist()
            self._curve.linkTo(ql.ZeroCurve([self._today + 365 * each for each in years], rates, ql.Actual365Fixed()))
            for name, quote in self._spreads.items():
                quote.setValue(level[name])
            values.append(sum(instrument.NPV() for instrument in self._instruments))
        return np.array(values)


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
    last = pd.Timestamp(maturity)
    back = pd.offsets.MonthEnd(6) if last.is_month_end else pd.DateOffset(months=6)
    days = [((last - k * back).date() - TODAY).days for k in range(61)]
    return np.array([each for each in days if each > 0]) / 365


def seconds(works: Sequence[Callable[[], object]]) -> float:
    """The median processor time of these calls."""
    found = []
    for work in works:
        start = time.process_time()
        work()
        found.append(time.process_time() - start)
    return median(found)


def beside_quantlib(sample: Sample, holdings: Sequence[Trade], moves: Array) -> None:
    """QuantLib's time is for a few scenarios, scaled to all. It leaves out building the positions, and ours does not.

    All are put on the zero curve, which spares QuantLib a bootstrap and is the slower case for the service.
    """
    book = [trade | {"curve": "EUR"} for trade in holdings if trade.get("type") in ("bond", "swap")]
    spec, quantlib = PortfolioSpec.model_validate({"name": "rates", "positions": book}), QuantLibBook(sample, book)
    ours = seconds([lambda: build_book(spec, sample, None).losses(moves)] * 3)
    theirs = seconds([partial(quantlib.values, moves[:, :REPRICED])]) * moves.shape[1] / REPRICED
    built = build_book(spec, sample, None)
    np.testing.assert_allclose(built.value - built.losses(moves[:, :2]), quantlib.values(moves[:, :2]), rtol=1e-9)
    row("QuantLib, the fund's bonds and swaps", f"{theirs:.0f}", "")
    row("The service, the same", f"{ours:.3f}", f"{theirs / ours:.0f} times faster")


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
    holdings = fund_trades(rng, arguments.positions)
    fund = seconds([partial(ask, portfolio(holdings))] * REPEATS)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    plain = seconds([partial(baseline.losses, forecast.scenarios())] * 3)
    ours, theirs = (each.losses(forecast.scenarios()) for each in (build_book(spec, sample, None), baseline))
    header("Work", "Seconds", "Ratio")
    row("NumPy and SciPy, the whole book's losses", f"{plain:.3f}", "")
    row("First assessment", f"{first:.3f}", f"{plain / first:.1f} times faster")
    row("Again, with one trade added", f"{again:.3f}", f"{again / first:.3f} of the first")
    row("Of which, building the book", f"{seconds([partial(build_book, spec, sample, None)] * REPEATS):.3f}", "")
    row("Validating the request, which is not included", f"{seconds([partial(portfolio, book)] * REPEATS):.3f}", "")
    row("A fund of bonds, swaps, forwards and American options", f"{fund:.3f}", f"{fund / first:.1f} times the first")
    beside_quantlib(sample, holdings, forecast.scenarios())
    gap = np.abs(ours - theirs).max() / theirs.std()
    print(f"\nPeak memory is {peak:.0f} MB. The losses differ by at most {gap:.0e} of their standard deviation.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

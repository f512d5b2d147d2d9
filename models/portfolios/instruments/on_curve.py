"""What bonds, floaters, swaps and bond futures share: a curve to discount on, floating coupons, and credit spreads."""

from abc import abstractmethod
from collections.abc import Sequence
from datetime import date
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import ConfigDict, Field

from models.arrays import Array, Dates
from models.data.factors import DEFAULT_CURVE, Currency
from models.notes import Note, name_some, warning
from models.portfolios.instruments.interface import AnnualRate, Columns, FactorFields, Instrument, Size
from models.portfolios.market import Market, MovingRate
from models.portfolios.names import with_near_matches
from models.portfolios.pricers.cash_flows import CashFlows, Discounting
from models.portfolios.pricers.priced import Priced, Repriced
from models.portfolios.schedules import (
    LAST_DAY,
    DayCount,
    Frequency,
    Periods,
    Schedule,
    accrued_fractions,
    coupon_periods,
)
from models.schema import Name

_CREDIT_SPREAD = 0.01
"""A wider spread that stays fixed leaves out a material risk."""
LOWEST_PRICE, HIGHEST_PRICE = 2, 500
"""In percent of the notional. Beyond these, a price is a fraction or is per 1,000."""
_LOWEST_SPREAD = -0.9
_PLAUSIBLE_RATE = 0.2
"""No fixed rate is this much more than three times the highest of its curve."""


def find_curves(
    positions: Columns, names: Sequence[str | None], currencies: Sequence[str | None], market: Market
) -> list[str | None]:
    """The curve that each position names, or else its currency's only one. None if that currency has none."""
    asked = list(zip(names, currencies, strict=True))
    problems = {pair: _curve_problem(*pair, market) for pair in set(asked)}
    positions.refuse("unknown_curve", "curve", {k: problems[pair] for k, pair in enumerate(asked) if problems[pair]})
    only = {currency: next(iter(market.curves_in(currency)), None) for currency in set(currencies)}
    return [name or only[currency] for name, currency in asked]


def _curve_problem(name: str | None, currency: str | None, market: Market) -> str:
    """Empty if there is none."""
    curves = market.curves
    if name is None:
        own = market.curves_in(currency)
        return f"{currency} has the curves {name_some(own)}. Say which to use." if len(own) > 1 else ""
    if name not in curves:
        advice = f"The curves are {name_some(list(curves))}." if curves else "Declare its rates in factors."
        return f"the data has no usable curve {with_near_matches([name], curves, {})[0]}. {advice}"
    if currency and (curves[name].currency or market.currency or currency) != currency:
        return f"the curve {name} is not declared in {currency}. Correct one of the two."
    return ""


def discounted(
    positions: Columns,
    flows: CashFlows,
    notionals: Array,
    curves: Sequence[str | None],
    market: Market,
    spreads: MovingRate | None = None,
) -> Discounting:
    """`Discounting.of`, which refuses the positions for which a par curve cannot be bootstrapped."""
    pricer = Discounting.of(flows, notionals, curves, market, spreads)
    problem = (
        "the par yields of {} cannot be bootstrapped as far as its maturity, since they imply a discount factor of "
        "zero or below. Check their values, tenors and scale, or declare them as zero rates."
    )
    failed = pricer.beyond_their_curves(market).tolist()
    positions.refuse("bad_curve", "curve", {k: problem.format(curves[k]) for k in failed})
    return pricer


def check_maturities(positions: Columns) -> None:
    """Refuse what lies beyond the calendar. A bond with equal coupons needs none, and so may be perpetual."""
    problem = f"only a bond without a day_count may mature after {LAST_DAY}. Give a perpetual its next call date."
    beyond = [k for k, day in enumerate(positions["maturity"]) if day > LAST_DAY]
    too_late = [k for k in beyond if positions["type"][k] != "bond" or positions["day_count"][k]]
    positions.refuse("bad_maturity", "maturity", dict.fromkeys(too_late, problem))


class OnCurve(Instrument):
    """A position that is valued on one yield curve, in that curve's currency."""

    end_field, ages = "maturity", True

    curve: Name = DEFAULT_CURVE
    """The yield curve that discounts it."""
    currency: Currency | None = None
    """In place of `curve`: picks that currency's only curve."""
    maturity: date
    """The day of the last payment. The other dates are counted back from it, and stay on month ends if it is one."""
    frequency: Frequency = 2
    """Coupons a year."""
    day_count: DayCount | None = None
    """How a coupon follows from the length of its period. Without one, fixed coupons are equal."""

    @classmethod
    def currencies(cls, positions: Columns, market: Market) -> list[str | None]:
        of_curves = map({name: curve.currency for name, curve in market.curves.items()}.get, positions["curve"])
        return [stated or of_curve for stated, of_curve in zip(positions["currency"], of_curves, strict=True)]

    @classmethod
    def curves(cls, positions: Columns, market: Market) -> list[str | None]:
        """The name of each position's curve. A `currency` without the default curve picks its only one instead."""
        codes = positions["currency"]
        by_currency = {code for code in set(codes) if code and DEFAULT_CURVE not in market.curves_in(code)}
        given = zip(positions["curve"], codes, strict=True)
        names = [None if name == DEFAULT_CURVE and code in by_currency else name for name, code in given]
        found = find_curves(positions, names, codes, market)
        problem = "the data has no usable curve in {}. Declare its rates in factors, with that currency."
        missing = {k: problem.format(codes[k]) for k, name in enumerate(found) if name is None}
        positions.refuse("unknown_curve", "currency", missing)
        return found

    @classmethod
    def schedules(cls, positions: Columns) -> list[Schedule]:
        """What decides each position's coupon periods."""
        check_maturities(positions)
        return list(map(Schedule, positions["maturity"], positions["frequency"], positions["day_count"]))

    @classmethod
    def notes(cls, positions: Columns, market: Market) -> list[Note]:
        """A warning where a position matures in a gap that the loss of a point has left in its curve."""
        if not market.sample.unusable:
            return []
        years = market.years_to(positions.days("maturity"))
        curves = np.array(cls.curves(positions, market))
        lost = []
        for curve in dict.fromkeys(curves.tolist()):
            tenors = market.curves[curve].tenors
            gaps = np.searchsorted(tenors, years[curves == curve])
            points = market.lost_points(curve).items()
            lost += [name for name, tenor in points if tenor >= 1 and tenors.searchsorted(tenor) in gaps]
        message = (
            f"{name_some(lost)} has too few or too old values, so positions that mature near it are valued on the rest "
            "of its curve, and may be several percent off. Send its latest values."
        )
        return [warning("curve_point_lost", message, lost)] if lost else []

    @classmethod
    def in_percent(cls, positions: Columns, field: str, market: Market) -> dict[int, str]:
        """By index, the rates below 1 that are so far above their curve that they must be in percent."""
        highest = {name: np.abs(market.quotes * market.scales)[each.rows].max() for name, each in market.curves.items()}
        rates = positions.numbers(field)
        limits = _PLAUSIBLE_RATE + 3 * np.array([highest[name or ""] for name in cls.curves(positions, market)])
        doubtful = np.flatnonzero(np.abs(rates) > limits).tolist()
        problem = "{0:g} is {0:.0%} a year, far above its curve. For {0:g}% write {1:g}."
        return {k: problem.format(rates[k], rates[k] / 100) for k in doubtful}

    def converted(self, amount: float, market: Market) -> float | None:
        """An amount of its own currency in the portfolio's, if the data tells."""
        curve = market.curves.get(self.curve)
        return market.converted(amount, self.currency or (curve.currency if curve else None))

    def cost(self) -> float:
        """For ten years of coupons."""
        return 30 * self.frequency


def fixed_coupons(periods: Periods, rates: Array) -> CashFlows:
    """The coupons at each position's annual rate."""
    return CashFlows.fixed(periods.positions, periods.ends, rates[periods.positions] * periods.fractions)


def principals(maturities: Dates) -> CashFlows:
    """The notional of each position."""
    return CashFlows.fixed(np.arange(len(maturities)), maturities, 1.0)


class Floating(OnCurve):
    """A position with floating coupons. Each is set at the start of its period, and paid at the end."""

    current_rate: AnnualRate | None = None
    """The index rate of the running coupon, without any margin, as a fraction. By default read from today's curve."""
    current_rate_until: date | None = None
    """The day on which `current_rate` lapses. By default the first reset after the first day held."""

    @property
    def has_open_terms(self) -> bool:
        return super().has_open_terms or (self.current_rate is not None and self.current_rate_until is None)

    @classmethod
    def floating_schedules(cls, positions: Columns) -> list[Schedule]:
        """What decides each position's floating periods."""
        return cls.schedules(positions)

    @classmethod
    def solve_open_terms(cls, positions: Columns, market: Market) -> dict[int, dict[str, Any]]:
        """A `current_rate` lapses at the end of the running period. A floater may have a spread to solve too."""
        solved = super().solve_open_terms(positions, market)
        terms = zip(positions["current_rate"], positions["current_rate_until"], strict=True)
        undated = [k for k, (rate, until) in enumerate(terms) if rate is not None and until is None]
        if undated:
            periods = coupon_periods(cls.floating_schedules(positions), market.today)
            resets = periods.ends[periods.firsts].tolist()
            for k in undated:
                solved.setdefault(k, {})["current_rate_until"] = resets[k]
        return solved

    @classmethod
    def running_rates(cls, positions: Columns, periods: Periods, market: Market) -> Array:
        """Each first period's rate: `current_rate`, or else today's simple rate for a period of that length."""
        positions.refuse("doubtful_unit", "current_rate", cls.in_percent(positions, "current_rate", market))
        firsts = periods.firsts
        ends = np.datetime64(market.day, "D") + (periods.ends - periods.starts)[firsts]
        deposits = discounted(positions, principals(ends), np.ones(len(ends)), cls.curves(positions, market), market)
        discount_factors = deposits.values(market.unmoved, np.arange(len(positions)))[:, 0]
        implied = (1 / discount_factors - 1) / periods.fractions[firsts]
        given = zip(positions["current_rate"], positions["current_rate_until"], strict=True)
        known = [rate is not None and (not until or market.today < until) for rate, until in given]
        return np.where(known, positions.numbers("current_rate"), implied)

    @classmethod
    def floating_coupons(cls, positions: Columns, periods: Periods, market: Market) -> CashFlows:
        """A coupon that is not set yet is the notional, with the forward rate over its period, less the notional."""
        owners, starts, ends, fractions = periods
        is_set = starts <= np.datetime64(market.today)
        rates = cls.running_rates(positions, periods, market)
        with_interest = CashFlows(owners[~is_set], ends[~is_set], np.ones(np.count_nonzero(~is_set)), starts[~is_set])
        known = CashFlows.fixed(owners, ends, np.where(is_set, rates[owners] * fractions, -1.0))
        return CashFlows.joined(known, with_interest)


class Debt(OnCurve):
    """A bond of either kind. It is worth its payments after today, discounted with a spread: its dirty price."""

    model_config = ConfigDict(serialize_by_alias=True)
    factor_fields: ClassVar[FactorFields] = {"spread_factor": ("spread",)}

    notional: Size
    """The face value; negative if short."""
    spread: AnnualRate = 0
    """Added to the curve's rates, as a fraction. It stays fixed."""
    spread_factor: Name | None = None
    """A factor of the type `spread`, whose level is added to `spread`."""
    clean_price: Annotated[float, Field(gt=0, le=1e9)] | None = Field(None, alias="price")
    """The clean price, in percent of the notional. `spread` is then solved to match it, on the first day held."""

    @classmethod
    @abstractmethod
    def pricer(cls, positions: Columns, periods: Periods, market: Market) -> Discounting:
        """Its payments on its curve, with its `spreads`."""

    @classmethod
    @abstractmethod
    def running_coupons(cls, positions: Columns, periods: Periods, market: Market) -> Array:
        """The annual rate at which interest accrues today."""

    @classmethod
    def spreads(cls, positions: Columns, market: Market) -> MovingRate:
        """The fixed spread plus that of the factor."""
        moving = market.moving_rates(positions["spread_factor"])
        return moving._replace(today=moving.today + positions.numbers("spread"))

    @classmethod
    def price(cls, positions: Columns, market: Market, exchange_rates: Array) -> Priced:
        periods = coupon_periods(cls.schedules(positions), market.today)
        return Repriced.of(cls.pricer(positions, periods, market), market)

    @property
    def has_open_terms(self) -> bool:
        return self.clean_price is not None

    @classmethod
    def solve_open_terms(cls, positions: Columns, market: Market) -> dict[int, dict[str, Any]]:
        """The spreads at which the bonds with a price are worth that price and their accrued interest."""
        prices = positions.numbers("clean_price")
        quoted = np.flatnonzero(prices)
        if not len(quoted):
            return {}
        problem = "{:g} is no price in percent of the notional, such as 98.5. If it is, give a spread instead."
        wrong = [k for k in quoted.tolist() if not LOWEST_PRICE <= prices[k] <= HIGHEST_PRICE]
        positions.refuse("doubtful_unit", "price", {k: problem.format(prices[k]) for k in wrong})
        schedules = cls.schedules(positions)
        periods = coupon_periods(schedules, market.today)
        accrued = cls.running_coupons(positions, periods, market) * accrued_fractions(schedules, periods, market.today)
        dirty = (prices / 100 + accrued)[quoted]
        added = cls.pricer(positions, periods, market).spreads_to_match(dirty, quoted, market)
        spreads = dict(zip(quoted.tolist(), (positions.numbers("spread")[quoted] + added).tolist(), strict=True))
        problem = "no plausible spread makes it worth {:g}% of its notional. Check its price, coupon and maturity."
        unsolved = [k for k, spread in spreads.items() if not spread > _LOWEST_SPREAD]
        positions.refuse("doubtful_unit", "price", {k: problem.format(prices[k]) for k in unsolved})
        return {k: {"spread": spread, "clean_price": None} for k, spread in spreads.items()}

    @classmethod
    def notes(cls, positions: Columns, market: Market) -> list[Note]:
        terms = zip(positions["id"], positions["spread"], positions["spread_factor"], strict=True)
        fixed = [name for name, spread, factor in terms if spread > _CREDIT_SPREAD and not factor]
        message = (
            f"the spread of {name_some(fixed)} is above {_CREDIT_SPREAD:.0%} and stays fixed, so the figures leave out "
            "its credit risk. Give it a spread_factor."
        )
        return super().notes(positions, market) + ([warning("fixed_spread", message)] if fixed else [])

    def size(self, market: Market) -> float | None:
        return self.converted(self.notional * (self.clean_price or 100) / 100, market)

"""A bond with a fixed coupon, discounted on a yield curve."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from models.arrays import Array, Integers
from models.data.factors import DEFAULT_CURVE
from models.errors import InputError
from models.notes import name_some
from models.numerics.compiled import inlined, vector_kernel
from models.numerics.elementary import exp, log
from models.portfolios.instruments.columns import Columns
from models.portfolios.instruments.interface import AnnualRate, Derivatives, Instrument, Priced, Size, Span
from models.portfolios.market import DAYS_PER_YEAR, Market
from models.portfolios.names import with_near_matches
from models.schema import Name

_MOST_PAYMENTS = 3_000_000
"""In one portfolio, to bound memory: 50,000 bonds of 30 years."""
_GAP_LENGTHS = 4
"""The days between a bond's payments take at most four consecutive values, such as 181 to 184."""
_SMALL_EXPONENT, _SERIES = 0.25, np.array([1 / math.factorial(power) for power in range(11, -1, -1)])
"""Below this, twelve terms of its series give eˣ to rounding error, at a third of the cost."""
_LEAST_GROWTH = 1e-6
"""1 + y/f stays above this, whatever a scenario does to the yield."""
_WIDEST_EXPONENT = 150.0
"""Discount factors stay between e⁻¹⁵⁰ and e¹⁵⁰, so that no scenario overflows."""


class Bond(Instrument):
    """Worth its payments after today, discounted (the dirty price), in its curve's currency."""

    end_field = "maturity"

    type: Literal["bond"] = "bond"
    """Selects this type of position."""
    curve: Name = DEFAULT_CURVE
    """The yield curve that discounts it."""
    notional: Size
    """The face value; negative if short."""
    coupon: Annotated[AnnualRate, Field(ge=0)]
    """A year's coupons, as a fraction of the notional."""
    maturity: date
    """The day of the last payment. The other payment dates are counted back from it."""
    frequency: Literal[1, 2, 3, 4, 6, 12] = 2
    """Coupons a year."""
    spread: AnnualRate = 0
    """Added to the curve's rates, as a fraction. It stays fixed."""

    @classmethod
    def currencies(cls, positions: Columns, market: Market) -> list[str | None]:
        curves, names = market.curves, positions["curve"]
        if missing := [name for name in dict.fromkeys(names) if name not in curves]:
            listed = ", ".join(with_near_matches(missing, curves, {}))
            advice = f"The curves are {name_some(list(curves))}." if curves else "Declare its rates in factors."
            problem = f"the data has no usable curve {listed}. {advice}"
            raise positions.mistake(names.index(missing[0]), "unknown_curve", "curve", problem)
        return [curves[name].currency for name in names]

    @classmethod
    def price(cls, positions: Columns, market: Market, exchange_rates: Array) -> Priced:
        """V = Σ cᵢ exp(-zᵢtᵢ) over the payments cᵢ, due in tᵢ years.

        On a zero curve zᵢ is the rate at tᵢ plus the spread, and ∂V/∂zᵢ = -tᵢ cᵢ exp(-zᵢtᵢ). On a par curve
        zᵢ = f ln(1 + y/f), for the frequency f and the yield y at maturity plus the spread, so ∂zᵢ/∂y = 1/(1 + y/f).
        """
        bonds, years, amounts = _schedule(positions, market)
        starts = np.searchsorted(bonds, np.arange(len(positions) + 1))
        is_par = np.array([market.curves[name].is_par for name in positions["curve"]])
        compounding = np.where(is_par, positions.numbers("frequency"), 0.0)
        rates = _interpolated(positions, market, bonds, np.where(is_par[bonds], years[starts[bonds]], years))
        payments = _Payments(starts, years, amounts, compounding)
        unmoved, everyone = np.zeros((len(market.quotes), 1)), np.arange(len(positions))
        values = _gains(unmoved, (0, 1), everyone, payments, rates, np.zeros(len(positions)))[:, 0]
        return _PricedBonds(values, _derivatives(bonds, payments, rates), payments, rates)

    def cost(self) -> float:
        """For a bond of ten years."""
        return 30 * self.frequency


class _Payments(NamedTuple):
    """Bond k's payments lie from `starts[k]` to just before `starts[k + 1]`, the last payment first."""

    starts: Integers
    years: Array
    amounts: Array
    compounding: Array
    """For each bond, how often a year its rate compounds; 0 if continuously."""


class _Rates(NamedTuple):
    """Each payment's rate is today + slopes · the moves in `rows`, which are the curve's points on either side."""

    today: Array
    rows: Integers
    slopes: Array


def _schedule(positions: Columns, market: Market) -> tuple[Integers, Array, Array]:
    """The bond, the years and the amount of each payment after today. A day that a month lacks becomes its last."""
    maturities, frequencies = positions.days("maturity"), positions.numbers("frequency")
    last_months, steps = maturities.astype("datetime64[M]"), (12 // frequencies).astype(np.int64)
    counts = (last_months - np.datetime64(market.sample.as_of, "M")).astype(np.int64) // steps + 1
    if counts.sum() > _MOST_PAYMENTS:
        problem = f"its bonds make {counts.sum():,} payments, and the limit is {_MOST_PAYMENTS:,}. Split it."
        raise InputError("too_many_payments", problem)
    bonds = np.repeat(np.arange(len(positions)), counts)
    back = np.arange(len(bonds)) - (np.cumsum(counts) - counts)[bonds]
    months = last_months[bonds] - back * steps[bonds]
    day_of_month = (maturities - last_months)[bonds]
    years = market.years_to(np.minimum(months + day_of_month, (months + 1).astype("datetime64[D]") - 1))
    amounts = positions.numbers("notional")[bonds] * ((positions.numbers("coupon") / frequencies)[bonds] + (back == 0))
    due = (years > 0) & ((back == 0) | (amounts != 0))
    return bonds[due], years[due], amounts[due]


def _interpolated(positions: Columns, market: Market, bonds: Integers, tenors: Array) -> _Rates:
    """The rates at these tenors: linear between a curve's points, and flat beyond its ends."""
    rows, weights = np.empty((len(bonds), 2), np.int64), np.empty((len(bonds), 2))
    numbers: dict[str, int] = {}
    curves = np.array([numbers.setdefault(name, len(numbers)) for name in positions["curve"]])[bonds]
    for name, number in numbers.items():
        curve, on = market.curves[name], curves == number
        place = np.interp(tenors[on], curve.tenors, np.arange(len(curve.tenors)))
        below, above = np.floor(place).astype(np.int64), np.ceil(place).astype(np.int64)
        rows[on, 0], rows[on, 1] = curve.rows[below], curve.rows[above]
        weights[on, 0], weights[on, 1] = 1 - (place - below), place - below
    slopes = weights * market.scales[rows]
    return _Rates((slopes * market.quotes[rows]).sum(axis=1) + positions.numbers("spread")[bonds], rows, slopes)


def _derivatives(bonds: Integers, payments: _Payments, rates: _Rates) -> Derivatives:
    compounding = payments.compounding[bonds]
    growth = np.where(compounding > 0, np.maximum(1 + rates.today / np.maximum(compounding, 1), _LEAST_GROWTH), 1)
    continuous = np.where(compounding > 0, compounding * np.log(growth), rates.today)
    discounted = payments.amounts * np.exp(np.minimum(-continuous * payments.years, _WIDEST_EXPONENT))
    slopes = (-payments.years * discounted / growth)[:, None] * rates.slopes
    return Derivatives(np.repeat(bonds, 2), rates.rows.ravel(), slopes.ravel())


@dataclass(frozen=True, eq=False)
class _PricedBonds(Priced):
    payments: _Payments
    rates: _Rates

    def gains(self, moves: Array, span: Span, members: Integers) -> Array:
        return _gains(moves, span, members, self.payments, self.rates, self.values)


@inlined
def _discount(exponent: float) -> float:
    return exp(min(max(exponent, -_WIDEST_EXPONENT), _WIDEST_EXPONENT))


@inlined
def _exp_of_small(x: float) -> float:
    total = 0.0
    for power in range(len(_SERIES)):
        total = total * x + _SERIES[power]
    return total


@inlined
def _on_zero_curve(moves: Array, span: Span, k: int, payments: _Payments, rates: _Rates, total: Array) -> None:
    total[:], length = 0, 0.0
    for i in range(payments.starts[k], payments.starts[k + 1]):
        amount, years, below, above = (
            payments.amounts[i],
            payments.years[i],
            moves[rates.rows[i, 0], span[0] : span[1]],
            moves[rates.rows[i, 1], span[0] : span[1]],
        )
        today, by_below, by_above = -years * rates.today[i], -years * rates.slopes[i, 0], -years * rates.slopes[i, 1]
        if (
            i == payments.starts[k]
            or rates.rows[i, 0] != rates.rows[i - 1, 0]
            or rates.rows[i, 1] != rates.rows[i - 1, 1]
        ):
            length = 0.0  # the 8-norm, which bounds both moves in every scenario and, unlike a maximum, vectorises
            for s in range(len(total)):
                length += (below[s] * below[s] + above[s] * above[s]) ** 4
            length **= 1 / 8
        if (abs(by_below) + abs(by_above)) * length < _SMALL_EXPONENT:
            discounted = amount * _discount(today)
            for s in range(len(total)):
                total[s] += discounted * _exp_of_small(by_below * below[s] + by_above * above[s])
        else:
            for s in range(len(total)):
                total[s] += amount * _discount(today + by_below * below[s] + by_above * above[s])


@inlined
def _on_par_curve(
    moves: Array, span: Span, k: int, payments: _Payments, rates: _Rates, total: Array, work: Array
) -> None:
    """Discounts from each payment back to the one before. The gaps have few lengths, so their factors are reused."""
    first, stop, frequency = payments.starts[k], payments.starts[k + 1], payments.compounding[k]
    today, below, above = (
        rates.today[first],
        moves[rates.rows[first, 0], span[0] : span[1]],
        moves[rates.rows[first, 1], span[0] : span[1]],
    )
    by_below, by_above, continuous = rates.slopes[first, 0], rates.slopes[first, 1], work[_GAP_LENGTHS]
    for s in range(len(total)):
        growth = max(1 + (today + by_below * below[s] + by_above * above[s]) / frequency, _LEAST_GROWTH)
        continuous[s], total[s] = max(frequency * log(growth), -_WIDEST_EXPONENT / payments.years[first]), 0.0
    kept = np.zeros(_GAP_LENGTHS, np.int64)
    for i in range(first, stop):
        days = round(DAYS_PER_YEAR * (payments.years[i] - (payments.years[i + 1] if i + 1 < stop else 0.0)))
        amount, factors, gap = payments.amounts[i], work[days % _GAP_LENGTHS], days / DAYS_PER_YEAR
        if kept[days % _GAP_LENGTHS] != days:
            kept[days % _GAP_LENGTHS] = days
            for s in range(len(total)):
                factors[s] = _discount(-continuous[s] * gap)
        for s in range(len(total)):
            total[s] = (total[s] + amount) * factors[s]


@vector_kernel
def _gains(moves: Array, span: Span, members: Integers, payments: _Payments, rates: _Rates, values: Array) -> Array:
    gains, work = np.empty((len(members), span[1] - span[0])), np.empty((_GAP_LENGTHS + 1, span[1] - span[0]))
    for place, k in enumerate(members):
        own = gains[place]
        if payments.compounding[k]:
            _on_par_curve(moves, span, k, payments, rates, own, work)
        else:
            _on_zero_curve(moves, span, k, payments, rates, own)
        own -= values[k]
    return gains

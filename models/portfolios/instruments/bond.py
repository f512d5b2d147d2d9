"""A bond with a fixed coupon, discounted on a yield curve."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

from models.arrays import Array, Integers
from models.data.factors import DEFAULT_CURVE
from models.errors import InputError
from models.notes import name_some
from models.numerics.compiled import inlined, vector_kernel
from models.numerics.elementary import exp, log
from models.portfolios.instruments.interface import AnnualRate, Derivatives, Instrument, Priced, Size, as_days, column
from models.portfolios.market import Market
from models.portfolios.names import with_near_matches
from models.schema import Name

_MOST_PAYMENTS = 3_000_000
"""In one portfolio, to bound memory: 50,000 bonds of 30 years."""
_LEAST_GROWTH = 1e-6
"""1 + y/f stays above this, whatever a scenario does to the yield."""
_WIDEST_EXPONENT = 150.0


class Bond(Instrument):
    """Worth its payments after today, discounted (the dirty price), in its curve's currency."""

    end_field = "maturity"

    type: Literal["bond"] = "bond"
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
    def currencies(cls, positions: Sequence[Self], market: Market) -> list[str | None]:
        curves = market.curves
        if missing := {each.curve: each for each in reversed(positions) if each.curve not in curves}:
            listed = ", ".join(with_near_matches(missing, curves, {}))
            advice = f"The curves are {name_some(list(curves))}." if curves else "Declare its rates in factors."
            problem = f"the data has no usable curve {listed}. {advice}"
            raise next(iter(missing.values())).mistake("unknown_curve", "curve", problem)
        return [curves[each.curve].currency for each in positions]

    @classmethod
    def price(cls, positions: Sequence[Self], market: Market, exchange_rates: Array) -> Priced:
        """V = Σ cᵢ exp(-zᵢtᵢ) over the payments cᵢ, due in tᵢ years.

        On a zero curve zᵢ is the rate at tᵢ plus the spread, and ∂V/∂zᵢ = -tᵢ cᵢ exp(-zᵢtᵢ). On a par curve
        zᵢ = f ln(1 + y/f), for the frequency f and the yield y at maturity plus the spread, so ∂zᵢ/∂y = 1/(1 + y/f).
        """
        bonds, years, amounts = _schedule(positions, market)
        starts = np.searchsorted(bonds, np.arange(len(positions) + 1))
        is_par = np.array([market.curves[each.curve].is_par for each in positions])
        compounding = np.where(is_par, column(positions, "frequency"), 0.0)
        rates = _interpolated(positions, market, bonds, np.where(is_par[bonds], years[starts[bonds]], years))
        payments = _Payments(starts, years, amounts, compounding)
        unmoved, everyone = np.zeros((len(market.quotes), 1)), np.arange(len(positions))
        values = _gains(unmoved, everyone, payments, rates, np.zeros(len(positions)))[:, 0]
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


def _schedule(positions: Sequence[Bond], market: Market) -> tuple[Integers, Array, Array]:
    """The bond, the years and the amount of each payment after today. A day that a month lacks becomes its last."""
    maturities, frequencies = as_days([each.maturity for each in positions]), column(positions, "frequency")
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
    amounts = column(positions, "notional")[bonds] * ((column(positions, "coupon") / frequencies)[bonds] + (back == 0))
    due = (years > 0) & ((back == 0) | (amounts != 0))
    return bonds[due], years[due], amounts[due]


def _interpolated(positions: Sequence[Bond], market: Market, bonds: Integers, tenors: Array) -> _Rates:
    """The rates at these tenors: linear between a curve's points, and flat beyond its ends."""
    rows, weights = np.empty((len(bonds), 2), np.int64), np.empty((len(bonds), 2))
    numbers: dict[str, int] = {}
    curves = np.array([numbers.setdefault(each.curve, len(numbers)) for each in positions])[bonds]
    for name, number in numbers.items():
        curve, on = market.curves[name], curves == number
        place = np.interp(tenors[on], curve.tenors, np.arange(len(curve.tenors)))
        below, above = np.floor(place).astype(np.int64), np.ceil(place).astype(np.int64)
        rows[on, 0], rows[on, 1] = curve.rows[below], curve.rows[above]
        weights[on, 0], weights[on, 1] = 1 - (place - below), place - below
    slopes = weights * market.scales[rows]
    return _Rates((slopes * market.quotes[rows]).sum(axis=1) + column(positions, "spread")[bonds], rows, slopes)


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

    def gains(self, moves: Array, members: Integers) -> Array:
        return _gains(moves, members, self.payments, self.rates, self.values)


@inlined
def _continuous_rates(moves: Array, rates: _Rates, payment: int, compounding: float, found: Array) -> None:
    today, below, above = rates.today[payment], moves[rates.rows[payment, 0]], moves[rates.rows[payment, 1]]
    slope_below, slope_above = rates.slopes[payment, 0], rates.slopes[payment, 1]
    for s in range(len(found)):
        found[s] = today + slope_below * below[s] + slope_above * above[s]
    if compounding:
        for s in range(len(found)):
            found[s] = compounding * log(max(1 + found[s] / compounding, _LEAST_GROWTH))


@vector_kernel
def _gains(moves: Array, members: Integers, payments: _Payments, rates: _Rates, values: Array) -> Array:
    gains, continuous = np.zeros((len(members), moves.shape[1])), np.empty(moves.shape[1])
    for place, k in enumerate(members):
        own, first, compounding = gains[place], payments.starts[k], payments.compounding[k]
        for payment in range(first, payments.starts[k + 1]):
            if payment == first or not compounding:  # on a par curve, one yield serves every payment
                _continuous_rates(moves, rates, payment, compounding, continuous)
            amount, years = payments.amounts[payment], payments.years[payment]
            for s in range(len(own)):
                own[s] += amount * exp(min(max(-continuous[s] * years, -_WIDEST_EXPONENT), _WIDEST_EXPONENT))
        own -= values[k]
    return gains

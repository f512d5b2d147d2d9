"""Dated payments, and their present values on yield curves with spreads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from models.arrays import Array, Dates, Integers
from models.data.period import DAYS_PER_YEAR
from models.numerics.compiled import inlined, vector_kernel
from models.numerics.elementary import log
from models.portfolios.curves import LEAST_GROWTH, WIDEST_EXPONENT, Interpolation, TermStructure, discount_factor
from models.portfolios.market import Market, MovingRate, Rates, Scenarios, Span

_GAP_LENGTHS = 4
"""The days between a bond's payments take at most four consecutive values, such as 181 to 184."""
_SERIES = np.array([1 / math.factorial(power) for power in range(11, -1, -1)])
_SMALL_EXPONENT, _TINY_EXPONENT = 0.25, 0.06
"""Below these, twelve and eight terms of its series give eˣ to rounding error, at a fraction of the cost."""
_DAY_BITS, _PERIOD_BITS = 23, 10
"""Enough for the days between any two dates, of either sign, and for those of one coupon period."""
_NEWTON_STEPS, _NEWTON_BUMP, _PRICE_TOLERANCE = 60, 1e-7, 1e-12


class CashFlows(NamedTuple):
    """Payments after today, for a notional of 1."""

    positions: Integers
    paid: Dates
    amounts: Array
    earning_from: Dates
    """The amount earns the forward rate from this day until it is paid. For a fixed amount the two days are one."""

    @classmethod
    def fixed(cls, positions: Integers, paid: Dates, amounts: Array | float) -> Self:
        """Amounts that are known today."""
        return cls(positions, paid, amounts + np.zeros(len(positions)), paid)

    @classmethod
    def joined(cls, *parts: "CashFlows") -> "CashFlows":
        """All the payments of these parts."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class _Payments(NamedTuple):
    """Position k's payments lie from `starts[k]` to just before `starts[k + 1]`, the last payment first."""

    starts: Integers
    amounts: Array
    years: Array
    """For which each is discounted on the curve."""
    spread_years: Array
    """For which it is discounted at the spread."""
    points: Integers
    weights: Array
    """With `points`, where its rate lies on the curve."""
    compounding: Array
    """For each position, how often a year its one yield compounds; 0 if each payment has its own zero rate."""


@dataclass(frozen=True, eq=False)
class Discounting:
    """The `Pricer` of cash flows: V = notional × Σ cᵢ exp(-zᵢtᵢ - s·tᵢ), for the zero rates zᵢ and the spread s."""

    notionals: Array
    payments: _Payments
    structures: Sequence[TermStructure]
    curves: Integers
    """Which of the `structures` discounts each position."""
    spreads: MovingRate

    @classmethod
    def of(
        cls,
        flows: CashFlows,
        notionals: Array,
        curves: Sequence[str | None],
        market: Market,
        spreads: MovingRate | None = None,
        frequencies: Array | None = None,
    ) -> Self:
        """A position without a curve is not discounted.

        Positions with `frequencies` are bonds. A par curve is not bootstrapped for them: all payments are discounted
        by (1 + y/f)^(-f·t), where y is the yield at maturity plus the spread.
        """
        count = len(notionals)
        names = {name: number for number, name in enumerate(dict.fromkeys(curves))}
        numbers = np.fromiter(map(names.__getitem__, curves), np.int64)
        owners, amounts, years, spread_years = _netted(flows, market, spreads is not None)
        starts = np.searchsorted(owners, np.arange(count + 1))
        points, weights = np.empty((len(owners), 2), np.int64), np.empty((len(owners), 2))
        compounding = np.zeros(count)
        structures = []
        for name, number in names.items():
            curve = market.curves[name] if name else None
            on = numbers[owners] == number
            if curve and curve.is_par and frequencies is not None:
                tenors = years[starts[owners[on]]]  # of each bond's last payment
                structure = TermStructure.quoted(curve)
                compounding[numbers == number] = frequencies[numbers == number]
            else:
                tenors = years[on]
                structure = TermStructure.zero(curve, market.today, tenors.max(initial=0))
            points[on], weights[on] = Interpolation.of(structure.years, tenors)
            structures.append(structure)
        payments = _Payments(starts, amounts, years, spread_years, points, weights, compounding)
        return cls(notionals, payments, structures, numbers, spreads or market.moving_rates([0.0] * count))

    @cached_property
    def factors(self) -> Integers:
        rows = np.full((len(self.structures), max(len(each.rows) for each in self.structures)), -1)
        for own, structure in zip(rows, self.structures, strict=True):
            own[: len(structure.rows)] = structure.rows
        return np.column_stack([rows[self.curves], np.where(self.spreads.slopes != 0, self.spreads.rows, -1)])

    def values(self, scenarios: Scenarios, members: Integers) -> Array:
        values, curves = np.empty((len(members), scenarios.count)), self.curves[members]
        for curve in set(curves.tolist()):
            places, rates = np.flatnonzero(curves == curve), scenarios.rates(self.structures[curve])
            moves, span = scenarios.moves, scenarios.span
            _value(values, places, members, self.notionals, self.payments, self.spreads, rates, moves, span)
        return values

    def beyond_their_curves(self, market: Market) -> Integers:
        """The positions with a payment further off than their par curve can be bootstrapped."""
        sound = np.array([each.sound_until(market.unmoved.rates(each).today) for each in self.structures])
        owners = np.repeat(np.arange(len(self.curves)), np.diff(self.payments.starts))
        return np.unique(owners[self.payments.years > sound[self.curves[owners]]])

    def spreads_to_match(self, prices: Array, members: Integers, market: Market) -> Array:
        """What must be added to these positions' spreads for them to have these unit prices; NaN if nothing will do.

        Newton's method converges from any start, since ln V is convex in the spread.
        """

        def gaps(added: Array) -> Array:
            spreads = self.spreads.today + np.bincount(members, added, len(self.curves))
            unit = replace(self, notionals=np.ones(len(self.curves)), spreads=self.spreads._replace(today=spreads))
            return np.log(unit.values(market.unmoved, members)[:, 0] / prices)

        added = np.zeros(len(members))
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                gap = gaps(added)
                unsolved = np.abs(gap) > _PRICE_TOLERANCE
                if not unsolved.any():
                    break
                step = gap * _NEWTON_BUMP / (gap - gaps(added + _NEWTON_BUMP))
                added += np.where(unsolved, np.maximum(np.nan_to_num(step), -0.25), 0)
        return np.where(np.abs(gap) <= _PRICE_TOLERANCE, added, np.nan)


def _netted(flows: CashFlows, market: Market, with_spreads: bool) -> tuple[Integers, Array, Array, Array]:
    """The owner, amount, years and spread years of the payments, with those that are discounted alike added up.

    An amount that earns the forward rate from a until b is worth D(a) exp(-s·b). So without a spread, all that is left
    of a floating leg is its two ends. What is paid before the day of valuation counts in full, and interest up to
    that day is earned at the curve's shortest rate.
    """
    day = np.datetime64(market.day, "D")
    days = (flows.earning_from - np.minimum(flows.paid, day)).astype(np.int64)
    spread_days = np.maximum((flows.paid - day).astype(np.int64), 0) * with_spreads
    earning_days = (flows.paid - flows.earning_from).astype(np.int64) * with_spreads
    # One integer sorts them by position, then the latest first, and is equal for those that are discounted alike.
    keys = (((flows.positions << _DAY_BITS) - days) << _PERIOD_BITS) - earning_days
    _, firsts, alike = np.unique(keys, return_index=True, return_inverse=True)
    amounts = np.bincount(alike, flows.amounts)
    kept, amounts = firsts[amounts != 0], amounts[amounts != 0]
    return flows.positions[kept], amounts, days[kept] / DAYS_PER_YEAR, spread_days[kept] / DAYS_PER_YEAR


@inlined
def _series(x: float, terms: int) -> float:
    total = 0.0
    for power in range(len(_SERIES) - terms, len(_SERIES)):
        total = total * x + _SERIES[power]
    return total


@inlined
def _rate_today(payments: _Payments, i: int, rates: Rates) -> float:
    below, above = rates.today[payments.points[i, 0]], rates.today[payments.points[i, 1]]
    return payments.weights[i, 0] * below + payments.weights[i, 1] * above


@inlined
def _at_zero_rates(total: Array, k: int, payments: _Payments, rates: Rates, spreads: MovingRate, move: Array) -> None:
    widest_move = 0.0  # the 16-norm, which bounds the move in every scenario and, unlike a maximum, vectorises
    for s in range(len(move) if spreads.slopes[k] else 0):
        widest_move += move[s] ** 16
    widest_move **= 1 / 16
    for i in range(payments.starts[k], payments.starts[k + 1]):
        amount, years, low, high = payments.amounts[i], payments.years[i], payments.points[i, 0], payments.points[i, 1]
        today = -years * _rate_today(payments, i, rates) - payments.spread_years[i] * spreads.today[k]
        below, by_below = rates.changes[low], -years * payments.weights[i, 0]
        above, by_above = rates.changes[high], -years * payments.weights[i, 1]
        by_move = -payments.spread_years[i] * spreads.slopes[k]
        widest = abs(years) * max(rates.widest[low], rates.widest[high]) + abs(by_move) * widest_move
        discounted = amount * discount_factor(today)
        if widest < _TINY_EXPONENT:
            for s in range(len(total)):
                total[s] += discounted * _series(by_below * below[s] + by_above * above[s] + by_move * move[s], 8)
        elif widest < _SMALL_EXPONENT:
            for s in range(len(total)):
                total[s] += discounted * _series(by_below * below[s] + by_above * above[s] + by_move * move[s], 12)
        else:
            for s in range(len(total)):
                total[s] += amount * discount_factor(
                    today + by_below * below[s] + by_above * above[s] + by_move * move[s]
                )


@inlined
def _at_one_yield(
    total: Array, k: int, payments: _Payments, rates: Rates, spreads: MovingRate, move: Array, work: Array
) -> None:
    """Discounts from each payment back to the one before. The gaps have few lengths, so their factors are reused."""
    first, stop, frequency = payments.starts[k], payments.starts[k + 1], payments.compounding[k]
    today, by_move, continuous = _rate_today(payments, first, rates) + spreads.today[k], spreads.slopes[k], work[-1]
    below, by_below = rates.changes[payments.points[first, 0]], payments.weights[first, 0]
    above, by_above = rates.changes[payments.points[first, 1]], payments.weights[first, 1]
    lowest = -WIDEST_EXPONENT / payments.years[first]
    for s in range(len(total)):
        growth = 1 + (today + by_below * below[s] + by_above * above[s] + by_move * move[s]) / frequency
        continuous[s] = max(frequency * log(max(growth, LEAST_GROWTH)), lowest)
    kept = np.full(_GAP_LENGTHS, -1)
    for i in range(first, stop):
        days = round(DAYS_PER_YEAR * (payments.years[i] - (payments.years[i + 1] if i + 1 < stop else 0.0)))
        amount, factors, gap = payments.amounts[i], work[days % _GAP_LENGTHS], days / DAYS_PER_YEAR
        if kept[days % _GAP_LENGTHS] != days:
            kept[days % _GAP_LENGTHS] = days
            for s in range(len(total)):
                factors[s] = discount_factor(-continuous[s] * gap)
        for s in range(len(total)):
            total[s] = (total[s] + amount) * factors[s]


@vector_kernel
def _value(
    values: Array,
    places: Integers,
    members: Integers,
    notionals: Array,
    payments: _Payments,
    spreads: MovingRate,
    rates: Rates,
    moves: Array,
    span: Span,
) -> None:
    """Fills in the `values` of the members at these `places`, which share one curve."""
    work, still = np.empty((_GAP_LENGTHS + 1, span[1] - span[0])), np.zeros(span[1] - span[0])
    for place in places:
        k, total = members[place], values[place]
        move, notional = moves[spreads.rows[k], span[0] : span[1]] if spreads.slopes[k] else still, notionals[k]
        total[:] = 0
        if payments.compounding[k]:
            _at_one_yield(total, k, payments, rates, spreads, move, work)
        else:
            _at_zero_rates(total, k, payments, rates, spreads, move)
        for s in range(len(total)):
            total[s] *= notional

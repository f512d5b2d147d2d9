"""What positions are priced on: quotes, exchange rates, spreads and curves, today and in a batch of scenarios."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from itertools import count, repeat
from typing import Any, NamedTuple, cast

import numpy as np

from models.arrays import Array, Dates, Integers
from models.data.factors import PRICE, Factor
from models.data.guesses import family_of, tenor_in
from models.data.period import DAYS_PER_YEAR
from models.data.sample import Sample
from models.errors import InputError
from models.portfolios.curves import Curve, TermStructure
from models.portfolios.schedules import FIRST_DAY, months_after

Span = tuple[int, int]
"""The scenarios from the first number to just before the second. A slice of `moves` would not be contiguous."""
_MONTHS = {"month": 1, "quarter": 3, "year": 12}


class Leg(NamedTuple):
    """One exchange rate in a conversion: its row, and the power 1 to multiply by it or -1 to divide."""

    row: int
    power: int


class MovingRate(NamedTuple):
    """For each position, a fraction that is today + slope × the move in its row. A fixed one has the slope 0."""

    today: Array
    slopes: Array
    rows: Integers


class Rates(NamedTuple):
    """The rates at each point of a term structure, as fractions."""

    today: Array
    changes: Array
    """A column for each scenario."""
    widest: Array
    """The largest absolute change."""


@dataclass(frozen=True, eq=False)
class Market:
    """The factors at the end of a sample. A factor's row is its place among the sample's assets."""

    sample: Sample
    currency: str | None = None
    """The portfolio's."""
    until: date | None = None
    """The day on which positions are valued, if time passes. Curves keep their shape by time to payment."""
    since: date | None = None
    """What counts as today, if that is not the sample's last day."""

    @property
    def today(self) -> date:
        """Payments after this day belong to a position."""
        today = self.since or self.sample.as_of
        assert today, "positions with dates are refused on data without"
        return today

    @property
    def day(self) -> date:
        """The day of valuation."""
        return self.until or self.today

    @cached_property
    def unmoved(self) -> "Scenarios":
        """The one scenario in which no factor moves."""
        return Scenarios(self, np.zeros((len(self.sample.assets), 1)), (0, 1))

    @cached_property
    def row_of(self) -> dict[str, int]:
        """Each factor's row, by name."""
        return dict(zip(self.sample.assets, count(), strict=False))

    @cached_property
    def factors(self) -> dict[str, Factor]:
        """What each factor is, by name."""
        return dict(zip(self.sample.assets, self.sample.factors or repeat(PRICE), strict=False))

    @cached_property
    def currencies(self) -> dict[str, str | None]:
        """Each factor's currency, by name."""
        return {asset: factor.currency for asset, factor in self.factors.items()}

    def rows(self, names: Iterable[str]) -> Integers:
        """The rows of these factors."""
        return np.fromiter(map(self.row_of.__getitem__, names), np.int64)

    @cached_property
    def quotes(self) -> Array:
        """The last values, in quoted units."""
        if self.sample.prices is None:
            raise InputError(
                "needs_prices", "its positions need prices, but the data is returns. Send prices, or hold amounts."
            )
        return self.sample.prices[-1]

    @cached_property
    def per_move(self) -> Array:
        """What a move of 1 adds to each quote."""
        return self.sample.convention.per_move(self.quotes)

    @cached_property
    def scales(self) -> Array:
        """What turns each quote into money or a fraction."""
        return np.array([factor.scale for factor in self.factors.values()], float)

    def years_to(self, days: Dates) -> Array:
        """The time from the day of valuation to each day, in years of 365 days."""
        return (days - np.datetime64(self.day, "D")).astype(np.int64) / DAYS_PER_YEAR

    def moving_rates(self, given: Sequence[float | str | None]) -> MovingRate:
        """From fractions, which stay fixed, and names of factors. None is 0."""
        row_of: Mapping[Any, int] = self.row_of
        found = np.fromiter(map(row_of.get, given, repeat(-1)), np.int64)
        is_named, rows = found >= 0, np.maximum(found, 0)
        fixed = np.nan_to_num(np.where(is_named, 0.0, np.array(given, object)).astype(float))
        today = np.where(is_named, self.quotes[rows] * self.scales[rows], fixed)
        return MovingRate(today, np.where(is_named, self.per_move[rows] * self.scales[rows], 0.0), rows)

    def curves_in(self, currency: str | None) -> list[str]:
        """The curves of this currency, or else for the portfolio's currency those that state none."""
        stated = [name for name, curve in self.curves.items() if curve.currency == currency]
        if stated or currency != self.currency:
            return stated
        return [name for name, curve in self.curves.items() if curve.currency is None]

    @cached_property
    def curves(self) -> dict[str, Curve]:
        """By name. A rate without a tenor, or one that is unusable today, is no point of its curve."""
        curves, sample = {}, self.sample
        for name, points in sample.curve_points.items():
            if rows := [row for row in points if sample.assets[row] not in sample.unusable]:
                first = sample.factors[rows[0]]
                tenors = np.array([sample.factors[row].tenor for row in rows], float)
                curves[name] = Curve(np.array(rows), tenors, first.currency, first.convention == "par")
        return curves

    def lost_points(self, curve: str) -> dict[str, float]:
        """The tenors of the curve's rates that are unusable today. One that the sample has dropped is known by name."""
        families = {family_of(self.sample.assets[row]) for row in self.curves[curve].rows}
        lost = {}
        for name in self.sample.unusable:
            if factor := self.factors.get(name):
                lost[name] = factor.tenor if factor.curve == curve else None
            elif family_of(name) in families:
                lost[name] = tenor_in(name)
        return {name: tenor for name, tenor in lost.items() if tenor is not None}

    def legs(self, source: str | None, target: str | None) -> tuple[Leg, ...] | None:
        """The rates that turn `source` into `target`: direct, inverted or crossed through one other currency.

        None if there are none. Money of no stated currency needs no conversion.
        """
        if source is None or source == target:
            return ()
        pairs = self._pairs
        if (source, target) in pairs:
            return (pairs[source, target],)
        crosses = (
            (leg, pairs[via, target])
            for (start, via), leg in pairs.items()
            if start == source and (via, target) in pairs
        )
        return next(crosses, None)

    def exchange_rate(self, legs: Iterable[Leg]) -> float:
        """Today's rate along these legs."""
        return float(np.prod([(self.quotes[row] * self.scales[row]) ** power for row, power in legs]))

    def converted(self, amount: float, currency: str | None) -> float | None:
        """The amount in the portfolio's currency today. None if there is no exchange rate."""
        legs = self.legs(currency, self.currency or currency)
        return None if legs is None else amount * self.exchange_rate(legs)

    def worth(self, units: float, asset: str) -> float | None:
        """So many units of an asset in the portfolio's currency today. None if the data does not tell."""
        row = self.row_of.get(asset)
        if row is None or self.sample.prices is None or np.isnan(self.quotes[row]):
            return None
        return self.converted(units * float(self.quotes[row] * self.scales[row]), self.currencies[asset])

    @cached_property
    def _pairs(self) -> dict[tuple[str | None, str | None], Leg]:
        """A direct quote comes before an inverted one, and an earlier series before a later one."""
        pairs: dict[tuple[str | None, str | None], Leg] = {}
        for power in (1, -1):
            for row, factor in enumerate(self.sample.factors):
                if factor.type == "fx" and self.sample.assets[row] not in self.sample.unusable:
                    pair = (factor.base, factor.quote) if power == 1 else (factor.quote, factor.base)
                    pairs.setdefault(pair, Leg(row, power))
        return pairs


class Scenarios:
    """A market after the `span` of some moves. What the positions share is worked out once."""

    def __init__(self, market: Market, moves: Array, span: Span) -> None:
        self._market, self.moves, self.span = market, moves, span
        self.count = span[1] - span[0]
        self._rates: dict[TermStructure, Rates] = {}
        self._exchange_rates: dict[tuple[Leg, ...], Array] = {}

    def exchange_rates(self, legs: tuple[Leg, ...]) -> Array:
        """The rate along these legs in each scenario."""
        if legs not in self._exchange_rates:
            moves = exchange_moves(legs, self.moves[:, slice(*self.span)])
            self._exchange_rates[legs] = self._market.exchange_rate(legs) * (1 + moves)
        return self._exchange_rates[legs]

    def rates(self, structure: TermStructure) -> Rates:
        """Its rates today, and their changes in each scenario."""
        if structure not in self._rates:
            quotes, scales = (each[structure.rows, None] for each in (self._market.quotes, self._market.scales))
            today = structure.rates(quotes * scales)
            changes = structure.rates((quotes + self.moves[structure.rows, slice(*self.span)]) * scales) - today
            self._rates[structure] = Rates(today.ravel(), changes, np.abs(changes).max(axis=1))
        return self._rates[structure]


def exchange_moves(legs: Iterable[Leg], moves: Array) -> Array:
    """The simple return of the rate along these legs, in each scenario."""
    growth = np.ones(moves.shape[1])
    for row, power in legs:
        growth *= (1 + moves[row]) ** power
    return growth - 1


def date_after(sample: Sample, periods: int) -> date | None:
    """The day so many of the sample's periods after its last: weekdays, unless it has weekends. None without dates."""
    today = sample.as_of
    name, per_year = sample.period
    if today is None:
        return None
    if name == "day" and per_year != DAYS_PER_YEAR:
        return cast(date, np.busday_offset(today, periods, "backward").item())
    if name in _MONTHS and today >= FIRST_DAY:
        return months_after(today, periods * _MONTHS[name])
    return today + timedelta(periods * round(DAYS_PER_YEAR / per_year))

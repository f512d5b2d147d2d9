"""A book of positions, each revalued in full and converted at the scenario's exchange rate."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from models.arrays import Array, Integers
from models.deadline import check_deadline
from models.notes import Note
from models.numerics.compiled import inlined, vector_kernel
from models.portfolios.instruments.interface import Columns, Instrument
from models.portfolios.market import Leg, Market, Span, exchange_moves
from models.portfolios.pricers.priced import Derivatives, Priced, Quadratic
from models.risk.book import Book, Unmodelled

ByType = Mapping[type[Instrument], Columns]
ENDED = -1
"""In place of the type of a position that has ended. It is worth nothing, and loses nothing."""
_CACHED_VALUES = 49_152
"""Positions × scenarios priced at a time, so that their gains are still in the processor's cache when summed."""


@dataclass(frozen=True, eq=False)
class Valuation:
    """A whole portfolio, priced today. Every array has one entry per position."""

    ids: Sequence[str]
    paths: Sequence[str]
    priced: Sequence[Priced]
    types: Integers
    """Which of `priced` holds the position, or `ENDED`."""
    members: Integers
    """Its place there."""
    conversions: Sequence[tuple[Leg, ...]]
    currencies: Integers
    """Which of `conversions` turns its currency into the portfolio's."""
    exchange_rates: Array
    values: Array
    """In the portfolio's currency, as are the exposures."""
    exposures: sparse.csr_array
    positions: Sequence[Instrument] = ()
    live: ByType = field(default_factory=dict)
    """The terms of the positions that have not ended, in the order of `priced`."""
    market: Market | None = None
    time_gains: Array | None = None
    """If `priced` is for a later day: what each position gains until then, in its own currency, if no factor moves."""

    def by_position(self, by_type: Iterable[Array | None]) -> Array:
        """One number for each position, from an array for each of `priced`. None, and what has ended, is 0."""
        found = np.zeros(len(self.ids))
        for own, numbers in zip(self.live.values(), by_type, strict=True):
            found[own.places] = 0 if numbers is None else numbers
        return found

    @cached_property
    def notionals(self) -> Array:
        """In the portfolio's currency."""
        return np.abs(self.by_position(each.notionals for each in self.priced)) * self.exchange_rates

    def at(self, day: date) -> "Valuation":
        """With the positions that age priced on a later day."""
        assert self.market and self.time_gains is None, "time passes from today's valuation"
        market = replace(self.market, until=day)
        later = [
            replace(kind.price(own, market, self.exchange_rates[own.places]), notionals=now.notionals)
            if kind.ages
            else now
            for (kind, own), now in zip(self.live.items(), self.priced, strict=True)
        ]
        gains = self.by_position(new.values - old.values for new, old in zip(later, self.priced, strict=True))
        return replace(self, priced=later, time_gains=gains)


@dataclass(frozen=True, eq=False)
class PositionBook(Book):
    """The `chosen` positions of a valuation.

    One loses V₀X₀ - V₁X₁, where V is its value in its own currency and X the exchange rate, today and in the scenario.
    """

    valuation: Valuation
    chosen: Integers
    currency: str | None = None
    notes: tuple[Note, ...] = ()
    unmodelled: tuple[Unmodelled, ...] = ()
    day: date | None = None
    frozen: Valuation | None = None
    """Today's valuation, if `valuation` is for a later `day`."""

    @property
    def positions(self) -> Sequence[Instrument]:
        """As the portfolio describes them."""
        return list(map(self.valuation.positions.__getitem__, self.chosen.tolist()))

    @property
    def tags(self) -> Sequence[Mapping[str, str]]:
        return [position.tags or {} for position in self.positions]

    @property
    def currencies(self) -> Sequence[str | None]:
        whole, found = self.valuation, np.full(len(self.valuation.ids), None)
        for kind, own in whole.live.items():
            assert whole.market
            found[own.places] = kind.grouping_currencies(own, whole.market)
        return [code or self.currency for code in found[self.chosen]]

    @property
    def notionals(self) -> Array:
        return self.valuation.notionals[self.chosen]

    @property
    def time_losses(self) -> Array:
        gains, rates = self.valuation.time_gains, self.valuation.exchange_rates
        return super().time_losses if gains is None else 0.0 - gains[self.chosen] * rates[self.chosen]

    def at(self, day: date | None) -> Book:
        """None gives the book in which no time passes."""
        today = self.frozen or self.valuation
        if day == self.day or not any(kind.ages for kind in today.live):
            return self
        return replace(self, valuation=today.at(day) if day else today, day=day, frozen=today)

    @cached_property
    def ids(self) -> Sequence[str]:  # type: ignore[override]
        return list(map(self.valuation.ids.__getitem__, self.chosen.tolist()))

    @cached_property
    def paths(self) -> Sequence[str]:  # type: ignore[override]
        return list(map(self.valuation.paths.__getitem__, self.chosen.tolist()))

    @cached_property
    def values(self) -> Array:  # type: ignore[override]
        return self.valuation.values[self.chosen]

    @cached_property
    def position_exposures(self) -> sparse.csr_array:
        return self.valuation.exposures[self.chosen]

    @cached_property
    def exposures(self) -> Array:  # type: ignore[override]
        entries = self.position_exposures
        return np.bincount(entries.indices, entries.data, entries.shape[1]).astype(float)

    @property
    def factors_held(self) -> Integers:
        """Also those in which the book is hedged to first order."""
        return np.flatnonzero(np.bincount(self.position_exposures.indices))

    def select(self, positions: Sequence[int]) -> Self:
        return replace(self, chosen=self.chosen[np.asarray(positions, np.int64)])

    def losses(self, moves: Array) -> Array:
        return self.group_losses(moves, np.zeros(len(self.chosen), np.int64), 1)[0]

    def position_losses(self, moves: Array, positions: Integers) -> Array:
        return self._summed(moves, self.chosen[positions], np.arange(len(positions)), len(positions))

    def group_losses(self, moves: Array, groups: Integers, count: int) -> Array:
        """A group's losses do not depend on the other groups, to the last bit."""
        return self._summed(moves, self.chosen, np.asarray(groups, np.int64), count)

    def _summed(self, moves: Array, positions: Integers, groups: Integers, count: int) -> Array:
        whole, moves = self.valuation, np.require(moves, float, ["C", "W"])
        scenarios = moves.shape[1]
        losses = np.zeros((count, scenarios))
        used, currencies = np.unique(whole.currencies[positions], return_inverse=True)
        exchange = np.array([exchange_moves(whole.conversions[each], moves) for each in used])
        types, members, rates = whole.types[positions], whole.members[positions], whole.exchange_rates[positions]
        aged = np.zeros(len(positions)) if whole.time_gains is None else whole.time_gains[positions]
        terms = _Conversion(exchange, groups, currencies, rates, whole.values[positions], aged)
        for number, priced in enumerate(whole.priced):
            own, length = np.flatnonzero(types == number), min(scenarios or 1, priced.scenarios_at_once)
            own, step = own[np.argsort(groups[own], kind="stable")], _CACHED_VALUES // length
            for start in range(0, scenarios if len(own) else 0, length):
                span = (start, min(start + length, scenarios))
                if isinstance(priced, Quadratic):
                    check_deadline()
                    _add_quadratic(losses, moves, span, own, members, priced.derivatives, priced.curvatures, terms)
                    continue
                gains = priced.gains_in(moves, span)
                for batch in (own[first : first + step] for first in range(0, len(own), step)):
                    check_deadline()
                    _add_converted(losses, start, gains(members[batch]), batch, terms)
        return losses


class _Conversion(NamedTuple):
    """How gains become losses of groups. `exchange_moves` has a row per currency; the rest, an entry per position."""

    exchange_moves: Array
    groups: Integers
    currencies: Integers
    exchange_rates: Array
    values: Array
    time_gains: Array


@inlined
def _add_one(losses: Array, start: int, gain: Array, k: int, terms: _Conversion) -> None:
    """V₁X₁ - V₀X₀ = G·X₀·(1 + x) + V₀X₀·x, for the gain G in the own currency and the exchange rate's move x."""
    stop, rate, value, aged = start + len(gain), terms.exchange_rates[k], terms.values[k], terms.time_gains[k]
    total, move = losses[terms.groups[k], start:stop], terms.exchange_moves[terms.currencies[k], start:stop]
    for s in range(len(total)):
        total[s] -= (gain[s] + aged) * rate * (1 + move[s]) + value * move[s]


@vector_kernel
def _add_converted(losses: Array, start: int, gains: Array, batch: Integers, terms: _Conversion) -> None:
    for place, k in enumerate(batch):
        _add_one(losses, start, gains[place], k, terms)


@vector_kernel
def _add_quadratic(
    losses: Array,
    moves: Array,
    span: Span,
    own: Integers,
    members: Integers,
    first: Derivatives,
    second: Array,
    terms: _Conversion,
) -> None:
    """Most positions are plain holdings, whose gains are so cheap that storing them would cost more."""
    gain = np.empty(span[1] - span[0])
    for k in own:
        move, slope, half = moves[first.rows[members[k]], span[0] :], first.slopes[members[k]], second[members[k]] / 2
        for s in range(len(gain)):
            gain[s] = move[s] * (slope + half * move[s])
        _add_one(losses, span[0], gain, k, terms)

"""Positions as they are priced today, and their losses in the scenarios.

A position loses V₀X₀ - V₁X₁ = -G·X₀·(1 + x) - V₀X₀·x. V is its value in its own currency and X the exchange rate, today
and in the scenario; G is the gain in that currency, and x the exchange rate's move.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from models.arrays import Array, Integers
from models.deadline import check_deadline
from models.numerics.compiled import vector_kernel
from models.portfolios.instruments.interface import Columns, Instrument
from models.portfolios.market import Leg, Market, exchange_moves
from models.portfolios.pricers.priced import Priced, Quadratic

ByType = Mapping[type[Instrument], Columns]
ENDED = -1
"""In place of the type of a position that has ended. It is worth nothing, and loses nothing."""
_CACHED_VALUES = 49_152
"""Positions × scenarios priced at a time, so that their gains are still in the processor's cache when summed."""
_COPIED_SCENARIOS = 512
"""The moves of so many are copied side by side, where they stay in that cache while all the groups read them."""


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
    """In the portfolio's currency, as are the exposures. Both are today's, even if `priced` is for a later day."""
    exposures: sparse.csr_array
    positions: Sequence[Instrument] = ()
    live: ByType = field(default_factory=dict)
    """The terms of the positions that have not ended, in the order of `priced`."""
    market: Market | None = None
    time_gains: Array | None = None
    """If `priced` is for a later day: what each position gains until then, in its own currency, if no factor moves."""

    def _by_position(self, by_type: Iterable[Array | None]) -> Array:
        """One number for each position, from an array for each of `priced`. None, and what has ended, is 0."""
        found = np.zeros(len(self.ids))
        for own, numbers in zip(self.live.values(), by_type, strict=True):
            found[own.places] = 0 if numbers is None else numbers
        return found

    @cached_property
    def notionals(self) -> Array:
        """In the portfolio's currency."""
        return np.abs(self._by_position(each.notionals for each in self.priced)) * self.exchange_rates

    @cached_property
    def linear(self) -> tuple[Integers, Array]:
        """The factor's row and the slope of each position whose gain is linear. The row of any other is -1."""
        rows, slopes = np.full(len(self.ids), -1), np.zeros(len(self.ids))
        for number, priced in enumerate(self.priced):
            if isinstance(priced, Quadratic):
                own = np.flatnonzero(self.types == number)
                members = self.members[own]
                rows[own] = np.where(priced.curvatures[members] == 0, priced.derivatives.rows[members], -1)
                slopes[own] = priced.derivatives.slopes[members]
        return rows, slopes

    def at(self, day: date) -> "Valuation":
        """With the positions that age priced on a later day."""
        assert self.market and self.time_gains is None, "time passes from today's valuation"
        market = replace(self.market, until=day)
        later = list(self.priced)
        for number, (kind, own) in enumerate(self.live.items()):
            if kind.ages:
                aged = kind.price(own, market, self.exchange_rates[own.places])
                later[number] = replace(aged, notionals=self.priced[number].notionals)
        gains = self._by_position(new.values - old.values for new, old in zip(later, self.priced, strict=True))
        return replace(self, priced=later, time_gains=gains)


class Groups(NamedTuple):
    """Some positions of a valuation. `numbers` puts each in one of `size` groups."""

    valuation: Valuation
    positions: Integers
    numbers: Integers
    size: int


class _Terms(NamedTuple):
    """What turns gains into losses, with an entry for each position."""

    groups: Integers
    currencies: Integers
    """Its row among the moves of the exchange rates."""
    exchange_rates: Array
    values: Array
    time_gains: Array
    rows: Integers
    slopes: Array
    """With `rows`, as in `Valuation.linear`."""


def group_losses(parts: Sequence[Groups], moves: Array) -> Array:
    """A row of losses for each group of each part. It does not depend on the other groups, to the last bit.

    The linear positions of all the parts share one pass over the moves, since reading those is most of their cost.
    """
    moves = np.require(moves, float, ["C", "W"])
    conversions = sorted({legs for part in parts for legs in part.valuation.conversions})
    exchange = np.array([exchange_moves(legs, moves) for legs in conversions]).reshape(len(conversions), moves.shape[1])
    firsts = np.cumsum([0, *(part.size for part in parts)])
    losses = np.zeros((firsts[-1], moves.shape[1]))
    terms = [_terms(part, first, conversions) for part, first in zip(parts, firsts, strict=False)]
    for part, own in zip(parts, terms, strict=True):
        _add_repriced(losses, moves, exchange, part, own)
    _add_linear(losses, moves, exchange, _Terms._make(map(np.concatenate, zip(*terms, strict=True))))
    return losses


def _terms(part: Groups, first_group: int, conversions: list[tuple[Leg, ...]]) -> _Terms:
    whole, own = part.valuation, part.positions
    rows, slopes = whole.linear
    return _Terms(
        groups=first_group + part.numbers,
        currencies=np.fromiter(map(conversions.index, whole.conversions), np.int64)[whole.currencies[own]],
        exchange_rates=whole.exchange_rates[own],
        values=whole.values[own],
        time_gains=np.zeros(len(own)) if whole.time_gains is None else whole.time_gains[own],
        rows=rows[own],
        slopes=slopes[own],
    )


def _add_repriced(losses: Array, moves: Array, exchange: Array, part: Groups, terms: _Terms) -> None:
    """Adds the losses of the positions that are not linear."""
    whole, scenarios = part.valuation, moves.shape[1]
    types, members = whole.types[part.positions], whole.members[part.positions]
    for number, priced in enumerate(whole.priced):
        own = np.flatnonzero((types == number) & (terms.rows < 0))
        if not len(own):
            continue
        own = own[np.argsort(terms.groups[own], kind="stable")]
        length = min(scenarios or 1, priced.scenarios_at_once)
        step = _CACHED_VALUES // length
        for start in range(0, scenarios, length):
            gains = priced.gains_in(moves, (start, min(start + length, scenarios)))
            for batch in (own[first : first + step] for first in range(0, len(own), step)):
                check_deadline()
                _add_converted(losses, exchange, start, gains(members[batch]), batch, terms)


@vector_kernel
def _add_converted(losses: Array, exchange: Array, start: int, gains: Array, batch: Integers, terms: _Terms) -> None:
    for place, k in enumerate(batch):
        gain, rate, value, aged = gains[place], terms.exchange_rates[k], terms.values[k], terms.time_gains[k]
        total, move = losses[terms.groups[k], start:], exchange[terms.currencies[k], start:]
        for s in range(len(gain)):
            total[s] -= (gain[s] + aged) * rate * (1 + move[s]) + value * move[s]


def _add_linear(losses: Array, moves: Array, exchange: Array, terms: _Terms) -> None:
    """Adds the losses of the positions that are linear."""
    linear = np.flatnonzero(terms.rows >= 0)
    linear = linear[np.lexsort((terms.currencies[linear], terms.groups[linear]))]
    held, slots = np.unique(terms.rows[linear], return_inverse=True)
    in_order = _Terms._make(column[linear] for column in terms)
    _add_sorted(losses, moves, exchange, held, in_order._replace(rows=slots))


@vector_kernel
def _add_sorted(losses: Array, moves: Array, exchange: Array, held: Integers, terms: _Terms) -> None:
    """The terms are in order of group and currency, and their `rows` are places in `held`.

    The gains of one group in one currency are summed first, and then converted together.
    """
    groups, currencies, count = terms.groups, terms.currencies, len(terms.groups)
    length = min(_COPIED_SCENARIOS, max(moves.shape[1], 1))
    copied, gain = np.empty((len(held), length)), np.zeros(length)
    for start in range(0, moves.shape[1], length):
        width, value = min(length, moves.shape[1] - start), 0.0
        for slot in range(len(held)):
            source, target = moves[held[slot], start:], copied[slot]
            for s in range(width):
                target[s] = source[s]
        for k in range(count):
            slot, slope = terms.rows[k], terms.slopes[k] * terms.exchange_rates[k]
            value += terms.values[k]
            for s in range(width):
                gain[s] += slope * copied[slot, s]
            if k + 1 == count or groups[k + 1] != groups[k] or currencies[k + 1] != currencies[k]:
                total, move = losses[groups[k], start:], exchange[currencies[k], start:]
                for s in range(width):
                    total[s] -= gain[s] * (1 + move[s]) + value * move[s]
                    gain[s] = 0
                value = 0.0

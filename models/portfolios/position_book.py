"""A book of positions, each revalued in full and converted at the scenario's exchange rate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from scipy import sparse

from models.arrays import Array, Integers
from models.deadline import check_deadline
from models.notes import Note
from models.numerics.compiled import vector_kernel
from models.portfolios.instruments.interface import Priced
from models.portfolios.market import Leg
from models.risk.book import Book

ENDED = -1
"""In place of the type of a position that has ended. It is worth nothing, and loses nothing."""
_SPAN = 2048
"""Scenarios priced at a time."""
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


@dataclass(frozen=True, eq=False)
class PositionBook(Book):
    """The `chosen` positions of a valuation.

    One loses V₀X₀ - V₁X₁, where V is its value in its own currency and X the exchange rate, today and in the scenario.
    """

    valuation: Valuation
    chosen: Integers
    currency: str | None = None
    notes: tuple[Note, ...] = ()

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
        losses, step = np.zeros((count, scenarios)), _CACHED_VALUES // min(scenarios or 1, _SPAN)
        used, currencies = np.unique(whole.currencies[positions], return_inverse=True)
        exchange_moves = np.zeros((len(used), moves.shape[1]))
        for row, conversion in zip(exchange_moves, used, strict=True):
            if legs := whole.conversions[conversion]:
                row += np.prod([(1 + moves[factor]) ** power for factor, power in legs], axis=0) - 1
        types, members = whole.types[positions], whole.members[positions]
        terms = (groups, currencies, whole.exchange_rates[positions], whole.values[positions])
        for number, priced in enumerate(whole.priced):
            own = np.flatnonzero(types == number)
            own = own[np.argsort(groups[own], kind="stable")]
            batches = [own[first : first + step] for first in range(0, len(own), step)]
            for start, batch in product(range(0, scenarios, _SPAN), batches):
                check_deadline()
                gains = priced.gains(moves, (start, min(start + _SPAN, scenarios)), members[batch])
                _add_converted(losses, start, gains, batch, exchange_moves, *terms)
        return losses


@vector_kernel
def _add_converted(
    losses: Array,
    start: int,
    gains: Array,
    batch: Integers,
    exchange_moves: Array,
    groups: Integers,
    currencies: Integers,
    exchange_rates: Array,
    values: Array,
) -> None:
    """V₁X₁ - V₀X₀ = G·X₀·(1 + x) + V₀X₀·x, for the gain G in the own currency and the exchange rate's move x."""
    stop = start + gains.shape[1]
    for place, k in enumerate(batch):
        total, gain, move = losses[groups[k], start:stop], gains[place], exchange_moves[currencies[k], start:stop]
        rate, value = exchange_rates[k], values[k]
        for s in range(len(total)):
            total[s] -= gain[s] * rate * (1 + move[s]) + value * move[s]

"""A book of positions, each revalued in full and converted at the scenario's exchange rate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from models.arrays import Array, Integers
from models.notes import Note
from models.portfolios.instruments.interface import Instrument
from models.portfolios.valuation import Groups, Valuation, group_losses
from models.risk.book import Book, Unmodelled


@dataclass(frozen=True, eq=False)
class PositionBook(Book):
    """The `chosen` positions of a valuation."""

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
        whole = self.valuation
        found = np.full(len(whole.ids), None)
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

    def at(self, day: date | None) -> Self:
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
        each_alone = Groups(self.valuation, self.chosen[positions], np.arange(len(positions)), len(positions))
        return group_losses([each_alone], moves)

    def group_losses(self, moves: Array, groups: Integers, count: int) -> Array:
        return group_losses([Groups(self.valuation, self.chosen, np.asarray(groups, np.int64), count)], moves)

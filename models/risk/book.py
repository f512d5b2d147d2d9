"""A book maps the factors' moves to the loss of each position.

Totals, contributions, stress tests and realised losses all come from `Book.position_losses`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from models.arrays import Array, Integers
from models.notes import Note

_BATCH_VALUES = 2_000_000
"""Positions × scenarios valued at a time, so that memory does not grow with their product."""
FEW_HELD = 0.25
"""If a smaller share of the factors is held, copying their rows costs less than reading all."""


class Book(ABC):
    """Positions as they stand today. `moves` has a row per factor and a column per scenario; a loss is positive."""

    ids: Sequence[str]
    """The positions' names."""
    exposures: Array
    """The first-order gain of the whole book from a move of 1 in each factor."""
    notes: tuple[Note, ...]
    currency: str | None = None
    """That of the values and losses, if it is known."""
    values: Array
    """What each position is worth today."""
    paths: Sequence[str] = ()
    """Each position's sub-book, such as `equity/uk`; empty if the book has none."""
    position_exposures: sparse.csr_array
    """`exposures` by position: a row for each, and a column for each factor."""

    @property
    def value(self) -> float:
        """What the whole book is worth today."""
        return float(self.values.sum())

    @abstractmethod
    def position_losses(self, moves: Array, positions: Integers) -> Array:
        """The losses of these positions, one row each."""

    @abstractmethod
    def select(self, positions: Sequence[int]) -> Self:
        """The book that holds only these positions."""

    @property
    def factors_held(self) -> Integers:
        """The rows of the factors on which the book's value depends."""
        return np.flatnonzero(self.exposures)

    def losses(self, moves: Array) -> Array:
        """The whole book's loss in each scenario."""
        return sum((batch.sum(axis=0) for batch in self._batches(moves)), np.zeros(moves.shape[1]))

    def weighted_losses(self, moves: Array, weights: Array) -> Array:
        """Each position's losses, summed over the scenarios with each column of `weights`."""
        return np.concatenate([batch @ weights for batch in self._batches(moves)])

    def group_losses(self, moves: Array, groups: Integers, count: int) -> Array:
        """The losses of `count` groups, one row each, in one pass. `groups` holds each position's group number."""
        totals, first = np.zeros((count, moves.shape[1])), 0
        for batch in self._batches(moves):
            np.add.at(totals, groups[first : first + len(batch)], batch)
            first += len(batch)
        return totals

    def _batches(self, moves: Array) -> Iterator[Array]:
        count, step = len(self.ids), max(_BATCH_VALUES // moves.shape[1], 1)
        for first in range(0, count, step):
            yield self.position_losses(moves, np.arange(first, min(first + step, count)))


@dataclass(frozen=True, eq=False)
class LinearBook(Book):
    """One position per factor, which loses L = -a·R: its exposure a times the factor's move R."""

    exposures: Array
    ids: Sequence[str] = ()
    notes: tuple[Note, ...] = ()
    currency: str | None = None
    worth: Array | None = None
    """The positions' values, where they are not the exposures: a level's exposure is per quoted unit."""

    @cached_property
    def values(self) -> Array:  # type: ignore[override]
        return self.exposures if self.worth is None else np.where(self.exposures != 0, self.worth, 0.0)

    @cached_property
    def position_exposures(self) -> sparse.csr_array:
        return sparse.diags_array(self.exposures, format="csr")

    def position_losses(self, moves: Array, positions: Integers) -> Array:
        return -self.exposures[positions, None] * moves[positions]

    def select(self, positions: Sequence[int]) -> Self:
        exposures = np.zeros(len(self.exposures))
        exposures[positions] = self.exposures[positions]
        return replace(self, exposures=exposures)

    def losses(self, moves: Array) -> Array:
        held = self.factors_held
        if len(held) < FEW_HELD * len(moves):
            return -self.exposures[held] @ moves[held]
        return -self.exposures @ moves

    def weighted_losses(self, moves: Array, weights: Array) -> Array:
        return -self.exposures[:, None] * (moves @ weights)


def as_book(held: Array | Book) -> Book:
    """Exposures stand for the linear book that has them."""
    return held if isinstance(held, Book) else LinearBook(held)

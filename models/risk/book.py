"""A book maps the factors' moves to the loss of each position.

Totals, contributions, stress tests and realised losses all come from `Book.position_losses`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from models.arrays import Array, Integers
from models.notes import Note

_BATCH_VALUES = 2_000_000
"""Positions × scenarios valued at a time, so that memory does not grow with their product."""
_FEW_HELD = 0.25
"""If a smaller share of the factors is held, copying their rows costs less than reading all."""


class Book(ABC):
    """Positions as they stand today. `moves` has a row per factor and a column per scenario; a loss is positive."""

    ids: Sequence[str]
    """The positions' names."""
    exposures: Array
    """The first-order gain of the whole book from a move of 1 in each factor."""
    notes: tuple[Note, ...]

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

    def position_losses(self, moves: Array, positions: Integers) -> Array:
        return -self.exposures[positions, None] * moves[positions]

    def select(self, positions: Sequence[int]) -> Self:
        exposures = np.zeros(len(self.exposures))
        exposures[positions] = self.exposures[positions]
        return replace(self, exposures=exposures)

    def losses(self, moves: Array) -> Array:
        held = self.factors_held
        if len(held) < _FEW_HELD * len(moves):
            return -self.exposures[held] @ moves[held]
        return -self.exposures @ moves

    def weighted_losses(self, moves: Array, weights: Array) -> Array:
        return -self.exposures[:, None] * (moves @ weights)


def as_book(held: Array | Book) -> Book:
    """Exposures stand for the linear book that has them."""
    return held if isinstance(held, Book) else LinearBook(held)

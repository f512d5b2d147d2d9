"""A book maps the factors' moves to the loss of each position.

Totals, contributions, stress tests and realised losses all come from `Book.position_losses`.
Books have an algebra: `fund - 0.5 * benchmark` is a book, and so are `restricted_to(factors)` and `at(day)` of any.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import chain
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy import sparse

from models.arrays import Array, Integers
from models.notes import Note
from models.schema import Input, Name

_BATCH_VALUES = 2_000_000
"""Positions × scenarios valued at a time, so that memory does not grow with their product."""
FEW_HELD = 0.25
"""If a smaller share of the factors is held, copying their rows costs less than reading all."""
DEFAULT_BOOK = "other"


class Unmodelled(Input):
    """Something that a portfolio holds and its figures leave out."""

    id: Name
    """What it is called."""
    value: Annotated[float, Field(ge=-1e30, le=1e30)] | None = None
    """In the portfolio's currency; for a derivative, its notional. Null if it is unknown."""
    reason: Annotated[str, Field(max_length=2000)] = "it is not modelled"
    """Why it is left out."""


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
    unmodelled: tuple[Unmodelled, ...] = ()
    """What the portfolio holds beside these positions."""
    day: date | None = None
    """The day on which the scenarios value the positions; None if no time passes."""

    @property
    def value(self) -> float:
        """What the whole book is worth today."""
        return float(self.values.sum())

    @property
    def tags(self) -> Sequence[Mapping[str, str]]:
        """Each position's labels, such as its sector."""
        return [{}] * len(self.values)

    @property
    def currencies(self) -> Sequence[str | None]:
        """Each position's own currency."""
        return [self.currency] * len(self.values)

    @property
    def notionals(self) -> Array:
        """Each derivative's absolute notional in the book's currency, and 0 for any other position."""
        return np.zeros(len(self.values))

    @property
    def gross_notional(self) -> float:
        """The sum of the notionals, which over the NAV is the leverage."""
        return float(self.notionals.sum())

    @property
    def coverage(self) -> float | None:
        """The modelled share of the gross value, with derivatives at their notional. None if a size is unknown."""
        sizes = [abs(each.value) for each in self.unmodelled if each.value is not None]
        if len(sizes) < len(self.unmodelled):
            return None
        if not any(sizes):
            return 1.0
        modelled = float(np.where(self.notionals > 0, self.notionals, np.abs(self.values)).sum())
        return modelled / (modelled + sum(sizes))

    @property
    def time_losses(self) -> Array:
        """What each position loses if no factor moves: its theta and carry in a book made by `at`, and else 0."""
        return np.zeros(len(self.values))

    def at(self, day: date | None) -> "Book":
        """The same positions, valued on `day` in every scenario. It is this very book if time changes none of them.

        Payments until then count in full. The values and exposures stay today's.
        """
        return self

    def restricted_to(self, factors: Sequence[int] | Integers) -> "Book":
        """The same positions in a market where only the factors in these rows move, and no time passes."""
        return _Restricted(self, np.isin(np.arange(len(self.exposures)), factors))

    def __add__(self, other: "Book") -> "Book":
        if len({self.currency, other.currency} - {None}) > 1:
            raise ValueError(f"A book in {self.currency} cannot be added to one in {other.currency}.")
        return _Combination([(1.0, self), (1.0, other)])

    def __mul__(self, multiple: float) -> "Book":
        return _Combination([(multiple, self)])

    def __rmul__(self, multiple: float) -> "Book":
        return self * multiple

    def __sub__(self, other: "Book") -> "Book":
        return self + -1.0 * other

    @abstractmethod
    def position_losses(self, moves: Array, positions: Integers) -> Array:
        """The losses of these positions, one row each."""

    @abstractmethod
    def select(self, positions: Sequence[int]) -> "Book":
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
        none = np.empty((0, *weights.shape[1:]))  # all the positions may have been left out
        return np.concatenate([none, *(batch @ weights for batch in self._batches(moves))])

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
    unmodelled: tuple[Unmodelled, ...] = ()
    quoted_in: Sequence[str | None] = ()
    """The currency of each factor, if any is declared."""

    @property
    def currencies(self) -> Sequence[str | None]:
        return [code or self.currency for code in self.quoted_in] or super().currencies

    def restricted_to(self, factors: Sequence[int] | Integers) -> Book:
        return self.select(list(factors))

    def __add__(self, other: Book) -> Book:
        """Two linear books make a linear one, in which the positions in each factor are netted."""
        both = super().__add__(other)
        if not isinstance(other, LinearBook):
            return both
        worth = self.values + other.values
        return LinearBook(both.exposures, self.ids, both.notes, both.currency, worth, both.unmodelled, self.quoted_in)

    def __mul__(self, multiple: float) -> Book:
        return replace(self, exposures=multiple * self.exposures, worth=multiple * self.values)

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


def _delegated(name: str) -> Any:
    return property(lambda view: getattr(view._book, name))


class BookView(Book):
    """Stands in for another book, and is like it in all that a subclass does not override."""

    ids, paths, tags = _delegated("ids"), _delegated("paths"), _delegated("tags")
    currency, currencies = _delegated("currency"), _delegated("currencies")
    values, notionals, time_losses = _delegated("values"), _delegated("notionals"), _delegated("time_losses")
    exposures, position_exposures = _delegated("exposures"), _delegated("position_exposures")
    factors_held, notes, unmodelled = _delegated("factors_held"), _delegated("notes"), _delegated("unmodelled")
    day = _delegated("day")

    def __init__(self, book: Book) -> None:
        self._book = book

    def position_losses(self, moves: Array, positions: Integers) -> Array:
        return self._book.position_losses(moves, positions)

    def select(self, positions: Sequence[int]) -> Book:
        return self._book.select(positions)


class _Restricted(BookView):
    """A book in which only the factors marked as `moving` move."""

    def __init__(self, book: Book, moving: NDArray[np.bool_]) -> None:
        super().__init__(book)
        self._moving = moving

    @cached_property
    def exposures(self) -> Array:  # type: ignore[override]
        return self._book.exposures * self._moving

    @cached_property
    def position_exposures(self) -> sparse.csr_array:
        entries = self._book.position_exposures.copy()
        entries.data *= self._moving[entries.indices]
        return entries

    @property
    def factors_held(self) -> Integers:
        return self._book.factors_held[self._moving[self._book.factors_held]]

    @property
    def time_losses(self) -> Array:
        return np.zeros(len(self.values))

    def position_losses(self, moves: Array, positions: Integers) -> Array:
        losses = self._book.position_losses(moves * self._moving[:, None], positions)
        return losses - self._book.time_losses[positions, None]

    def losses(self, moves: Array) -> Array:
        """Only the positions that depend on a moving factor are revalued."""
        entries = self._book.position_exposures.tocoo()
        part = self._book.select(np.unique(entries.row[self._moving[entries.col]]).tolist())
        return part.losses(moves * self._moving[:, None]) - part.time_losses.sum()

    def select(self, positions: Sequence[int]) -> Book:
        return _Restricted(self._book.select(positions), self._moving)


def _chained(name: str) -> Any:
    return property(lambda whole: [each for _, book in whole._terms for each in getattr(book, name)])


class _Combination(Book):
    """Multiples of some books, with their positions one after another. Each is valued, and cached, in its own way."""

    tags, currencies = _chained("tags"), _chained("currencies")

    def __init__(self, terms: Sequence[tuple[float, Book]]) -> None:
        self._terms, books = terms, [book for _, book in terms]
        self._starts = np.cumsum([0, *(len(book.values) for book in books)])
        self.ids = [*chain.from_iterable(book.ids or [""] * len(book.values) for book in books)]
        if any(book.paths for book in books):
            self.paths = [*chain.from_iterable(book.paths or [DEFAULT_BOOK] * len(book.values) for book in books)]
        self.currency = next(filter(None, (book.currency for book in books)), None)
        self.notes = tuple(dict.fromkeys(note for book in books for note in book.notes))
        self.unmodelled = tuple(each for book in books for each in book.unmodelled)
        self.values = np.concatenate([multiple * book.values for multiple, book in terms])
        self.exposures = np.sum([multiple * book.exposures for multiple, book in terms], axis=0)

    @cached_property
    def position_exposures(self) -> sparse.csr_array:
        return sparse.vstack([multiple * book.position_exposures for multiple, book in self._terms], "csr")

    @property
    def notionals(self) -> Array:
        return np.concatenate([abs(multiple) * book.notionals for multiple, book in self._terms])

    @property
    def time_losses(self) -> Array:
        return np.concatenate([multiple * book.time_losses for multiple, book in self._terms])

    @property
    def factors_held(self) -> Integers:
        return np.unique(np.concatenate([book.factors_held for _, book in self._terms]))

    def at(self, day: date | None) -> Book:
        later = [(multiple, book.at(day)) for multiple, book in self._terms]
        same = all(new is old for (_, new), (_, old) in zip(later, self._terms, strict=True))
        return self if same else _Combination(later)

    def losses(self, moves: Array) -> Array:
        return np.sum([multiple * book.losses(moves) for multiple, book in self._terms], axis=0)

    def position_losses(self, moves: Array, positions: Integers) -> Array:
        losses = np.empty((len(positions), moves.shape[1]))
        for multiple, book, inside, own in self._by_term(positions):
            losses[inside] = multiple * book.position_losses(moves, own)
        return losses

    def select(self, positions: Sequence[int]) -> Book:
        parts = self._by_term(np.asarray(positions, np.int64))
        return _Combination([(multiple, book.select(own.tolist())) for multiple, book, _, own in parts])

    def _by_term(self, positions: Integers) -> Iterator[tuple[float, Book, NDArray[np.bool_], Integers]]:
        """Each multiple and book, which of the positions it holds, and their places in it."""
        for (multiple, book), start, stop in zip(self._terms, self._starts, self._starts[1:], strict=False):
            inside = (positions >= start) & (positions < stop)
            yield multiple, book, inside, positions[inside] - start


def as_book(held: Array | Book) -> Book:
    """Exposures stand for the linear book that has them."""
    return held if isinstance(held, Book) else LinearBook(held)

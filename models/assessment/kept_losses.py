"""Keeps the losses of blocks of positions, so that a book is valued once and a changed book only where it changed.

A book's losses are always the sum of its blocks' in one order, so they do not depend on what was asked before.
"""

import hashlib
import weakref
import zlib
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import to_json

from models.arrays import Array, Integers
from models.cache import ByteCache
from models.portfolios.position_book import PositionBook
from models.portfolios.spec import PortfolioSpec
from models.risk.book import Book, BookView

LossCache = ByteCache[Any]
"""May be shared by any models, forecasts and threads, and may hold other things too."""

CACHE_BYTES = 128 << 20
"""The size of a cache that serves one request."""
_BLOCK_POSITIONS = 128
"""The mean size of a block. Smaller blocks make a changed trade cheaper, and take more memory."""
_ENTRY_BYTES = 600
"""What an entry takes beside its losses."""
_PASS_VALUES = 4_000_000
"""Blocks × scenarios valued in one pass."""


class _Block(NamedTuple):
    """Some positions of one sub-book."""

    path: str
    positions: Integers
    terms: bytes
    """A digest of all that decides their losses, apart from the market."""


class KeptBook(BookView):
    """Stands in for a book of positions, or for one of its sub-books, and takes its total losses from a cache."""

    def __init__(self, book: Book, whole: Book, blocks: Sequence[_Block], cache: LossCache) -> None:
        super().__init__(book)
        self._whole, self._blocks, self._cache = whole, blocks, cache

    def at(self, day: date | None) -> Book:
        whole = self._whole.at(day)
        if whole is self._whole:
            return self
        return KeptBook(whole if self._book is self._whole else self._book.at(day), whole, self._blocks, self._cache)

    def sub_book(self, path: str, positions: Sequence[int]) -> "KeptBook":
        """The book at this path, which holds these positions."""
        blocks = [block for block in self._blocks if f"{block.path}/".startswith(f"{path}/")]
        return KeptBook(self._book.select(positions), self._whole, blocks, self._cache)

    def losses(self, moves: Array) -> Array:
        total, step = np.zeros(moves.shape[1]), max(_PASS_VALUES // moves.shape[1], 1)
        for first in range(0, len(self._blocks), step):
            for losses in self._block_losses(moves, self._blocks[first : first + step]):
                total += losses
        return total

    def _block_losses(self, moves: Array, blocks: Sequence[_Block]) -> Iterator[Array]:
        """An array's id is used again once it is freed, so each entry also refers, weakly, to its moves."""
        keys = [(id(moves), self._whole.day, block.terms) for block in blocks]
        kept = [entry[1] if entry and entry[0]() is moves else None for entry in map(self._cache.get, keys)]
        missing = [block for block, losses in zip(blocks, kept, strict=True) if losses is None]
        valued = iter(self._valued(moves, missing) if missing else ())
        for key, losses in zip(keys, kept, strict=True):
            if losses is None:
                losses = np.array(next(valued))
                self._cache.put(key, (weakref.ref(moves), losses), losses.nbytes + _ENTRY_BYTES)
            yield losses

    def _valued(self, moves: Array, blocks: Sequence[_Block]) -> Array:
        part = self._whole.select(np.concatenate([block.positions for block in blocks]).tolist())
        groups = np.repeat(np.arange(len(blocks)), [len(block.positions) for block in blocks])
        return part.group_losses(moves, groups, len(blocks))


def kept_book(portfolio: PortfolioSpec, book: Book, cache: LossCache) -> Book:
    """The portfolio's `book`, backed by the cache if it has positions. A linear book costs one product anyway.

    A block ends wherever the checksum of a position's id says so (content-defined chunking), so a trade that is
    added, changed or removed anywhere in the list leaves the other blocks as they were.
    """
    if portfolio.positions is None or not isinstance(book, PositionBook):
        return book
    positions = book.positions
    ends = np.fromiter(map(zlib.crc32, map(str.encode, book.ids)), np.int64) % _BLOCK_POSITIONS == 0
    blocks = [
        _Block(path, run, _digest(book.currency, map(positions.__getitem__, run.tolist())))
        for path, own in leaf_books(book).items()
        for run in np.split(own, np.flatnonzero(ends[own[:-1]]) + 1)
    ]
    return KeptBook(book, book, blocks, cache)


def _digest(currency: str | None, positions: Iterator[object]) -> bytes:
    return hashlib.sha256(to_json([currency, *map(tuple, map(dict.values, map(vars, positions)))])).digest()


def leaf_books(book: Book) -> dict[str, Integers]:
    """The positions that have each path, in their order."""
    number_of = {path: number for number, path in enumerate(dict.fromkeys(book.paths))}
    numbers = np.fromiter(map(number_of.__getitem__, book.paths), np.int64)
    runs = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers)))
    return dict(zip(number_of, runs[:-1], strict=True))

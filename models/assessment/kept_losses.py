"""Keeps the losses of blocks of positions, so that a book is valued once and a changed book only where it changed.

A book's losses are always the sum of its blocks' in one order, so they do not depend on what was asked before.
"""

import hashlib
import weakref
import zlib
from collections.abc import Hashable, Iterable, Iterator, Sequence
from datetime import date
from itertools import chain, groupby, islice, zip_longest
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import to_json

from models.arrays import Array, Integers
from models.cache import ByteCache
from models.portfolios.position_book import PositionBook
from models.portfolios.spec import PortfolioSpec
from models.portfolios.valuation import Groups, group_losses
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
_SLOW_TO_READ = 16 << 20
"""More bytes of moves than this do not stay in the processor's cache from one book to the next."""


class _Block(NamedTuple):
    """Some positions of one sub-book."""

    path: str
    positions: Integers
    digest: bytes
    """Of all that decides their losses, apart from the market."""


class KeptBook(BookView):
    """Stands in for a book of positions, or for one of its sub-books, and takes its total losses from a cache."""

    def __init__(self, book: Book, whole: PositionBook, blocks: Sequence[_Block], cache: LossCache) -> None:
        super().__init__(book)
        self._whole, self._blocks, self._cache = whole, blocks, cache
        self.following: KeptBook | None = None
        """The book that will be revalued next."""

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
        total = np.zeros(moves.shape[1])
        last_pass: dict[Hashable, Array] = {}  # the cache may be too small to hold them
        for place, block in enumerate(self._blocks):
            key = self._key(block, moves)
            losses = last_pass[key] if key in last_pass else self._kept(block, moves)
            if losses is None:
                last_pass = self._value_from(place, moves)
                losses = last_pass[key]
            total += losses
        return total

    def _key(self, block: _Block, moves: Array) -> Hashable:
        return id(moves), self._whole.day, block.digest

    def _kept(self, block: _Block, moves: Array) -> Array | None:
        """An array's id is used again once it is freed, so each entry also refers, weakly, to its moves."""
        entry = self._cache.get(self._key(block, moves))
        return entry[1] if entry and entry[0]() is moves else None

    def _value_from(self, place: int, moves: Array) -> dict[Hashable, Array]:
        """Values and caches the block at this place, with as many of the next missing ones as one pass takes."""
        room = max(_PASS_VALUES // moves.shape[1] - 1, 0)
        wanted = [(self, self._blocks[place]), *islice(self._missing_from(place + 1, moves), room)]
        parts = [book._grouped([block for _, block in own]) for book, own in groupby(wanted, itemgetter(0))]
        keys = (book._key(block, moves) for book, block in wanted)
        valued = {key: losses.copy() for key, losses in zip(keys, group_losses(parts, moves), strict=True)}
        for key, losses in valued.items():
            self._cache.put(key, (weakref.ref(moves), losses), losses.nbytes + _ENTRY_BYTES)
        return valued

    def _missing_from(self, place: int, moves: Array) -> Iterator[tuple["KeptBook", _Block]]:
        """The blocks that the cache lacks: this book's, and if the moves are slow to read, the following books'."""
        yield from ((self, block) for block in self._blocks[place:] if self._kept(block, moves) is None)
        book = self.following if moves.nbytes > _SLOW_TO_READ else None
        while book:
            yield from ((book, block) for block in book._blocks if book._kept(block, moves) is None)
            book = book.following

    def _grouped(self, blocks: Sequence[_Block]) -> Groups:
        positions = self._whole.chosen[np.concatenate([block.positions for block in blocks])]
        numbers = np.repeat(np.arange(len(blocks)), [len(block.positions) for block in blocks])
        return Groups(self._whole.valuation, positions, numbers, len(blocks))


def value_together(books: Iterable[Book]) -> None:
    """Say that these books will be revalued in this order and in the same scenarios, so that they can share passes."""
    kept = [book for book in books if isinstance(book, KeptBook)]
    for book, following in zip_longest(kept, kept[1:]):
        book.following = following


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
    """The fields run on in one list, which is quicker. It is unambiguous, since each position's type comes first."""
    fields = chain.from_iterable(map(dict.values, map(vars, positions)))
    return hashlib.sha256(to_json([currency, *fields])).digest()


def leaf_books(book: Book) -> dict[str, Integers]:
    """The positions that have each path, in their order."""
    number_of = {path: number for number, path in enumerate(dict.fromkeys(book.paths))}
    numbers = np.fromiter(map(number_of.__getitem__, book.paths), np.int64)
    runs = np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers)))
    return dict(zip(number_of, runs[:-1], strict=True))

"""The assets' changes, as the checks of quality see them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from models.arrays import Array, Dates, Integers
from models.data.factors import Factor

# The latest returns, which still weigh on a forecast of volatility.
RECENT = 60


@dataclass(frozen=True, eq=False)
class History:
    """One asset's changes without missing values, oldest first."""

    returns: Array
    rows: Integers
    """Where each return stands in the table under review."""
    dates: Dates | None

    def where(self, index: int | np.integer) -> str:
        """A return as its sender knows it."""
        return where(None, self.rows[index]) if self.dates is None else where(self.dates, index)

    def days(self, indices: Iterable[int]) -> list[date]:
        """The dates of these returns, if they have any."""
        return [] if self.dates is None else [self.dates[index].item() for index in indices]

    def is_recent(self, index: int | np.integer) -> bool:
        """Whether that return still weighs on a forecast."""
        return bool(index >= len(self.returns) - RECENT)


class Histories:
    """Several assets' changes, one row each, so that a check screens all at once and examines only a few.

    `by_date` has NaN where an asset is not `present`. A row of `changes` holds the asset's own changes from the left,
    without its closed days, as far as it is `filled`, and zeros after them.
    """

    def __init__(self, returns: Array, dates: Dates | None, prices: Array | None, factors: Sequence[Factor]) -> None:
        """`returns` and `prices` are the table under review: a column per asset, and NaN where it has no value."""
        self.dates, self.prices, self.factors = dates, prices, factors
        self.by_date = np.ascontiguousarray(returns.T)
        self.present = ~np.isnan(self.by_date)
        self.counts = self.present.sum(axis=1)
        self.filled, self.changes = self.present, self.by_date
        if not self.present.all():
            self.filled, self.changes = np.arange(len(returns)) < self.counts[:, None], np.zeros_like(self.by_date)
            self.changes[self.filled] = self.by_date[self.present]

    def __getitem__(self, asset: int) -> History:
        rows = np.flatnonzero(self.present[asset])
        return History(self.changes[asset, : len(rows)], rows, None if self.dates is None else self.dates[rows])


def where(dates: Dates | None, row: int | np.integer) -> str:
    """A row of returns as its sender knows it."""
    return f"at return {row + 1}" if dates is None else f"on {dates[row]}"


def mean_moves(returns: Array) -> Array:
    """The mean absolute change in each column, NaN aside; 0 if there is none."""
    moves, missing = np.abs(returns), np.isnan(returns)
    if not missing.any():
        return np.asarray(moves.sum(axis=0) / max(len(returns), 1))
    moves[missing] = 0
    return np.asarray(moves.sum(axis=0) / np.maximum(len(returns) - missing.sum(axis=0), 1))


def has_run(flags: np.ndarray, length: int) -> np.ndarray:
    """For each row, whether it has this many true values in a row."""
    for _ in range(length - 1):
        flags = flags[:, 1:] & flags[:, :-1]
    return np.asarray(flags.any(axis=1))


def longest_run(flags: np.ndarray) -> tuple[int, int]:
    """The start and length of the longest run of true values; of equal runs, the latest."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], flags, [False]])))
    if not len(edges):
        return 0, 0
    starts, lengths = edges[-2::-2], edges[::-2] - edges[-2::-2]
    return int(starts[lengths.argmax()]), int(lengths.max())

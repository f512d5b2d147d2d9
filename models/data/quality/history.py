"""One asset's returns, as the checks of quality see them."""

from dataclasses import dataclass

import numpy as np

from models.arrays import Array, Dates, Integers

# The latest returns, which still weigh on a forecast of volatility.
RECENT = 60


@dataclass(frozen=True, eq=False)
class History:
    """Log returns without missing values, oldest first."""

    returns: Array
    rows: Integers
    """Where each return stands in the table under review."""
    dates: Dates | None

    def where(self, index: int | np.integer) -> str:
        """A return as its sender knows it."""
        return f"at return {self.rows[index] + 1}" if self.dates is None else f"on {self.dates[index]}"

    def is_recent(self, index: int | np.integer) -> bool:
        return bool(index >= len(self.returns) - RECENT)


def longest_run(flags: np.ndarray) -> tuple[int, int]:
    """The start and length of the longest run of true values; of equal runs, the latest."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    if not len(edges):
        return 0, 0
    starts, lengths = edges[-2::-2], edges[::-2] - edges[-2::-2]
    return int(starts[lengths.argmax()]), int(lengths.max())

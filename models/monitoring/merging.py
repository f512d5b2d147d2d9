"""How quotes that are sent meet those on record."""

import numpy as np

from models.arrays import Array
from models.data.panel import Panel


def conflicts(recorded: Array, sent: Panel) -> list[str]:
    """Each value sent that differs from one on record, in words. `recorded` has the shape of `sent.values`."""
    differing = np.argwhere(~np.isnan(recorded) & ~np.isnan(sent.values) & (recorded != sent.values))
    return [
        f"{sent.assets[column]} {sent.where(row)} is {recorded[row, column]}, not {sent.values[row, column]}"
        for row, column in differing
    ]


def merged(recorded: Array, sent: Array, erase: bool) -> tuple[Array, np.ndarray]:
    """The quotes after the write, and which of them it changes. NaN changes nothing, unless it is to `erase`."""
    quotes = sent if erase else np.where(np.isnan(sent), recorded, sent)
    return quotes, (quotes != recorded) & ~(np.isnan(quotes) & np.isnan(recorded))

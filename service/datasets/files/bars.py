"""Recognises an open, a high, a low and a close by their values, where headings are absent or unknown."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from models.arrays import Array

FEWEST_ROWS = 10
"""With fewer, four assets can look like one bar by chance."""

_SHARE_WITHIN = 0.98  # real quotes have a few closes outside the day's range
_WIDEST_RANGE = 1.25  # the median of high / low
_FEWEST_CROSSINGS = 0.2  # the share of rows where the close changes sides with the open; about half, in real quotes
_CLEAR_GAP = 0.7  # one overnight move over two days' move is at most 1 / sqrt(3), unless nights move more than days


@dataclass(frozen=True)
class Bar:
    columns: tuple[int, ...]
    close: int | None
    """None if the values do not tell the close from the open."""


def find_bars(values: dict[int, Array], *, headed: bool) -> list[Bar]:
    """Each group of columns that quotes one asset. `values` are by column, oldest first.

    The high and the low enclose the open and the close, which often change sides. The open is the one that is near
    the other's previous value. Failing that, four neighbours are taken to be in the usual order, if they fit it.
    """
    bars: list[Bar] = []
    for high, low in permutations(values, 2):
        known = (values[high] > 0) & (values[low] > 0)
        free = {c: series[known] for c, series in values.items() if not any(c in bar.columns for bar in bars)}
        enough = known.sum() >= (FEWEST_ROWS if headed else 3)
        if enough and high in free and low in free and (bar := _bar(free, high, low, headed)):
            bars.append(bar)
    return bars


def _bar(values: dict[int, Array], high: int, low: int, headed: bool) -> Bar | None:
    if np.median(values[high] / values[low]) > _WIDEST_RANGE:
        return None
    within = [
        column
        for column, series in values.items()
        if column not in (high, low) and np.mean((values[low] <= series) & (series <= values[high])) >= _SHARE_WITHIN
    ]
    long_enough = len(values[high]) >= FEWEST_ROWS
    pairs = [
        (one, other)
        for one, other in permutations(within, 2)
        if long_enough and np.diff(values[one] > values[other]).mean() >= _FEWEST_CROSSINGS
    ]
    gaps = {(one, other): np.nanmedian(np.abs(values[one][1:] - values[other][:-1])) for one, other in pairs}
    if gaps:
        opening, close = min(gaps, key=lambda pair: gaps[pair])
        if gaps[opening, close] < _CLEAR_GAP * gaps.get((close, opening), 0):
            return Bar((opening, high, low, close), close)
    opening, close = high - 1, low + 1
    if low == high + 1 and opening in within and close in within:
        rises = values[close] > values[opening]
        if (opening, close) in pairs or (not headed and (len(rises) <= 2 * FEWEST_ROWS or 0 < rises.mean() < 1)):
            return Bar((opening, high, low, close), close)
    fours = (sorted((*pair, high, low)) for pair in pairs)
    return next((Bar(tuple(four), None) for four in fours if four[3] - four[0] == 3), None)

"""Takes the closing price from each group of columns that quotes one asset, by their headings or else their values."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from models.arrays import Array, Integers
from models.errors import InputError
from models.notes import name_some
from service.datasets.files.choice import Choice
from service.datasets.files.headings import Headings
from service.datasets.files.numbers import NumberReader
from service.datasets.files.vocabulary import Role, plain, split_heading

_RANGE = {Role.OPEN, Role.HIGH, Role.LOW}
_SAMPLED_ROWS = 500
_MOST_COLUMNS = 20
FEWEST_ROWS = 10
"""With fewer, four assets can look like one bar by chance."""

_SHARE_WITHIN = 0.98  # real quotes have a few closes outside the day's range
_WIDEST_RANGE = 1.25  # the median of high / low
_FEWEST_CROSSINGS = 0.2  # the share of rows where the close changes sides with the open; about half, in real quotes
_CLEAR_GAP = 0.7  # one overnight move over two days' move is at most 1 / sqrt(3), unless nights move more than days


def take_quotes(
    choice: Choice, headings: Headings, candidates: list[int], numeric: set[int], *, long: bool
) -> list[int]:
    """Takes one price from each group of columns that quotes one asset. Returns the columns of no such group."""
    roles: dict[int, Role | None] = {}
    bare: dict[str, list[int]] = defaultdict(list)
    named: dict[str, list[int]] = defaultdict(list)
    for column in candidates:
        asset, roles[column] = split_heading(headings.labels[column])
        bare[headings.owners[column]].append(column)
        if asset and roles[column] is not None:
            named[asset].append(column)
    embedded = {column for columns in named.values() for column in columns}
    rest = set(candidates)
    for owner, columns in bare.items():
        own = {column: role for column in columns if (role := roles[column]) is not None and column not in embedded}
        kinds, count = set(own.values()), sum(column in numeric for column in columns)
        many = len(kinds) >= 2 and (2 * len(own) > count or (len(kinds) >= 4 and count <= 40))
        observed = any(plain(headings.labels[column]) == "obs value" for column in own)  # SDMX, among attributes
        lone = min(kinds, default=Role.OTHER).is_price and (long or count <= 1 or observed)
        if (many or lone) and _take_price(choice, headings, owner, own, columns):
            rest -= set(columns)
    for asset, columns in named.items():
        own = {column: role for column in columns if column in rest and (role := roles[column]) is not None}
        if len(set(own.values())) >= 2 and _take_price(choice, headings, asset, own, list(own)):
            rest -= set(own)
    return sorted(rest)


def _take_price(choice: Choice, headings: Headings, asset: str, roles: dict[int, Role], group: list[int]) -> bool:
    best = min(roles.values())
    if not best.is_price:
        if set(roles.values()) >= _RANGE:
            raise InputError(
                "no_close",
                f"There is an open, a high and a low but no close among "
                f"{name_some([headings.of(column) for column in group], 12)}: name the price with the columns option.",
            )
        return False
    prices = [column for column, role in roles.items() if role is best]
    for column in group:
        if column in prices:
            choice.taken[column] = asset if len(prices) == 1 else headings.of(column)
        else:
            role = roles.get(column)
            # Short of a whole range, LOW beside NAV may be two tickers.
            unsure = (role is None or (role in _RANGE and best is Role.PRICE)) and not set(roles.values()) >= _RANGE
            choice.skip(column, "volume" if role is Role.VOLUME else "not the closing price", doubtful=unsure)
    choice.quotes = choice.quotes or len(roles) > 1
    return True


def take_unnamed_quotes(choice: Choice, headings: Headings, reader: NumberReader, rows: Integers) -> None:
    """Where no heading names a close, looks for one in the values. `rows` are each asset's, oldest first."""
    if choice.quotes or not 4 <= len(choice.taken) <= _MOST_COLUMNS:
        return
    values = {column: reader.read(column, rows[-_SAMPLED_ROWS:], headings.of(column)).values for column in choice.taken}
    if not (bars := find_bars(values, headed=bool(headings.rows))):
        return
    for bar in bars:
        if bar.close is None:
            raise InputError(
                "no_close",
                f"{name_some([headings.of(column) for column in bar.columns])} look like one asset's open, high, low "
                "and close. With the columns option, name the close, or all of them if they are assets.",
            )
    for column in values:
        if all(column != bar.close for bar in bars):
            choice.skip(column, "not the closing price", doubtful=True)
        elif len(bars) == 1:
            choice.taken[column] = ""
    choice.quotes = choice.guessed_close = True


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

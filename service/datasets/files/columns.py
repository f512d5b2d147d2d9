"""Decides which columns hold the assets' values."""

import re

import numpy as np

from models.arrays import Integers
from models.errors import InputError
from service.datasets.files.cells import MISSING, NUMBER, matches
from service.datasets.files.choice import Choice
from service.datasets.files.headings import Headings
from service.datasets.files.measures import find_measures
from service.datasets.files.numbers import NumberReader
from service.datasets.files.quotes import take_quotes, take_unnamed_quotes
from service.datasets.files.table import Table
from service.datasets.files.vocabulary import (
    CALENDAR_WORDS,
    COUNTER_WORDS,
    DATE_WORDS,
    LONGEST_TICKER,
    LOOSE_DATE_WORDS,
    MONTHS,
    NAMING_WORDS,
    RETURN_WORDS,
    Role,
    plain,
    role_of,
    split_heading,
)

_YIELD = re.compile(r"\b(?:yields?|yld|ytm|rendite|rendement)\b|殖利率|利回り")


def numeric_columns(table: Table) -> list[int]:
    kinds = table.grid.kinds[table.rows]
    numbers, texts = np.count_nonzero(kinds == NUMBER, axis=0), np.count_nonzero(kinds > NUMBER, axis=0)
    return [c for c in np.flatnonzero((numbers > 0) & (3 * numbers >= texts)).tolist() if c not in table.date_columns]


def choose_columns(
    table: Table,
    headings: Headings,
    reader: NumberReader,
    keys: list[int],
    *,
    in_order: Integers | None = None,
    prices: bool = True,
    rates: bool = False,
) -> Choice:
    """`keys` are the columns that name the assets of a long table. `in_order` has the rows by asset and date.

    With `rates`, columns of yields are taken even beside prices.
    """
    choice, numeric = Choice(), set(numeric_columns(table))
    filled = np.count_nonzero(table.grid.kinds[table.rows] > MISSING, axis=0)
    candidates = []
    for column in range(table.grid.width):
        if column in table.date_columns or column in keys:
            continue
        if not filled[column]:
            if headings.labels[column]:
                role = split_heading(headings.labels[column])[1]
                choice.skip(column, "no values", doubtful=role is None or role.is_price)
        elif keys and plain(headings.labels[column]) in NAMING_WORDS and (column not in numeric or len(numeric) > 1):
            choice.skip(column, "a name or an identifier")
        elif column in numeric and (reason := _bookkeeping(table, headings, column, len(numeric))):
            choice.skip(column, reason)
        else:
            candidates.append(column)
    labels = {column: headings.labels[column] for column in candidates if column in numeric}
    returns = [column for column, label in labels.items() if plain(label) in RETURN_WORDS]
    if (
        not prices
        and len(returns) == 1
        and any((role := role_of(x)) is not None and role.is_price for x in labels.values())
    ):
        choice.taken[returns[0]] = headings.owners[returns[0]]
        choice.skipped |= {column: "not the return" for column in candidates if column not in returns}
        return choice
    for column in find_measures(labels, fields=bool(keys) or any(headings.owners), prices=prices):
        if rates and _YIELD.search(plain(labels[column])):
            choice.taken[column] = headings.of(column)
        else:
            choice.skip(column, "a yield, ratio or other measure", doubtful=True)
        candidates.remove(column)
    for column in take_quotes(choice, headings, candidates, numeric, long=bool(keys)):
        if column not in numeric:
            choice.skip(column, "text", doubtful=not plain(headings.labels[column]).endswith(("flags", "time")))
        elif _is_volume(headings.labels[column]) or (keys and role_of(headings.labels[column]) is Role.VOLUME):
            choice.skip(column, "volume")
        else:
            choice.taken[column] = headings.of(column) if headings.rows else ""
    if headings.rows:
        _check_months(headings, choice)
        _check_unlabelled(table, headings, choice)
        _skip_changes(headings, choice)
    take_unnamed_quotes(choice, headings, reader, table.rows if in_order is None else in_order)
    if not headings.rows:
        _skip_constants(table, choice, reader)
    choice.taken = dict(sorted(choice.taken.items()))
    return choice


def is_counter(table: Table, column: int) -> bool:
    texts = table.grid.column(column, table.rows)
    if not matches(texts, r"^\d{1,9}$").all():
        return False
    return bool((np.diff(texts.cast("int64").to_numpy()) == 1).all())


def _bookkeeping(table: Table, headings: Headings, column: int, numeric: int) -> str | None:
    """Why a column of numbers is no asset."""
    word, dated = plain(headings.labels[column]), bool(table.date_columns)
    leading = numeric > 1 and not (table.grid.kinds[table.rows[0], :column] == NUMBER).any()
    if not (leading or word in CALENDAR_WORDS or word in COUNTER_WORDS):
        return None
    texts = table.grid.column(column, table.rows)
    if numeric < 2 or len(texts) < 2 or not matches(texts, r"^\d{1,9}$").all():
        return None
    values = texts.cast("int64").to_numpy()
    steps = np.diff(values)
    unnamed = word in COUNTER_WORDS | DATE_WORDS | LOOSE_DATE_WORDS or (not word and bool(headings.rows))
    from_one = values[0] <= 1 and (steps == 1).all()
    if not dated and leading and (steps == -1).all() and (unnamed or values[-1] <= 1):
        raise InputError(
            "unordered_rows", f"{headings.of(column)} counts down: put the oldest row first, or add dates."
        )
    if not dated or column < table.date_columns[0]:
        counts = (from_one and len(steps) > 1) or (unnamed and (dated or (steps > 0).all()))
    else:
        counts = unnamed and from_one
    if counts:
        return "a counter"
    in_range = values.max() <= 366 or (values.min() >= 1600 and values.max() <= 2200)
    return "part of the date" if dated and word in CALENDAR_WORDS and (in_range or word == "time") else None


def _is_volume(label: str) -> bool:
    """Among assets, only a heading that no ticker would be: VOL may be one."""
    words = set(plain(label).split())
    if label.lower() == "vol." or words & {"volume", "volumen"}:
        return True
    return role_of(label) is Role.VOLUME and (len(label) > LONGEST_TICKER or not label.isascii())


def _skip_changes(headings: Headings, choice: Choice) -> None:
    """Beside named assets, a column such as `Change %` is no asset. A short word may be a ticker."""
    labels = {column: headings.labels[column] for column in choice.taken}
    changes = [
        c
        for c, label in labels.items()
        if role_of(label) is Role.OTHER and (len(label) > LONGEST_TICKER or "%" in label)
    ]
    for column in changes if len(changes) < len(labels) else []:
        choice.skip(column, "not a price", doubtful=True)


def _check_months(headings: Headings, choice: Choice) -> None:
    months = {MONTHS.get(headings.labels[column].lower().rstrip(".")) for column in choice.taken} - {None}
    if len(months) >= 4 and 2 * len(months) > len(choice.taken):
        raise InputError(
            "calendar_table",
            "The columns are months of one series, not assets. Send one row for each date, or set the columns option.",
        )


def _check_unlabelled(table: Table, headings: Headings, choice: Choice) -> None:
    """Numbers to the right of the last heading are most often the halves of numbers with bare commas."""
    grid = table.grid
    last = max((column for column, label in enumerate(headings.labels) if label), default=0)
    for column in [*choice.taken, *choice.skipped]:
        rows = table.rows[grid.kinds[table.rows, column] == NUMBER] if not headings.labels[column] else []
        if len(rows) and column > last and grid.delimiter and not grid.transposed:
            raise InputError(
                "unequal_lengths",
                f"There are more values than headings in {grid.where(rows[0])}. Quote numbers that hold the delimiter, "
                "or set header_row, delimiter or columns.",
            )
        if column in choice.taken and 0 < 2 * len(rows) < len(table.rows):
            choice.skip(column, "a few numbers without a heading", doubtful=True)


def _skip_constants(table: Table, choice: Choice, reader: NumberReader) -> None:
    """Without headings, a constant is a code."""
    if len(table.rows) < 3 or not 1 < len(choice.taken) <= 20:
        return
    values = {column: reader.read(column, table.rows, f"column {column + 1}").values for column in choice.taken}
    constant = [column for column, series in values.items() if (series == series[0]).all()]
    for column in constant if len(constant) < len(values) else []:
        choice.skip(column, "a constant without a heading", doubtful=True)

"""Chooses which of a table's date columns date its values, and reads them."""

from bisect import bisect
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Integers
from service.datasets.files.cells import DATE
from service.datasets.files.columns import is_counter
from service.datasets.files.date_columns import unreadable_dates
from service.datasets.files.dates import ReadDates, read_dates
from service.datasets.files.headings import Headings
from service.datasets.files.options import ReadOptions
from service.datasets.files.table import Table
from service.datasets.files.vocabulary import DATE_WORDS, is_date_heading, plain


@dataclass(frozen=True, eq=False)
class Calendar:
    """A column of dates, the rows in which it has one, and those dates."""

    column: int
    rows: Integers
    dates: ReadDates


def read_calendars(table: Table, headings: Headings, numeric: list[int], options: ReadOptions) -> list[Calendar]:
    """The date columns in use. Each dates the values between it and the next."""
    grid = table.grid
    if not table.date_columns and options.date_column != "none":
        for column in numeric:
            dating = is_date_heading(headings.labels[column], loosely=column == 0)
            if dating and len(numeric) > 1 and not is_counter(table, column):
                raise unreadable_dates(grid, column)
    neighbours: dict[int, list[int]] = {}
    for column in table.date_columns:
        if (grid.kinds[table.rows, column] == DATE).any():
            neighbours.setdefault(bisect(numeric, column), []).append(column)

    def variety(column: int) -> float:
        rows = table.rows[grid.kinds[table.rows, column] == DATE]
        return len(grid.column(column, rows).unique()) / len(rows)

    def merit(column: int) -> tuple[bool, bool, float]:
        complete = (grid.kinds[table.rows, column] == DATE).mean() > 0.5
        return complete, plain(headings.labels[column]) in DATE_WORDS, round(variety(column), 2)

    columns = [max(group, key=merit) for group in neighbours.values()]
    if len(columns) > 1:
        alike = len({plain(headings.labels[column]).rstrip("0123456789 ") for column in columns}) == 1
        apart = [column for column in columns if column < numeric[-1] and (alike or variety(column) > 0.9)]
        columns = apart if len(apart) > 1 else [max(columns, key=merit)]
    rows = [table.rows[grid.kinds[table.rows, column] == DATE] for column in columns]
    if not columns:
        return []
    texts = grid.texts.take(np.concatenate([grid.places[at, column] for column, at in zip(columns, rows, strict=True)]))
    every = np.concatenate(rows)
    read = read_dates(texts, headings.labels[columns[0]], lambda position: grid.where(every[position]), options)
    parts = np.split(read.days, np.cumsum([len(at) for at in rows])[:-1])
    return [Calendar(c, at, replace(read, days=days)) for c, at, days in zip(columns, rows, parts, strict=True)]

"""Finds the tables of holdings in a grid, among preambles, captions, other tables and legal footers."""

import re
from dataclasses import replace

import numpy as np

from models.arrays import Integers
from models.errors import InputError
from models.notes import Note, info, name_some, warning
from service.datasets.files.cells import DATE, EMPTY, NUMBER, TEXT
from service.datasets.files.grid import Grid
from service.datasets.holdings.headings import (
    SIZES,
    Column,
    Columns,
    asset_column,
    find_columns,
    lists_events,
    lists_holdings,
    meaning,
    named_columns,
)
from service.datasets.holdings.lines import Table
from service.datasets.holdings.options import HoldingsOptions

_TICKER = re.compile(r"[A-Z0-9^][A-Z0-9.=/*-]{0,11}(?: [A-Z]{1,2})?")
_TELLING_CAPTION = re.compile(r"(?i)\b(?:shorts?(?!.term)|sold short|written)\b")
_LONGEST_TITLE = 100


def find_tables(grid: Grid, options: HoldingsOptions) -> tuple[list[Table], list[Note]]:
    """Each table runs to the next row of headings. Captions name the tables only if they tell them apart."""
    rows = np.flatnonzero((grid.lines >= (options.first_row or 1)) & (grid.lines <= (options.last_row or np.inf)))
    headers = _headers(grid, rows, options)
    tables: list[Table] = []
    notes = []
    for header, end in zip(headers, [*headers, len(grid.lines)][1:], strict=True):
        columns, under = headers[header], rows[(rows > header) & (rows < end)]
        if not lists_holdings(columns):
            if tables and len(under):
                notes.append(_skipped_table(grid, header, columns, len(under)))
        elif (table := _table(grid, header, columns, under)).rows.size:
            captions = np.setdiff1d(under[under < table.rows[-1]], table.rows)
            tables.append(replace(table, captions={row: " ".join(filter(None, grid.row(row))) for row in captions}))
            notes += _caption_notes(grid, captions)
    if len({table.title for table in tables}) < 2:
        tables = [replace(table, title="") for table in tables]
    return tables, notes


def _skipped_table(grid: Grid, header: int, columns: Columns, rows: int) -> Note:
    if lists_events(columns):
        return info(
            "skipped_trades", f"The table of trades or payments that starts in {grid.where(header)} was not read."
        )
    message = (
        f"The headings in {grid.where(header)} are not those of holdings, so the rows under them were not read: "
        f"{rows:,} in all. If they are holdings, give them the headings of the table above."
    )
    return warning("skipped_holdings", message)


def _caption_notes(grid: Grid, rows: Integers) -> list[Note]:
    """Rows of words among the holdings. Some say that what follows is not simply shares held."""
    captions = [f"{' '.join(filter(None, grid.row(row)))[:60]} ({grid.where(row)})" for row in rows]
    if telling := [caption for caption in captions if _TELLING_CAPTION.search(caption)]:
        message = (
            f"These captions were ignored: {name_some(telling)}. Check that the rows under them were read rightly: "
            "a short position needs a minus sign."
        )
        return [warning("ignored_captions", message)]
    message = f"These rows have no size, and were taken as captions: {name_some(captions)}."
    return [info("caption_rows", message)] if captions else []


def _headers(grid: Grid, rows: Integers, options: HoldingsOptions) -> dict[int, Columns]:
    """The rows without numbers that have two known headings, and all the columns that the options name."""
    kinds = grid.kinds[rows]
    worded = rows[((kinds == TEXT).sum(axis=1) > 1) & ~np.isin(kinds, (NUMBER, DATE)).any(axis=1)]
    named = {column: given for column, given in named_columns(options).items() if given != "none"}
    by_number = any(given.isdigit() for given in named.values())
    headers: dict[int, Columns] = {}
    for row in worded.tolist():
        headings = grid.row(row)
        columns = find_columns(headings, options)
        recognised = sum(meaning(heading) is not None for heading in headings)
        if recognised > 1 or (lists_holdings(columns) and not (by_number and headers)):
            headers[row] = columns if named.keys() <= columns.keys() else {}
    return headers


def _table(grid: Grid, header: int, columns: Columns, rows: Integers) -> Table:
    """Keeps the rows that have a size or a ticker. The others are captions and footers."""
    sized = (grid.kinds[rows][:, [columns[size] for size in SIZES if size in columns]] == NUMBER).any(axis=1)
    figures = (grid.kinds[rows] == NUMBER).any(axis=1)
    filled = (grid.kinds[rows] != EMPTY).sum(axis=1)
    before_end = np.arange(len(rows)) < np.flatnonzero(sized).max(initial=0)
    assets = grid.column(asset_column(columns) or 0, rows).to_pylist()
    tickers = np.array([_TICKER.fullmatch(asset) is not None for asset in assets], bool)
    rows = rows[sized | (figures & before_end) | (tickers & ((filled > 1) | (len(set(columns.values())) == 2)))]
    _check_widths(grid, header, rows)
    above = [cell for cell in grid.row(header - 1) if cell] if header else []
    title = above[0] if len(above) == 1 and len(above[0]) <= _LONGEST_TITLE else ""
    return Table(grid, header, _without_false_quantities(grid, header, columns, rows), rows, title.replace("/", "-"))


def _without_false_quantities(grid: Grid, header: int, columns: Columns, rows: Integers) -> Columns:
    """A column headed `Position` may hold names, sides or the numbers 1, 2, 3, and not quantities."""
    index = columns.get(Column.QUANTITY)
    if index is None or not grid.cell(header, index).lower().startswith("pos"):
        return columns
    others: Columns = {column: at for column, at in columns.items() if column is not Column.QUANTITY}
    if not lists_holdings(others):
        return columns
    if not (grid.kinds[rows, index] == NUMBER).any():
        return {Column.SIDE: index} | others
    return others if grid.column(index, rows[:3]).to_pylist() == ["1", "2", "3"] else columns


def _check_widths(grid: Grid, header: int, rows: Integers) -> None:
    """A delimiter inside a name or a number moves the cells after it under the wrong headings."""
    width = np.flatnonzero(grid.kinds[header] != EMPTY).max() + 1
    overlong = (grid.kinds[rows, width:] != EMPTY).any(axis=1)
    if grid.delimiter and overlong.any():
        raise InputError(
            "shifted_row",
            f"There are more cells than headings in {grid.where(rows[overlong][0])}. Put quotation marks around a "
            "name or number that holds the delimiter, or give the last column a heading.",
        )

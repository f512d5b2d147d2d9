"""Reads the headings of a table: one row, several stacked, or none."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.errors import InputError
from service.datasets.files.cells import DATE, NUMBER
from service.datasets.files.measures import is_measure
from service.datasets.files.options import ReadOptions
from service.datasets.files.table import Table
from service.datasets.files.vocabulary import (
    DATE_WORDS,
    LOOSE_TICKER_WORDS,
    TICKER_WORDS,
    is_date_heading,
    plain,
    role_of,
)

_MOST_ROWS = 40
_PROSE_WORDS = re.compile(r"\b(?:the|an?|is|are|was|were|that|which|this|these|it|and|to|for|with|by|from|over|as)\b")


@dataclass(frozen=True)
class Headings:
    labels: list[str]
    """For each column; empty if it has none."""
    owners: list[str]
    """For each column, the asset that another row of stacked headings names; else empty."""
    rows: list[int]
    """The row of labels, then that of owners."""

    def of(self, column: int) -> str:
        name = f"{self.owners[column]} {self.labels[column]}".strip()
        return re.sub(r"[\x00-\x1f\x7f]", "", name) or f"column {column + 1}"


def read_headings(table: Table, numeric: Sequence[int], options: ReadOptions) -> Headings:
    """`numeric` are the columns that hold numbers."""
    grid, first = table.grid, int(table.rows[0])
    blank = [""] * grid.width
    if options.header_row == 0:
        return Headings(blank, blank, [])
    above = {row: _beside_dates(table, grid.row(row)) for row in range(max(first - _MOST_ROWS, 0), first)}
    key = table.date_columns[0] if table.date_columns else 0
    if options.header_row:
        if not len(given := np.flatnonzero(grid.lines == options.header_row)):
            raise InputError(
                "no_table", f"header_row is {options.header_row}, but that row is empty. Correct it, or leave it out."
            )
        main = int(given[0])
        above[main] = grid.row(main)
    else:
        ranks = {row: _rank(table, row, cells, key, numeric) for row, cells in above.items()}
        if not ranks or not ranks[main := max(ranks, key=lambda row: ranks[row])][0]:
            return Headings(blank, blank, [])
    labels = above.pop(main)
    if _lacks_first_heading(table, main, labels):
        labels = ["", *labels[:-1]]
    repeats = len({labels[column] for column in numeric if labels[column]}) < sum(bool(labels[c]) for c in numeric)
    if not repeats and not _are_roles(labels, numeric):
        return Headings(labels, blank, [main])
    for row in sorted(above, key=lambda row: (not _names_assets(above[row][key]), row > main, abs(row - main))):
        owners = _spread(above[row])
        distinct = len({(owners[column], labels[column]) for column in numeric}) == len(numeric)
        meant = repeats or _names_assets(above[row][key])
        if distinct and meant and any(above[row][1:]) and _is_text(table, row, numeric):
            if _are_roles(owners, numeric) and not _are_roles(labels, numeric):
                return Headings(owners, labels, [row, main])
            return Headings(labels, owners, [main, row])
    return Headings(labels, blank, [main])


def _beside_dates(table: Table, cells: list[str]) -> list[str]:
    """Where each security has its own dates, its name stands above those, and is meant for the column beside them."""
    for column in table.date_columns if len(table.date_columns) > 1 else []:
        if column + 1 < len(cells) and not cells[column + 1] and not is_date_heading(cells[column]):
            cells[column + 1] = cells[column]
    return cells


def _spread(cells: list[str]) -> list[str]:
    """A merged cell has its text in its first column only."""
    spread = cells[:1]
    for cell in cells[1:]:
        spread.append(cell or spread[-1])
    return spread


def _rank(table: Table, row: int, cells: list[str], key: int, numeric: Sequence[int]) -> tuple[int, ...]:
    """How much a row looks like the labels. The first figure is 0 if it cannot be."""
    named = [cells[column] for column in numeric if cells[column]]
    dated = bool(table.date_columns) and is_date_heading(cells[key])
    shifted = _lacks_first_heading(table, row, cells)
    covers = 2 * len(named) >= len(numeric) or (dated and bool(named)) or shifted
    figures = np.isin(table.grid.kinds[row, numeric], (NUMBER, DATE)).mean() > 0.5
    return (
        covers and (_is_text(table, row, numeric) or (dated and len(set(named)) == len(numeric) > 1) or not figures),
        row + 1 == table.rows[0] or not _is_prose(cells, key),
        2 * len(named) >= len(numeric),
        dated and len(set(named)) == len(numeric) and _stands_alone(table, row),
        _are_roles(cells, numeric),
        _names_assets(cells[key]) and len(named) == len(numeric),
        dated,
        len(set(named)) == len(numeric),
        _is_text(table, row, numeric),
        len(named),
        -row if not cells[key] and table.date_columns else -len(table.grid.lines),
        row,
    )


def _stands_alone(table: Table, row: int) -> bool:
    """Whether a row is the only one between an empty row and the values."""
    lines = table.grid.lines
    return bool(row and row + 1 == table.rows[0] and lines[row] - lines[row - 1] > 1)


def _is_prose(cells: list[str], key: int) -> bool:
    """A sentence that its commas have cut into cells, or a setting such as `Index Level:`."""
    if not cells[key] or plain(cells[key]) in DATE_WORDS or _names_assets(cells[key]):
        return False
    line = " ".join(cells).strip()
    return (
        cells[key].endswith(":")
        or len(_PROSE_WORDS.findall(line)) >= 2
        or (line.endswith(".") and len(cells[key].split()) > 2)
    )


def _is_text(table: Table, row: int, numeric: Sequence[int]) -> bool:
    """Whole numbers may be tickers."""
    grid = table.grid
    kinds = grid.kinds[row, numeric]
    cells = grid.row(row) if (kinds == NUMBER).any() else []
    return not (kinds == DATE).any() and all(cells[c].isdigit() for c in np.array(numeric)[kinds == NUMBER])


def _names_assets(key: str) -> bool:
    return plain(key) in TICKER_WORDS or plain(key) in LOOSE_TICKER_WORDS - {"currency", "moneda", "moeda", "id"}


def _are_roles(cells: list[str], numeric: Sequence[int]) -> bool:
    return 2 * sum(role_of(cells[c]) is not None or is_measure(cells[c]) for c in numeric) > len(numeric)


def _lacks_first_heading(table: Table, row: int, cells: list[str]) -> bool:
    """R writes no heading, not even an empty one, above the names of the rows."""
    grid = table.grid
    if grid.delimiter is None or grid.transposed or row + 1 != table.rows[0] or is_date_heading(cells[0]):
        return False
    one_short = np.count_nonzero(grid.places[row]) + 1 == grid.width and all(cells[:-1])
    named_rows = table.date_columns[:1] == [0] or [grid.cell(at, 0) for at in table.rows[:3]] == ["1", "2", "3"]
    if grid.delimiter == "comma" and grid.width > 2:  # or the surplus cell is what follows a decimal comma
        last = grid.column(grid.width - 1, table.rows[:50]).to_pylist()
        one_short = one_short and not all(map(str.isdigit, last))
    sentence = grid.width == 2 and len(cells[0].split()) > 2
    return bool(one_short and named_rows and not sentence and (grid.kinds[table.rows, -1] == NUMBER).any())

"""Finds the rows of values among a grid's titles, headings and notes."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from models.arrays import Integers
from models.errors import InputError
from models.notes import Note, info, name_some, warning
from service.datasets.files.cells import DATE, EMPTY, MISSING, NUMBER, TEXT, Mask, matches
from service.datasets.files.date_columns import find_date_columns, unreadable_dates
from service.datasets.files.dates import SERIAL
from service.datasets.files.grid import Grid
from service.datasets.files.options import ReadOptions
from service.datasets.files.vocabulary import NAMING_WORDS, is_date_heading, plain

_HEADING_ROWS = 5
_MOST_BREAKS = 50  # each is compared with all the rows above it


@dataclass(frozen=True, eq=False)
class Table:
    grid: Grid
    date_columns: list[int]
    rows: Integers
    """The rows of values."""
    passed_over: Integers
    """The rows that are not read, apart from titles and headings."""

    second_table: int | None = None
    """The row at which another table starts, which is not read."""

    def notes(self) -> list[Note]:
        """What was left out above, within and below the table."""
        notes = [] if self.second_table is None else [self._second_table_note(self.second_table)]
        numeric = self.passed_over[(self.grid.kinds[self.passed_over] == NUMBER).any(axis=1)]
        inside = self.passed_over[(self.rows[0] < self.passed_over) & (self.passed_over < self.rows[-1])]
        if len(rows := np.union1d(numeric, inside)):
            start = next(filter(None, self.grid.row(rows[0])))[:40]
            message = (
                f"Rows outside the table were skipped: {name_some(self.grid.lines[rows].astype(str).tolist(), 5)}, "
                f"starting with {start!r}. Set first_row and last_row to read other rows."
            )
            notes.append(info("skipped_rows", message))
        return notes

    def _second_table_note(self, row: int) -> Note:
        """A table for the same dates is an alternative. One for other dates may be the rest of the history."""
        grid, column = self.grid, min(self.date_columns, default=0)
        below = grid.column(column, slice(row, None))
        alternative = pc.any(pc.is_in(below, grid.column(column, self.rows))).as_py() and len(self.rows) > 1
        start = next(filter(None, grid.row(row)))[:60]
        message = (
            f"Only the first table was read. A second starts in {grid.where(row)} with {start!r}. "
            "To read that one, set first_row and last_row; to join them, send each as a file."
        )
        return (info if alternative else warning)("skipped_tables", message)


def find_table(grid: Grid, options: ReadOptions) -> Table:
    if not (grid.kinds == NUMBER).any():
        raise _no_table(grid)
    if options.transpose or (options.transpose is None and _dates_run_across(grid)):
        grid = grid.transpose()
    allowed = (grid.lines >= (options.first_row or 0)) & (grid.lines > (options.header_row or 0))
    allowed &= grid.lines <= (options.last_row or np.inf)
    if not allowed.all():  # what is outside the given rows must not sway the guesses
        grid = replace(grid, kinds=np.where(allowed[:, None] | (grid.kinds < NUMBER), grid.kinds, np.int8(TEXT)))
        if not (grid.kinds == NUMBER).any():
            raise InputError("no_table", "The chosen rows hold no numbers. Correct header_row, first_row or last_row.")
    return _first_table(grid, allowed, options)


def _first_table(grid: Grid, allowed: Mask, options: ReadOptions) -> Table:
    whole = grid
    grid, columns = find_date_columns(grid, options)
    rows, end = _dated_rows(grid, columns, allowed) if columns else (_undated_rows(grid, allowed, options), None)
    if end is not None:  # the second table must not sway the guesses either
        kinds = whole.kinds.copy()
        kinds[end:] = EMPTY
        alone = _first_table(replace(whole, kinds=kinds), allowed, options)
        return replace(alone, second_table=alone.second_table or end)
    passed = np.ones(len(allowed), bool)
    passed[rows] = False
    passed[: rows[0]] &= _like_values(grid, int(rows[0]))
    return Table(grid, columns, rows, np.flatnonzero(passed))


def _like_values(grid: Grid, first: int) -> Mask:
    """Which rows above the table have decimals where its first row has numbers, and no heading of dates."""
    alike = np.zeros(first, bool)
    for column in np.flatnonzero(grid.kinds[first] == NUMBER)[:5].tolist():
        alike |= (grid.kinds[:first, column] == NUMBER) & matches(grid.column(column, slice(first)), r"\d[.,]\d")
    if first and any(map(is_date_heading, grid.row(first - 1))):
        alike[-1] = False
    return alike


def _no_table(grid: Grid) -> InputError:
    start = f" It starts with {' '.join(grid.row(0))[:60].strip()!r}." if len(grid.lines) else ""
    return InputError(
        "no_table", f"The file has no rows of numbers.{start} If it does have some, set delimiter or first_row."
    )


def _dates_run_across(grid: Grid) -> bool:
    """A row has dates with numbers under them, and no column outside those has dates of any form."""
    dated = grid.kinds == DATE
    across, down = dated.sum(axis=1), dated.sum(axis=0)
    row = int(across.argmax())
    if np.count_nonzero(dated[row] & (grid.kinds[row:] == NUMBER).any(axis=0)) < 2 or across[row] <= down.max():
        return False
    labels = grid.column(int((grid.kinds != EMPTY).any(axis=0).argmax()))
    return bool(down[~dated[row]].max(initial=0) < 2 and matches(labels, r"^\d{5,}").sum() <= across[row])


def _dated_rows(grid: Grid, columns: list[int], allowed: Mask) -> tuple[Integers, int | None]:
    """The rows of values, and the row at which a second table starts."""
    keys, others = grid.kinds[:, columns], np.delete(grid.kinds, columns, axis=1)
    dated, valued = (keys == DATE).any(axis=1), (others == NUMBER).any(axis=1)
    for column in columns:  # cells that lost their date format
        if len(bare := np.flatnonzero((grid.kinds[:, column] == NUMBER) & valued)):
            serials = bare[matches(grid.column(column, bare), f"^{SERIAL}$")]
            grid.kinds[serials, column], dated[serials] = DATE, True
    if not len(full := np.flatnonzero(dated & valued)):
        raise _no_table(grid)
    numeric = np.count_nonzero(others[full] == NUMBER, axis=0) > np.count_nonzero(others[full] == TEXT, axis=0)
    first, last = int(full[0]), int(full[-1])
    quiet = dated & ~(others == DATE).any(axis=1)
    while (
        first
        and quiet[first - 1]
        and grid.lines[first] - grid.lines[first - 1] == 1
        and _is_value_row(grid, first - 1, first)
    ):
        first -= 1
    while last + 1 < len(dated) and dated[last + 1] and grid.lines[last + 1] - grid.lines[last] == 1:
        last += 1
    for row in (first - 1, last + 1):
        if 0 <= row < len(dated) and allowed[row] and valued[row]:
            key = grid.cell(row, columns[0])
            adjacent = abs(grid.lines[row] - grid.lines[first if row < first else last]) == 1
            if adjacent and (len(re.findall(r"\d", key)) > len(key) / 2 or re.match(r"\w*\W*\d+\D+\d", key)):
                raise _undated_row(grid, row, columns[0])
    strays = first + np.flatnonzero(~dated[first : last + 1])
    if len(strays) and (end := _end_of_first_table(grid, columns, dated, first, strays)):
        return first + np.flatnonzero(dated[first:end]), end
    if len(faulty := strays[(others[strays][:, numeric] == NUMBER).any(axis=1)]):
        headings = _rows_above(grid, first)
        if undated := [row for row in faulty.tolist() if tuple(grid.row(row)) not in headings]:
            raise _undated_row(grid, undated[0], columns[0])
    return first + np.flatnonzero(dated[first : last + 1]), None


def _rows_above(grid: Grid, first: int) -> set[tuple[str, ...]]:
    return {tuple(grid.row(row)) for row in range(max(first - _HEADING_ROWS, 0), first)}


def _end_of_first_table(grid: Grid, columns: list[int], dated: Mask, first: int, strays: Integers) -> int | None:
    """The row where a second table starts: one with other headings, or with other values for the same dates.

    `strays` are the undated rows among the dated ones. Headings that only start a new page do not end the table.
    """
    numeric = (grid.kinds[first : strays[0]] == NUMBER).any(axis=0)
    above = _rows_above(grid, first)
    naming = [at for row in above for at, cell in enumerate(row) if plain(cell) in NAMING_WORDS]
    keys = sorted({*np.flatnonzero(grid.kinds[first] >= DATE).tolist(), *columns, *naming})
    for count, run in enumerate(np.split(strays, np.flatnonzero(np.diff(strays) > 1) + 1)):
        kinds = grid.kinds[run][:, numeric]
        valued = (kinds == NUMBER).any(axis=1) & [tuple(grid.row(row)) not in above for row in run]
        worded = (kinds > NUMBER).sum(axis=1) > np.minimum(numeric.sum(), (grid.kinds[run] != EMPTY).sum(axis=1)) / 2
        titles = run[worded & ~valued & (kinds > NUMBER).any(axis=1)]
        if valued[0]:
            return None
        if len(titles) and (valued.any() or tuple(grid.row(titles[-1])) not in above):
            return int(run[0])
        if count < _MOST_BREAKS and _contradicts(
            grid, keys, first + np.flatnonzero(dated[first : run[0]]), run[-1] + 1
        ):
            return int(run[0])
    return None


def _contradicts(grid: Grid, keys: list[int], rows: Integers, row: int) -> bool:
    """Whether `row` has other values than one of `rows` with the same date and names."""
    for column in keys:
        rows = rows[pc.equal(grid.column(column, rows), grid.cell(row, column)).to_numpy(zero_copy_only=False)]
    return len(rows) > 0 and all(grid.row(other) != grid.row(row) for other in rows[:_HEADING_ROWS])


def _is_value_row(grid: Grid, row: int, like: int) -> bool:
    """A dated row without numbers is one of values unless it is a row of headings, with text in every cell."""
    return not (grid.kinds[row][grid.kinds[like] == NUMBER] == TEXT).all() or (grid.kinds[like] == NUMBER).sum() == 1


def _undated_row(grid: Grid, row: int, column: int) -> InputError:
    return InputError(
        "unreadable_date",
        f"There are values in {grid.where(row)}, but its date is {grid.cell(row, column)[:40]!r}. "
        "Correct it, or set date_format, first_row or last_row.",
    )


def _undated_rows(grid: Grid, allowed: Mask, options: ReadOptions) -> Integers:
    valued = (grid.kinds == NUMBER).any(axis=1)
    kinds = grid.kinds[valued]
    numeric = np.count_nonzero(kinds == NUMBER, axis=0) > np.count_nonzero(kinds > NUMBER, axis=0)
    if not len(clean := np.flatnonzero(valued & ~(grid.kinds[:, numeric] > NUMBER).any(axis=1))):
        raise _no_table(grid)
    first, last = int(clean[0]), int(clean[-1])
    if options.header_row is None and options.first_row is None and first < last and _are_headings(grid, first):
        first += 1
    while first > 1 and allowed[first - 1] and (grid.kinds[first - 1] <= MISSING).all():
        first -= 1
    while last + 1 < len(allowed) and allowed[last + 1] and (grid.kinds[last + 1] <= MISSING).all():
        last += 1
    above = first - 1
    if first and allowed[above] and any(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in grid.row(above)):
        first = above  # values with a fault among them, which reading them will name
    rows = np.arange(first, last + 1)
    if options.date_column != "none":
        for column in np.flatnonzero(~numeric).tolist():
            if len(grid.column(column, rows[grid.kinds[rows, column] > NUMBER]).unique()) > len(rows) // 2 or (
                (grid.kinds[rows, column] != EMPTY).all() and len(grid.column(column, rows).unique()) > 1
            ):
                raise unreadable_dates(grid, column)
    return rows


def _are_headings(grid: Grid, row: int) -> bool:
    """Numbers as headings: 0, 1, 2 as pandas writes them, or codes beside the empty heading of a counter."""
    cells = grid.row(row)
    named = [cell for cell in cells if cell]
    if named == [str(number) for number in range(len(named))] and not row:
        return len(named) > 1 or not cells[0] or not grid.cell(1, 0).isdigit()
    return not cells[0] and all(map(str.isdigit, named)) and grid.cell(row + 1, 0) in ("0", "1") and not row

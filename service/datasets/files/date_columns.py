"""Finds the columns that date the rows, whatever form the dates have."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pyarrow as pa

from models.arrays import Integers
from models.errors import InputError
from models.notes import name_some
from service.datasets.files import dates
from service.datasets.files.cells import DATE, EMPTY, NUMBER, TEXT, Texts, matches
from service.datasets.files.grid import Grid
from service.datasets.files.options import ReadOptions
from service.datasets.files.vocabulary import DATE_WORDS, DAY_WORDS, MONTH_WORDS, YEAR_WORDS, is_date_heading, plain

TOP_ROWS = 100


def find_date_columns(grid: Grid, options: ReadOptions) -> tuple[Grid, list[int]]:
    """The grid with every date marked as one, and the columns; none if the rows are undated."""
    if options.date_column == "none":
        return grid, []
    top = _top(grid)
    given = None if options.date_column is None else find_column(top, options.date_column, "date_column")
    headed = [column for column in range(grid.width) if _is_headed(top, column)]
    if options.date_format:
        column = (
            given if given is not None else headed[0] if headed else int((grid.kinds != EMPTY).any(axis=0).argmax())
        )
        return _formatted(grid, column, options.date_format), [column]
    dated, numbers = (np.count_nonzero(grid.kinds == kind, axis=0) for kind in (DATE, NUMBER))
    beside_values = np.count_nonzero(grid.kinds[(grid.kinds == NUMBER).any(axis=1)] == DATE, axis=0)
    found = np.flatnonzero((beside_values > 0) & (dated >= numbers) & (dated >= min(2, numbers.max()))).tolist()
    rows = int(numbers.max())
    if all(5 * dated[column] < rows for column in found):  # dates in titles
        found = []
    for column in [given] if given is not None else sorted({*headed, int((numbers > 0).argmax())}):
        dated_already = (grid.kinds[:, found][grid.kinds[:, column] == NUMBER] == DATE).any()
        if dated_already and column != given and not any(plain(row[column]) in DATE_WORDS for row in top):
            continue
        if (marked := _numeric(grid, column, column in headed or column == given, options)) is not None:
            grid, found = marked, sorted({*found, column})
    if given is not None:
        if given not in found:
            raise unreadable_dates(grid, given)
        return grid, [given]
    return (grid, found) if found else _composed(grid, top)


def find_column(headings: list[list[str]], wanted: str, option: str) -> int:
    """A column by a heading in any of these rows, else by its number."""
    for fold in (str, plain):
        for row in reversed(headings):
            if fold(wanted) and fold(wanted) in (folded := [fold(heading) for heading in row]):
                return folded.index(fold(wanted))
    if headings and re.fullmatch("[0-9]{1,9}", wanted) and 0 < int(wanted) <= len(headings[0]):
        return int(wanted) - 1
    known = name_some([heading[:40] for heading in headings[-1] if heading] if headings else [], 20)
    raise InputError(
        "unknown_column",
        f"The {option} option names {wanted}, but there is no such column. The headings are: {known or 'none'}.",
    )


def unreadable_dates(grid: Grid, column: int) -> InputError:
    rows = np.flatnonzero(grid.kinds[:, column] != EMPTY)
    row = int(rows[len(rows) // 2]) if len(rows) else 0
    return InputError(
        "unreadable_date",
        f"Column {column + 1} seems to date or name the rows, but {grid.cell(row, column)[:40]!r} in "
        f"{grid.where(row)} is not a date. Set date_format or date_column; date_column=none reads undated rows.",
    )


def _top(grid: Grid) -> list[list[str]]:
    """The rows near the top that may be headings, with their numbers and dates blanked."""
    rows = np.flatnonzero((grid.kinds[:TOP_ROWS] == TEXT).any(axis=1))
    rows = rows[~((grid.kinds[rows] == DATE).any(axis=1) & (grid.kinds[rows] == NUMBER).any(axis=1))]
    top = [
        [text if kind == TEXT else "" for text, kind in zip(grid.row(row), grid.kinds[row], strict=True)]
        for row in rows
    ]
    return top or [[""] * grid.width]


def _is_headed(top: list[list[str]], column: int) -> bool:
    return any(row[column] and is_date_heading(row[column], loosely=column < 2) for row in top)


def _numeric(grid: Grid, column: int, headed: bool, options: ReadOptions) -> Grid | None:
    """Marks compact dates, serial numbers and Unix times. They need a heading that says so, or to run like dates."""
    rows = np.flatnonzero(grid.kinds[:, column] == NUMBER)
    texts = grid.column(column, rows)
    if (moments := _unix_times(texts)) and (headed or _run_like_dates(pa.array(moments), True, options)):
        return grid.rewrite(column, rows, moments)
    if not len(rows) or texts[0].as_py() in ("0", "1"):
        return None
    for pattern in (r"\d{7,8}(?:\.0+)?", r"\d{6}", dates.SERIAL, dates.UNIX):
        fitting = matches(texts, f"^(?:{pattern})$")
        if 2 * fitting.sum() <= len(rows):
            continue
        alone = np.count_nonzero(grid.kinds[rows] == NUMBER) == len(rows)
        leading, named = _first_block(grid, rows[fitting], column)
        if alone or not (headed or _run_like_dates(grid.column(column, leading), named, options)):
            return None
        kinds = grid.kinds.copy()
        kinds[rows[fitting], column] = DATE
        return replace(grid, kinds=kinds)
    return None


def _unix_times(texts: Texts) -> list[str]:
    """As timestamps, if they reach back before 1973: those have fewer digits, so the longest must give the unit."""
    usual = matches(texts, f"^(?:{dates.UNIX})$")
    if usual.all() or not usual.any() or not matches(texts, r"^-?\d{1,19}(?:\.0+)?$").all():
        return []
    counts = texts.cast(pa.float64()).to_numpy()
    digits = len(str(int(np.abs(counts).max())))
    seconds = counts // 1000 ** ((digits - 9) // 3)  # seconds have 9 or 10 digits, and each finer unit 3 more
    if np.median(np.diff(np.unique(seconds))) < 3600 or np.abs(seconds).max() > 1e10:
        return []
    return [f"{moment}Z" for moment in seconds.astype(np.int64).astype("datetime64[s]")]


def _first_block(grid: Grid, rows: Integers, column: int) -> tuple[Integers, bool]:
    """Those of `rows` above the headings of any second table, and whether the column has a heading above them."""
    worded = np.flatnonzero((grid.kinds == TEXT).any(axis=1) & ~(grid.kinds == NUMBER).any(axis=1))
    above, below = worded[worded < rows[0]], worded[worded > rows[0]]
    named = len(above) > 0 and grid.kinds[above[-1], column] == TEXT
    return rows[rows < below[0]] if len(below) else rows, bool(named)


def _run_like_dates(texts: Texts, named: bool, options: ReadOptions) -> bool:
    """Eight digits are seldom all dates by chance. Shorter numbers may be prices, the more so if they have a name."""
    try:
        days = dates.read_dates(texts, "", str, options).days
    except InputError as error:
        return error.code.startswith("ambiguous")
    if named and matches(texts, r"[.,]0*[1-9]").any():
        return False
    if matches(texts, r"^\d{7,8}(?:\.|$)").all() and days.min() < days.max():
        return True
    steps = np.diff(days).astype(np.int64)
    if len(steps) < (19 if named else 1):
        return False
    return bool(abs(np.sign(steps).mean()) >= (0.9 if len(steps) > 50 else 1) and np.median(np.abs(steps)) <= 31)


def _formatted(grid: Grid, column: int, pattern: str) -> Grid:
    def read(text: str) -> str:
        if pattern == "excel":
            return dates.from_serial(float(text.replace(",", "."))).isoformat()
        if pattern == "unix":
            seconds = float(text)
            return datetime.fromtimestamp(seconds / 1000 if abs(seconds) > 1e11 else seconds, UTC).isoformat()
        return datetime.strptime(text, pattern).isoformat()

    texts = grid.column(column)
    spellings = texts.unique().slice(0, dates.MOST_DATES).to_pylist()
    known = {}
    for text in spellings:
        with suppress(ValueError, OverflowError, OSError, re.error):
            known[text] = read(text[:100])
    if not known:
        raise unreadable_dates(grid, column)
    cells = texts.to_pylist()
    rows = np.flatnonzero([text in known for text in cells])
    rewritten = grid.rewrite(column, rows, [known[cells[row]] for row in rows])
    misfits = np.setdiff1d(np.flatnonzero(grid.kinds[:, column] == DATE), rows)
    rewritten.kinds[misfits, column] = TEXT
    return rewritten


def _composed(grid: Grid, top: list[list[str]]) -> tuple[Grid, list[int]]:
    """Dates from a column of years, with those of months and days if there are any."""
    for heading in reversed(top):
        words = [plain(text) for text in heading]
        year, month, day = (
            next((column for column, word in enumerate(words) if word in known), None)
            for known in (YEAR_WORDS, MONTH_WORDS, DAY_WORDS)
        )
        if year is None and words[0] and is_date_heading(words[0]):
            year, month = 0, None
        if year is None or not len(rows := np.flatnonzero(matches(grid.column(year), r"^(?:1[6-9]|2[01])\d\d$"))):
            continue
        if 2 * len(rows) < np.count_nonzero(grid.kinds[:, year] == NUMBER):
            continue
        parts = [year] if month is None else [year, month] if day is None else [year, month, day]
        columns = [grid.column(part, rows).to_pylist() for part in parts] + [["1"] * len(rows)] * (3 - len(parts))
        grid = grid.rewrite(year, rows, ["-".join(cells) for cells in zip(*columns, strict=True)])
        grid.kinds[rows[:, None], np.array(parts[1:], dtype=int)] = EMPTY
        return grid, [year]
    return grid, []

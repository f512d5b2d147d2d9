"""Takes the series out of one table, and records how."""

from bisect import bisect
from dataclasses import dataclass

import numpy as np

from models.arrays import Integers
from models.data.panel import Series
from models.errors import InputError
from models.notes import Note, info, name_some
from service.settings import Settings
from service.uploads.cells import DATE, NUMBER
from service.uploads.columns import Choice, choose_columns, is_counter, numeric_columns
from service.uploads.date_columns import find_column, unreadable_dates
from service.uploads.dates import ReadDates, read_dates
from service.uploads.files import Detected, ReadOptions, SkippedColumn
from service.uploads.headings import Headings, read_headings
from service.uploads.numbers import NumberReader, Numbers
from service.uploads.table import Table
from service.uploads.tickers import find_ticker_columns, split_rows
from service.uploads.vocabulary import DATE_WORDS, is_date_heading, plain

_SENTINELS = (-99.99, -999, -999.99, -9999, -99999)
_MOST_SKIPPED = 200


@dataclass(frozen=True, eq=False)
class Extract:
    series: list[Series]
    percent: list[bool]
    """For each series, whether its values have percent signs."""
    named: bool
    """Whether the table names its assets, and not just what is quoted."""
    detected: Detected
    notes: list[Note]


@dataclass(frozen=True, eq=False)
class _Calendar:
    column: int
    rows: Integers
    dates: ReadDates


def extract(table: Table, file: str | None, options: ReadOptions, settings: Settings, *, prices: bool) -> Extract:
    grid, numeric = table.grid, numeric_columns(table)
    if not numeric:
        raise InputError("no_table", "No column holds mainly numbers: set delimiter, first_row or missing.")
    settings.enforce("max_assets", len(numeric) / 10, f"The {len(numeric):,} columns, at ten for each asset")
    headings = read_headings(table, numeric, options)
    calendars = _calendars(table, headings, numeric, options)
    keys = find_ticker_columns(table, headings, calendars[0].dates.days if len(calendars) == 1 else None, options)
    if keys and (len(calendars) != 1 or len(calendars[0].rows) < len(table.rows)):
        raise InputError("no_dates", "A table with a column of tickers needs one date in each row: set date_column.")
    reader = NumberReader(grid, table.rows, options.decimal, long=bool(keys))
    choice = (
        _given(table, headings, options.columns) if options.columns else choose_columns(table, headings, reader, keys)
    )
    settings.enforce("max_assets", len(choice.taken), "Assets")
    if not keys:
        settings.enforce("max_values", len(choice.taken) * len(table.rows), "Values in the dataset")
    starts = [calendar.column for calendar in calendars]
    dating = {column: calendars[max(bisect(starts, column) - 1, 0)] if calendars else None for column in choice.taken}
    read = {column: _read(table, reader, column, dating[column], headings.of(column)) for column in choice.taken}
    if prices and not options.columns and not all(numbers.percent for numbers in read.values()):
        for column in [column for column, numbers in read.items() if numbers.percent]:
            choice.skip(column, "percentages among prices", doubtful=True)
    if not choice.taken:
        skipped = name_some([f"{headings.of(column)} ({reason})" for column, reason in choice.skipped.items()])
        raise InputError("no_table", f"No column holds an asset's values. Skipped: {skipped}. Name one with columns.")
    notes = table.notes() + _blank_sentinels(read) + _remarks(table, headings, choice, options)
    groups: dict[str, Integers | slice] = dict(split_rows(table, keys, settings)) if keys else {"": slice(None)}
    settings.enforce("max_assets", len(groups) * len(choice.taken), "Assets")
    series, percent = [], []
    for ticker, part in groups.items():
        for column, asset in choice.taken.items():
            name = ticker if ticker and len(choice.taken) == 1 else f"{ticker} {asset or headings.of(column)}".strip()
            calendar = dating[column]
            days = None if calendar is None else calendar.dates.days[part] if keys else calendar.dates.days
            series.append(Series(name, days, read[column].values[part]))
            percent.append(read[column].percent)
    detected = Detected(
        file=file,
        sheet=grid.sheet,
        encoding=grid.encoding,
        delimiter=grid.delimiter,
        decimal=reader.decimal,
        transposed=grid.transposed,
        shape="long" if keys else "quotes" if choice.quotes else "wide",
        header_row=grid.lines[headings.rows[0]] if headings.rows else None,
        first_row=grid.lines[table.rows[0]],
        last_row=grid.lines[table.rows[-1]],
        date_column=headings.of(calendars[0].column)[:200] if calendars else None,
        date_order=calendars[0].dates.order if calendars and not options.date_format else None,
        ticker_column=headings.of(keys[0])[:200] if keys else None,
        columns=[headings.of(column)[:200] for column in choice.taken],
        skipped_columns=[
            SkippedColumn(column=headings.of(column)[:200], reason=reason)
            for column, reason in sorted(choice.skipped.items())[:_MOST_SKIPPED]
        ],
        skipped_rows=len(grid.lines) - len(table.rows) - len(headings.rows),
    )
    return Extract(series, percent, bool(keys) or all(choice.taken.values()), detected, notes)


def _calendars(table: Table, headings: Headings, numeric: list[int], options: ReadOptions) -> list[_Calendar]:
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
    return [_Calendar(c, at, ReadDates(days, read.order)) for c, at, days in zip(columns, rows, parts, strict=True)]


def _given(table: Table, headings: Headings, wanted: list[str]) -> Choice:
    """A label that stacked headings repeat stands for all of its columns."""
    choice, full = Choice(), [headings.of(column) for column in range(table.grid.width)]
    for name in wanted:
        owned = [column for column, label in enumerate(headings.labels) if label == name and headings.owners[column]]
        for column in owned or [find_column([headings.labels, full], name, "columns")]:
            choice.taken[column] = headings.owners[column] if owned and len(wanted) == 1 else full[column]
    for column in numeric_columns(table):
        if column not in choice.taken:
            choice.skip(column, "not among columns")
    return choice


def _read(table: Table, reader: NumberReader, column: int, calendar: _Calendar | None, heading: str) -> Numbers:
    if calendar is None:
        return reader.read(column, table.rows, heading)
    grid = table.grid
    if len(calendar.rows) < len(table.rows):
        undated = (grid.kinds[table.rows, column] == NUMBER) & (grid.kinds[table.rows, calendar.column] != DATE)
        if undated.any():
            where = grid.where(table.rows[undated.argmax()])
            raise InputError("unreadable_date", f"{heading} has a value without a date in {where}: correct it.")
    return reader.read(column, calendar.rows, heading)


def _blank_sentinels(read: dict[int, Numbers]) -> list[Note]:
    count = 0
    for numbers in read.values():
        numbers.values[found := np.isin(numbers.values, _SENTINELS)] = np.nan
        count += int(found.sum())
    message = f"{count} values such as -99.99 or -999 were read as missing."
    return [info("missing_codes", message)] if count else []


def _remarks(table: Table, headings: Headings, choice: Choice, options: ReadOptions) -> list[Note]:
    grid, notes = table.grid, []
    if choice.doubtful:
        skipped = name_some([f"{headings.of(column)[:60]} ({choice.skipped[column]})" for column in choice.doubtful])
        notes.append(info("skipped_columns", f"Not read as assets: {skipped}. columns chooses others."))
    if not table.date_columns and options.date_column != "none":
        notes.append(info("no_dates", "No dates were found, so the rows are taken as oldest first."))
    if not headings.rows and len(choice.taken) > 1 and not options.assets:
        message = (
            "There are no headings, so each column of numbers is an asset. columns and assets choose and name them."
        )
        notes.append(info("no_headings", message))
    if len(table.date_columns) < 2 and len(short := table.rows[grid.places[table.rows, max(choice.taken)] == 0]):
        message = (
            f"{len(short)} rows end early, the first being {grid.where(short[0])}, and their last values are read as "
            "missing. Check that no cell before them was lost."
        )
        notes.append(info("short_rows", message))
    names = "".join(headings.of(column) for column in choice.taken)
    if grid.encoding in ("cp1252", "latin-1") and not options.encoding and not names.isascii():
        message = f"The file is not UTF-8, and was read as {grid.encoding}. If names look wrong, set encoding."
        notes.append(info("guessed_encoding", message))
    return notes

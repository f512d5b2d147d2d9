"""Takes the series out of one table, and records how."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.data.panel import Series
from models.errors import InputError
from models.notes import Note, info, name_some, warning
from service.datasets.files.calendars import Calendar, read_calendars
from service.datasets.files.cells import DATE, NUMBER
from service.datasets.files.choice import Choice
from service.datasets.files.columns import choose_columns, numeric_columns
from service.datasets.files.date_columns import find_column
from service.datasets.files.headings import Headings, read_headings
from service.datasets.files.identifiers import find_identity
from service.datasets.files.numbers import NumberReader, Numbers
from service.datasets.files.options import Detected, ReadOptions, SkippedColumn
from service.datasets.files.table import Table
from service.datasets.files.tickers import find_ticker_columns, split_rows
from service.datasets.files.vocabulary import plain
from service.settings import Settings

_SENTINELS = (-99.99, -999, -999.99, -9999, -99999)
_CRSP_PRICES = ("prc", "altprc", "dlyprc", "mthprc")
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
    identifiers: Sequence[str] = ()
    """For each series, its permanent identifier; empty if the table has none."""
    intraday: bool = False


def extract(table: Table, file: str | None, options: ReadOptions, settings: Settings, *, prices: bool) -> Extract:
    grid, numeric = table.grid, numeric_columns(table)
    if not numeric:
        raise InputError("no_table", "No column holds mainly numbers: set delimiter, first_row or missing.")
    settings.enforce("max_assets", len(numeric) / 10, f"Assets in {len(numeric):,} columns, at ten columns each")
    headings = read_headings(table, numeric, options)
    calendars = read_calendars(table, headings, numeric, options)
    days = calendars[0].dates.days if len(calendars) == 1 else None
    identity = None
    if days is not None and len(days) == len(table.rows) and not options.ticker_column:
        table, identity = find_identity(table, headings, days)
    keys = find_ticker_columns(table, headings, days, options, identity.keys if identity else ())
    if keys and (len(calendars) != 1 or len(calendars[0].rows) < len(table.rows)):
        raise InputError("no_dates", "A table with a column of tickers needs one date in each row: set date_column.")
    reader = NumberReader(grid, table.rows, options.decimal, long=bool(keys))
    groups = split_rows(table, keys, settings) if keys else {"": np.arange(len(table.rows))}
    if days is not None and len(days) == len(table.rows):
        by_date = {key: table.rows[part[np.argsort(days[part], kind="stable")]] for key, part in groups.items()}
    else:
        by_date = {"": table.rows}
    if options.columns:
        choice = _given(table, headings, options.columns)
    else:
        in_order = np.concatenate([table.rows[:0], *by_date.values()])
        choice = choose_columns(
            table, headings, reader, keys, in_order=in_order, prices=prices, rates=options.expects_rates
        )
    settings.enforce("max_assets", len(choice.taken), "Assets")
    if not keys:
        settings.enforce("max_values", len(choice.taken) * len(table.rows), "Values in the dataset")
    starts = [calendar.column for calendar in calendars]
    dating = {column: calendars[max(bisect(starts, column) - 1, 0)] if calendars else None for column in choice.taken}
    read = {column: _read(table, reader, column, dating[column], headings.of(column)) for column in choice.taken}
    if (
        prices
        and not (options.columns or options.expects_rates)
        and not all(numbers.percent for numbers in read.values())
    ):
        for column in [column for column, numbers in read.items() if numbers.percent]:
            choice.skip(column, "percentages among prices", doubtful=True)
    if not choice.taken:
        skipped = name_some([f"{headings.of(column)} ({reason})" for column, reason in choice.skipped.items()])
        raise InputError(
            "no_table", f"No column holds an asset's values. Name one of these in the columns option: {skipped}."
        )
    settings.enforce("max_assets", len(groups) * len(choice.taken), "Assets")
    notes, series, percent, identifiers = remarks(table, headings, choice, options), [], [], []
    notes += calendars[0].dates.notes if calendars else ()
    intraday = any(calendar.dates.intraday for calendar in calendars)
    crsp = any(plain(label) in ("permno", "lpermno") for label in headings.labels)
    for key, rows in groups.items():
        part = rows if keys else slice(None)
        ticker = (identity and identity.name(table, keys, by_date[key])) or key
        for column, asset in choice.taken.items():
            field = "" if key and len(choice.taken) == 1 else asset or headings.of(column)
            calendar = dating[column]
            dates = None if calendar is None else calendar.dates.days[part] if keys else calendar.dates.days
            series.append(Series(f"{ticker} {field}".strip(), dates, read[column].values[part]))
            percent.append(read[column].percent)
            identifiers.append(f"{key} {field}".strip() if identity else "")
    notes += _blank_sentinels(series) + (_unsign_crsp_prices(series) if crsp and _are_prices(headings, choice) else [])
    if identity and identity.ticker is not None:
        message = f"Securities were told apart by {headings.of(keys[0])[:60]}, and named by their latest ticker."
        notes.append(info("keyed_on_identifier", message))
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
    return Extract(series, percent, bool(keys) or all(choice.taken.values()), detected, notes, identifiers, intraday)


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


def _read(table: Table, reader: NumberReader, column: int, calendar: Calendar | None, heading: str) -> Numbers:
    if calendar is None:
        return reader.read(column, table.rows, heading)
    grid = table.grid
    if len(calendar.rows) < len(table.rows):
        undated = (grid.kinds[table.rows, column] == NUMBER) & (grid.kinds[table.rows, calendar.column] != DATE)
        if undated.any():
            where = grid.where(table.rows[undated.argmax()])
            raise InputError("unreadable_date", f"{heading} has a value without a date in {where}: correct it.")
    return reader.read(column, calendar.rows, heading)


def _blank_sentinels(series: list[Series]) -> list[Note]:
    coded = [one for one in series if np.isin(one.values, _SENTINELS).any()]
    for one in coded:
        one.values[np.isin(one.values, _SENTINELS)] = np.nan
    message = "Codes such as -99.99 and -999 were read as missing values."
    return [info("missing_codes", message, [one.name for one in coded])] if coded else []


def _are_prices(headings: Headings, choice: Choice) -> bool:
    return all(plain(headings.labels[column]) in _CRSP_PRICES for column in choice.taken)


def _unsign_crsp_prices(series: list[Series]) -> list[Note]:
    """On a day without trades, CRSP gives the midpoint of bid and ask with a minus sign, or 0 if there is none."""
    signed = [one for one in series if (one.values <= 0).any()]
    for one in signed:
        one.values[:] = np.where(one.values == 0, np.nan, np.abs(one.values))
    message = "CRSP marks a bid-ask midpoint with a minus sign, which was dropped. A price of 0 was read as missing."
    return [info("quote_midpoints", message, [one.name for one in signed])] if signed else []


def remarks(table: Table, headings: Headings, choice: Choice, options: ReadOptions) -> list[Note]:
    """The notes about the table as a whole."""
    notes = table.notes() + _short_rows(table, choice)
    if choice.guessed_close:
        closes = name_some([headings.of(column)[:60] for column in choice.taken])
        message = f"The values look like open, high, low and close prices. The close was read from {closes}."
        notes.append(info("guessed_close", message))
    if choice.doubtful:
        skipped = name_some([f"{headings.of(column)[:60]} ({choice.skipped[column]})" for column in choice.doubtful])
        message = f"These columns were not read as assets: {skipped}. To read one, name it in the columns option."
        notes.append(info("skipped_columns", message))
    if not table.date_columns and options.date_column != "none":
        notes.append(info("no_dates", "No dates were found, so the rows are taken as oldest first."))
    if not headings.rows and len(choice.taken) > 1 and not options.assets and not options.columns:
        message = (
            "The table has no headings, so each column of numbers was read as an asset. "
            "Choose among them with the columns option, and name them with the assets option."
        )
        notes.append(info("no_headings", message))
    if not options.encoding and not (table.grid.encoding or "utf").startswith("utf"):
        message = f"The file is not UTF-8, and was read as {table.grid.encoding}. If names look wrong, set encoding."
        notes.append(info("guessed_encoding", message))
    return notes


def _short_rows(table: Table, choice: Choice) -> list[Note]:
    """A late or ended series leaves short rows at an end. One between full rows may have lost a cell."""
    short = table.grid.places[table.rows, max(choice.taken)] == 0
    if len(table.date_columns) > 1 or not short.any():
        return []
    between = short & np.maximum.accumulate(~short) & np.maximum.accumulate(~short[::-1])[::-1]
    where = table.grid.where(table.rows[(between if between.any() else short).argmax()])
    message = f"The last values are absent from {short.sum()} of the rows, such as {where}, and were read as missing."
    if between.any():
        advice = " Check that no cell was lost there, which would put values under the wrong asset."
        return [warning("short_rows", message + advice)]
    return [info("short_rows", message)]

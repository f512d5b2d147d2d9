"""From uploaded files to a panel: unpack, find each table, take its series, name them and join them."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from models.data.panel import Panel, Series, all_dates, check_quotes, join_series
from models.data.sample import Kind, Unit
from models.errors import InputError, naming
from models.notes import Note, Severity, info, name_some
from service.datasets.files.cells import TEXT, matches
from service.datasets.files.containers import is_workbook, unpack
from service.datasets.files.dates import MOST_DATES, too_many_dates
from service.datasets.files.extraction import Extract, extract
from service.datasets.files.grid import Grid
from service.datasets.files.markup import is_markup, read_markup
from service.datasets.files.names import Titled, name_series
from service.datasets.files.options import Detected, ReadOptions, UploadedFile
from service.datasets.files.table import Table, find_table
from service.datasets.files.text import Text, open_text, split_by, text_grid
from service.datasets.files.workbooks import read_workbook, shows_percentages
from service.settings import Settings

_PREVIEW_CHARACTERS = 400_000
_EXTENSION = re.compile(
    r"(?<=.)\.(?:csv|tsv|txt|dat|prn|xls[xmb]?|ods|parquet|pq|feather|arrow|html?|xml)$", re.IGNORECASE
)


@dataclass(frozen=True)
class Reading:
    panel: Panel
    notes: list[Note]
    files: list[Detected]


def read_files(
    files: Sequence[UploadedFile], options: ReadOptions, settings: Settings, kind: Kind | None, unit: Unit | None
) -> Reading:
    """`kind` and `unit` are None where the sender has not stated them."""
    files = unpack(files, settings)
    extracts: Titled = []
    values, assets = 0, set()
    for number, file in enumerate(files, start=1):
        name = _printable(file.name) or (f"file {number}" if len(files) > 1 else None)
        with naming(name) if name else nullcontext():
            for table, remarks in _tables(file.content, options, settings):
                found = extract(table, name, options, settings, prices=kind in (None, "prices"))
                if unit == "percent" and not any(found.percent) and is_workbook(file.content):
                    _check_percent_cells(file.content, found)
                title = name and _EXTENSION.sub("", name)
                if len(options.sheet or ()) > 1 and table.grid.sheet:
                    title = f"{title} {table.grid.sheet}" if len(files) > 1 else table.grid.sheet
                extracts.append((title, replace(found, notes=remarks + found.notes)))
                assets |= {series.name for series in found.series}
                values += sum(len(series.values) for series in found.series)
                settings.enforce("max_assets", len(assets), "Assets")
                settings.enforce("max_values", values, "Values in the dataset")
    series = name_series(extracts, options.assets)
    notes = _gathered(extracts, series)
    series, unit = _in_one_unit(series, [sign for _, found in extracts for sign in found.percent], kind, unit)
    if empty := sorted({one.name for one in series} - {one.name for one in series if not np.isnan(one.values).all()}):
        notes.append(info("empty_series", f"Series without values were left out: {name_some(empty)}."))
        if not (series := [one for one in series if one.name not in empty]):
            raise InputError("empty_series", f"There is no value in {name_some(empty)}.")
    dates, names = all_dates(series), {one.name for one in series}
    settings.enforce("max_assets", len(names), "Assets")
    settings.enforce("max_values", values if dates is None else len(dates) * len(names), "Values in the dataset")
    try:
        panel = check_quotes(join_series(kind or "prices", unit, series, dates))
    except InputError as error:
        advice = " If the file holds several assets or tables, set ticker_column, or first_row and last_row."
        if any(found.intraday for _, found in extracts):
            advice = " The file has intraday bars, with several times in a day. Send only each day's close."
        raise InputError(error.code, error.detail + advice * (error.code == "repeated_date")) from error
    return Reading(panel, notes + _tidied(series), [found.detected for _, found in extracts])


def _check_percent_cells(content: bytes, found: Extract) -> None:
    sizes = np.abs(np.concatenate([one.values for one in found.series]))
    if np.count_nonzero(sizes > 0.15) < 0.25 * np.count_nonzero(sizes > 0) and shows_percentages(content):
        raise InputError(
            "percent_cells",
            "The workbook has cells formatted as percentages, which hold fractions already: leave unit out.",
        )


def _printable(name: str | None) -> str:
    return "".join(filter(str.isprintable, re.split(r"[/\\]", name or "")[-1]))[:200].strip()


def read_grids(
    content: bytes,
    options: ReadOptions,
    settings: Settings,
    check: Callable[[Text], None] | None = None,
    most_rows: int | None = None,
) -> list[Grid]:
    """The cells of each sheet or table of an unpacked file. `check` sees delimited text before it is parsed."""
    if is_workbook(content):
        grids = read_workbook(content, options, settings, most_rows)
    elif is_markup((text := open_text(content, options)).content):
        grids = read_markup(text.content, text.encoding, options, settings, most_rows)
    else:
        if check:
            check(text)
        grids = [text_grid(text, options, settings, most_rows)]
    return [_split_again(grid, options, settings) for grid in grids]


def _tables(content: bytes, options: ReadOptions, settings: Settings) -> Iterator[tuple[Table, list[Note]]]:
    grids = read_grids(content, options, settings, lambda text: _refuse_early(text, options, settings))
    if options.sheet:
        yield from ((find_table(grid, options), []) for grid in grids)
    else:
        yield _main_sheet(grids, options)


def _refuse_early(text: Text, options: ReadOptions, settings: Settings) -> None:
    """A large file is judged by its start, before all of it is parsed."""
    if len(text.content) < 10 * _PREVIEW_CHARACTERS:
        return
    head = text.head(_PREVIEW_CHARACTERS)
    try:
        found = extract(find_table(text_grid(head, options, settings), options), None, options, settings, prices=False)
    except InputError as error:
        if error.code == "limit_exceeded":
            raise
        return
    if not options.last_row and not found.detected.transposed:
        body = head.cells - head.lines(found.detected.first_row - 1).cells
        expected = sum(len(series.values) for series in found.series) * (1 + (text.cells - head.cells) / max(body, 1))
        if expected > 1.002 * settings.max_values:
            settings.enforce("max_values", expected, "Values in the file, judged by its start")
        days = found.series[0].dates
        if days is not None and found.detected.shape != "long" and expected / len(found.series) > 2 * MOST_DATES:
            raise too_many_dates()


def _split_again(grid: Grid, options: ReadOptions, settings: Settings) -> Grid:
    """A spreadsheet that does not know the delimiter keeps each line in one cell."""
    if grid.width > 1 or not len(grid.lines) or options.delimiter == "none":
        return grid
    if np.mean((grid.kinds[:, 0] == TEXT) & matches(grid.column(0), r"\d.*[,;|\t]|[,;|\t].*\d")) < 0.5:
        return grid
    cells = dict(zip(grid.lines.tolist(), grid.column(0).to_pylist(), strict=True))
    text = "\n".join(cells.get(line, "") for line in range(1, int(grid.lines[-1]) + 1)).replace("\0", "")
    return replace(text_grid(split_by(text, grid.encoding, options), options, settings), sheet=grid.sheet)


def _main_sheet(grids: list[Grid], options: ReadOptions) -> tuple[Table, list[Note]]:
    """The first sheet with a table, passing over covers and summaries that are far shorter than another sheet."""
    found: dict[int, Table | InputError] = {}
    sizes = {}
    for position, grid in enumerate(grids):
        try:
            table = found[position] = find_table(grid, options)
            sizes[position] = len(table.rows) * (1 if table.date_columns else 0.01)
        except InputError as error:
            found[position] = InputError(error.code, f"Sheet {grid.sheet}: {error.detail}") if grid.sheet else error
            sizes[position] = 0 if error.code == "no_table" else len(grid.lines) / 20
    main = next(position for position, size in sizes.items() if 5 * size >= max(sizes.values()))
    if isinstance(chosen := found[main], InputError):
        raise chosen
    if not (others := [str(grids[position].sheet) for position, size in sizes.items() if size and position != main]):
        return chosen, []
    message = (
        f"Sheet {grids[main].sheet} was read, but not {name_some(others)}. Repeat the sheet option to join several."
    )
    return chosen, [info("skipped_sheets", message)]


def _in_one_unit(
    series: list[Series], signs: list[bool], kind: Kind | None, unit: Unit | None
) -> tuple[list[Series], Unit]:
    if not any(signs) or kind == "prices":
        return series, unit or "fraction"
    if kind is None:
        raise InputError(
            "percent_prices",
            f"The values of {series[signs.index(True)].name} have percent signs. Set kind to simple_returns or "
            "log_returns; or to prices, if they are levels such as yields.",
        )
    if unit == "percent" or (unit is None and all(signs)):
        return series, "percent"
    scaled = [replace(one, values=one.values / 100) if sign else one for one, sign in zip(series, signs, strict=True)]
    return scaled, "fraction"


def _tidied(series: list[Series]) -> list[Note]:
    calendars = {id(one.dates): one.dates for one in series if one.dates is not None}.values()
    notes = []
    if any((dates[1:] < dates[:-1]).any() for dates in calendars):
        notes.append(info("sorted_dates", "The rows were put in ascending order of date."))
    if repeats := sum(len(dates) - len(np.unique(dates)) for dates in calendars):
        notes.append(
            info("repeated_dates", f"Rows that repeat a date with the same values were merged: {repeats:,} in all.")
        )
    return notes


def _gathered(extracts: Titled, series: list[Series]) -> list[Note]:
    """The tables' notes, with the final names of their assets. Files of one make share a note."""
    titles: dict[Note, list[str]] = {}
    concerned: dict[Note, list[str]] = {}
    final = iter(series)
    for title, found in extracts:
        names = [(one.name, next(final).name) for one in found.series]
        for note in found.notes:
            shared, own = note.model_copy(update={"assets": ()}), set(note.assets)
            titles.setdefault(shared, []).append(str(title))
            concerned.setdefault(shared, []).extend(
                new for old, new in names if old in own or (not own and len(extracts) > 1)
            )
    notes = [
        note.model_copy(
            update={
                "message": f"{name_some(sources)}: {note.message}" if len(extracts) > 1 else note.message,
                "assets": tuple(dict.fromkeys(concerned[note])),
            }
        )
        for note, sources in titles.items()
    ]
    return _few(notes)


def _few(notes: list[Note], most: int = 8) -> list[Note]:
    """Hundreds of files could each make the same remark about another row."""
    alike: dict[tuple[str, Severity], list[Note]] = {}
    for note in notes:
        alike.setdefault((note.code, note.severity), []).append(note)
    kept = []
    for group in alike.values():
        kept += group[:most]
        if rest := group[most:]:
            assets = tuple(dict.fromkeys(asset for note in rest for asset in note.assets))
            kept.append(
                rest[0].model_copy(update={"message": f"The same holds for {name_some(assets)}.", "assets": assets})
            )
    return kept

"""From uploaded files to a panel: unpack, find each table, take its series, name them and join them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np

from models.data.panel import Panel, Series, all_dates, join_series
from models.data.sample import Kind, Unit
from models.errors import InputError, naming
from models.notes import Note, info, name_some
from service.settings import Settings
from service.uploads.cells import TEXT, matches
from service.uploads.containers import is_workbook, unpack
from service.uploads.extraction import Extract, extract
from service.uploads.files import Detected, ReadOptions, UploadedFile
from service.uploads.grid import Grid
from service.uploads.table import Table, find_table
from service.uploads.text import Text, open_text, split_by, text_grid
from service.uploads.workbooks import read_workbook, shows_percentages

_PREVIEW_CHARACTERS = 400_000
_EXTENSION = re.compile(r"(?<=.)\.(?:csv|tsv|txt|dat|prn|xls[xmb]?|ods)$", re.IGNORECASE)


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
    extracts: list[tuple[str | None, Extract]] = []
    notes, values, assets = [], 0, set()
    several = len(files) > 1 or len(options.sheet or ()) > 1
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
                extracts.append((title, found))
                source = f"{title}: " if several else ""
                notes += [note.model_copy(update={"message": source + note.message}) for note in remarks + found.notes]
                assets |= {series.name for series in found.series}
                values += sum(len(series.values) for series in found.series)
                settings.enforce("max_assets", len(assets), "Assets")
                settings.enforce("max_values", values, "Values in the dataset")
    series = _named(extracts, options.assets)
    series, unit = _in_one_unit(series, [sign for _, found in extracts for sign in found.percent], kind, unit)
    if empty := sorted({one.name for one in series} - {one.name for one in series if not np.isnan(one.values).all()}):
        notes.append(info("empty_series", f"{name_some(empty)} has no values and was left out."))
        if not (series := [one for one in series if one.name not in empty]):
            raise InputError("empty_series", f"There is no value in {name_some(empty)}.")
    dates, names = all_dates(series), {one.name for one in series}
    settings.enforce("max_assets", len(names), "Assets")
    settings.enforce("max_values", values if dates is None else len(dates) * len(names), "Values in the dataset")
    try:
        panel = join_series(kind or "prices", unit, series, dates)
    except InputError as error:
        advice = " If the file holds several assets or tables, set ticker_column, or first_row and last_row."
        raise InputError(error.code, error.detail + advice * (error.code == "repeated_date")) from error
    return Reading(panel, _few(notes) + _tidied(series), [found.detected for _, found in extracts])


def _check_percent_cells(content: bytes, found: Extract) -> None:
    sizes = np.abs(np.concatenate([one.values for one in found.series]))
    if np.count_nonzero(sizes > 0.15) < 0.25 * np.count_nonzero(sizes > 0) and shows_percentages(content):
        raise InputError(
            "percent_cells",
            "The workbook has cells formatted as percentages, which hold fractions already: leave unit out.",
        )


def _printable(name: str | None) -> str:
    return "".join(filter(str.isprintable, re.split(r"[/\\]", name or "")[-1]))[:200].strip()


def _tables(content: bytes, options: ReadOptions, settings: Settings) -> Iterator[tuple[Table, list[Note]]]:
    if not is_workbook(content):
        text = open_text(content, options)
        _refuse_early(text, options, settings)
        yield find_table(_split_again(text_grid(text, options, settings), options, settings), options), []
        return
    grids = [_split_again(grid, options, settings) for grid in read_workbook(content, options, settings)]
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
            found[position] = InputError(error.code, f"Sheet {grid.sheet}: {error.detail}")
            sizes[position] = 0 if error.code == "no_table" else len(grid.lines) / 20
    main = next(position for position, size in sizes.items() if 5 * size >= max(sizes.values()))
    if isinstance(chosen := found[main], InputError):
        raise chosen
    if not (others := [str(grids[position].sheet) for position, size in sizes.items() if size and position != main]):
        return chosen, []
    message = (
        f"Sheet {grids[main].sheet} was read, and not {name_some(others)}. Repeat the option sheet to join several."
    )
    return chosen, [info("skipped_sheets", message)]


def _named(extracts: list[tuple[str | None, Extract]], given: list[str] | None) -> list[Series]:
    """A lone series takes its file's name. So do, as a prefix, series whose names and dates meet in another file."""
    for title, found in extracts:
        if repeated := [name for name, count in Counter(one.name for one in found.series).items() if count > 1]:
            if given and len(extracts) == 1 and len(given) == len(found.series):
                return [replace(one, name=name) for one, name in zip(found.series, _distinct(given), strict=True)]
            raise InputError(
                "repeated_asset",
                f"{f'{title}: ' if title else ''}{name_some(repeated)} heads several columns: "
                "choose with columns, or name them all with assets.",
            )
    first: dict[str, Series] = {}
    clashing = set()
    for one in (one for _, found in extracts if len(found.series) > 1 for one in found.series):
        if first.setdefault(one.name, one) is not one and _disagree(first[one.name], one):
            clashing.add(one.name)
    series = []
    for title, found in extracts:
        if title and len(found.series) == 1 and (len(extracts) > 1 or not found.named):
            series.append(replace(found.series[0], name=title))
        elif clashing & {one.name for one in found.series}:
            series += [replace(one, name=f"{title} {one.name}") for one in found.series]
        else:
            series += found.series
    if not given:
        return series
    names = list(dict.fromkeys(one.name for one in series))
    if len(given) != len(names):
        raise InputError("unequal_lengths", f"assets has {len(given)} names, for {len(names)}: {name_some(names)}.")
    renamed = dict(zip(names, _distinct(given), strict=True))
    return [replace(one, name=renamed[one.name]) for one in series]


def _distinct(names: list[str]) -> list[str]:
    if len(set(names)) < len(names):
        raise InputError("repeated_asset", "assets repeats a name: each asset needs its own.")
    return names


def _disagree(one: Series, other: Series) -> bool:
    if one.dates is None or other.dates is None:
        return True
    _, left, right = np.intersect1d(one.dates, other.dates, return_indices=True)
    return len(left) > 0 and float(np.mean(np.abs(one.values[left] - other.values[right]) > 0)) > 0.5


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
        notes.append(info("repeated_dates", f"{repeats} repeated rows agreed and were merged."))
    return notes


def _few(notes: list[Note], most: int = 8) -> list[Note]:
    """Hundreds of files of one make would repeat one remark."""
    kept, seen = [], Counter[str]()
    for note in notes:
        seen[note.code] += 1
        if seen[note.code] <= most:
            kept.append(note)
    more = [info(code, f"The same holds for {n - most} more files.") for code, n in seen.items() if n > most]
    return kept + more

"""From a fund's or broker's holdings file to a portfolio of positions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import compress
from pathlib import PurePath

import pyarrow as pa
from pydantic import ValidationError

from models.errors import InputError
from models.notes import Note, info, name_some, warning, warnings_first
from models.portfolios.spec import PortfolioSpec
from models.schema import MAX_NAME_LENGTH
from service.datasets.files.cells import DATE, classify
from service.datasets.files.containers import unpack
from service.datasets.files.dates import day_in_each_order
from service.datasets.files.grid import Grid
from service.datasets.files.options import UploadedFile
from service.datasets.files.reader import read_grids
from service.datasets.files.vocabulary import plain
from service.datasets.holdings import remarks, statements
from service.datasets.holdings.asset_classes import Kind
from service.datasets.holdings.currencies import currency_named
from service.datasets.holdings.headings import named_columns
from service.datasets.holdings.kinds import kind_of, without_totals
from service.datasets.holdings.lines import Line, Table, read_lines
from service.datasets.holdings.options import HoldingsOptions
from service.datasets.holdings.positions import convert
from service.datasets.holdings.tables import find_tables
from service.datasets.holdings.valuation import portfolio_currency, separate_listings
from service.settings import Settings

_CURRENCY_LABELS = {"base currency", "fund currency", "fund base currency", "fondswahrung", "basiswahrung"}
_PREAMBLE_ROWS = 40
_DATE_LABEL = re.compile(r"(?i)^.*\b(?:as (?:of|at)|per|stand|au|al)\b:? *")
# A file may have this many rows beyond twice the limit on positions, since statements also list lots and trades.
_SPARE_ROWS = 10_000
_NEARLY_ALL_PERCENT = 95


@dataclass(frozen=True)
class Holdings:
    """What a holdings file was read as."""

    portfolio: PortfolioSpec
    notes: list[Note]


def read_holdings(files: Sequence[UploadedFile], options: HoldingsOptions, settings: Settings) -> Holdings:
    """Reads one file, plain or packed. Every row becomes a position or is named in a note."""
    file, *others = unpack(files, settings)
    if others:
        raise InputError("several_files", "A portfolio is read from one file: send each on its own, or join them.")
    sheets, notes = _sheets(file.content, options, settings)
    settings.enforce("max_positions", sum(len(t.rows) for tables in sheets for t in tables), "Rows of holdings")
    lines: list[Line] = []
    for tables in sheets:
        found, doubts = _lines(tables, options)
        sheet = tables[0].grid.sheet if len(sheets) > 1 else None
        lines += [replace(line, book="/".join(filter(None, (sheet, line.book)))) for line in found]
        notes += [*doubts, *map(remarks.columns_read, tables)]
    lines, totals = without_totals(lines)
    lines = separate_listings(lines)
    stated = options.currency or options.value_currency or _base_currency(sheets[0][0].grid)
    currency, guessed = portfolio_currency(lines, stated)
    name = options.name or PurePath(file.name or "").stem[:MAX_NAME_LENGTH] or "holdings"
    try:
        conversion, converted = convert(lines, currency, options.total_value, options, _as_of(sheets[0][0], lines))
        if not conversion.positions:
            reasons = " ".join(note.message for note in converted)
            raise InputError("no_holdings", f"No row of the file is a holding, a bond or cash. {reasons}".strip())
        portfolio = PortfolioSpec(
            name=name, currency=currency, positions=conversion.positions, unmodelled=conversion.unmodelled()
        )
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError("bad_holding", f"{fault['input']!r:.80} cannot be in a portfolio: {fault['msg']}.") from None
    notes += guessed + converted + remarks.total_notes(totals, lines) + remarks.repeat_notes(conversion.held)
    return Holdings(portfolio, warnings_first(notes + remarks.listing_notes(conversion.held, currency)))


def _sheets(content: bytes, options: HoldingsOptions, settings: Settings) -> tuple[list[list[Table]], list[Note]]:
    """The tables of each sheet that the options name, or else of the longest one."""
    most_rows = 2 * settings.max_positions + _SPARE_ROWS
    grids = read_grids(content, options.for_cells(), settings, most_rows=most_rows)
    found = _with_holdings(grids, options)
    # The delimiter is told by the numbers that it sets free, and these files are mostly words.
    for delimiter in ("comma", "semicolon", "tab") if grids[0].delimiter and not options.delimiter else ():
        if not found:
            cells = options.for_cells().model_copy(update={"delimiter": delimiter})
            found = _with_holdings(read_grids(content, cells, settings, most_rows=most_rows), options)
    if not found or (options.sheet and len(found) < len(grids)):
        named = "".join(f" None has {given!r}." for given in named_columns(options).values() if given != "none")
        raise InputError(
            "no_holdings",
            f"No table of holdings was found.{named} It needs a heading such as Ticker or Symbol, and one such as "
            "Shares, Market Value or Weight, with rows under them. Name other headings with ticker_column and "
            "quantity_column, value_column or weight_column. A list of trades cannot be read as holdings.",
        )
    if options.sheet or len(found) == 1:
        return [tables for tables, _ in found], [note for _, notes in found for note in notes]
    main, notes = max(found, key=lambda one: sum(len(table.rows) for table in one[0]))
    others = name_some([str(tables[0].grid.sheet) for tables, _ in found if tables is not main])
    message = f"Sheet {main[0].grid.sheet} was read, but not {others}. Repeat the sheet option to read several."
    return [main], [*notes, warning("skipped_holdings", message)]


def _with_holdings(grids: Sequence[Grid], options: HoldingsOptions) -> list[tuple[list[Table], list[Note]]]:
    found = [
        (statements.open_positions(grid, options), []) if statements.is_statement(grid) else find_tables(grid, options)
        for grid in grids
    ]
    return [(tables, notes) for tables, notes in found if tables]


def _lines(tables: Sequence[Table], options: HoldingsOptions) -> tuple[list[Line], list[Note]]:
    """The lines of one sheet. A fund of funds lists itself twice: as funds, and as what those hold."""
    grid, lines, notes = tables[0].grid, list[Line](), []
    for table in tables:
        found = read_lines(table, options)
        both_whole = _is_whole_portfolio(without_totals(lines)[0]) and _is_whole_portfolio(found)
        if both_whole and {line.book for line in found} <= {line.book for line in lines}:
            message = (
                f"The table in {grid.where(table.header)}, of {len(found):,} rows, was left out, since the weights "
                "above it already make a whole portfolio. To read it instead, set first_row and check its quantities: "
                "they may be those of the funds that this one holds."
            )
            notes.append(warning("skipped_holdings", message))
        else:
            lines += found
    if statements.is_statement(grid):
        lines += statements.ending_cash(grid, options)
        if not any(kind_of(line) is Kind.CASH for line in lines):
            message = "The statement gives no cash balance, so the portfolio has none. Export it with its Cash Report."
            notes.append(warning("no_cash", message))
    if not options.encoding and not (grid.encoding or "utf").startswith("utf"):
        message = f"The file was read as {grid.encoding} text. If tickers or books look wrong, set encoding."
        notes.append(info("guessed_encoding", message))
    return lines, notes


def _is_whole_portfolio(lines: Sequence[Line]) -> bool:
    return sum(line.weight or 0 for line in lines) > _NEARLY_ALL_PERCENT


def _as_of(table: Table, lines: Sequence[Line]) -> date | None:
    """The day of the holdings: the latest in their column of dates or above the table. If in doubt, month first."""
    texts = list({line.date for line in lines})
    texts += [
        _DATE_LABEL.sub("", cell[:200])
        for row in range(min(_PREAMBLE_ROWS, table.header))
        for cell in table.grid.row(row)
    ]
    days = []
    for text in compress(texts, classify(pa.array(texts, pa.string())) == DATE):
        dmy, mdy, ymd = day_in_each_order(text)
        days.append(mdy if "/" in text and mdy else dmy or ymd)
    return max(filter(None, days), default=None)


def _base_currency(grid: Grid) -> str | None:
    """From a row of the preamble such as `Base Currency,EUR`."""
    for row in range(min(_PREAMBLE_ROWS, len(grid.lines))):
        cells = [cell for cell in grid.row(row) if cell]
        if len(cells) > 1 and plain(cells[-2]) in _CURRENCY_LABELS:
            return currency_named(cells[-1])
    return None

"""Reads the tables of a web page or of an Excel 2003 XML file. Many sites serve both under the name .xls."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from lxml import etree

from models.errors import InputError
from service.datasets.files.grid import Grid, build_grid, check_cells, check_rows
from service.datasets.files.options import ReadOptions
from service.datasets.files.sheet_dump import STORED_NUMBER, number_sheets
from service.datasets.files.workbooks import check_sheets
from service.settings import Settings

_START = re.compile(
    r"\s*<(?:!|\?xml|(?:html|head|meta|body|table|div|style|script|link|title|p|h\d|workbook)[\s>])", re.I
)
_ROWS, _CELLS = {"tr", "row"}, {"td", "th", "cell"}
_UNSEEN = {"script", "style", "sup", "comment"}
_CHUNK_CHARACTERS = 100_000


def is_markup(text: str) -> bool:
    return _START.match(text[:2000]) is not None


def read_markup(
    text: str, encoding: str | None, options: ReadOptions, settings: Settings, most_rows: int | None = None
) -> list[Grid]:
    """The tables that `options.sheet` names, else all. Those of a web page are named by their numbers."""
    collector = _Collector(settings)
    parser = etree.HTMLParser(target=collector, no_network=True)
    for start in range(0, len(text), _CHUNK_CHARACTERS):
        parser.feed(text[start : start + _CHUNK_CHARACTERS].replace(STORED_NUMBER, ""))
        check_rows(collector.rows, most_rows)
    parser.close()
    filled = [table for table in collector.tables if sum(map(any, table.rows)) > 1]
    if not filled:
        raise InputError(
            "unreadable_file", "The file is a web page or XML without a table. Download the data again, as CSV."
        )
    settings.enforce("max_assets", len(filled), "Tables in the file")
    tables = {table.name or str(number): table for number, table in enumerate(filled, start=1)}
    known = number_sheets(list(tables))
    check_sheets(list(tables), [name for name in options.sheet or () if name not in known])
    grids = []
    for name in dict.fromkeys(known[name] for name in options.sheet or tables):
        grid = build_grid(enumerate(tables[name].rows, start=1), options.missing or (), settings, from_workbook=True)
        grids.append(replace(grid, sheet=name, encoding=encoding))
    return grids


@dataclass
class _Table:
    name: str
    rows: list[list[str]] = field(default_factory=list)
    spanned: dict[int, tuple[int, str]] = field(default_factory=dict)
    """For each column that a cell above reaches into: how many rows that takes the table to, and the cell's text."""
    cell: list[str] | None = None
    """The pieces of text of the open cell."""
    across: int = 1
    down: int = 1


class _Collector:
    """Receives the parser's events, so that no tree is built and the limit on cells holds while parsing."""

    def __init__(self, settings: Settings) -> None:
        self.tables: list[_Table] = []
        self.rows = 0
        self._open: list[_Table] = []
        self._settings, self._cells, self._unseen, self._sheet = settings, 0, 0, ""

    def start(self, tag: str, attributes: Mapping[str, str]) -> None:
        tag, table = tag.removeprefix("ss:"), self._open[-1] if self._open else None
        if tag in _UNSEEN:
            self._unseen += 1
        elif tag == "worksheet":
            self._sheet = attributes.get("ss:name", "")[:200]
        elif tag == "table":
            self._count(1)
            self._open.append(_Table(self._sheet))
            self.tables.append(self._open[-1])
        elif table is None:
            return
        elif tag in _ROWS:
            self._count(1)
            self.rows += 1
            table.rows.append([])
        elif tag in _CELLS:
            self._start_cell(table, attributes)
        elif tag == "br":
            self.data(" ")
        elif tag == "data" and attributes.get("ss:type") == "Number" and table.cell is not None:
            table.cell = [STORED_NUMBER]

    def data(self, text: str) -> None:
        if self._open and (cell := self._open[-1].cell) is not None and not self._unseen:
            cell.append(text)

    def end(self, tag: str) -> None:
        tag = tag.removeprefix("ss:")
        if tag in _UNSEEN:
            self._unseen -= 1
        elif self._open and tag == "table":
            self._open.pop()
        elif self._open and tag in _CELLS:
            self._end_cell(self._open[-1])

    def close(self) -> None:
        """The parser calls this last."""

    def _start_cell(self, table: _Table, attributes: Mapping[str, str]) -> None:
        def number(name: str) -> int:
            return int(found[0]) if (found := re.match("[0-9]{1,9}", attributes.get(name, ""))) else 0

        self._end_cell(table)
        if not table.rows:
            table.rows.append([])
        row = table.rows[-1]
        self._extend(row, "", number("ss:index") - 1 - len(row))
        while (above := table.spanned.get(len(row))) and above[0] >= len(table.rows):
            self._extend(row, above[1], 1)
        table.cell = []
        table.across, table.down = max(number("colspan"), number("ss:mergeacross") + 1), number("rowspan")

    def _end_cell(self, table: _Table) -> None:
        """A cell that spans columns has its text in the first. One that spans rows has it in each."""
        if table.cell is None:
            return
        row, text, table.cell = table.rows[-1], " ".join("".join(table.cell).split()), None
        first = len(row)
        self._extend(row, text, 1)
        self._extend(row, "", table.across - 1)
        if table.down > 1:
            table.spanned |= {at: (len(table.rows) + table.down - 1, row[at][:200]) for at in range(first, len(row))}

    def _extend(self, row: list[str], text: str, count: int) -> None:
        if count > 0:
            self._count(count)
            row += [text] * count

    def _count(self, cells: int) -> None:
        self._cells += cells
        check_cells(self._settings, self._cells)

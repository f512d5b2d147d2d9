"""The statements and Flex queries of Interactive Brokers, in which positions and cash are two sections among many."""

import numpy as np

from service.datasets.files.cells import NUMBER
from service.datasets.files.grid import Grid
from service.datasets.files.numbers import NumberReader
from service.datasets.files.vocabulary import plain
from service.datasets.holdings.currencies import currency_of_cell
from service.datasets.holdings.headings import find_columns, lists_holdings
from service.datasets.holdings.lines import Line, Table
from service.datasets.holdings.options import HoldingsOptions

Section = tuple[str, int, list[int]]
"""Its name in plain words, its row of headings, and its rows of data."""

_MARKERS = {"BOF", "BOA", "BOS", "EOS", "EOA", "EOF"}
# A Flex query's codes for open positions and for the cash report.
_FLEX_SECTIONS = ("post", "crtt")
# Where cash may be, the best first: the section, a cell that marks the row, and the headings of currency and balance.
_BALANCES = (
    ("cash report", "ending cash", "currency", "total"),
    ("forex balances", "forex", "description", "quantity"),
    ("mark to market performance summary", "forex", "symbol", "current quantity"),
    ("net asset value", "cash", "", "current total"),
)


def is_statement(grid: Grid) -> bool:
    """Whether the grid is laid out in such sections."""
    if grid.width < 5:
        return False
    first, second = (set(grid.column(column).to_pylist()) for column in (0, 1))
    return {"Header", "Data"} <= second or {"HEADER", "DATA"} <= first or {"BOS", "EOS"} <= first


def _sections(grid: Grid) -> list[Section]:
    """A statement's rows start with their section and kind. A Flex query's have the two swapped, or follow a marker."""
    sections: list[Section] = []
    opened = None  # the section that a marker has begun, until its row of headings
    for row, (first, second) in enumerate(zip(*(grid.column(at).to_pylist() for at in (0, 1)), strict=True)):
        if first in _MARKERS:
            opened = second if first == "BOS" else None
        elif second == "Header" or first == "HEADER" or opened:
            sections.append((plain(opened or (first if second == "Header" else second)), row, []))
            opened = None
        elif sections and second not in ("Total", "SubTotal", "Notes"):
            name, _, rows = sections[-1]
            if second != "Data" or plain(first) == name:
                rows.append(row)
    return [section for section in sections if section[2]]


def open_positions(grid: Grid, options: HoldingsOptions) -> list[Table]:
    """The tables of open positions, and a Flex query's cash, without the totals that repeat them."""
    tables = [
        Table(grid, header, find_columns(grid.row(header), options), np.array(rows))
        for name, header, rows in _sections(grid)
        if name.endswith("open positions") or name in _FLEX_SECTIONS
    ]
    return [table for table in tables if lists_holdings(table.columns)]


def ending_cash(grid: Grid, options: HoldingsOptions) -> list[Line]:
    """The cash in each currency. Its sum in the base currency counts only where there is nothing else."""
    sections = _sections(grid)
    for wanted, mark, currency, balance in _BALANCES:
        found = [_balances(grid, each, mark, currency, balance, options) for each in sections if each[0] == wanted]
        if any(found):
            return [line for lines in found for line in lines]
    return []


def _balances(grid: Grid, section: Section, mark: str, code: str, balance: str, options: HoldingsOptions) -> list[Line]:
    _, header, rows = section
    columns = {plain(heading): column for column, heading in enumerate(grid.row(header)) if heading}
    if balance not in columns:
        return []
    marked = np.array([row for row in rows if mark in map(plain, grid.row(row))], np.int64)
    marked = marked[grid.kinds[marked, columns[balance]] == NUMBER]
    amounts = NumberReader(grid, marked, options.decimal or "point", long=True).read(columns[balance], marked, balance)
    lines = []
    for row, amount in zip(marked.tolist(), amounts.values.tolist(), strict=True):
        currency = currency_of_cell(grid.cell(row, columns[code])) if code in columns else None
        lines.append(
            Line(grid.where(row), "", "Cash", value=amount, value_currency=currency, listing_currency=currency)
        )
    return [line for line in lines if line.value_currency] or lines

"""Reads the rows of a holdings table into lines of text and numbers."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from models.arrays import Integers
from models.errors import InputError
from service.datasets.files.cells import NUMBER
from service.datasets.files.grid import Grid
from service.datasets.files.numbers import NumberReader
from service.datasets.files.vocabulary import plain
from service.datasets.holdings.currencies import currency_in, currency_of_cell
from service.datasets.holdings.headings import SIZES, Column, Columns, asset_column
from service.datasets.holdings.options import HoldingsOptions

# Narrower than the missing values of numbers, since X, NA and SE are tickers.
_BLANK = re.compile(r"[-—.*]*|[Nn]/[Aa]|n\.a\.|null|NULL|None|nan|#N/A.*")
# Brokers also use `Type` for the kind of account that a share is held in.
_ACCOUNT_TYPES = {"", "cash", "margin", "short", "financing"}
_SHORT = {"short", "s", "sell", "sold"}
_IN_MULTIPLES = re.compile(r"(?i)(?<!\d)000s?\b|\b(?:thousands?|millions?|mn|mio|tsd|teur|1[,.]?000)\b|[$€£][mk]\b")


@dataclass(frozen=True, eq=False)
class Table:
    """A row of headings and the rows of holdings under it, counted in the grid."""

    grid: Grid
    header: int
    columns: Columns
    rows: Integers
    title: str = ""
    """The caption above it, such as an account's name."""

    def heading(self, column: Column) -> str:
        """A column's heading, as the file has it."""
        return self.grid.row(self.header)[self.columns[column]] if column in self.columns else ""


@dataclass(frozen=True)
class Line:
    """One row of a holdings table. Text that the file lacks is empty, and a number None."""

    where: str
    asset: str
    name: str = ""
    first_text: str = ""
    category: str = ""
    book: str = ""
    date: str = ""
    quantity: float | None = None
    value: float | None = None
    value_currency: str | None = None
    """Where the value's heading or cell shows it."""
    local_value: float | None = None
    weight: float | None = None
    """As written: in percent or as a fraction."""
    in_percent: bool = False
    """Whether the file marks the weight as a percentage."""
    notional: float | None = None
    currency: str | None = None
    """From a plain currency column, which may be that of the value or of the listing."""
    listing_currency: str | None = None

    def describe(self) -> str:
        """The row's name, place and size, for a note."""
        sizes = {"quantity": self.quantity, "value": self.value, "weight": self.weight}
        if self.notional != self.value:
            sizes["notional"] = self.notional
        shown = [f"{what} {size:,.15g}" for what, size in sizes.items() if size is not None]
        label = " ".join(dict.fromkeys(filter(None, (self.asset, self.name)))) or self.first_text or "unnamed"
        return f"{label[:80]} ({'; '.join([self.where, *shown])})"


def read_lines(table: Table, options: HoldingsOptions) -> list[Line]:
    """A line for each of the table's rows. A short position has negative sizes."""
    cells = _Cells(table, options)
    _check_units(table)
    asset = asset_column(table.columns)
    local_values, local_currencies = cells.local_values()
    listings = [currency_of_cell(text) for text in cells.texts(Column.LISTING_CURRENCY)]
    in_heading = options.value_currency or currency_in(table.heading(Column.VALUE))
    quantities, values, weights = (cells.numbers(size) for size in SIZES)
    sides = cells.texts(Column.SIDE)
    for row, side in enumerate(sides):
        if plain(side) in _SHORT or (values[row] or 0) < 0:
            for sizes in (quantities, values, weights):
                sizes[row] = (size := sizes[row]) and -abs(size)
    fields = zip(  # in the order of the fields of Line
        [f"{table.grid.sheet or ''} {table.grid.where(row)}".strip() for row in table.rows],
        cells.texts_at(asset),
        cells.texts(Column.NAME),
        [next(filter(None, row), "") for row in cells.rows],
        cells.categories(),
        cells.books(),
        cells.texts(Column.DATE),
        quantities,
        values,
        [in_heading or currency_in(text) for text in cells.texts(Column.VALUE)],
        local_values,
        weights,
        cells.percent_marks(),
        cells.numbers(Column.NOTIONAL),
        [currency_of_cell(text) for text in cells.texts(Column.CURRENCY)],
        [listing or local for listing, local in zip(listings, local_currencies, strict=True)],
        strict=True,
    )
    return [Line(*row) for row in fields]


def _check_units(table: Table) -> None:
    size = next(size for size in SIZES if size in table.columns)
    for heading in (table.heading(size), table.heading(Column.VALUE)):
        if _IN_MULTIPLES.search(heading):
            raise InputError(
                "scaled_column", f"The column {heading[:60]!r} is in thousands or millions: write it in single units."
            )


class _Cells:
    """A table's cells, by what their columns hold. A column that the table lacks is blank."""

    def __init__(self, table: Table, options: HoldingsOptions) -> None:
        self._table, self._book_given = table, options.book_column is not None
        self._numbers = NumberReader(table.grid, table.rows, options.decimal, long=True)
        self.rows = [table.grid.row(row) for row in table.rows]

    def texts(self, column: Column) -> list[str]:
        return self.texts_at(self._table.columns.get(column))

    def texts_at(self, index: int | None) -> list[str]:
        return ["" if index is None or _BLANK.fullmatch(row[index]) else row[index] for row in self.rows]

    def numbers(self, column: Column) -> list[float | None]:
        """Text such as `<0.01%` is refused only in the column that sizes the positions."""
        columns = self._table.columns
        return self._numbers_at(columns.get(column), strict=column is next(s for s in SIZES if s in columns))

    def _numbers_at(self, index: int | None, *, strict: bool = False) -> list[float | None]:
        grid, rows = self._table.grid, self._table.rows
        values = np.full(len(rows), np.nan)
        if index is not None:
            taken = strict | (grid.kinds[rows, index] == NUMBER)
            values[taken] = self._numbers.read(index, rows[taken], grid.cell(self._table.header, index)[:60]).values
        return [None if np.isnan(value) else value for value in values.tolist()]

    def percent_marks(self) -> list[bool]:
        """A workbook may show 5% and hold 0.05, so its heading proves nothing."""
        headed = "%" in self._table.heading(Column.WEIGHT) and self._table.grid.delimiter is not None
        return [headed or "%" in text for text in self.texts(Column.WEIGHT)]

    def local_values(self) -> tuple[list[float | None], list[str | None]]:
        """With their currencies. The code may fill the column, and the number follow under no heading."""
        index, grid = self._table.columns.get(Column.LOCAL_VALUE), self._table.grid
        currencies = [currency_in(text) for text in self.texts_at(index)]
        if index is not None and index + 1 < grid.width and not grid.cell(self._table.header, index + 1):
            index += 1
        return self._numbers_at(index), currencies

    def categories(self) -> list[str]:
        """Each row's asset class, from its column or else from a strike or a maturity."""
        stated = [plain(text) for text in self.texts(Column.CATEGORY)]
        if plain(self._table.heading(Column.CATEGORY)) == "type" and set(stated) <= _ACCOUNT_TYPES:
            stated = [""] * len(stated)
        terms = zip(stated, self.texts(Column.STRIKE), self.texts(Column.MATURITY), strict=True)
        return [
            category or ("option" if strike.strip("0.,") else "bond" if maturity else "")
            for category, strike, maturity in terms
        ]

    def books(self) -> list[str]:
        """Accounts by name, with their numbers where names repeat. Funds are books if there are several."""
        names, numbers, funds = map(self.texts, (Column.BOOK, Column.ACCOUNT, Column.FUND))
        if self._book_given:
            return names
        accounts = Counter(name for name, number in set(zip(names, numbers, strict=True)) if number)
        several_funds = len(set(funds) - {""}) > 1
        return [
            (name if name and accounts[name] <= 1 else f"{name} {number}".strip())
            or (fund if several_funds else self._table.title)
            for name, number, fund in zip(names, numbers, funds, strict=True)
        ]

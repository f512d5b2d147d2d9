"""Reads the rows of a holdings table into lines of text and numbers."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from typing import TypeVar

import numpy as np

from models.arrays import Integers
from models.errors import InputError
from service.datasets.files.cells import NUMBER
from service.datasets.files.dates import ORDERS, day_in_each_order
from service.datasets.files.grid import Grid
from service.datasets.files.numbers import NumberReader
from service.datasets.files.vocabulary import plain
from service.datasets.holdings.asset_classes import class_named
from service.datasets.holdings.currencies import currency_in, currency_of_cell
from service.datasets.holdings.headings import FORWARD, SIZES, Column, Columns, asset_column
from service.datasets.holdings.options import HoldingsOptions

T = TypeVar("T")

# Narrower than the missing values of numbers, since X, NA and SE are tickers.
_BLANK = re.compile(r"[-—.*]*|[Nn]/[Aa]|n\.a\.|null|NULL|None|nan|#N/A.*")
# Brokers also use `Type` for the kind of account that a share is held in.
_ACCOUNT_TYPES = {"", "cash", "margin", "short", "financing"}
_SHORT = {"short", "s", "sell", "sold"}
_TAGS = {"sector": Column.SECTOR, "country": Column.COUNTRY}
# Unmarked coupons are fractions if all are at most the first of these, and some are below the second: 0.125 is a
# usual coupon in percent.
_LARGEST_FRACTION, _LEAST_PERCENT = 0.2, 0.1
# Larger margins are in basis points.
_LARGEST_MARGIN = 12
# How files date a bond that has no maturity.
_NEVER = re.compile(r"(?i)perp|9999|2[2-9]\d\d(?!\d)|2099")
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
    captions: Mapping[int, str] = field(default_factory=dict)
    """The rows of words among its rows, in order."""

    def heading(self, column: Column) -> str:
        """A column's heading, as the file has it."""
        return self.grid.row(self.header)[self.columns[column]] if column in self.columns else ""


@dataclass(frozen=True)
class ContractTerms:
    """What a row says of a bond or a forward. Rates are fractions."""

    par: float | None = None
    coupon: float | None = None
    coupon_type: str = ""
    margin: float | None = None
    dated: bool = False
    """Whether it gives a maturity at all, readable or not."""
    perpetual: bool = False
    maturity: date | None = None
    call: date | None = None
    duration: float | None = None
    effective_maturity: date | None = None
    """The day that gives the bond that duration."""
    exchange_rate: float | None = None
    """Units of its currency for one of the fund's."""
    legs: tuple[str, float, str, float] | None = None
    """The currency and amount that a forward buys, and those that it sells."""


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
    identifier: str = ""
    """Such as an ISIN."""
    price: float | None = None
    caption: str = ""
    """In plain words: the caption above it that names an asset class, or else the table's title."""
    tags: Mapping[str, str] = field(default_factory=dict)
    terms: ContractTerms = ContractTerms()

    @property
    def is_at_par(self) -> bool:
        """Whether its value is its quantity, as a balance's is in its own currency. Quantities may be rounded."""
        value, quantity = self.value, self.quantity
        return bool(value and quantity and abs(value - quantity) <= min(0.5, abs(value) / 1000))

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
    table = _without_repeats(table)
    cells = _Cells(table, options)
    _check_units(table)
    local_values, local_currencies = cells.local_values()
    listings = cells.currencies(Column.LISTING_CURRENCY)
    in_heading = options.value_currency or currency_in(table.heading(Column.VALUE))
    quantities, values, weights = (cells.numbers(size) for size in SIZES)
    sides, pars = cells.texts(Column.SIDE), cells.numbers(Column.PAR)
    for row, side in enumerate(sides):
        if plain(side) in _SHORT or (values[row] or 0) < 0:
            for sizes in (quantities, values, weights, pars):
                if size := sizes[row]:
                    sizes[row] = -abs(size)
    return _rows(
        Line,
        where=[f"{table.grid.sheet or ''} {table.grid.where(row)}".strip() for row in table.rows],
        asset=cells.texts_at(asset_column(table.columns)),
        name=cells.texts(Column.NAME),
        first_text=[next(filter(None, row), "") for row in cells.rows],
        category=cells.categories(),
        book=cells.books(),
        date=cells.texts(Column.DATE),
        quantity=quantities,
        value=values,
        value_currency=[in_heading or currency_in(text) for text in cells.texts(Column.VALUE)],
        local_value=local_values,
        weight=weights,
        in_percent=cells.percent_marks(),
        notional=cells.numbers(Column.NOTIONAL),
        currency=cells.currencies(Column.CURRENCY),
        listing_currency=[listing or local for listing, local in zip(listings, local_currencies, strict=True)],
        identifier=cells.texts(Column.IDENTIFIER),
        price=cells.numbers(Column.PRICE),
        caption=cells.captions(),
        tags=cells.tags(),
        terms=cells.terms(pars),
    )


def _rows(make: Callable[..., T], **columns: Iterable[object]) -> list[T]:
    """A value for each row, from a column for each of its fields."""
    return [make(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]


def _without_repeats(table: Table) -> Table:
    """A broker may list a position as a whole and then lot by lot, and cash by currency and then as a sum."""
    repeats = np.zeros(len(table.rows), bool)
    for column in table.columns.keys() & {Column.DETAIL, Column.CURRENCY}:
        texts = table.grid.column(table.columns[column], table.rows).to_pylist()
        repeats |= np.isin(list(map(plain, texts)), ("lot", "base summary"))
    return table if repeats.all() else replace(table, rows=table.rows[~repeats])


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
        self._order = options.date_order
        self._numbers = NumberReader(table.grid, table.rows, options.decimal, long=True)
        self.rows = [table.grid.row(row) for row in table.rows]

    def texts(self, column: Column) -> list[str]:
        return self.texts_at(self._table.columns.get(column))

    def texts_at(self, index: int | None) -> list[str]:
        return ["" if index is None or _BLANK.fullmatch(row[index]) else row[index] for row in self.rows]

    def currencies(self, column: Column) -> list[str | None]:
        return list(map(currency_of_cell, self.texts(column)))

    def numbers(self, column: Column) -> list[float | None]:
        """Text such as `<0.01%` is refused only in the column that sizes the positions."""
        columns = self._table.columns
        if column in (*SIZES, Column.NOTIONAL):
            return self._numbers_at(columns.get(column), strict=column is next(s for s in SIZES if s in columns))
        with suppress(InputError):  # a bond whose terms are unreadable is left out
            return self._numbers_at(columns.get(column))
        return [None] * len(self.rows)

    def _numbers_at(self, index: int | None, *, strict: bool = False) -> list[float | None]:
        grid, rows = self._table.grid, self._table.rows
        values = np.full(len(rows), np.nan)
        if index is not None:
            taken = strict | (grid.kinds[rows, index] == NUMBER)
            values[taken] = self._numbers.read(index, rows[taken], grid.cell(self._table.header, index)[:60]).values
        return [None if np.isnan(value) else value for value in values.tolist()]

    def percent_marks(self, column: Column = Column.WEIGHT) -> list[bool]:
        """A workbook may show 5% and hold 0.05, so its heading proves nothing."""
        headed = "%" in self._table.heading(column) and self._table.grid.delimiter is not None
        return [headed or "%" in text for text in self.texts(column)]

    def local_values(self) -> tuple[list[float | None], list[str | None]]:
        """With their currencies. The code may fill the column, and the number follow under no heading."""
        index, grid = self._table.columns.get(Column.LOCAL_VALUE), self._table.grid
        currencies = [currency_in(text) for text in self.texts_at(index)]
        if index is not None and index + 1 < grid.width and not grid.cell(self._table.header, index + 1):
            index += 1
        return self._numbers_at(index), currencies

    def asset_classes(self) -> list[str]:
        stated = self.texts(Column.CATEGORY)
        heading = plain(self._table.heading(Column.CATEGORY))
        of_accounts = heading == "type" and set(map(plain, stated)) <= _ACCOUNT_TYPES
        return [""] * len(stated) if of_accounts else stated

    def categories(self) -> list[str]:
        """Each row's asset class in plain words, from its column or else from a strike."""
        stated = zip(self.asset_classes(), self.texts(Column.STRIKE), strict=True)
        return [plain(category) or ("option" if strike.strip("0.,") else "") for category, strike in stated]

    def captions(self) -> list[str]:
        """Each row's latest caption that names an asset class. Others name sectors or countries within one."""
        named = {row: text for row, text in self._table.captions.items() if class_named(plain(text))}
        texts = [self._table.title, *named.values()]
        return [plain(texts[count]) for count in np.searchsorted(list(named), self._table.rows).tolist()]

    def tags(self) -> list[dict[str, str]]:
        columns = {tag: self.texts(column) for tag, column in _TAGS.items()} | {"asset_class": self.asset_classes()}
        rows = _rows(dict[str, str], **columns)
        return [{tag: text[:200] for tag, text in row.items() if text and text.isprintable()} for row in rows]

    def terms(self, pars: list[float | None]) -> list[ContractTerms]:
        coupons, margins = self._coupons_and_margins()
        legs = self._legs()
        days = zip(self.texts(Column.MATURITY), self.texts(Column.SETTLEMENT), legs, strict=True)
        ends = [end or (settlement if forward else "") for end, settlement, forward in days]
        never = [(_NEVER.search(end) is not None and not end.isdigit()) or end.startswith("9999") for end in ends]
        return _rows(
            ContractTerms,
            par=pars,
            coupon=coupons,
            coupon_type=self.texts(Column.COUPON_TYPE),
            margin=margins,
            dated=map(bool, ends),
            perpetual=never,
            maturity=self._dates(["" if perpetual else end for end, perpetual in zip(ends, never, strict=True)]),
            call=self._dates(self.texts(Column.CALL)),
            duration=self.numbers(Column.DURATION),
            exchange_rate=self.numbers(Column.EXCHANGE_RATE),
            legs=legs,
        )

    def _coupons_and_margins(self) -> tuple[list[float | None], list[float | None]]:
        """As fractions. Margins are in the unit of the coupons, unless they are in basis points."""
        coupons, margins = self.numbers(Column.COUPON), self.numbers(Column.MARGIN)
        paid = list(filter(None, coupons)) or [1]
        as_fractions = max(paid) <= _LARGEST_FRACTION and min(paid) < _LEAST_PERCENT
        whole = 1 if as_fractions and not any(self.percent_marks(Column.COUPON)) else 100
        widest = max(filter(None, margins), default=0)
        in_points = "bp" in plain(self._table.heading(Column.MARGIN)) or widest > _LARGEST_MARGIN
        return (
            [coupon and round(coupon / whole, 12) for coupon in coupons],
            [margin and round(margin / (10_000 if in_points else whole), 12) for margin in margins],
        )

    def _legs(self) -> list[tuple[str, float, str, float] | None]:
        buys, sells = map(self.currencies, FORWARD[::2])
        rows = zip(buys, self.numbers(Column.BOUGHT), sells, self.numbers(Column.SOLD), strict=True)
        return [
            (buy, abs(bought), sell, abs(sold)) if buy and bought and sell and sold and buy != sell else None
            for buy, bought, sell, sold in rows
        ]

    def _dates(self, texts: list[str]) -> list[date | None]:
        """Days to come, in the order that reads most of them. Where two orders do and differ, a day is unknown."""
        readings = {text: day_in_each_order(text) for text in set(texts)}
        if self._order:
            orders = [self._order]
        else:
            counts = {order: sum(days[at] is not None for days in readings.values()) for at, order in enumerate(ORDERS)}
            orders = [order for order in ORDERS if order != "ymd" and counts[order] == max(counts.values())] or ["ymd"]
        known = {}
        for text, days in readings.items():
            day, *others = {days[ORDERS.index(order)] for order in orders}
            if day and not others:
                in_last_century = day.year < 2000 and str(day.year) not in text  # a year of two digits, such as 75
                known[text] = day.replace(year=day.year + 100) if in_last_century else day
        return list(map(known.get, texts))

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

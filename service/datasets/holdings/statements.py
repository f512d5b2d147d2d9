"""Activity statements of Interactive Brokers, in which each row starts with its section and `Header` or `Data`."""

import numpy as np

from service.datasets.files.grid import Grid
from service.datasets.files.numbers import NumberReader
from service.datasets.holdings.currencies import currency_of_cell
from service.datasets.holdings.headings import find_columns, lists_holdings
from service.datasets.holdings.lines import Line, Table
from service.datasets.holdings.options import HoldingsOptions

_SECTION, _ROW_TYPE, _DETAIL, _CURRENCY, _BALANCE = range(5)


def is_statement(grid: Grid) -> bool:
    """Whether the grid is laid out in such sections."""
    return grid.width > _BALANCE and {"Header", "Data"} <= set(grid.column(_ROW_TYPE).to_pylist())


def open_positions(grid: Grid, options: HoldingsOptions) -> list[Table]:
    """The tables of open positions, without the lots and totals that repeat them."""
    sections: list[tuple[int, list[int]]] = []
    for row, section in enumerate(grid.column(_SECTION).to_pylist()):
        if section.lower().endswith("open positions"):
            if grid.cell(row, _ROW_TYPE) == "Header":
                sections.append((row, []))
            elif sections and grid.cell(row, _ROW_TYPE) == "Data" and grid.cell(row, _DETAIL) != "Lot":
                sections[-1][1].append(row)
    tables = [Table(grid, row, find_columns(grid.row(row), options), np.array(rows)) for row, rows in sections if rows]
    return [table for table in tables if lists_holdings(table.columns)]


def ending_cash(grid: Grid, options: HoldingsOptions) -> list[Line]:
    """The cash in each currency. Its sum in the base currency counts only where there is nothing else."""
    rows = np.flatnonzero([detail == "Ending Cash" for detail in grid.column(_DETAIL).to_pylist()])
    amounts = NumberReader(grid, rows, options.decimal or "point", long=True).read(_BALANCE, rows, "Ending Cash")
    lines = [
        Line(grid.where(row), "", "Cash", value=amount, value_currency=currency, listing_currency=currency)
        for row, amount in zip(rows.tolist(), np.nan_to_num(amounts.values).tolist(), strict=True)
        for currency in [currency_of_cell(grid.cell(row, _CURRENCY))]
    ]
    return [line for line in lines if line.value_currency] or lines

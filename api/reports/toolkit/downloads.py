"""A report's tables as CSV."""

import re

from fastapi import Response

from api.reports.toolkit.blocks import Cell, Report, Rounded, Table
from api.reports.toolkit.formats import ABSENT, UNDEFINED
from api.reports.toolkit.selection import check_known
from api.tables import csv_table
from models.errors import InputError


def named_tables(report: Report) -> dict[str, Table]:
    """Each is named after its title, or else its section's."""
    titled: list[tuple[str, object]] = [("Overview", report.overview)]
    titled += [(section.title, block) for section in report.sections for block in section.blocks]
    found: dict[str, Table] = {}
    for title, table in titled:
        if isinstance(table, Table):
            name = stem = slug(table.title or title)[:60] or "table"
            number = 1
            while name in found:
                name = f"{stem}-{(number := number + 1)}"
            found[name] = table
    return found


def slug(title: str) -> str:
    """A title as it stands in an address."""
    return "-".join(re.findall("[a-z0-9]+", title.lower()))


def table_as_csv(report: Report, name: str | None) -> Response:
    """All the rows of the table with this name, or of the first. The small print of a column is a further column."""
    if not (tables := named_tables(report)):
        raise InputError("unknown_table", "This report has no table.")
    check_known("table", [name], list(tables))
    table, columns = tables[name := name or next(iter(tables))], []
    for place, heading in enumerate(table.columns):
        cells = [cell if isinstance(cell := row[place], Cell) else Cell(cell) for row in table.rows]
        columns.append((heading, [_exact(cell.text) for cell in cells]))
        if any(cell.aside for cell in cells):
            columns.append((f"{heading}: remark", [_exact(cell.aside) for cell in cells]))
    return csv_table(name, columns)


def _exact(text: str) -> object:
    return text.exact if isinstance(text, Rounded) else None if text in (ABSENT, UNDEFINED) else text

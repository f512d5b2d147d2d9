"""A report's tables as CSV."""

import re
from itertools import chain, count

from fastapi import Response

from api.reports.toolkit.blocks import Cell, Report, Rounded, Table
from api.reports.toolkit.formats import ABSENT, UNDEFINED
from api.reports.toolkit.selection import check_known
from api.tables import csv_table
from models.errors import InputError


def named_tables(report: Report) -> dict[str, Table]:
    """Each is named after its title, or else its section's."""
    found = {"overview": report.overview} if report.overview else {}
    for section in report.sections:
        for table in (block for block in section.blocks if isinstance(block, Table)):
            stem = slug(table.title or section.title)[:60] or "table"
            names = chain([stem], (f"{stem}-{number}" for number in count(2)))
            found[next(name for name in names if name not in found)] = table
    return found


def slug(title: str) -> str:
    """A title as it stands in an address."""
    return "-".join(re.findall("[a-z0-9]+", title.lower()))


def table_as_csv(report: Report, name: str | None) -> Response:
    """All the rows of the table with this name, or of the first. The small print of a column is a further column."""
    if not (tables := named_tables(report)):
        raise InputError("unknown_table", "This report has no table.")
    check_known("table", [name], list(tables))
    name = name or next(iter(tables))
    table, columns = tables[name], []
    for place, heading in enumerate(table.columns):
        cells = [Cell.of(row[place]) for row in table.rows]
        columns.append((heading, [_exact(cell.text) for cell in cells]))
        if any(cell.aside for cell in cells):
            columns.append((f"{heading}: remark", [_exact(cell.aside) for cell in cells]))
    return csv_table(name, columns)


def _exact(text: str) -> object:
    if isinstance(text, Rounded):
        return text.exact
    return None if text in (ABSENT, UNDEFINED) else text

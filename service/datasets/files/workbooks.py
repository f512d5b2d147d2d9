"""Reads the sheets of xlsx, xls, xlsb and ods workbooks, and the one table of a Parquet or Feather file."""

import io
import json
import os
import re
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import IO

from models.errors import InputError
from models.notes import name_some
from service.datasets.files import sheet_dump
from service.datasets.files.grid import CELLS_PER_VALUE, Grid, build_grid, check_rows
from service.datasets.files.options import ReadOptions
from service.settings import MEGABYTE, Settings

_SECONDS = 120
# Thread pools and Arrow's own allocator reserve address space, which the reading process is short of.
_FRUGAL = {"ARROW_DEFAULT_MEMORY_POOL": "system", "OPENBLAS_NUM_THREADS": "1", "MALLOC_ARENA_MAX": "1"}


def read_workbook(content: bytes, options: ReadOptions, settings: Settings, most_rows: int | None = None) -> list[Grid]:
    """The sheets that `options` names, else every visible one that has cells."""
    with tempfile.TemporaryFile() as dump:
        _dump(content, options.sheet or [], settings, most_rows, dump)
        dump.seek(0)
        contents = json.loads(dump.readline())
        check_sheets(contents["sheets"], contents["unknown"])
        start = dump.tell()
        check_rows(sum(any(row) for _, row in _rows(dump)) if most_rows else 0, most_rows)
        dump.seek(start)
        grids = []
        for name, lines in groupby(_rows(dump), key=lambda line: line[0]):
            rows = enumerate((row for _, row in lines), start=1)
            grid = build_grid(rows, options.missing or (), settings, from_workbook=True)
            grids.append(replace(grid, sheet=name or None))
    if not grids:
        raise InputError(
            "no_table", "The workbook has no visible sheet with cells: name a hidden one with the sheet option."
        )
    return grids


def check_sheets(sheets: list[str], unknown: list[str]) -> None:
    """Refuses a request for sheets that the file does not have."""
    if unknown:
        advice = f"Its sheets are {name_some(sheets, 20)}." if any(sheets) else "Leave the sheet option out."
        raise InputError("unknown_sheet", f"The file has no sheet named {name_some(unknown)}. {advice}")


def shows_percentages(content: bytes) -> bool:
    """Whether some cell style of an xlsx file is a percentage. Such a cell holds 0.005 where it shows 0.5%."""
    with suppress(KeyError, zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(content)) as archive:
        styles = archive.read("xl/styles.xml")
        custom = re.findall(rb'<numFmt numFmtId="(\d+)" formatCode="[^"]*[0#] ?%', styles)
        used = re.findall(rb'<xf [^>]*?numFmtId="(\d+)"', styles.partition(b"<cellXfs")[2])
        return bool({b"9", b"10", *custom} & set(used))
    return False


def _rows(dump: IO[bytes]) -> Iterator[tuple[str, list[str]]]:
    sheet = ""
    for line in map(json.loads, dump):
        if isinstance(line, str):
            sheet = line
        else:
            yield sheet, line


def _dump(content: bytes, sheets: list[str], settings: Settings, most_rows: int | None, output: IO[bytes]) -> None:
    cells, memory = CELLS_PER_VALUE * settings.max_values, 512 * MEGABYTE + 8 * settings.max_body_bytes
    limits = map(str, (cells, most_rows or cells, memory))
    command = [sys.executable, "-P", sheet_dump.__file__, *limits, *sheets[:200]]
    try:
        ended = subprocess.run(
            command, input=content, stdout=output, stderr=subprocess.PIPE, timeout=_SECONDS, env=os.environ | _FRUGAL
        )
    except subprocess.TimeoutExpired:
        raise InputError("limit_exceeded", f"The file takes over {_SECONDS} seconds to read: save it as CSV.") from None
    if ended.returncode == sheet_dump.TOO_MANY_CELLS or re.search(
        rb"(?i)memory ?(error|alloc)|limit exceeded|alloc of size|file too large", ended.stderr
    ):
        raise InputError(
            "limit_exceeded",
            f"The file spans more cells than the limits allow ({cells:,} cells, {memory // MEGABYTE:,} MB of "
            "memory). Delete stray cells far from the table, or have TAILGAUGE_MAX_VALUES and "
            "TAILGAUGE_MAX_BODY_BYTES raised.",
        )
    if ended.returncode:
        raise InputError(
            "unreadable_file", "The file is damaged or has a password. Save it again without one, or as CSV."
        )

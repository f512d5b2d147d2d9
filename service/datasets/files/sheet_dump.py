"""Writes the workbook, Parquet or Feather file on standard input as lines of JSON, in a process of its own.

A small file can declare gigabytes of cells, and a parser that runs out of memory ends the process that it is in.
Arguments: the most cells, the most rows, the most bytes of memory, and the sheets wanted. Lines: an object, then for
each sheet its name followed by its rows. They stop at the first row beyond the limit.
"""

import io
import json
import re
import resource
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

STORED_NUMBER = "\x01"
TOO_MANY_CELLS = 3
OLE, PARQUET = b"\xd0\xcf\x11\xe0", b"PAR1"
COLUMNAR = (PARQUET, b"ARROW1", b"FEA1")

_CELLS_PER_BATCH = 100_000
_PERIOD = re.compile(r"period\[\d*([A-Za-z]+)(?:-([A-Z]{3}))?]")
_MONTHS_IN_PERIOD = {"M": 1, "Q": 3, "Y": 12, "A": 12}

Cells = tuple[int, Iterable[Iterable[str]]]
"""How many cells there are, and their rows, which are not built until they are asked for."""


@dataclass(frozen=True)
class _Sheet:
    visible: bool
    load: Callable[[], Cells]


def number_sheets(names: list[str]) -> dict[str, str]:
    """Each sheet's name, by its number and by itself."""
    return {str(number): name for number, name in enumerate(names, start=1)} | {name: name for name in names}


def _text(cell: object) -> str:
    if isinstance(cell, float | int) and not isinstance(cell, bool):
        return STORED_NUMBER + repr(cell).removesuffix(".0")
    return cell.isoformat() if isinstance(cell, date) else str(cell).replace(STORED_NUMBER, "")


def _calamine_sheets(content: bytes) -> dict[str, _Sheet]:
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def load(name: str) -> Cells:
        sheet = workbook.get_sheet_by_name(name)

        def rows() -> Iterator[Iterable[str]]:
            yield from (map(_text, row) for row in sheet.to_python(skip_empty_area=False))

        return (0 if sheet.end is None else (sheet.end[0] + 1) * (sheet.end[1] + 1)), rows()

    return {
        sheet.name: _Sheet(sheet.visible == SheetVisibleEnum.Visible, partial(load, sheet.name))
        for sheet in workbook.sheets_metadata
        if sheet.typ == SheetTypeEnum.WorkSheet
    }


def _xlrd_sheets(content: bytes) -> dict[str, _Sheet]:
    """xlrd reads Excel 2 to 4, and forgives the irregular files that report generators write."""
    import xlrd

    workbook = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), ragged_rows=True, ignore_workbook_corruption=True
    )

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            with suppress(OverflowError):
                moment = xlrd.xldate_as_datetime(cell.value, workbook.datemode)
                return _text(moment if cell.value >= 1 else moment.time())
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return str(bool(cell.value))
        return "" if cell.ctype == xlrd.XL_CELL_ERROR else _text(cell.value)

    def load(sheet: Any) -> Cells:
        return sheet.nrows * sheet.ncols, (map(text, row) for row in sheet.get_rows())

    return {sheet.name: _Sheet(not sheet.visibility, partial(load, sheet)) for sheet in workbook.sheets()}


def _columnar_cells(content: bytes) -> Cells:
    """The column names are the first row. A pandas index, which is stored last, comes first."""
    import pyarrow as pa
    from pyarrow import feather, parquet

    if content.startswith(PARQUET):
        file = parquet.ParquetFile(pa.BufferReader(content), pre_buffer=False)
        schema, length = file.schema_arrow, file.metadata.num_rows
        batches = file.iter_batches(1 + _CELLS_PER_BATCH // len(schema), use_threads=False)
    else:
        table = feather.read_table(pa.BufferReader(content), use_threads=False)
        schema, length = table.schema, table.num_rows
        batches = table.to_batches(1 + _CELLS_PER_BATCH // len(schema))
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    flat = [at for at, field in enumerate(schema) if not pa.types.is_nested(field.type)]
    order = sorted(flat, key=lambda at: schema[at].name not in index)

    types = {
        each.get("field_name"): each.get("numpy_type") for each in (schema.pandas_metadata or {}).get("columns", [])
    }

    def texts(column: Any, name: str) -> list[str]:
        if period := _PERIOD.fullmatch(str(types.get(name))):
            return _period_dates(getattr(column, "storage", column).to_pylist(), *period.groups())
        cells = column.cast(pa.large_string()).to_pylist()
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
            return [STORED_NUMBER + cell if cell else "" for cell in cells]
        return [_text(cell or "") for cell in cells]

    def rows() -> Iterator[Iterable[str]]:
        yield ["" if schema[at].name.startswith("__index_level_") else _text(schema[at].name) for at in order]
        for batch in batches:
            yield from zip(*(texts(batch.column(at), schema[at].name) for at in order), strict=True)

    return (length + 1) * len(schema), rows()


def _period_dates(ordinals: list[int | None], unit: str, anchor: str | None) -> list[str]:
    """pandas stores a period as a count from 1970. A week is dated by its last day, and longer ones by their first."""
    import numpy as np

    counts, start = np.array([ordinal or 0 for ordinal in ordinals], np.int64), np.datetime64("1970-01-01")
    if unit == "B":
        days = np.busday_offset(start, counts)
    elif unit == "W":
        days = np.busday_offset(start + 3, counts - 1, "forward", weekmask=(anchor or "SUN").title())
    elif months := _MONTHS_IN_PERIOD.get(unit):
        last_month = 1 + "JANFEBMARAPRMAYJUNJULAUGSEPOCTNOVDEC".index(anchor or "DEC") // 3
        days = (counts * months + last_month - 12).astype("M8[M]").astype("M8[D]")
    else:
        days = counts.astype(f"M8[{ {'H': 'h', 'T': 'm', 'min': 'm', 'S': 's'}.get(unit, unit) }]")
    return ["" if ordinal is None else str(day) for ordinal, day in zip(ordinals, days, strict=True)]


def _sheets(content: bytes) -> dict[str, _Sheet]:
    if content.startswith(COLUMNAR):
        return {"": _Sheet(True, partial(_columnar_cells, content))}
    try:
        return _calamine_sheets(content)
    except BaseException as error:  # a panic in calamine's Rust is no Exception
        if not isinstance(error, CalamineError) and type(error).__name__ != "PanicException":
            raise
    return _xlrd_sheets(content)


def _lines(content: bytes, most_cells: int, most_rows: int, wanted: list[str]) -> Iterator[object]:
    sheets = _sheets(content)
    known = number_sheets(list(sheets))
    yield {"sheets": list(sheets), "unknown": [name for name in wanted if name not in known]}
    visible = [name for name, sheet in sheets.items() if sheet.visible]
    for name in dict.fromkeys(known[name] for name in wanted if name in known) if wanted else visible:
        count, rows = sheets[name].load()
        most_cells -= count
        if most_cells < 0:
            sys.exit(TOO_MANY_CELLS)
        if count:
            yield name
            for row in map(list, rows):
                yield row
                most_rows -= any(row)
                if most_rows < 0:
                    return


def main() -> None:
    most_cells, most_rows, most_memory, *wanted = sys.argv[1:]
    with suppress(ValueError, OSError):  # a lower limit is in force, or the system has none
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (int(most_memory), int(most_memory)))
        # One long text, stored once, can fill every cell.
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(most_memory) // 2, int(most_memory) // 2))
    for line in _lines(sys.stdin.buffer.read(), int(most_cells), int(most_rows), wanted):
        sys.stdout.write(json.dumps(line) + "\n")


if __name__ == "__main__":
    main()

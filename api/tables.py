"""Tables as streamed JSON, CSV or Parquet."""

import io
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import orjson
from fastapi.responses import StreamingResponse
from numpy.typing import NDArray
from pydantic import BaseModel

from models.data.panel import Panel
from models.schema import Input

Column = NDArray[Any] | Sequence[object]
Columns = Sequence[tuple[str, Column]]

CELLS_PER_CHUNK = 100_000
CELLS_PER_ROW_GROUP = 2_000_000
CSV = "text/csv"
PARQUET = "application/vnd.apache.parquet"


class TableQuery(Input):
    format: Literal["json", "csv"] = "json"
    """The form of the answer."""


class Rows(NamedTuple):
    """A table that is made a row at a time. A cell that a row lacks is empty, and other fields are left out."""

    columns: Collection[str]
    rows: Iterable[dict[str, Any]]


def rows_of(kind: type[BaseModel], items: Iterable[BaseModel]) -> Rows:
    """A row for each item, and a column for each field of `kind`."""
    return Rows(kind.model_fields, (item.model_dump(mode="json") for item in items))


def also_as(*media_types: str) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that answers in these types besides JSON."""
    return {200: {"content": {media_type: {"schema": {"type": "string"}} for media_type in media_types}}}


def dated(dates: NDArray[np.datetime64] | None, columns: Iterable[tuple[str, Column]]) -> Columns:
    return [*([] if dates is None else [("date", dates)]), *columns]


def json_table(document: Mapping[str, Any]) -> StreamingResponse:
    """Nested mappings of arrays. NaN becomes null."""
    return StreamingResponse(_in_chunks(_json_pieces(document)), media_type="application/json")


def csv_table(name: str, columns: Columns) -> StreamingResponse:
    return StreamingResponse(_csv_chunks(columns), media_type=CSV, headers=attachment(f"{name}.csv"))


def csv_rows(name: str, rows: Rows) -> StreamingResponse:
    """As `csv_table`, from rows. A list or an object is a cell of JSON."""
    return StreamingResponse(_in_chunks(csv_lines(rows)), media_type=CSV, headers=attachment(f"{name}.csv"))


def panel_table(name: str, panel: Panel, query: TableQuery) -> StreamingResponse:
    """The panel's dates and series, in the form that is asked for."""
    series = dict(zip(panel.assets, panel.values.T, strict=True))
    if query.format == "csv":
        return csv_table(name, dated(panel.dates, series.items()))
    return json_table({"dates": panel.dates, "series": series})


def parquet_table(name: str, columns: Columns) -> StreamingResponse:
    return StreamingResponse(_parquet_chunks(columns), media_type=PARQUET, headers=attachment(f"{name}.parquet"))


def attachment(file: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{file}"'}


def _json_pieces(value: Any) -> Iterator[bytes]:
    if isinstance(value, Mapping):
        yield b"{"
        for position, (key, member) in enumerate(value.items()):
            yield b"," * bool(position) + orjson.dumps(key) + b":"
            yield from _json_pieces(member)
        yield b"}"
    elif isinstance(value, np.ndarray) and len(value) > CELLS_PER_CHUNK:
        for start in range(0, len(value), CELLS_PER_CHUNK):
            yield (b"," if start else b"[") + b"".join(_json_pieces(value[start : start + CELLS_PER_CHUNK]))[1:-1]
        yield b"]"
    elif isinstance(value, np.ndarray):
        plain = value.astype(str).tolist() if value.dtype.kind in "MU" else np.ascontiguousarray(value)
        yield orjson.dumps(plain, option=orjson.OPT_SERIALIZE_NUMPY)
    else:
        yield orjson.dumps(value)


def _in_chunks(pieces: Iterable[bytes]) -> Iterator[bytes]:
    chunk = bytearray()
    for piece in pieces:
        chunk += piece
        if len(chunk) > 1 << 20:
            yield bytes(chunk)
            chunk.clear()
    yield bytes(chunk)


def _row_blocks(columns: Columns, cells: int) -> Iterator[list[Column]]:
    step = max(1, cells // len(columns))
    for start in range(0, len(columns[0][1]), step):
        yield [column[start : start + step] for _, column in columns]


def _csv_chunks(columns: Columns) -> Iterator[bytes]:
    yield b",".join(_csv_cell(name) for name, _ in columns) + b"\r\n"
    for block in _row_blocks(columns, CELLS_PER_CHUNK):
        yield b"".join((b",".join(row) or b'""') + b"\r\n" for row in zip(*map(_csv_cells, block), strict=True))


def csv_lines(table: Rows) -> Iterator[bytes]:
    yield b",".join(map(_csv_cell, table.columns)) + b"\r\n"
    for row in table.rows:
        yield b",".join(_csv_cell(row.get(column)) for column in table.columns) + b"\r\n"


def _csv_cells(column: Column) -> list[bytes]:
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiub":
        return b"".join(_json_pieces(column))[1:-1].replace(b"null", b"").split(b",")
    return [_csv_cell(cell) for cell in column]


def _csv_cell(cell: object) -> bytes:
    """Text that a spreadsheet would run as a formula is led by an apostrophe, and quoted."""
    if isinstance(cell, list | dict):
        cell = orjson.dumps(cell).decode()
    if not isinstance(cell, str):
        return b"" if cell is None or cell != cell else str(cell).encode()
    if cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r")):
        cell = f"'{cell}"
    if set(cell) & set(",;'\"\t\r\n"):
        cell = '"' + cell.replace('"', '""') + '"'
    return cell.encode()


class _Drain(io.RawIOBase):
    """A file that hands over what was written to it."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._pieces.append(bytes(data))
        return len(self._pieces[-1])

    def take(self) -> bytes:
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)


def _parquet_chunks(columns: Columns) -> Iterator[bytes]:
    import pyarrow
    import pyarrow.parquet

    names, drain = [name for name, _ in columns], _Drain()
    schema = pyarrow.table([column[:1] for _, column in columns], names=names).schema
    with pyarrow.parquet.ParquetWriter(drain, schema, use_dictionary=False) as writer:
        for block in _row_blocks(columns, CELLS_PER_ROW_GROUP):
            writer.write_table(pyarrow.table(block, names=names))
            yield drain.take()
    yield drain.take()

"""Tables as streamed JSON, CSV or Parquet."""

import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import orjson
from fastapi.responses import StreamingResponse
from numpy.typing import NDArray
from pydantic import BaseModel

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


def also_as(*media_types: str) -> dict[int | str, dict[str, Any]]:
    """The `responses` of a route that answers in these types besides JSON."""
    return {200: {"content": {media_type: {"schema": {"type": "string"}} for media_type in media_types}}}


def dated(dates: NDArray[np.datetime64] | None, columns: Iterable[tuple[str, Column]]) -> Columns:
    return [*([] if dates is None else [("date", dates)]), *columns]


def json_table(document: Mapping[str, Any]) -> StreamingResponse:
    """Nested mappings of arrays. NaN becomes null."""
    return StreamingResponse(_in_chunks(_json_pieces(document)), media_type="application/json")


def csv_table(name: str, columns: Columns) -> StreamingResponse:
    return StreamingResponse(_csv_chunks(columns), media_type=CSV, headers=_attachment(f"{name}.csv"))


def csv_records(name: str, kind: type[BaseModel], records: Iterable[BaseModel]) -> StreamingResponse:
    """A row for each record and a column for each field of `kind`. A list or an object is a cell of JSON."""
    chunks = _in_chunks(_record_lines(kind, records))
    return StreamingResponse(chunks, media_type=CSV, headers=_attachment(f"{name}.csv"))


def parquet_table(name: str, columns: Columns) -> StreamingResponse:
    return StreamingResponse(_parquet_chunks(columns), media_type=PARQUET, headers=_attachment(f"{name}.parquet"))


def _attachment(file: str) -> dict[str, str]:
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


def _record_lines(kind: type[BaseModel], records: Iterable[BaseModel]) -> Iterator[bytes]:
    fields = [field.alias or name for name, field in kind.model_fields.items()]
    yield b",".join(map(_csv_cell, fields)) + b"\r\n"
    for record in records:
        values = record.model_dump(mode="json", by_alias=True)
        yield b",".join(_csv_cell(values[field]) for field in fields) + b"\r\n"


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

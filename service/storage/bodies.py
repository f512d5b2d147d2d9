"""A resource's request, result and data, on their way into its row and out of it."""

import re
from dataclasses import dataclass
from datetime import date
from uuid import UUID

from pydantic import BaseModel
from sqlalchemy import Connection

from models.notes import Note
from service.storage import blobs
from service.storage.connections import AnyRow, Database

# Quotes within a JSON string are escaped, so this matches only a whole object.
_STRING = r'"(?:[^"\\]|\\.)*+"'
_EARLIER_NOTE = re.compile(
    rf'\{{"code":"\w+","message":{_STRING}(,"severity":"\w+","assets":\[(?:{_STRING},?)*+\])?\}}'
)


@dataclass(frozen=True)
class Bodies:
    """A new resource's bodies, ready to be written."""

    inline: dict[str, str | bytes | None]
    """By column."""
    deltas: dict[blobs.Body, blobs.Blob]
    source: UUID | None
    """The resource that the deltas continue."""

    @property
    def size(self) -> int:
        """About the bytes that storing them takes."""
        return sum(len(body or "") for body in [*self.inline.values(), *(d.content for d in self.deltas.values())])

    def write_deltas(self, connection: Connection) -> dict[str, object]:
        """Store the deltas, and return the values for the resource's row."""
        if self.source:
            for body, blob in self.deltas.items():
                blobs.write(connection, self.source, body, blob)
        return {**self.inline, **{f"{body}_blob": blob.id for body, blob in self.deltas.items()}}


def prepare(
    database: Database, request: str | None, result: str | None, data: bytes | None, source: UUID | None
) -> Bodies:
    """With a `source`, a large result and large data become deltas against its own."""
    deltas = {}
    if source:
        contents: dict[blobs.Body, bytes] = {"result": (result or "").encode(), "data": data or b""}
        large = {body: content for body, content in contents.items() if len(content) >= blobs.SMALLEST_BYTES}
        deltas = {body: blobs.following(database, source, body, content) for body, content in large.items()}
    given = {"request": request, "result": result, "data": data}
    return Bodies({name: body for name, body in given.items() if name not in deltas}, deltas, source)


def result_of(database: Database, row: AnyRow) -> str | None:
    """The result of a row that has `result` and `result_blob`. Notes of earlier releases gain the fields they lack."""
    text = blobs.load(database, row.result_blob).decode() if row.result_blob else row.result
    return text and _EARLIER_NOTE.sub(lambda note: Note.model_validate_json(note[0]).model_dump_json(), text)


def data_of(database: Database, row: AnyRow) -> bytes:
    """The data of a row that has `data` and `data_blob`."""
    return blobs.load(database, row.data_blob) if row.data_blob else bytes(row.data)


def as_of(result: BaseModel | None) -> date | None:
    """The last day of the data behind a result, if it names one."""
    return getattr(result, "as_of", None)

"""A frozen value as bytes: the length of its JSON document in 8 bytes, the document, then its arrays."""

import json
import struct
from typing import Any, NamedTuple, TypeVar

from pydantic import TypeAdapter

from models.arrays import ArrayBytes
from models.errors import ModelError

T = TypeVar("T")

FORMAT = 1
"""What every release reads. Within it a field may be added, with a default, if ignoring the field does no harm."""
NEWEST_FORMAT = 2
"""What this release reads. Format 2 has the same layout, but holds something that release 1.0.0 would misread."""

_LENGTH = struct.Struct("<Q")


class Packed(NamedTuple):
    kind: str
    fields: Any
    arrays: bytes

    def read(self, adapter: TypeAdapter[T]) -> T:
        return adapter.validate_python(self.fields, context=ArrayBytes(bytearray(self.arrays)))


def pack(kind: str, adapter: TypeAdapter[T], value: T, format: int = FORMAT) -> bytes:
    """Give the oldest `format` whose readers understand all of the value. Older releases then refuse it."""
    arrays = ArrayBytes()
    fields = adapter.dump_python(value, mode="json", context=arrays)
    document = json.dumps({"format": format, "kind": kind, "value": fields}, allow_nan=False).encode()
    return b"".join([_LENGTH.pack(len(document)), document, arrays.data])


def unpack(data: bytes) -> Packed:
    end = _LENGTH.size + _LENGTH.unpack_from(data)[0]
    document = json.loads(data[_LENGTH.size : end])
    if document["format"] > NEWEST_FORMAT:
        raise ModelError("newer_format", f"A later release stored this, in format {document['format']}: upgrade.")
    return Packed(document["kind"], document["value"], data[end:])

"""Bodies that may be JSON or files. Files are read in memory, so that no folder need be writable."""

import asyncio
import sys
from collections.abc import AsyncGenerator
from http import HTTPStatus
from typing import Any
from urllib.parse import parse_qsl

from pydantic import BaseModel
from starlette.datastructures import Headers, UploadFile
from starlette.exceptions import HTTPException
from starlette.formparsers import MultiPartException, MultiPartParser

from api.bodies import BoundedRequest, Model
from api.responses import JSON
from models.errors import InputError
from service.datasets.files.options import UploadedFile

_FILE = {"type": "string", "format": "binary"}
_FILES = {"type": "array", "items": _FILE, "description": "The files, each as a part of the form."}
_FILE_BODIES = {
    "application/octet-stream": {"schema": _FILE},
    "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _FILES}}},
}

_PIECE_BYTES = 64 << 10


def json_or_files(schema: dict[str, Any], examples: object, csv_example: str | None = None) -> dict[str, Any]:
    """What a route adds to its description if its body may be either."""
    csv = {"text/csv": {"schema": {"type": "string"}, "example": csv_example}} if csv_example else {}
    content = {JSON: {"schema": schema, "examples": examples}, **csv, **_FILE_BODIES}
    return {"requestBody": {"required": True, "content": content}}


def component(model: type[BaseModel]) -> dict[str, Any]:
    """A reference to the schema of a model that another route puts among the description's components."""
    return {"$ref": f"#/components/schemas/{model.__name__}"}


def schema_of(model: type[BaseModel]) -> dict[str, Any]:
    """The schema of a model that is not among the components, though the models within it are."""
    schema = model.model_json_schema(ref_template="#/components/schemas/{model}")
    schema.pop("$defs", None)
    return schema


async def json_body(request: BoundedRequest, model: type[Model], *allowed: str) -> Model:
    """The body of a route that also takes files. Only the `allowed` options may then be in the query."""
    if set(request.query_params) - set(allowed):
        raise InputError("options_in_query", "The query's options are for files: put them in the JSON body.")
    return await request.parse(model)


async def uploaded_files(request: BoundedRequest) -> list[UploadedFile]:
    """The body as one file, or the files of its form."""
    body = await request.body()
    if request.media_type != "multipart/form-data":
        return [UploadedFile(None, body)]
    return await form_files(request.headers, body, request.settings.max_assets)


class _InMemoryParser(MultiPartParser):
    spool_max_size = sys.maxsize


async def form_files(headers: Headers, body: bytes, most_files: int) -> list[UploadedFile]:
    files = []
    for field, part in await _multipart(headers, body, most_files):
        if isinstance(part, str):
            raise InputError("options_in_form", f"The form's {field[:40]!r} is no file: options go in the query.")
        files.append(part)
    return files


async def submitted_form(request: BoundedRequest) -> list[tuple[str, str | UploadedFile]]:
    """The fields and files of a page's form, in order, each with its name."""
    body = await request.body()
    if request.media_type == "multipart/form-data":
        return await _multipart(request.headers, body, request.settings.max_assets)
    request.settings.enforce("max_json_fields", body.count(b"&"), "Fields in the body")
    return [*parse_qsl(body.decode(errors="replace"), keep_blank_values=True)]


async def _multipart(headers: Headers, body: bytes, most_files: int) -> list[tuple[str, str | UploadedFile]]:
    try:
        form = await _InMemoryParser(headers, _pieces(body), max_files=most_files).parse()
    except MultiPartException as error:
        raise HTTPException(HTTPStatus.BAD_REQUEST, error.message) from error
    try:
        return [
            (field, UploadedFile(part.filename, await part.read()) if isinstance(part, UploadFile) else part)
            for field, part in form.multi_items()
        ]
    finally:
        await form.close()


async def _pieces(body: bytes) -> AsyncGenerator[bytes, None]:
    """The parser runs on the event loop, so other requests get a turn after each piece."""
    for start in range(0, len(body), _PIECE_BYTES):
        yield body[start : start + _PIECE_BYTES]
        await asyncio.sleep(0)

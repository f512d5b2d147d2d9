"""JSON answers, with their ETags and Locations."""

import hashlib
from collections.abc import Callable
from typing import Any
from uuid import UUID

import orjson
from fastapi import Request, Response
from pydantic import BaseModel

from service.storage.resources import ResourceKind, Stored

JSON = "application/json"
NOT_MODIFIED: dict[int | str, dict[str, Any]] = {304: {"description": "Unchanged since the ETag in If-None-Match."}}


def path_of(kind: ResourceKind) -> str:
    return "/v1/tail-analyses" if kind is ResourceKind.TAIL_ANALYSIS else f"/v1/{kind}s"


def encode(body: BaseModel | Stored | bytes) -> bytes:
    """A job's request and result go out as they were stored, without being parsed."""
    if isinstance(body, bytes):
        return body
    if isinstance(body, BaseModel):
        return body.model_dump_json(by_alias=True).encode()
    bodies = {"request": orjson.Fragment(body.request or "null"), "result": orjson.Fragment(body.result or "null")}
    return orjson.dumps(body.head.model_dump(mode="json") | bodies)


def answer(body: BaseModel | Stored) -> Response:
    return Response(encode(body), media_type=JSON)


def created(kind: ResourceKind, id: UUID, body: BaseModel | Stored, status: int = 201) -> Response:
    return Response(encode(body), status, {"Location": f"{path_of(kind)}/{id}"}, JSON)


def accepted(kind: ResourceKind, job: Stored) -> Response:
    return created(kind, job.head.id, job, 202)


def etag_of(state: BaseModel | bytes) -> str:
    return f'"{hashlib.blake2b(encode(state), digest_size=12).hexdigest()}"'


def is_unchanged(request: Request, state: BaseModel | bytes) -> bool:
    """Whether the client has seen this state."""
    seen = [tag.strip().removeprefix("W/") for tag in request.headers.get("if-none-match", "").split(",")]
    return any(seen) and ("*" in seen or etag_of(state) in seen)


def conditional(request: Request, state: BaseModel | bytes, load: Callable[[], Stored] | None = None) -> Response:
    """304 if the client has seen this state; else `state` itself, or the job that `load` reads."""
    state = encode(state)
    headers = {"ETag": etag_of(state), "Cache-Control": "private, no-cache"}
    if is_unchanged(request, state):
        return Response(status_code=304, headers=headers)
    if load is None:
        return Response(state, 200, headers, JSON)
    job = load()
    return Response(encode(job), 200, headers | {"ETag": etag_of(job.head)}, JSON)

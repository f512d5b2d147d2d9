"""Reads request bodies within the limits and the memory budget, and keeps large ones off the event loop."""

import json
import re
import zlib
from collections import Counter
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

import numpy as np
from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from pydantic import BaseModel, ValidationError

from api.access import is_write
from api.conventions import QueryRules, audited
from api.load.admission import LIGHT_BYTES
from api.load.estimates import body_bytes, reservation_of, reserve_for_inputs
from api.problems import MalformedError, MediaTypeError
from models.deadline import check_deadline
from models.errors import InputError
from service.errors import TooLargeError
from service.settings import MEGABYTE, Settings

Model = TypeVar("Model", bound=BaseModel)

SMALL_BODY = 32_768
MOST_FAULTS = 20_000
MOST_GZIP_RATIO = 1032

_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))


class BoundedRequest(Request):
    """A request whose body is limited while it streams in, and unpacked if it is gzip."""

    parsed: BaseModel | None = None

    @property
    def settings(self) -> Settings:
        settings: Settings = self.app.state.service.settings
        return settings

    @property
    def media_type(self) -> str:
        return self.headers.get("content-type", "").partition(";")[0].strip().lower()

    @property
    def is_json(self) -> bool:
        return self.media_type == "application/json" or bool(re.fullmatch(r"application/[^/]+\+json", self.media_type))

    async def body(self) -> bytes:
        if not hasattr(self, "_body"):
            most = self.settings.max_body_bytes
            encoding = self.headers.get("content-encoding", "identity").lower()
            if encoding not in ("identity", "gzip"):
                raise MediaTypeError("unsupported_encoding", "Content-Encoding may only be gzip.")
            await self._make_room(int(self.headers.get("content-length", 0)))
            chunks, length = [], 0
            async for chunk in self.stream():
                chunks.append(chunk)
                await self._make_room(length := length + len(chunk))
            await reservation_of(self).work()
            self._body = b"".join(chunks) if length <= SMALL_BODY else await run_in_threadpool(b"".join, chunks)
            if encoding == "gzip":
                await reservation_of(self).reserve(2 * min(length * MOST_GZIP_RATIO, most))
                self._body = await run_in_threadpool(_unzip, self._body, most)
                await self._make_room(len(self._body))
        return self._body

    async def _make_room(self, length: int) -> None:
        """Reserve what it takes to receive, parse and use a body of this length."""
        _check_length(length, most := self.settings.max_body_bytes)
        if (size := body_bytes(length, self.is_json, most)) > max(reservation_of(self).wanted, LIGHT_BYTES):
            await reservation_of(self).reserve(size)

    async def parse(self, model: type[Model]) -> Model:
        if not self.is_json:
            raise MediaTypeError("unsupported_media_type", "Send the body with Content-Type: application/json.")
        body = await self.body()
        if len(body) <= SMALL_BODY:
            return _parse(body, model, self.settings)
        return await run_in_threadpool(_parse, body, model, self.settings)

    async def json(self) -> Any:
        """What FastAPI reads for a route's body: the model that `BoundedRoute` has validated."""
        return self.parsed


class BoundedRoute(APIRoute):
    """A route whose endpoint gets a `BoundedRequest`, runs only once it is admitted, and is audited if it writes."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()
        model: Any = self.body_field.field_info.annotation if self.body_field else None
        rules = QueryRules(self)

        async def bounded(request: Request) -> Response:
            rules.apply(request.scope)
            request = BoundedRequest(request.scope, request.receive)
            if model is not None:
                request.parsed = await request.parse(model)
            await reserve_for_inputs(request, request.parsed)
            if is_write(request.method, request.scope["path"]):
                return await audited(request, handler)
            return await handler(request)

        return bounded


def _check_length(length: int, most: int) -> None:
    if length > most:
        raise TooLargeError(
            "body_too_large",
            f"The body is above the limit of {most:,} bytes, as sent or unpacked. "
            "Send less, or have TAILGAUGE_MAX_BODY_BYTES raised.",
        )


def _unzip(packed: bytes, most: int) -> bytes:
    unpacker = zlib.decompressobj(wbits=31)
    try:
        body = unpacker.decompress(packed, most + 1)
    except zlib.error as error:
        raise MalformedError("malformed_body", f"The body is not gzip: {error}.") from error
    _check_length(len(body), most)
    if not unpacker.eof or unpacker.unused_data:
        raise MalformedError("malformed_body", "The body is not exactly one whole gzip stream.")
    return body


def _parse(body: bytes, model: type[Model], settings: Settings) -> Model:
    _check_shape(body, settings)
    # The C parser keeps the interpreter's lock, which stops the event loop, except while it calls Python code.
    numbers: dict[str, Any] = {"parse_float": _float, "parse_int": _int} if len(body) > MEGABYTE else {}
    try:
        document = json.loads(body.decode("utf-8-sig"), object_pairs_hook=_without_repeats, **numbers)
    except ValueError as error:
        raise MalformedError("malformed_json", f"The body is not JSON in UTF-8: {error}.") from error
    check_deadline()
    try:
        return model.model_validate(document)
    except ValidationError as error:
        if error.error_count() > MOST_FAULTS:  # listing them would take more memory than the request is worth
            detail = f"The body has {error.error_count():,} faults. Send a small part of it to see which."
            raise InputError("invalid_request", detail) from None
        faults = [{**fault, "loc": ("body", *fault["loc"])} for fault in error.errors(include_url=False)[:100]]
        raise RequestValidationError(faults, body=document) from None


def _float(text: str) -> float:
    return float(text)


def _int(text: str) -> int:
    return int(text)


def _check_shape(body: bytes, settings: Settings) -> None:
    """Refuse, before parsing, a document that would take far more memory than its bytes do."""
    containers = body.count(b"[") + body.count(b"{")
    settings.enforce("max_json_containers", containers, "Arrays and objects in the body")
    settings.enforce("max_json_fields", body.count(b":"), "Fields in the body")
    if (values := body.count(b",")) > 2 * settings.max_values + settings.max_json_fields:  # values, dates and fields
        settings.enforce("max_values", values, "Values in the body")
    if containers > settings.max_json_depth:
        marks = np.frombuffer(_ESCAPE.sub(b"", body).translate(None, _NOT_STRUCTURE).replace(b'""', b""), np.uint8)
        quotes = marks == ord('"')
        brackets = marks[~(np.logical_xor.accumulate(quotes) | quotes)][: 2 * containers]
        depth = np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1)).max(initial=0)
        settings.enforce("max_json_depth", int(depth), "Levels of nesting in the body")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON parsers keep the last of two equal keys, which would drop a position or a series unseen."""
    fields = dict(pairs)
    if len(fields) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise InputError("repeated_key", f"The key {key[:200]!r} appears twice in one object: keep one.")
    return fields

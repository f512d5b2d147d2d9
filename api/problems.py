"""Every error as an RFC 9457 problem, with the fields at fault as the client wrote them, in plain sentences."""

import json
import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from itertools import pairwise
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import iter_route_contexts
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import Receive, Scope, Send

from api.reports.toolkit.rendering import render_problem
from models.errors import ModelError
from models.schema import Output
from service.errors import BusyError, ConflictError, NotFoundError, ServiceError, StorageFullError, TooLargeError
from service.operations import logs
from service.operations.schema import OUT_OF_DATE, lacks_schema
from service.storage.database import UNAVAILABLE

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
MOST_FIELD_ERRORS = 20

Fault = Mapping[str, Any]

_LEVELS = ("confidence", "interval")
_PATTERNS = {
    "cursor": "Send the next_cursor of the page before, unchanged.",
    **dict.fromkeys(
        ("currency", "value_currency", "base", "quote"), "Write a currency's code in capitals, such as USD."
    ),
    "comment": "A comment cannot hold the character NUL.",
    "encoding": "Name an encoding, such as utf-8 or cp1252.",
    "timezone": "Name a time zone, such as America/New_York.",
    "Idempotency-Key": "Use 1 to 255 printable ASCII characters.",
}


class MalformedError(ServiceError):
    """The body cannot be decoded."""


class MediaTypeError(ServiceError):
    """The body is of a type or an encoding that the route does not take."""


_STATUSES = {
    MalformedError: 400,
    NotFoundError: 404,
    ConflictError: 409,
    TooLargeError: 413,
    MediaTypeError: 415,
    BusyError: 429,
    StorageFullError: 507,
}


class FieldError(Output):
    """What is wrong with one field."""

    loc: list[str | int]
    """The way to the field: body, query or header, then keys and positions counted from 0."""
    msg: str
    """What is wrong with it, and what to send instead."""


class Problem(Output):
    """Why a request was not carried out."""

    title: str
    """The phrase of the HTTP status."""
    status: int
    """The HTTP status."""
    detail: str
    """Names the asset, row or limit, and what to do."""
    code: str
    """Stable, for programs."""
    errors: list[FieldError]
    """The fields at fault, if any."""


class _ProblemResponse(Response):
    """JSON for a program, and a page for a browser."""

    def __init__(self, body: Problem, headers: Mapping[str, str] | None) -> None:
        super().__init__(json.dumps(body.model_dump()), body.status, {**(headers or {}), "Vary": "Accept"}, MEDIA_TYPE)
        self._problem = body

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not _wants_page(Headers(scope=scope)):
            await super().__call__(scope, receive, send)
            return
        root = "/".join([".."] * (scope["path"].count("/") - 1)) or "."
        shown = self._problem
        page = render_problem(shown.status, shown.title, shown.detail, root, shown.code).response(shown.status)
        page.raw_headers += [header for header in self.raw_headers if not header[0].startswith(b"content-")]
        await page(scope, receive, send)


def _wants_page(headers: Headers) -> bool:
    """Java's HttpURLConnection asks for HTML unless it is told otherwise, and is no browser."""
    accept = headers.get("accept", "").lower()
    return accept.startswith("text/html") and "json" not in accept and "Java" not in headers.get("user-agent", "")


def problem(
    status: int, code: str, detail: str, headers: Mapping[str, str] | None = None, errors: Sequence[FieldError] = ()
) -> Response:
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, code=code, errors=errors)
    return _ProblemResponse(body, headers)


def problem_for(error: Exception) -> Response:
    if isinstance(error, ServiceError):
        headers = {"Retry-After": str(error.retry_after)} if isinstance(error, BusyError) else None
        return problem(_STATUSES[type(error)], error.code, error.detail, headers)
    if isinstance(error, ModelError):
        return problem(422, error.code, error.detail)
    if isinstance(error, RequestValidationError):
        return _invalid_request(error)
    if isinstance(error, HTTPException):
        status = HTTPStatus(error.status_code)
        detail = f"{str(error.detail).rstrip('.')}. /docs describes the routes."
        return problem(status, status.name.lower(), detail, error.headers)
    if isinstance(error, UNAVAILABLE):
        log.warning("the database is unavailable", extra={"cause": str(error)})
        return unavailable("database_unavailable", "The database is unavailable. Try again shortly.")
    if lacks_schema(error):
        return unavailable("schema_mismatch", OUT_OF_DATE)
    log.error("request raised an unexpected error", exc_info=error)
    return problem(500, "internal_error", f"An unexpected error. The logs have it under {logs.request_id.get()}.")


def unavailable(code: str, detail: str) -> Response:
    return problem(503, code, detail, {"Retry-After": "2"})


def _invalid_request(error: RequestValidationError) -> Response:
    if any(fault["loc"][0] == "path" for fault in error.errors()):
        return problem(404, "not_found", "Nothing has that id or name. Use one that the service returned.")
    messages: dict[tuple[str | int, ...], list[str]] = {}
    for fault in error.errors()[:MOST_FIELD_ERRORS]:
        messages.setdefault(locate(fault, error.body), []).append(explain(fault, error.body))
    errors = [FieldError(loc=loc, msg=" Or: ".join(dict.fromkeys(texts))) for loc, texts in messages.items()]
    detail = " ".join(f"{'.'.join(map(str, field.loc[1:] or field.loc))}: {field.msg}" for field in errors[:5])
    return problem(422, "invalid_request", detail, errors=errors)


def answer_with_problems(app: FastAPI) -> None:
    """What FastAPI would answer itself. Other errors reach `ObserveRequests`."""

    async def handle(request: Request, error: Exception) -> Response:
        response = problem_for(error)
        if response.status_code == 405 and (allowed := _methods_at(app, request.scope["path"])):
            response.headers["Allow"] = ", ".join(allowed)
        return response

    app.add_exception_handler(HTTPException, handle)
    app.add_exception_handler(RequestValidationError, handle)


def _methods_at(app: FastAPI, path: str) -> list[str]:
    """Those of every route at the path. The router names only the first route's."""
    routes = (route for route in iter_route_contexts(app.routes) if route.path_regex.match(path))
    return sorted({method for route in routes for method in route.methods or ()})


def explain(fault: Fault, body: Any = None) -> str:
    """What is wrong and what to send. A fault inside a position of the `body` names that position."""
    position = _position_at(locate(fault, body)[1:], body)
    return f"{_sentence(fault)} This is in the position {position[:200]!r}." if position else _sentence(fault)


def _position_at(path: Sequence[str | int], value: Any) -> str | None:
    """The id of the position that a path leads through, or what its id defaults to."""
    for previous, step in pairwise((None, *path)):
        try:
            value = value[step]
        except (LookupError, TypeError):
            return None
        if previous == "positions" and isinstance(step, int) and isinstance(value, dict):
            return next((name for key in ("id", "asset", "type") if isinstance(name := value.get(key), str)), None)
    return None


def _sentence(fault: Fault) -> str:
    kind, context = fault["type"], fault.get("ctx", {})
    if kind == "extra_forbidden":
        return "There is no such field."
    if kind == "union_tag_invalid":
        return f"{context['tag'][:60]!r} is not one of {context['expected_tags']}."
    if kind == "string_pattern_mismatch":
        return _PATTERNS.get(fault["loc"][-1], "A name cannot hold line breaks or other control characters.")
    if kind.startswith("datetime_"):
        return f"{_shown(fault)} is not a moment in ISO 8601. Write it as 2024-12-31T17:30:00Z."
    if kind.startswith("date_"):
        return f"{_shown(fault)} is not a date in the form year-month-day. Write it as 2024-12-31."
    if kind.startswith("uuid_"):
        return f"{_shown(fault)} is not an id. Use the id that the creating request returned."
    if kind == "too_short" and context["min_length"] == 1:
        return "It is empty: give at least one entry."
    return _level_advice(fault) or f"{_plain(str(fault['msg']))[:500].rstrip('.')}."


def _shown(fault: Fault) -> str:
    return repr(fault["input"])[:60]


def _plain(message: str) -> str:
    message = message.removeprefix("Value error, ").replace(" after validation", "").partition(", unable to parse")[0]
    return message.replace("Input should", "It should").replace("a valid ", "a ").replace("a integer", "an integer")


def _level_advice(fault: Fault) -> str | None:
    """For a level sent in percent, or as the probability of its tail."""
    if fault["type"] not in ("less_than_equal", "greater_than_equal") or not set(_LEVELS) & set(fault["loc"][-2:]):
        return None
    given = float(fault["input"])
    if 50 <= given < 100:
        return f"A level is a fraction: use {given / 100:.10g}, not {given:g}."
    if 0 < given < 0.5:
        return f"A level is the probability of staying within the figure: use {1 - given:.10g}, not {given:g}."
    return None


def locate(fault: Fault, body: Any) -> tuple[str | int, ...]:
    """The fault's place in what the client sent, without the names of union members that pydantic puts between."""
    place, *path = fault["loc"]
    last = path[-1:] if fault["type"] == "missing" else []
    if place == "body" and (found := _trace(body, path[: len(path) - len(last)], fault.get("input"))) is not None:
        path = [*found, *last]
    return (place, *(part[:200] if isinstance(part, str) else part for part in path))


def _trace(value: Any, path: Sequence[str | int], culprit: Any) -> list[str | int] | None:
    if not path:
        return [] if value is culprit else None
    step, rest = path[0], path[1:]
    in_list = isinstance(value, list) and isinstance(step, int) and step < len(value)
    if (in_list or (isinstance(value, dict) and step in value)) and (
        found := _trace(value[step], rest, culprit)
    ) is not None:
        return [step, *found]
    return _trace(value, rest, culprit)

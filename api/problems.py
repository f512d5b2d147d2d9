"""Every error as an RFC 9457 problem."""

import json
import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from api.field_errors import explain, locate
from models.errors import ModelError
from models.schema import Output
from service.errors import BusyError, ConflictError, NotFoundError, ServiceError, StorageFullError, TooLargeError
from service.operations import logs
from service.operations.schema import OUT_OF_DATE, lacks_schema
from service.storage.database import UNAVAILABLE

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
MOST_FIELD_ERRORS = 20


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


def problem(
    status: int, code: str, detail: str, headers: Mapping[str, str] | None = None, errors: Sequence[FieldError] = ()
) -> Response:
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, code=code, errors=errors)
    return Response(json.dumps(body.model_dump()), status, headers, MEDIA_TYPE)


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
        return problem(404, "not_found", "Nothing has that id: an id is the UUID that the creating request returned.")
    messages: dict[tuple[str | int, ...], list[str]] = {}
    for fault in error.errors()[:MOST_FIELD_ERRORS]:
        messages.setdefault(locate(fault, error.body), []).append(explain(fault, error.body))
    errors = [FieldError(loc=loc, msg=" Or: ".join(dict.fromkeys(texts))) for loc, texts in messages.items()]
    detail = " ".join(f"{'.'.join(map(str, field.loc[1:] or field.loc))}: {field.msg}" for field in errors[:5])
    return problem(422, "invalid_request", detail, errors=errors)


def answer_with_problems(app: FastAPI) -> None:
    """What FastAPI would answer itself. Other errors reach `ObserveRequests`."""

    async def handle(_request: Request, error: Exception) -> Response:
        return problem_for(error)

    app.add_exception_handler(HTTPException, handle)
    app.add_exception_handler(RequestValidationError, handle)

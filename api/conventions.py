"""What every route does without being told: it checks its query, and enters its writes in the audit trail."""

from collections.abc import Awaitable, Callable, Set
from urllib.parse import parse_qsl, urlencode

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.dependencies.utils import get_flat_params
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute
from pydantic import TypeAdapter, ValidationError
from starlette.types import Scope

from api.access import is_write
from api.dependencies import transact
from service.operations.keys import ApiKey
from service.storage import audit
from service.storage.audit import Comment

_COMMENT = TypeAdapter[str](Comment)


class QueryRules:
    """Every write takes a `comment`, which goes to the scope. No route ignores a `format` that it does not have.

    A page ignores any other parameter that it does not have, since mail programs add their own to links.
    """

    def __init__(self, route: APIRoute) -> None:
        parameters, in_path = get_flat_params(route.dependant), route.param_convertors
        self._declared = {each.validation_alias or each.alias for each in parameters if each.name not in in_path}
        self._is_page = route.response_class is HTMLResponse

    def apply(self, scope: Scope) -> None:
        """Refuse the request's query, or leave in it only what the route should see."""
        scope["comment"] = None
        if not (given := _parameters(scope)):
            return
        if is_write(scope["method"], scope["path"]):
            scope["comment"] = _comment([value for name, value in given if name == "comment"])
            _keep(scope, {name for name, _ in given} - {"comment"})
        own_format = "html" if self._is_page else "json"
        if "format" not in self._declared and any(name == "format" and value != own_format for name, value in given):
            raise _fault("format", f"This route has no such format: it answers only in {own_format.upper()}")
        if self._is_page:
            _keep(scope, self._declared)


def _comment(given: list[str]) -> str | None:
    if len(given) > 1:
        raise _fault("comment", "Give it once")
    try:
        return _COMMENT.validate_python(given[0]) if any(given) else None
    except ValidationError as error:
        raise RequestValidationError([{**fault, "loc": ("query", "comment")} for fault in error.errors()]) from None


def _fault(name: str, message: str) -> RequestValidationError:
    return RequestValidationError([{"type": "value_error", "loc": ("query", name), "msg": message}])


def _parameters(scope: Scope) -> list[tuple[str, str]]:
    return parse_qsl(scope["query_string"].decode("latin-1"), keep_blank_values=True)


def _keep(scope: Scope, names: Set[str]) -> None:
    scope["query_string"] = urlencode([pair for pair in _parameters(scope) if pair[0] in names]).encode()


async def audited(request: Request, handle: Callable[[Request], Awaitable[Response]]) -> Response:
    """Handle a write. One that is accepted and changes nothing gets its entry in a transaction of its own."""
    key: ApiKey | None = request.scope["key"]
    path = request.scope["path"]
    write = audit.Write(
        key=key and key.name,
        key_id=key and key.id,
        method=request.method,
        path=path,
        comment=request.scope["comment"],
        monitor=request.path_params.get("name") if path.startswith("/v1/monitors/") else None,
    )
    with audit.recording(under_way := audit.Recording(write)):
        response = await handle(request)
    if under_way.is_due and response.status_code < 400:
        await run_in_threadpool(transact, request.app.state.service, audit.add, under_way.write)
    return response

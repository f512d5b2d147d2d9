"""What holds for the query of every route, whichever parameters the route declares."""

from collections.abc import Set
from urllib.parse import parse_qsl, urlencode

from fastapi.dependencies.utils import get_flat_params
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute
from pydantic import TypeAdapter, ValidationError
from starlette.types import Scope

from api.access import is_write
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

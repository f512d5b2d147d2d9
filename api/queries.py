"""What holds for the query of every route, whichever parameters the route declares."""

from collections.abc import Set
from urllib.parse import parse_qsl, urlencode

from fastapi.dependencies.utils import get_flat_params
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute
from starlette.types import Scope


class QueryRules:
    """No route ignores a `format` that it does not have. A page ignores every other parameter that it does not have,
    since mail programs and trackers add their own to links."""

    def __init__(self, route: APIRoute) -> None:
        parameters, in_path = get_flat_params(route.dependant), route.param_convertors
        self._declared = {each.validation_alias or each.alias for each in parameters if each.name not in in_path}
        self._is_page = route.response_class is HTMLResponse

    def apply(self, scope: Scope) -> None:
        """Refuse the request's query, or leave in it only what the route should see."""
        given = _parameters(scope)
        own_format = "html" if self._is_page else "json"
        if "format" not in self._declared and any(name == "format" and value != own_format for name, value in given):
            raise query_fault("format", f"This route has no such format: it answers only in {own_format.upper()}")
        if self._is_page:
            _keep(scope, self._declared)


def query_fault(name: str, message: str) -> RequestValidationError:
    return RequestValidationError([{"type": "value_error", "loc": ("query", name), "msg": message}])


def _parameters(scope: Scope) -> list[tuple[str, str]]:
    return parse_qsl(scope["query_string"].decode("latin-1"), keep_blank_values=True)


def _keep(scope: Scope, names: Set[str]) -> None:
    scope["query_string"] = urlencode([pair for pair in _parameters(scope) if pair[0] in names]).encode()

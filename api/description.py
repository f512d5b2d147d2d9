"""The OpenAPI description, and the page that shows it without a network."""

from copy import deepcopy
from functools import lru_cache
from importlib.resources import files
from typing import Any

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles

from api import examples
from api.access import OPEN_PATHS, is_write
from api.portable import make_portable
from api.problems import MEDIA_TYPE, Problem
from service.storage.audit import MAX_COMMENT_LENGTH

INTRODUCTION = """\
Send price or return series and portfolios; get Value at Risk and Expected Shortfall.

- Losses, VaR and ES are positive when money is lost. `confidence` is 0.99, not 0.01 or 99.
- Returns are fractions. Results are fractions of the portfolio's value for weights, else money.
- Models, forecasts and backtests are queued: POST answers 202, and `GET .../{id}?wait=30` returns when the job ends.
- `notes` say what was dropped, repaired or is doubtful. Errors are RFC 9457 problems with a stable `code`.

To start, try the example of `POST /v1/forecasts`. For figures every day at one URL, create a monitor.
"""

_SECTIONS = {
    "forecasts": "Prices and portfolios in, VaR and ES out.",
    "monitors": "Send each day's prices; poll one URL for VaR, ES, exceptions and limits.",
    "events": "What happened to the monitors.",
    "audit": "Who changed what, when and why.",
    "datasets": "Price and return series, from JSON or files.",
    "portfolios": "Stored portfolios, from JSON or holdings files.",
    "models": "Fit once, then ask for risk and stress tests at once.",
    "backtests": "Rolling forecasts against the losses that came.",
}
"""The page shows these first, in this order."""
_OPEN_FORECAST = '<script>location.hash || history.replaceState(null, "", "#/forecasts/submit_forecast")</script>'

_PATH_PARAMETERS = {
    "id": {"description": "The id that the creating request returned."},
    "name": {"description": "The monitor's name.", "example": examples.MONITOR},
    "portfolio": {"example": examples.PORTFOLIO["name"]},
}
"""What is said of them unless their route says otherwise."""
_COMMENT = {
    "name": "comment",
    "in": "query",
    "required": False,
    "description": "Why this write is made, for the audit trail.",
    "schema": {"type": "string", "maxLength": MAX_COMMENT_LENGTH},
}
_PROBLEM = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
_REFUSALS = {
    "4XX": {"description": "The request is refused, and `detail` says why. 429 has Retry-After.", "content": _PROBLEM},
    "503": {"description": "The database is not ready. Try again after Retry-After seconds.", "content": _PROBLEM},
}


def describe(app: FastAPI) -> dict[str, Any]:
    """FastAPI's description, with this service's errors and keys in place of its defaults."""
    description = orjson.loads(orjson.dumps(app.openapi()))
    schemas = description["components"]["schemas"]
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
    schemas |= problem.pop("$defs") | {"Problem": problem}
    key = {"type": "http", "scheme": "bearer", "description": "From `tailgauge keys create`, once any key exists."}
    description["components"]["securitySchemes"] = {"key": key}
    answers = orjson.loads((files("api") / "example_answers.json").read_bytes())
    schemas["Problem"]["examples"] = [answers.pop("Problem")]
    for path, operations in description["paths"].items():
        for method, operation in operations.items():
            if is_write(method.upper(), path):
                operation.setdefault("parameters", []).append(deepcopy(_COMMENT))
            operation["responses"].pop("422", None)
            operation["responses"] |= _REFUSALS
            _add_example_answers(operation, answers)
            for parameter in operation.get("parameters", []):
                if parameter["in"] == "path" and parameter["name"] in _PATH_PARAMETERS:
                    parameter |= _PATH_PARAMETERS[parameter["name"]] | parameter
            operation["security"] = [] if OPEN_PATHS.fullmatch(path) else [{"key": []}]
    description["tags"] = [{"name": name, "description": text} for name, text in _SECTIONS.items()]
    make_portable(description)
    return dict(description)


def _add_example_answers(operation: dict[str, Any], answers: dict[str, Any]) -> None:
    """`answers` holds, by the name of their schema, shortened answers to the example requests."""
    for response in operation["responses"].values():
        body = response.get("content", {}).get("application/json", {})
        if answer := answers.get(body.get("schema", {}).get("$ref", "").rpartition("/")[2]):
            body["example"] = answer


def add_description(app: FastAPI) -> None:
    @lru_cache(maxsize=4)
    def document(prefix: str) -> bytes:
        return orjson.dumps(describe(app) | ({"servers": [{"url": prefix}]} if prefix else {}))

    @app.get("/openapi.json", include_in_schema=False)
    def openapi(request: Request) -> Response:
        body = document(request.scope["prefix"])
        return Response(body, headers={"Vary": "X-Forwarded-Prefix"}, media_type="application/json")

    @app.get("/docs", include_in_schema=False)
    async def docs() -> Response:
        page = get_swagger_ui_html(
            openapi_url="openapi.json",
            title=app.title,
            swagger_js_url="docs/assets/swagger-ui-bundle.js",
            swagger_css_url="docs/assets/swagger-ui.css",
            swagger_favicon_url="docs/assets/favicon.png",
            swagger_ui_parameters={"validatorUrl": None},
        )
        return HTMLResponse(bytes(page.body).decode().replace("</head>", f"{_OPEN_FORECAST}</head>"))

    app.mount("/docs/assets", StaticFiles(directory=str(files("fastapi_offline") / "static")))

"""/v1/monitors"""

from datetime import date
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import Body, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field, RootModel, model_validator

from api import examples, tables
from api.bodies import BoundedRequest
from api.dependencies import TheCalculator, TheCaller, TheService
from api.load.estimates import HEAVY, TheReserver
from api.responses import JSON, NOT_MODIFIED, answer, conditional, encode
from api.routes.standard import WaitQuery, router_for
from api.uploads import FILE_BODIES, uploaded_files
from api.waiting import await_change
from models.assessment.result import StressTestResult
from models.errors import InputError
from models.monitoring.rows import Row
from models.schema import Name
from service.datasets.holdings.options import HoldingsOptions
from service.monitors import creation, desk, history, overview, price_writes, records, writes
from service.monitors.desk import MonitorRisk, MonitorRiskRequest, MonitorStressRequest
from service.monitors.history import History, MonitorVerdict
from service.monitors.overview import Monitor, MonitorsQuery, MonitorSummary, Receipt
from service.monitors.price_writes import PriceFileOptions
from service.monitors.requests import MOST_ROWS, DateRange, HistoryQuery, LimitsRequest, MonitorRequest, PricesRequest
from service.portfolios import Portfolio
from service.storage.listing import Page

router = router_for(creation.MONITOR)

TheName = Annotated[Name, Path(description="The monitor's name.")]
ThePortfolio = Annotated[Name, Path(description="The portfolio's name.")]

_PRICES = PricesRequest.model_json_schema(ref_template="#/components/schemas/{model}")
del _PRICES["$defs"]  # datasets have the same factors, so those are among the components
_AS_HELD = MonitorRiskRequest()
_ROW_BYTES = 1000
"""About what a row of history takes in memory."""


class HistoryTableQuery(HistoryQuery):
    """Which rows, and in which form."""

    format: Literal["json", "csv"] = "json"
    """CSV has every row that matches, up to 100,000, unless `limit` is given. `Link` then names the next page."""
    limit: Annotated[int, Field(ge=1, le=MOST_ROWS)] | None = None  # type: ignore[assignment]
    """The most rows in the page: 1,000 by default in JSON."""


class PositionsQuery(HoldingsOptions):
    """When positions begin, and how to read them if they come as a file."""

    held_from: date | None = Field(None, alias="from")
    """The first close at which they are held; by default the next new date to arrive. An earlier one restates."""


class _AnyPortfolio(RootModel[Portfolio]):
    """A portfolio, inline or stored. It need not have a name, since the path's replaces it."""

    @model_validator(mode="before")
    @classmethod
    def _with_any_name(cls, given: Any) -> Any:
        return {"name": "unnamed", **given} if isinstance(given, dict) and "portfolio_id" not in given else given


def _json_or_files(schema: dict[str, Any], **described: object) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": {JSON: {"schema": schema, **described}, **FILE_BODIES}}}


def _schema(name: str) -> dict[str, str]:
    return {"$ref": f"#/components/schemas/{name}"}


def _accepted(body: Monitor | Receipt) -> Response:
    return Response(encode(body), 202, {"Location": f"{router.prefix}/{body.name}"}, JSON)


def _refuse_file_options(request: Request, *allowed: str) -> None:
    if set(request.query_params) - set(allowed):
        raise InputError("options_in_query", "The query's options are for files: put them in the JSON body.")


@router.post("", status_code=202, response_model=Monitor)
def create_monitor(
    service: TheService, caller: TheCaller, request: Annotated[MonitorRequest, Body(openapi_examples=examples.MONITORS)]
) -> Response:
    """Copies the dataset and the portfolios, and queues the days from `start` on. 409 if the name is taken."""
    return _accepted(creation.create_monitor(service, caller, request))


@router.get("", response_model=Page[MonitorSummary])
def list_monitors(service: TheService, query: Annotated[MonitorsQuery, Query()]) -> Response:
    """In order of name, each with the rows of its last day."""
    return answer(overview.list_monitors(service.engine, query))


@router.get("/{name}", response_model=Monitor, responses=NOT_MODIFIED)
async def get_monitor(
    request: Request, service: TheService, name: TheName, query: Annotated[WaitQuery, Query()]
) -> Response:
    """The last day computed. With `wait`, the answer comes once all that was accepted before is computed or failed."""
    if query.wait:
        asked = await run_in_threadpool(records.find, service.engine, name)
        read = partial(records.find, service.engine, asked.id)
        await await_change(request, asked.id, query.wait, read, partial(overview.has_caught_up, asked))
    return await run_in_threadpool(lambda: conditional(request, overview.read_monitor(service.engine, name)))


@router.patch("/{name}", response_model=Monitor)
def replace_limits(
    service: TheService,
    caller: TheCaller,
    name: TheName,
    request: Annotated[LimitsRequest, Body(openapi_examples=examples.MONITOR_CHANGES)],
) -> Response:
    """Replaces the list of limits. Nothing is restated."""
    return answer(writes.replace_limits(service, caller, name, request))


@router.delete("/{name}", status_code=204)
def delete_monitor(service: TheService, name: TheName) -> None:
    """Deletes the monitor with its prices, positions, history and models. Its events stay."""
    creation.delete_monitor(service, name)


@router.post(
    "/{name}/prices",
    status_code=202,
    response_model=Receipt,
    openapi_extra=_json_or_files(_PRICES, examples=examples.UPDATES),
)
async def send_prices(
    request: BoundedRequest,
    service: TheService,
    caller: TheCaller,
    name: TheName,
    options: Annotated[PriceFileOptions, Query()],
) -> Response:
    """Accepts prices, as JSON or as files with their options in the query. 409 if they differ from those on record."""
    if request.is_json:
        _refuse_file_options(request)
        body = await request.parse(PricesRequest)
        return _accepted(await run_in_threadpool(price_writes.send_prices, service, caller, name, body))
    files = await uploaded_files(request)
    return _accepted(await run_in_threadpool(price_writes.upload_prices, service, caller, name, files, options))


@router.put(
    "/{name}/portfolios/{portfolio:path}",
    status_code=202,
    dependencies=[HEAVY],
    response_model=Receipt,
    openapi_extra=_json_or_files(
        {"oneOf": [_schema("PortfolioSpec"), _schema("PortfolioReference")]}, examples=examples.PORTFOLIOS
    ),
)
async def put_portfolio(
    request: BoundedRequest,
    service: TheService,
    caller: TheCaller,
    name: TheName,
    portfolio: ThePortfolio,
    query: Annotated[PositionsQuery, Query()],
) -> Response:
    """Accepts a portfolio's positions: in any form of JSON, or as a holdings file. The path gives its name."""
    if request.is_json:
        _refuse_file_options(request, "from")
        sent = (await request.parse(_AnyPortfolio)).root
        put = partial(writes.put_portfolio, service, caller, name, portfolio, sent)
    else:
        put = partial(writes.upload_portfolio, service, caller, name, portfolio, await uploaded_files(request), query)
    return _accepted(await run_in_threadpool(put, query.held_from))


@router.delete("/{name}/portfolios/{portfolio:path}", status_code=204, name="delete_monitor_portfolio")
def delete_portfolio(service: TheService, caller: TheCaller, name: TheName, portfolio: ThePortfolio) -> None:
    """Ends the portfolio with the last date sent. Its history stays."""
    writes.delete_portfolio(service, caller, name, portfolio)


@router.post("/{name}/risk", response_model=MonitorRisk)
def assess_monitor_risk(
    service: TheService,
    calculator: TheCalculator,
    reserve: TheReserver,
    name: TheName,
    request: Annotated[MonitorRiskRequest, Body(openapi_examples=examples.TRADE_CHECKS)] = _AS_HELD,
) -> Response:
    """VaR and ES on the last day computed, and the use of the limits: a check before a trade. Nothing is stored."""
    return answer(desk.monitor_risk(service, calculator, name, request, reserve))


@router.post("/{name}/stress-tests", dependencies=[HEAVY], response_model=StressTestResult)
def run_monitor_stress_tests(
    service: TheService,
    calculator: TheCalculator,
    reserve: TheReserver,
    name: TheName,
    request: Annotated[MonitorStressRequest, Body(openapi_examples=examples.STRESS_TESTS)],
) -> Response:
    """Losses under past periods and given shocks, on the last day computed. Nothing is stored."""
    return answer(desk.monitor_stress_tests(service, calculator, name, request, reserve))


@router.get("/{name}/history", response_model=History, responses=tables.also_as(tables.CSV) | NOT_MODIFIED)
def get_monitor_history(
    request: Request,
    service: TheService,
    reserve: TheReserver,
    name: TheName,
    query: Annotated[HistoryTableQuery, Query()],
) -> Response:
    """A row for each date, portfolio, book and level, oldest first."""
    limit = query.limit or (MOST_ROWS if query.format == "csv" else HistoryQuery().limit)
    if limit > HistoryQuery().limit:
        reserve(limit * _ROW_BYTES)
    page = history.read_history(service.engine, name, query.model_copy(update={"limit": limit}))
    if query.format == "json":
        return conditional(request, page)
    cells = [row.model_dump(mode="json") | {"warnings": " ".join(row.warnings)} for row in page.items]
    table = tables.csv_table(f"history-{name}", [(field, [row[field] for row in cells]) for field in Row.model_fields])
    if page.next_cursor:
        table.headers["Link"] = f'<?{request.url.include_query_params(cursor=page.next_cursor).query}>; rel="next"'
    return table


@router.get("/{name}/verdict", dependencies=[HEAVY], response_model=MonitorVerdict)
def get_monitor_verdict(service: TheService, name: TheName, query: Annotated[DateRange, Query()]) -> Response:
    """Every test of each portfolio's forecasts, on the last 250 closed days or on `start` to `end`."""
    return answer(history.read_verdict(service.engine, name, query))

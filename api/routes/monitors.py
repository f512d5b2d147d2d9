"""/v1/monitors"""

from datetime import date
from functools import partial
from typing import Annotated, Any

from fastapi import Body, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.openapi.models import Example
from fastapi.responses import StreamingResponse
from pydantic import Field, RootModel, model_validator

from api import examples, figure_tables, tables
from api.bodies import BoundedRequest
from api.dependencies import TheCalculator, TheCaller, TheService
from api.load.estimates import HEAVY, TheReserver, reserver
from api.paging import PageQuery, csv_page, json_page
from api.responses import JSON, NOT_MODIFIED, answer, conditional, encode
from api.routes.standard import WaitQuery, router_for
from api.uploads import component, json_body, json_or_files, schema_of, uploaded_files
from api.waiting import await_change
from models.assessment.result import StressTestResult
from models.portfolios.spec import PortfolioSpec
from models.schema import Name
from service.datasets.holdings.options import HoldingsOptions
from service.monitors import creation, desk, history, overview, position_writes, price_writes, records, writes
from service.monitors.desk import MonitorRisk, MonitorRiskRequest, MonitorStressRequest
from service.monitors.history import History, MonitorVerdict
from service.monitors.overview import Monitor, MonitorsQuery, MonitorSummary, Receipt
from service.monitors.price_writes import PriceFileOptions
from service.monitors.requests import HistoryQuery, MonitorPatch, MonitorRequest, PricesRequest, VerdictQuery
from service.portfolios import Portfolio, PortfolioReference
from service.risk import unlimited
from service.storage.listing import Page

router = router_for(creation.MONITOR)

TheName = Annotated[Name, Path(description="The monitor's name.")]
ThePortfolio = Annotated[Name, Path(description="The portfolio's name.", examples=[examples.PORTFOLIO["name"]])]
TakenBackFrom = Annotated[
    date | None,
    Query(alias="from", description="Take back the positions that begin on or after this date, as if never sent."),
]

NEW_SERIES = "INITECH"
"""The one that the example of prices adds."""
_NEW_SERIES = {
    "new_series": Example(
        summary="A series that the monitor has not seen, quoted in cents",
        value={
            "dates": examples.DATASET["dates"][-2:],
            "series": {NEW_SERIES: [1520, 1535]},
            "factors": {NEW_SERIES: {"scale": 0.01}},
        },
    )
}
_AS_HELD = MonitorRiskRequest()


class HistoryTableQuery(PageQuery, HistoryQuery):
    """Which rows, and in which form."""


class PositionsQuery(HoldingsOptions):
    """When positions begin, and how to read them if they come as a file."""

    held_from: date | None = Field(None, alias="from")
    """The first close at which they are held; by default the next new date to arrive. An earlier one restates."""


class MonitorWaitQuery(WaitQuery):
    """How long to wait, and for which write."""

    write: Annotated[int, Field(ge=1)] | None = None
    """With `wait`: answer once the write with this number is computed, though later ones may still wait."""


class _AnyPortfolio(RootModel[Portfolio]):
    """A portfolio, inline or stored. It need not have a name, since the path's replaces it."""

    @model_validator(mode="before")
    @classmethod
    def _with_any_name(cls, given: Any) -> Any:
        return {"name": "unnamed", **given} if isinstance(given, dict) and "portfolio_id" not in given else given


def receipt(body: Monitor | Receipt) -> Response:
    """The answer to an accepted write."""
    return Response(encode(body), 202, {"Location": f"{router.prefix}/{body.name}"}, JSON)


@router.post("", status_code=202, response_model=Monitor)
def create_monitor(
    service: TheService, caller: TheCaller, request: Annotated[MonitorRequest, Body(openapi_examples=examples.MONITORS)]
) -> Response:
    """Copies the dataset and the portfolios, and queues the days from `start` on. 409 if the name is taken."""
    return receipt(creation.create_monitor(service, caller, request))


@router.get("", response_model=Page[MonitorSummary])
def list_monitors(
    service: TheService, query: Annotated[MonitorsQuery, Query()], reserve: TheReserver = unlimited
) -> Response:
    """In order of name, each with the rows of its last day."""
    items, next_cursor = overview.page_of_monitors(service.engine, query, reserve)
    return StreamingResponse(json_page(items, lambda: next_cursor), media_type=JSON)


@router.get("/{name}", response_model=Monitor, responses=NOT_MODIFIED)
async def get_monitor(
    request: Request, service: TheService, name: TheName, query: Annotated[MonitorWaitQuery, Query()]
) -> Response:
    """The last day computed. With `wait`, the answer comes once all that was accepted before is computed or failed."""
    if query.wait:
        asked = await run_in_threadpool(records.find, service.engine, name)
        read = partial(records.find, service.engine, asked.id)
        await await_change(
            request, asked.id, query.wait, read, partial(overview.has_caught_up, asked, write=query.write)
        )
    read_whole = partial(overview.read_monitor, service.engine, name, reserver(request))
    return await run_in_threadpool(lambda: conditional(request, read_whole()))


@router.patch("/{name}", response_model=Monitor)
def replace_limits(
    service: TheService,
    caller: TheCaller,
    name: TheName,
    request: Annotated[MonitorPatch, Body(openapi_examples=examples.MONITOR_CHANGES)],
) -> Response:
    """Changes the limits or the model's settings, from the next new date. Nothing is restated."""
    return answer(writes.change_monitor(service, caller, name, request))


@router.delete("/{name}", status_code=204)
def delete_monitor(service: TheService, name: TheName) -> None:
    """Deletes the monitor with its prices, positions, history and models. Its events stay."""
    creation.delete_monitor(service, name)


@router.post(
    "/{name}/prices",
    status_code=202,
    response_model=Receipt,
    openapi_extra=json_or_files(schema_of(PricesRequest), examples.UPDATES | _NEW_SERIES),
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
        body = await json_body(request, PricesRequest)
        return receipt(await run_in_threadpool(price_writes.send_prices, service, caller, name, body))
    files = await uploaded_files(request)
    return receipt(await run_in_threadpool(price_writes.upload_prices, service, caller, name, files, options))


@router.put(
    "/{name}/portfolios/{portfolio:path}",
    status_code=202,
    dependencies=[HEAVY],
    response_model=Receipt,
    openapi_extra=json_or_files(
        {"oneOf": [component(PortfolioSpec), component(PortfolioReference)]}, examples.PORTFOLIOS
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
        sent = (await json_body(request, _AnyPortfolio, "from")).root
        put = partial(position_writes.put_portfolio, service, caller, name, portfolio, sent)
    else:
        put = partial(
            position_writes.upload_portfolio, service, caller, name, portfolio, await uploaded_files(request), query
        )
    return receipt(await run_in_threadpool(put, query.held_from))


@router.delete("/{name}/portfolios/{portfolio:path}", status_code=204, name="delete_monitor_portfolio")
def delete_portfolio(
    service: TheService, caller: TheCaller, name: TheName, portfolio: ThePortfolio, held_from: TakenBackFrom = None
) -> None:
    """Ends the portfolio with the last date sent, and keeps its history. With `from`, takes positions back instead."""
    position_writes.delete_portfolio(service, caller, name, portfolio, held_from)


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
    page = history.page_of_rows(service.engine, name, query.sized(reserve))
    if query.format == "json":
        return conditional(request, b"".join(json_page(page, lambda: page.next_cursor)))
    return csv_page(request, f"history-{name}", figure_tables.history_rows(page), lambda: page.next_cursor)


@router.get("/{name}/verdict", dependencies=[HEAVY], response_model=MonitorVerdict)
def get_monitor_verdict(
    service: TheService,
    name: TheName,
    query: Annotated[VerdictQuery, Query()],
    reserve: TheReserver = unlimited,
) -> Response:
    """Every test of each portfolio's forecasts, on the last 250 closed days or on `start` to `end`."""
    return answer(history.read_verdict(service.engine, name, query, reserve))

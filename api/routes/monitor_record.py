"""/v1/monitors/{name}: corporate actions and accounts, and the record and its past days read back."""

from functools import partial
from typing import Annotated
from uuid import UUID

from fastapi import Body, Path, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.openapi.models import Example
from pydantic import Field

from api import examples, figure_tables, tables
from api.bodies import BoundedRequest
from api.dependencies import TheCaller, TheService
from api.load.estimates import HEAVY, TheReserver
from api.responses import accepted, answer
from api.routes.datasets import Values
from api.routes.forecasts import Forecast
from api.routes.monitors import NEW_SERIES, TheName, ThePortfolio, receipt
from api.routes.standard import router_for
from api.tables import TableQuery
from api.uploads import json_body, json_or_files, schema_of, uploaded_files
from models.monitoring.portfolio_days import Explanation
from models.portfolios.spec import PortfolioSpec
from models.schema import Name
from service.forecasts import FORECAST
from service.monitors import accounts, actions, creation, past, price_writes, prices
from service.monitors.accounts import AccountsFileOptions, AccountsRequest
from service.monitors.actions import ActionsRequest, DeclaredAction, DeclaredActions
from service.monitors.overview import Receipt
from service.monitors.past import ExplanationQuery, MonitorForecastRequest, PortfolioQuery
from service.monitors.requests import PricesQuery

router = router_for(creation.MONITOR)

_CSV = tables.also_as(tables.CSV)
_LAST_DAY = examples.DATASET["dates"][-1]
_ACTIONS = {
    "dividend": Example(
        summary="A dividend of 0.50 a share",
        value={"actions": [{"type": "dividend", "asset": "ACME", "date": _LAST_DAY, "amount": 0.5}]},
    )
}
_ACCOUNTS = {
    "day": Example(
        summary="One day's net asset value and profit",
        value={"portfolio": examples.PORTFOLIO["name"], "dates": [_LAST_DAY], "nav": [600_000], "pnl": [-1250]},
    )
}
_FORECASTS = {
    "day": Example(summary="A past day, with contributions", value={"date": _LAST_DAY, "contributions": True})
}


class PricesTableQuery(PricesQuery, TableQuery):
    """Which prices, and in which form."""


class ExplanationTableQuery(ExplanationQuery, TableQuery):
    """Whose loss, on which day, and in which form."""

    portfolio: Name = Field(description="The portfolio's name.", examples=[examples.PORTFOLIO["name"]])


@router.get("/{name}/prices", response_model=Values, responses=_CSV)
def get_monitor_prices(
    service: TheService, reserve: TheReserver, name: TheName, query: Annotated[PricesTableQuery, Query()]
) -> Response:
    """The prices on record, as they were sent and corrected. No corporate action is applied to them."""
    return tables.panel_table(f"prices-{name}", prices.read_prices(service.engine, name, query, reserve), query)


@router.delete("/{name}/series/{asset:path}", status_code=202, response_model=Receipt)
def delete_monitor_series(
    service: TheService,
    caller: TheCaller,
    name: TheName,
    asset: Annotated[Name, Path(description="The series' name.", examples=[NEW_SERIES])],
) -> Response:
    """Takes a series out. 409 while a portfolio needs it. One that was never held goes as if it had not been sent."""
    return receipt(price_writes.delete_series(service, caller, name, asset))


@router.get("/{name}/portfolios/{portfolio:path}", response_model=PortfolioSpec)
def get_monitor_portfolio(
    service: TheService,
    reserve: TheReserver,
    name: TheName,
    portfolio: ThePortfolio,
    query: Annotated[PortfolioQuery, Query()],
) -> Response:
    """The portfolio that was held at a close, or the positions last sent."""
    return answer(past.read_portfolio(service, name, portfolio, query, reserve))


@router.post("/{name}/actions", status_code=202, dependencies=[HEAVY], response_model=Receipt)
def send_monitor_actions(
    service: TheService,
    caller: TheCaller,
    name: TheName,
    request: Annotated[ActionsRequest, Body(openapi_examples=_ACTIONS)],
) -> Response:
    """Accepts splits, dividends, renames and delistings. If one is refused, none is kept."""
    return receipt(actions.send_actions(service, caller, name, request))


@router.get("/{name}/actions", response_model=DeclaredActions, responses=_CSV)
def list_monitor_actions(
    service: TheService, reserve: TheReserver, name: TheName, query: Annotated[TableQuery, Query()]
) -> Response:
    """The corporate actions on record, oldest first."""
    found = actions.list_actions(service.engine, name, reserve)
    if query.format == "json":
        return answer(found)
    return tables.csv_rows(f"actions-{name}", tables.rows_of(DeclaredAction, found.items))


@router.delete("/{name}/actions/{id}", status_code=202, response_model=Receipt)
def delete_monitor_action(service: TheService, caller: TheCaller, name: TheName, id: UUID) -> Response:
    """Takes an action back, and restates the days that it had changed."""
    return receipt(actions.delete_action(service, caller, name, id))


@router.post(
    "/{name}/accounts",
    status_code=202,
    response_model=Receipt,
    openapi_extra=json_or_files(schema_of(AccountsRequest), _ACCOUNTS),
)
async def send_monitor_accounts(
    request: BoundedRequest,
    service: TheService,
    caller: TheCaller,
    name: TheName,
    options: Annotated[AccountsFileOptions, Query()],
) -> Response:
    """Accepts a portfolio's net asset values and actual profits, as JSON or as a file."""
    if request.is_json:
        send = partial(accounts.send_accounts, service, caller, name, await json_body(request, AccountsRequest))
    else:
        send = partial(accounts.upload_accounts, service, caller, name, await uploaded_files(request), options)
    return receipt(await run_in_threadpool(send))


@router.get("/{name}/explanation", dependencies=[HEAVY], response_model=Explanation, responses=_CSV)
def explain_monitor_loss(
    service: TheService, reserve: TheReserver, name: TheName, query: Annotated[ExplanationTableQuery, Query()]
) -> Response:
    """A day's loss by position and by class of risk. Each adds up to the `loss` of the day's row."""
    found = past.explain(service, name, query, reserve)
    if query.format == "json":
        return answer(found)
    return tables.csv_rows(f"explanation-{name}", figure_tables.explanation_rows(found))


@router.post("/{name}/forecasts", status_code=202, dependencies=[HEAVY], response_model=Forecast)
def submit_monitor_forecast(
    service: TheService,
    caller: TheCaller,
    reserve: TheReserver,
    name: TheName,
    request: Annotated[MonitorForecastRequest, Body(openapi_examples=_FORECASTS)],
) -> Response:
    """Queues an ordinary forecast with a day's data, model and positions. By default it equals that day's rows."""
    return accepted(FORECAST, past.submit_forecast(service, caller, name, request, reserve))

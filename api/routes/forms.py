"""What the pages' forms are posted to. Each does what a route of the API does, and sends the browser on to a page.

They are writes like any other: `GuardAccess` wants a write key, and refuses them from other sites' pages.
"""

import re
from functools import partial
from pathlib import PurePath
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import RedirectResponse
from pydantic import BeforeValidator, Field, ValidationError

from api.bodies import BoundedRequest, BoundedRoute, Model
from api.dependencies import TheCaller, TheService, transact
from api.load.estimates import reserve_for_answer, reserve_for_inputs
from api.reports.toolkit.selection import MonitorQuery, view
from api.uploads import submitted_form
from api.waiting import await_change
from models.data.factors import Currency
from models.errors import InputError
from models.schema import MAX_NAME_LENGTH, Input
from service import forecasts, portfolios, reports
from service.datasets import stored
from service.datasets.files.options import DateOrder, Decimal, UploadedFile, UploadOptions
from service.datasets.holdings.options import HoldingsOptions
from service.datasets.holdings.reader import read_holdings
from service.events import feed
from service.monitors import creation, overview, records
from service.monitors.requests import MonitorName
from service.storage import audit
from service.storage.creation import Caller
from service.storage.database import Service
from service.storage.listing import SerialId
from service.storage.resources import read_head

WAIT_SECONDS = 20
"""Work that takes longer is followed on the home page."""

router = APIRouter(prefix="/forms", include_in_schema=False, route_class=BoundedRoute)


class _Files(Input):
    prices: list[UploadedFile] = Field(default_factory=list)
    holdings: list[UploadedFile] = Field(default_factory=list)
    currency: Currency | None = None
    date_order: DateOrder | None = None
    decimal: Decimal | None = None


class _Forecast(Input):
    dataset_id: UUID
    holdings: UUID | None = None


class _Monitor(Input):
    forecast: UUID
    name: Annotated[MonitorName, BeforeValidator(lambda name: re.sub(r"[^A-Za-z0-9._-]+", "-", str(name)).lstrip("."))]
    """It becomes an address, so a space or the like becomes a hyphen."""


class _Acknowledgement(Input):
    event: SerialId
    comment: audit.Comment


async def _read(request: BoundedRequest, form: type[Model]) -> Model:
    """A browser also sends the fields that were left empty, and a nameless file where none was chosen."""
    fields: dict[str, str] = {}
    files: dict[str, list[UploadedFile]] = {}
    for name, value in await submitted_form(request):
        if isinstance(value, str):
            if value.strip():
                fields[name] = value.strip()
        elif value.name or value.content:
            files.setdefault(name, []).append(value)
    try:
        return form.model_validate(fields | files)
    except ValidationError as error:
        raise RequestValidationError([{**fault, "loc": ("body", *fault["loc"])} for fault in error.errors()]) from None


def _see(address: str) -> Response:
    return RedirectResponse(address, 303)


@router.post("/files")
async def upload_files(request: BoundedRequest, service: TheService, caller: TheCaller) -> Response:
    """Stores prices and holdings, and shows how they were read."""
    return _see(await run_in_threadpool(_store, service, Caller(caller.owner), await _read(request, _Files)))


def _store(service: Service, caller: Caller, form: _Files) -> str:
    if not form.prices:
        raise InputError("no_data", "Choose a file of prices.")
    of_holdings = HoldingsOptions(currency=form.currency, decimal=form.decimal)
    if form.holdings:
        read_holdings(form.holdings, of_holdings, service.settings)  # if these are refused, nothing is to be stored
    name = "".join(filter(str.isprintable, PurePath(form.prices[0].name or "").stem))[:MAX_NAME_LENGTH].strip()
    options = UploadOptions(name=name or None, date_order=form.date_order, decimal=form.decimal)
    dataset = stored.upload_dataset(service, caller, form.prices, options)
    holdings = portfolios.upload_portfolio(service, caller, form.holdings, of_holdings).id if form.holdings else None
    return f"/v1/datasets/{dataset.id}/report{view(holdings=holdings)}"


@router.post("/forecast")
async def compute_forecast(request: BoundedRequest, service: TheService, caller: TheCaller) -> Response:
    """Queues the first VaR of stored prices and holdings, and opens its report."""
    form = await _read(request, _Forecast)
    await reserve_for_inputs(request, form)
    files = await run_in_threadpool(reports.read_files, service.engine, form.dataset_id, form.holdings)
    wanted = await run_in_threadpool(reports.first_forecast, service.engine, files)
    job = await run_in_threadpool(forecasts.submit_forecast, service, caller, wanted)
    read = partial(read_head, service.engine, forecasts.FORECAST, job.head.id)
    head = await await_change(request, job.head.id, WAIT_SECONDS, read, lambda head: head.ended)
    return _see(f"/v1/forecasts/{head.id}/report" if head.ended else f"/#work-{head.id}")


@router.post("/monitor")
async def start_monitor(request: BoundedRequest, service: TheService, caller: TheCaller) -> Response:
    """Creates a monitor from a forecast, and opens its report."""
    form = await _read(request, _Monitor)
    await reserve_for_answer(request, form.forecast)
    forecast = await run_in_threadpool(reports.read_forecast, service.engine, form.forecast)
    wanted = forecast.monitor_request(form.name)
    await reserve_for_inputs(request, wanted)
    await run_in_threadpool(creation.create_monitor, service, caller, wanted)
    read = partial(records.find, service.engine, form.name)
    new = await run_in_threadpool(read)
    now = await await_change(request, new.id, WAIT_SECONDS, read, partial(overview.has_caught_up, new))
    return _see(f"/v1/monitors/{form.name}/report" if now.row.as_of else f"/#monitor-{form.name}")


@router.post("/acknowledgement")
async def acknowledge_breach(
    request: BoundedRequest, service: TheService, query: Annotated[MonitorQuery, Query()]
) -> Response:
    """Acknowledges an event, and returns to the view of its monitor's report that the query gives."""
    form, key = await _read(request, _Acknowledgement), request.scope["key"]
    event = await run_in_threadpool(transact, service, feed.acknowledge, form.event, key and key.name, form.comment)
    return _see(f"/v1/monitors/{event.monitor}/report?{query.as_link()}#limits")

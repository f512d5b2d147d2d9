"""/v1/forecasts"""

from typing import Annotated, Literal
from uuid import UUID

from fastapi import Body, Query, Response

from api import examples, figure_tables, tables
from api.dependencies import TheCaller, TheService
from api.load.estimates import HEAVY
from api.responses import accepted
from api.routes.standard import Queued, add_job_routes, router_for
from models.schema import Input
from service import forecasts
from service.forecasts import FORECAST, ForecastRequest, ForecastResult

router = router_for(FORECAST)


class Forecast(Queued[ForecastRequest, ForecastResult]):
    """VaR and ES, stored with the request that gave them."""


@router.post("", status_code=202, response_model=Forecast)
def submit_forecast(
    service: TheService,
    caller: TheCaller,
    request: Annotated[ForecastRequest, Body(openapi_examples=examples.FORECASTS)],
) -> Response:
    """Queues VaR and ES for portfolios, on a stored model or on one fitted to the sample."""
    return accepted(FORECAST, forecasts.submit_forecast(service, caller, request))


class ForecastTableQuery(Input):
    """Which of a forecast's tables."""

    table: figure_tables.ForecastTable = "results"
    """`factors` has each portfolio's exposures, `dv01` and `cs01`."""
    format: Literal["csv"] = "csv"
    """The same figures are in the forecast itself as JSON."""


@router.get("/{id}/table", response_class=Response, responses=tables.also_as(tables.CSV), dependencies=[HEAVY])
def get_forecast_table(service: TheService, id: UUID, query: Annotated[ForecastTableQuery, Query()]) -> Response:
    """The figures as CSV. 409 until the forecast has succeeded."""
    result = forecasts.read_result(service.engine, id)
    return tables.csv_rows(f"{query.table}-{id}", figure_tables.forecast_rows(result, query.table))


add_job_routes(router, FORECAST, Forecast)

"""The HTML pages: `/` and `/v1/…/{id}/report`.

A report's module is imported when the report is first asked for, since it brings matplotlib with it.
"""

from functools import partial
from typing import Annotated
from uuid import UUID

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse

from api.bodies import BoundedRoute
from api.dependencies import TheCalculator, TheService
from api.load.estimates import HEAVY, TheReserver
from api.reports.dataset.page import dataset_report
from api.reports.monitor.overview import home_page, monitor_panel, today
from api.reports.toolkit.blocks import Report
from api.reports.toolkit.downloads import table_as_csv
from api.reports.toolkit.rendering import render_home, render_report
from api.reports.toolkit.selection import (
    BacktestQuery,
    DatasetQuery,
    ForecastQuery,
    ModelQuery,
    MonitorQuery,
    ReportQuery,
    pick,
)
from api.routes import forms
from api.tables import CSV, also_as
from service import reports, tail_analyses
from service.monitor_reports import Digests, read_report
from service.monitors.requests import DateRange, MonitorName
from service.risk import RiskCalculator

RECENT_OF_EACH_KIND = 15
MONITORS_PER_PAGE = 25

router = APIRouter(tags=["reports"], default_response_class=HTMLResponse, route_class=BoundedRoute)
router.include_router(forms.router)
_panels = Digests(monitor_panel)


def _no_budget(_size: int) -> None:
    """Stands in for a request's reservation when a program calls an endpoint itself."""


def _report(report: Report, query: ReportQuery) -> Response:
    if query.format == "csv":
        return table_as_csv(report, query.table)
    return render_report(report, query.links, query.as_link()).response()


@router.get("/")
def get_home_page(
    service: TheService,
    cursor: Annotated[MonitorName | None, Query(description="Show the monitors whose names come after this.")] = None,
    reserve: TheReserver = _no_budget,
) -> Response:
    """The monitors, those that need attention first; a form for a first VaR; and recent work with live progress.

    A browser gives an API key as the password.
    """
    every_panel = _panels.of_all(service.engine, today(), reserve)
    panels, next_cursor, attention = home_page(every_panel, cursor, MONITORS_PER_PAGE)
    work = reports.recent_work(service.engine, RECENT_OF_EACH_KIND)
    return render_home(work, RECENT_OF_EACH_KIND, panels, next_cursor, attention).response()


@router.get("/v1/monitors/{name}/report", dependencies=[HEAVY], responses=also_as(CSV))
def get_monitor_report(
    service: TheService,
    name: MonitorName,
    query: Annotated[MonitorQuery, Query()],
    calculator: TheCalculator = None,  # type: ignore[assignment]
    reserve: TheReserver = _no_budget,
) -> Response:
    """One self-contained page: a morning's report, or a period's for a board. 409 until a day is computed."""
    from api.reports.monitor.page import monitor_report

    query = MonitorQuery.model_validate(dict(query))  # release 1.1.0 took a ForecastQuery
    period = DateRange(start=query.start, end=query.end) if query.start or query.end else None
    calculator = calculator or RiskCalculator(service)
    record = read_report(service, calculator, name, partial(pick, query), query.date, period, reserve)
    return _report(monitor_report(record), query)


@router.get("/v1/datasets/{id}/report", dependencies=[HEAVY], responses=also_as(CSV))
def get_dataset_report(service: TheService, id: UUID, query: Annotated[DatasetQuery, Query()]) -> Response:
    """One self-contained page: how the files were read, and how stored holdings match them."""
    record = reports.read_files(service.engine, id, query.holdings)
    return _report(dataset_report(record, reports.value_holdings(service.engine, record)), query)


@router.get("/v1/models/{id}/report", dependencies=[HEAVY], responses=also_as(CSV))
def get_model_report(service: TheService, id: UUID, query: Annotated[ModelQuery, Query()]) -> Response:
    """One self-contained page: volatilities, tails, tests and dependence. 409 until the job has succeeded."""
    from api.reports.model.page import model_report

    return _report(model_report(reports.read_model(service.engine, id), query), query)


@router.get("/v1/forecasts/{id}/report", dependencies=[HEAVY], responses=also_as(CSV))
def get_forecast_report(service: TheService, id: UUID, query: Annotated[ForecastQuery, Query()]) -> Response:
    """One self-contained page: VaR, ES, the loss distribution and contributions. 409 until the job has succeeded."""
    from api.reports.forecast.page import forecast_report

    return _report(forecast_report(reports.read_forecast(service.engine, id), query), query)


@router.get("/v1/backtests/{id}/report", dependencies=[HEAVY], responses=also_as(CSV))
def get_backtest_report(service: TheService, id: UUID, query: Annotated[BacktestQuery, Query()]) -> Response:
    """One self-contained page: exceptions, traffic lights, tests and the ranking. 409 until the job has succeeded."""
    from api.reports.backtest.page import backtest_report

    return _report(backtest_report(reports.read_backtest(service.engine, id), query), query)


@router.get("/v1/tail-analyses/{id}/report", dependencies=[HEAVY], responses=also_as(CSV))
def get_tail_analysis_report(service: TheService, id: UUID, query: Annotated[ReportQuery, Query()]) -> Response:
    """One self-contained page: the fit, the choice of threshold, and return levels."""
    from api.reports.tail_analysis.page import tail_analysis_report

    return _report(tail_analysis_report(tail_analyses.get_tail_analysis(service.engine, id)), query)

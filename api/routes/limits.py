"""/v1/monitors/{name}/limits and /summary"""

from typing import Annotated, Literal

from fastapi import Query, Request, Response

from api import figure_tables, tables
from api.dependencies import TheService
from api.load.estimates import TheReserver
from api.paging import PageQuery, csv_page, json_page
from api.responses import NOT_MODIFIED, answer, conditional
from api.routes.monitors import TheName
from api.routes.standard import router_for
from service.monitors import creation, history, limit_history
from service.monitors.limit_history import DatedLimitUse, ExceptionSummary, LimitHistory, LimitSummary, PeriodSummary
from service.monitors.requests import DateRange, LimitHistoryQuery
from service.storage.connections import repeatable_read

router = router_for(creation.MONITOR)


class LimitTableQuery(PageQuery, LimitHistoryQuery):
    """Which uses of which limits, and in which form."""


class SummaryQuery(DateRange, tables.TableQuery):
    """Which period, and in which form."""

    table: Literal["limits", "portfolios"] = "limits"
    """Which of the two lists the CSV holds."""


@router.get("/{name}/limits", response_model=LimitHistory, responses=tables.also_as(tables.CSV) | NOT_MODIFIED)
def get_monitor_limits(
    request: Request,
    service: TheService,
    reserve: TheReserver,
    name: TheName,
    query: Annotated[LimitTableQuery, Query()],
) -> Response:
    """A row for each date and limit, oldest first. Each day has the limits that were in force on it."""
    page = history.page_of_uses(service.engine, name, query.sized(reserve))
    uses = (DatedLimitUse(**dict(use), date=day) for day, use in page)
    if query.format == "json":
        return conditional(request, b"".join(json_page(uses, lambda: page.next_cursor)))
    return csv_page(request, f"limits-{name}", figure_tables.limit_rows(uses), lambda: page.next_cursor)


@router.get("/{name}/summary", response_model=PeriodSummary, responses=tables.also_as(tables.CSV))
def get_monitor_summary(service: TheService, name: TheName, query: Annotated[SummaryQuery, Query()]) -> Response:
    """The range of each limit's figure, its days in breach, and each portfolio's exceptions, over the closed days."""
    with repeatable_read(service.engine) as connection:
        summary = limit_history.summarise(connection, name, query)
    if query.format == "json":
        return answer(summary)
    kind = LimitSummary if query.table == "limits" else ExceptionSummary
    return tables.csv_rows(f"summary-{name}", tables.rows_of(kind, getattr(summary, query.table)))

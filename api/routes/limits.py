"""/v1/monitors/{name}/limits and /summary"""

from typing import Annotated, Literal

from fastapi import Query, Request, Response
from pydantic import Field

from api import figure_tables, tables
from api.dependencies import TheService
from api.load.estimates import TheReserver
from api.responses import NOT_MODIFIED, answer, conditional
from api.routes.monitors import TheName, page_pieces, with_next_link
from api.routes.standard import router_for
from service.monitors import creation, history, limit_history, overview
from service.monitors.limit_history import DatedLimitUse, ExceptionSummary, LimitHistory, LimitSummary, PeriodSummary
from service.monitors.requests import MOST_ROWS, DateRange, LimitHistoryQuery

router = router_for(creation.MONITOR)

_USE_BYTES = 2500
"""About what a day's use of a limit takes in memory."""


class LimitTableQuery(LimitHistoryQuery):
    """Which uses of which limits, and in which form."""

    format: Literal["json", "csv"] = "json"
    """CSV has every row that matches, up to 100,000, unless `limit` is given. `Link` then names the next page."""
    limit: Annotated[int, Field(ge=1, le=MOST_ROWS)] | None = None  # type: ignore[assignment]
    """The most rows in the page: 1,000 by default in JSON."""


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
    limit = query.limit or (MOST_ROWS if query.format == "csv" else LimitHistoryQuery().limit)
    if limit > LimitHistoryQuery().limit:
        reserve(limit * _USE_BYTES)
    page = history.page_of_uses(service.engine, name, query.model_copy(update={"limit": limit}))
    uses = (DatedLimitUse(**dict(use), date=day) for day, use in page)
    if query.format == "json":
        return conditional(request, b"".join(page_pieces(uses, lambda: page.next_cursor)))
    table = tables.csv_table(f"limits-{name}", figure_tables.limit_columns(uses))
    return with_next_link(request, table, page.next_cursor)


@router.get("/{name}/summary", response_model=PeriodSummary, responses=tables.also_as(tables.CSV))
def get_monitor_summary(service: TheService, name: TheName, query: Annotated[SummaryQuery, Query()]) -> Response:
    """The range of each limit's figure, its days in breach, and each portfolio's exceptions, over the closed days."""
    with overview.snapshot(service.engine) as connection:
        summary = limit_history.summarise(connection, name, query)
    if query.format == "json":
        return answer(summary)
    kind = LimitSummary if query.table == "limits" else ExceptionSummary
    return tables.csv_table(f"summary-{name}", figure_tables.model_columns(kind, getattr(summary, query.table)))

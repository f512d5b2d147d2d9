"""The history of a monitor's limits, day by day and summed up over a period."""

import datetime as dt

from sqlalchemy import ColumnElement, Table, func, select

from models.monitoring.limits import LimitUse
from models.schema import Output
from service.monitors import records
from service.monitors.records import Record
from service.monitors.requests import DateRange
from service.storage.connections import Database, fetch
from service.storage.monitor_tables import monitor_limit_uses, monitor_rows


class DatedLimitUse(LimitUse):
    """A limit as it stood on one day, beside that day's figure."""

    date: dt.date
    """The day of the close."""


class LimitHistory(Output):
    """Some of the uses of a monitor's limits, by date and in the order of each day's list."""

    items: list[DatedLimitUse]
    """Oldest first."""
    next_cursor: str | None
    """Pass as `cursor` for the next page. Null on the last."""


class LimitSummary(Output):
    """One limit's `value` over a period. The statistics are null if it never had one."""

    id: str
    """The limit's id."""
    min: float | None
    """The lowest value."""
    max: float | None
    """The highest value."""
    mean: float | None
    """The mean of the days' values."""
    median: float | None
    """Their median."""
    days: int
    """The days on which the limit was in force."""
    breach_days: int
    """Those on which it was breached."""
    unchecked_days: int
    """Those on which it had no figure. The statistics leave them out."""


class ExceptionSummary(Output):
    """One portfolio's exceptions at one level over a period."""

    portfolio: str
    """The portfolio's name."""
    confidence: float
    """The level of its one-day VaR."""
    days: int
    """The days with a loss and a VaR to compare it with."""
    exceptions: int
    """Those on which the loss was higher."""
    actual_days: int
    """The days with an actual loss from the accounts, and a VaR."""
    actual_exceptions: int
    """Those on which the actual loss was higher."""


class PeriodSummary(Output):
    """A monitor's closed days from `start` to `end`, as last restated."""

    limits: list[LimitSummary]
    """Each limit that was in force on any of them."""
    portfolios: list[ExceptionSummary]
    """Each whole portfolio, at each level."""


def summarise(database: Database, name: str, period: DateRange) -> PeriodSummary:
    """What a board and a regulator ask about a period."""
    record, uses, rows = records.find(database, name), monitor_limit_uses.c, monitor_rows.c
    of_limits = select(
        uses.id,
        func.min(uses.value).label("min"),
        func.max(uses.value).label("max"),
        func.avg(uses.value).label("mean"),
        func.percentile_cont(0.5).within_group(uses.value).label("median"),
        func.count().label("days"),
        func.count().filter(uses.status == "breach").label("breach_days"),
        func.count().filter(uses.status == "unchecked").label("unchecked_days"),
    ).where(*_closed_days(monitor_limit_uses, record, period))
    of_rows = select(
        *(key := rows["portfolio", "confidence"]),
        func.count(rows.exception).label("days"),
        func.count().filter(rows.exception).label("exceptions"),
        func.count(rows.actual_exception).label("actual_days"),
        func.count().filter(rows.actual_exception).label("actual_exceptions"),
    ).where(*_closed_days(monitor_rows, record, period), rows.book == "")
    limits = fetch(database, of_limits.group_by(uses.id).order_by(func.min(uses.place), uses.id))
    portfolios = fetch(database, of_rows.group_by(*key).order_by(*key))
    return PeriodSummary(
        limits=[LimitSummary(**row._asdict()) for row in limits],
        portfolios=[ExceptionSummary(**row._asdict()) for row in portfolios],
    )


def _closed_days(table: Table, record: Record, period: DateRange) -> list[ColumnElement[bool]]:
    own, in_period = table.c, table.c.date.between(period.start or dt.date.min, period.end or dt.date.max)
    return [own.monitor_id == record.id, own.latest, in_period, own.date.is_distinct_from(record.state.open_date)]

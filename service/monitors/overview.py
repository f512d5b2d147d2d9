"""Monitors as callers see them."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import Annotated, Literal
from uuid import UUID

from pydantic import Field
from sqlalchemy import Connection, Engine, select, tuple_

from models.monitoring.limits import LimitUse, check_limits
from models.monitoring.rows import Row
from models.monitoring.standing import Standing
from models.notes import Note, warnings_first
from models.portfolios.exposures import Unit
from models.portfolios.spec import PortfolioSpec
from models.schema import Input, Output
from service.monitors import history, positions, records
from service.monitors.records import Record
from service.monitors.requests import MonitorName, MonitorRequest
from service.storage.connections import Database, fetch
from service.storage.listing import Page
from service.storage.monitor_tables import monitor_rows, monitors
from service.storage.resources import JobError

MonitorStatus = Literal["updating", "ready", "failed"]


class MonitorSummary(Output):
    """A monitor on its last day computed."""

    name: str
    """The monitor's address."""
    status: MonitorStatus
    """`ready` once everything accepted is computed. After `failed`, the next write tries again."""
    as_of: date | None
    """The last day computed; null until there is one."""
    model_id: UUID | None
    """The model of the last refit."""
    latest: list[Row]
    """The rows of that day."""
    units: dict[str, Unit]
    """For each of their portfolios, whether its figures are money or fractions of its value."""
    limits: list[LimitUse]
    """The limits now in force, checked against those rows."""
    standings: list[Standing]
    """The traffic light of each portfolio and level."""
    notes: list[Note]
    """Those of that day, warnings first."""
    error: JobError | None
    """Set when the status is `failed`."""


class ResolvedRequest(MonitorRequest):
    """A monitor's settings with every default, its limits, and the positions last sent."""

    portfolios: list[PortfolioSpec]  # type: ignore[assignment]
    """The positions last sent."""


class Monitor(MonitorSummary):
    """A monitor on its last day computed, with its settings."""

    request: ResolvedRequest
    """Its settings with every default, its limits, and the positions last sent."""


class Receipt(Output):
    """A write has been accepted, and will not be lost."""

    name: str
    """The monitor's name."""
    status: MonitorStatus
    """`updating` until the write is computed. Wait for that with `GET /v1/monitors/{name}?wait=30`."""
    as_of: date | None
    """The last day computed so far."""
    open_date: date | None
    """The latest date sent, if it still waits for prices that the portfolios need."""
    notes: list[Note]
    """How the write was read, and what was left out of it."""


class MonitorsQuery(Input):
    """Which page of the monitors."""

    limit: Annotated[int, Field(ge=1, le=1000)] = 50
    """The most items in the page."""
    cursor: MonitorName | None = None
    """The `next_cursor` of the page before."""


class Age(Output):
    """How far a monitor has come."""

    name: str
    status: MonitorStatus
    as_of: date | None


def read_monitor(engine: Engine, name: str) -> Monitor:
    """The monitor, as of one moment."""
    with snapshot(engine) as connection:
        return describe(connection, records.find(connection, name))


def describe(connection: Connection, record: Record) -> Monitor:
    """The monitor of a row that is locked, or read in a snapshot."""
    request = ResolvedRequest(
        **dict(record.settings),
        name=record.row.name,
        limits=record.ledger.limits,
        portfolios=positions.last_sent(connection, record.id),
    )
    return Monitor(**dict(_summaries(connection, [record])[0]), request=request)


def list_monitors(engine: Engine, query: MonitorsQuery) -> Page[MonitorSummary]:
    """A page of monitors in order of name. It takes two queries, and reads no prices, positions or models."""
    found = select(monitors).where(monitors.c.name > (query.cursor or "")).order_by(monitors.c.name)
    with snapshot(engine) as connection:
        rows = fetch(connection, found.limit(query.limit + 1))
        items = _summaries(connection, [Record(row) for row in rows[: query.limit]])
    return Page[MonitorSummary](items=items, next_cursor=items[-1].name if len(rows) > query.limit else None)


def monitor_ages(database: Database) -> list[Age]:
    """Every monitor's status and last day, in order of name."""
    columns = monitors.c["name", "as_of", "accepted", "computed", "error_code"]
    rows = fetch(database, select(*columns).order_by(monitors.c.name))
    return [Age(name=row.name, status=status_of(Record(row)), as_of=row.as_of) for row in rows]


def status_of(record: Record) -> MonitorStatus:
    """Whether the accepted writes are computed."""
    return "failed" if record.row.error_code else "ready" if record.row.computed == record.row.accepted else "updating"


def has_caught_up(earlier: Record, now: Record) -> bool:
    """Whether all that had been accepted earlier is computed now, or has failed."""
    return now.row.computed >= earlier.row.accepted or status_of(now) == "failed"


def receipt(record: Record, notes: list[Note]) -> Receipt:
    """The answer to a write."""
    row = record.row
    return Receipt(
        name=row.name, status=status_of(record), as_of=row.as_of, open_date=record.ledger.open_date, notes=notes
    )


def snapshot(engine: Engine) -> Connection:
    """A connection whose queries all see the database as it was at the first."""
    return engine.connect().execution_options(isolation_level="REPEATABLE READ")


def _summaries(connection: Connection, found: Sequence[Record]) -> list[MonitorSummary]:
    days = [(record.id, record.row.as_of) for record in found if record.row.as_of]
    latest = defaultdict(list)
    on_those_days = tuple_(monitor_rows.c.monitor_id, monitor_rows.c.date).in_(days)
    for row in fetch(connection, history.in_order(on_those_days, monitor_rows.c.latest)):
        latest[row.monitor_id].append(history.row_of(row))
    return [_summary(record, latest[record.id]) for record in found]


def _summary(record: Record, latest: list[Row]) -> MonitorSummary:
    row, state = record.row, record.state
    uses, unchecked = check_limits(record.ledger.limits if row.as_of else [], latest)
    return MonitorSummary(
        name=row.name,
        status=status_of(record),
        as_of=row.as_of,
        model_id=state.model_id,
        latest=latest,
        units=state.units,
        limits=uses,
        standings=state.standings,
        notes=warnings_first([*state.notes, *unchecked]),
        error=JobError(code=row.error_code, detail=row.error_detail) if row.error_code else None,
    )

"""Monitors as callers see them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date
from typing import Annotated, Literal
from uuid import UUID

from pydantic import Field
from sqlalchemy import BigInteger, Connection, Engine, Select, cast, func, select, tuple_

from models.monitoring.limit_checks import judge_again
from models.monitoring.limits import LimitUse, ResolvedLimit, listed
from models.monitoring.rows import Row
from models.monitoring.standing import Standing
from models.notes import Note, warnings_first
from models.portfolios.exposures import Unit
from models.portfolios.spec import PortfolioSpec
from models.schema import Input, Output
from service.monitors import history, positions, records
from service.monitors.records import Record
from service.monitors.requests import MonitorName, MonitorRequest
from service.risk import Reserve
from service.settings import MEGABYTE
from service.storage.connections import Database, fetch, repeatable_read
from service.storage.listing import Page
from service.storage.monitor_tables import monitor_rows, monitors
from service.storage.resources import JobError

MonitorStatus = Literal["updating", "ready", "failed"]

_ROW_BYTES, _POSITION_BYTES, _PER_JSON_BYTE = 6000, 3000, 15
"""The memory that each takes while it is read and sent."""
_GROUP_BYTES = 4 * MEGABYTE


class MonitorSummary(Output):
    """A monitor on its last day computed."""

    name: str
    """The monitor's address."""
    status: MonitorStatus
    """`ready` once everything accepted is computed. After `failed`, the next write tries again."""
    write: int = 0
    """The number of the last write accepted. Creating the monitor is the first."""
    computed: int = 0
    """The number of the last write computed."""
    as_of: date | None
    """The last day computed; null until there is one."""
    model_id: UUID | None
    """The model of the last refit."""
    latest: list[Row]
    """The rows of that day."""
    units: dict[str, Unit]
    """For each of their portfolios, whether its figures are money or fractions of its value."""
    currencies: dict[str, str] = Field(default_factory=dict)
    """That of each portfolio whose figures are money in a known one."""
    limits: list[LimitUse]
    """The limits last sent, measured on that day."""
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
    limits: list[ResolvedLimit] = Field(default_factory=list)  # type: ignore[assignment]
    """Those last sent, with their ids."""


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
    write: int = 0
    """The write's number. To wait for it alone, add `&write=` and this number."""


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


def read_monitor(engine: Engine, name: str, reserve: Reserve | None = None) -> Monitor:
    """The monitor, as of one moment."""
    if reserve:
        for id, _, size in fetch(engine, _sizes().where(monitors.c.name == name)):
            reserve(size + _POSITION_BYTES * sum(positions.sizes(engine, id).values()))
    with repeatable_read(engine) as connection:
        return describe(connection, records.find(connection, name))


def describe(connection: Connection, record: Record) -> Monitor:
    """The monitor of a row that is locked, or read in a snapshot."""
    request = ResolvedRequest(
        **dict(record.settings),
        name=record.row.name,
        limits=record.ledger.limits,
        portfolios=positions.last_sent(connection, record.id, record.ledger.last_date),
    )
    return Monitor(**dict(_summaries(connection, [record])[0]), request=request)


def list_monitors(engine: Engine, query: MonitorsQuery) -> Page[MonitorSummary]:
    """A page of monitors in order of name, all in memory."""
    items, next_cursor = page_of_monitors(engine, query)
    return Page[MonitorSummary](items=list(items), next_cursor=next_cursor)


def page_of_monitors(
    engine: Engine, query: MonitorsQuery, reserve: Reserve | None = None
) -> tuple[Iterator[MonitorSummary], str | None]:
    """A page's items, and its `next_cursor`. They are read a few at a time, without prices, positions or models."""
    found = _sizes().where(monitors.c.name > (query.cursor or "")).order_by(monitors.c.name)
    rows = fetch(engine, found.limit(query.limit + 1))
    groups: list[list[UUID]] = []
    held = _GROUP_BYTES
    for id, _, size in rows[: query.limit]:
        if (held := held + size) > _GROUP_BYTES:
            groups, held = [*groups, []], size
        groups[-1].append(id)
    if reserve:
        reserve(max((size for _, _, size in rows[: query.limit]), default=0))
    items = (summary for ids in groups for summary in _read_summaries(engine, ids))
    return items, rows[query.limit - 1].name if len(rows) > query.limit else None


def _sizes() -> Select[UUID, str, int]:
    """The query for each monitor's id and name, and the memory that its summary takes."""
    own = monitors.c
    last_day = monitor_rows.c.monitor_id == own.id, monitor_rows.c.date == own.as_of, monitor_rows.c.latest
    rows = select(func.count()).where(*last_day).scalar_subquery()
    texts = cast(func.octet_length(own.ledger) + func.octet_length(own.state), BigInteger)
    return select(own.id, own.name, _ROW_BYTES * rows + _PER_JSON_BYTE * texts)


def _read_summaries(engine: Engine, ids: Sequence[UUID]) -> list[MonitorSummary]:
    with repeatable_read(engine) as connection:
        rows = fetch(connection, select(monitors).where(monitors.c.id.in_(ids)).order_by(monitors.c.name))
        return _summaries(connection, [Record(row) for row in rows])


def monitor_ages(database: Database) -> list[Age]:
    """Every monitor's status and last day, in order of name."""
    columns = monitors.c["name", "as_of", "accepted", "computed", "error_code"]
    rows = fetch(database, select(*columns).order_by(monitors.c.name))
    return [Age(name=row.name, status=status_of(Record(row)), as_of=row.as_of) for row in rows]


def status_of(record: Record) -> MonitorStatus:
    """Whether the accepted writes are computed."""
    return "failed" if record.row.error_code else "ready" if record.row.computed == record.row.accepted else "updating"


def has_caught_up(earlier: Record, now: Record, write: int | None = None) -> bool:
    """Whether all that had been accepted earlier, or the writes up to this one, are computed now or have failed."""
    return now.row.computed >= min(write or earlier.row.accepted, earlier.row.accepted) or status_of(now) == "failed"


def receipt(record: Record, notes: list[Note]) -> Receipt:
    """The answer to a write."""
    row = record.row
    return Receipt(
        name=row.name,
        status=status_of(record),
        as_of=row.as_of,
        open_date=record.ledger.open_date,
        notes=notes,
        write=row.accepted,
    )


def _summaries(connection: Connection, found: Sequence[Record]) -> list[MonitorSummary]:
    days = [(record.id, record.row.as_of) for record in found if record.row.as_of]
    latest = defaultdict(list)
    on_those_days = tuple_(monitor_rows.c.monitor_id, monitor_rows.c.date).in_(days)
    for row in fetch(connection, history.in_order(on_those_days, monitor_rows.c.latest)):
        latest[row.monitor_id].append(history.row_of(row))
    return [_summary(record, latest[record.id]) for record in found]


def _limits_and_notes(record: Record, latest: list[Row]) -> tuple[list[LimitUse], list[Note]]:
    """Limits that no job has measured yet are judged by the rows, as far as those can tell."""
    state, ledger = record.state, record.ledger
    if state.limits_write == ledger.limits_write or not record.row.as_of:
        return state.uses, state.notes
    uses, notes = judge_again(ledger.limits, {}, latest, None, state.uses, state.standings, record.settings.confidence)
    return uses, [*(note for note in state.notes if not note.limits), *notes]


def _summary(record: Record, latest: list[Row]) -> MonitorSummary:
    row, state = record.row, record.state
    uses, notes = _limits_and_notes(record, latest)
    return MonitorSummary(
        name=row.name,
        status=status_of(record),
        write=row.accepted,
        computed=row.computed,
        as_of=row.as_of,
        model_id=state.model_id,
        latest=latest,
        units=state.units,
        currencies=state.currencies,
        limits=listed(uses),
        standings=state.standings,
        notes=warnings_first(notes),
        error=JobError(code=row.error_code, detail=row.error_detail) if row.error_code else None,
    )

"""The writes that wait to be computed, and the one job at a time that computes them.

A job takes the oldest write. If it fails, the next job takes that write together with the one after it, so that a
correction can mend what a bad price broke. Every function here needs the monitor's row locked.
"""

import math
from contextlib import suppress
from datetime import date, timedelta
from uuid import UUID, uuid4

import numpy as np
from sqlalchemy import Connection, delete, insert, select

from models.schema import Output
from service.errors import BusyError, NotFoundError
from service.events import feed
from service.jobs import lifecycle
from service.monitors import records
from service.monitors.records import Change, MonitorSettings, Record
from service.settings import Settings
from service.storage.monitor_tables import monitor_writes, monitors
from service.storage.resources import JobError, NewResource, ResourceKind, announce_end, erase
from service.storage.tables import resources

_SHORTEST_RUN, _LONGEST_RUN = 20, 60
"""The days that one part of a job computes: enough to repay reading the prices, few enough to let other jobs in."""
_MOST_PARTS = 2000

_writes = monitor_writes.c


class Update(Output):
    """The request of a job: the writes up to `through` that are not computed, taken as one change."""

    monitor_id: UUID
    through: int
    change: Change


def run_length(settings: MonitorSettings) -> int:
    """The days of a part. It begins with a refit, unless those are far apart."""
    return min(settings.refit_every * math.ceil(_SHORTEST_RUN / settings.refit_every), _LONGEST_RUN)


def first_day(record: Record, change: Change) -> date:
    """The date from which a change is computed: its own first, or else the one after the last closed day."""
    if change.changes_no_row(record.state.open_date):
        return date.max
    closed = record.state.closed
    return max(min(change.since, closed + timedelta(1)), record.settings.start) if closed else record.settings.start


def check_queue(connection: Connection, settings: Settings, record: Record, owner: str) -> None:
    """Refuse a write if the monitor or the key has too much waiting."""
    if (waiting := record.row.accepted - record.row.tried) >= settings.max_queued_jobs:
        detail = f"This monitor has {waiting} writes to compute, the limit (TAILGAUGE_MAX_QUEUED_JOBS). Wait for it."
        raise BusyError("queue_full", detail, retry_after=5)
    if record.row.job_id is None:
        lifecycle.check_queue(connection, settings, owner)


def accept(connection: Connection, record: Record, change: Change) -> Record:
    """Give a write the next number, and see that it will be computed."""
    number, ledger = record.row.accepted + 1, change.ledger.model_dump_json()
    if change.changes_no_row(record.ledger.open_date) and record.row.computed == record.row.accepted:
        return records.save(connection, record.id, ledger=ledger, accepted=number, tried=number, computed=number)
    written = {"monitor_id": record.id, "number": number, "change": change.model_dump_json()}
    connection.execute(insert(monitor_writes).values(written))
    return _queue_next(connection, records.save(connection, record.id, ledger=ledger, accepted=number))


def _queue_next(connection: Connection, record: Record) -> Record:
    if record.row.job_id or record.row.tried == record.row.accepted:
        return record
    through, job_id = record.row.tried + 1, uuid4()
    waiting = select(_writes.change).where(_writes.monitor_id == record.id, _writes.number <= through)
    changes = [Change.model_validate_json(text) for text in connection.scalars(waiting.order_by(_writes.number))]
    portfolio = changes[0].portfolio if len(changes) == 1 else None
    change = Change(since=min(each.since for each in changes), portfolio=portfolio, ledger=changes[-1].ledger)
    days = max(int(np.busday_count(first_day(record, change), change.ledger.last_date)), 0)
    owner = connection.execute(select(resources.c.owner).where(resources.c.id == record.id)).scalar_one()
    update = Update(monitor_id=record.id, through=through, change=change)
    job = NewResource(ResourceKind.MONITOR_UPDATE, record.row.name, update)
    lifecycle.queue(connection, job_id, owner, job, min(days // run_length(record.settings), _MOST_PARTS))
    return records.save(connection, record.id, job_id=job_id, error_code=None, error_detail=None)


def succeed(connection: Connection, record: Record, through: int, **columns: object) -> None:
    """Mark the writes of the job that is ending as computed, and go on to the next."""
    connection.execute(delete(monitor_writes).where(_writes.monitor_id == record.id, _writes.number <= through))
    _end_job(connection, record, computed=through, **columns)


def fail(connection: Connection, job_id: UUID, error: JobError) -> None:
    """Report that a job has failed. This takes the monitor's lock itself."""
    if id := connection.scalar(select(monitors.c.id).where(monitors.c.job_id == job_id)):
        with suppress(NotFoundError):
            record = records.lock(connection, id)
            feed.record(connection, [feed.NewEvent("monitor.failed", record.row.name, record.row.as_of, error)])
            _end_job(connection, record, error_code=error.code, error_detail=error.detail)
    erase(connection, [job_id])


def _end_job(connection: Connection, record: Record, **columns: object) -> None:
    erase(connection, [record.row.job_id])
    _queue_next(connection, records.save(connection, record.id, job_id=None, tried=record.row.tried + 1, **columns))
    announce_end(connection, record.id)

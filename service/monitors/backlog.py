"""The writes that wait to be computed, and the one job at a time that computes them.

A job takes the oldest write, together with those after it that can be computed at once without changing any event or
revision: writes that leave the closed days alone, or corrections of different portfolios. If a write fails, the next
job takes it together with the one after it, so that a correction can mend what a bad price broke.

Every function here needs the monitor's row locked.
"""

import datetime as dt
import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta
from typing import Literal
from uuid import UUID, uuid4

from pydantic import Field
from sqlalchemy import Connection, delete, insert, select

from models.monitoring.settings import MonitorOptions
from models.schema import Output
from service.errors import BusyError, NotFoundError
from service.events import feed
from service.jobs import lifecycle
from service.monitors import records, revisions
from service.monitors.records import Change, Reach, Record
from service.settings import Settings
from service.storage.monitor_tables import monitor_writes, monitors
from service.storage.resources import JobError, NewResource, ResourceKind, announce_end, erase
from service.storage.tables import resources

_SHORTEST_RUN, _LONGEST_RUN = 20, 60
"""The days that one part of a job computes: enough to repay reading the prices, few enough to let other jobs in."""
_WRITES_READ_AT_ONCE = 20

_writes = monitor_writes.c


class Finding(Output):
    """An exception or a breach that a restatement has brought to light."""

    type: Literal["var.exception", "limit.breach"]
    date: dt.date
    portfolio: str


class Update(Output):
    """The request of a job: the writes up to `through` that are not computed, taken as one change.

    A long change takes a chain of jobs. Each computes a batch of days, and says where the next goes on.
    """

    monitor_id: UUID
    through: int
    change: Change
    reaches: list[Reach] = Field(default_factory=list)
    """Those of the writes, if there are several."""
    corrections: bool = False
    """Whether they correct different portfolios, and are each to raise the events that it would have raised alone."""
    done_until: date | None = None
    """The last day of the batch before."""
    runs: list[list[date]] = Field(default_factory=list)
    """The days of each of the job's parts."""
    withdrawn: list[int] = Field(default_factory=list)
    """The events that the earlier batches found to hold no longer."""
    reinstated: list[int] = Field(default_factory=list)
    """The withdrawn events that they found to hold again."""
    found: list[Finding] = Field(default_factory=list)
    """The new exceptions and breaches that they found."""


def run_length(settings: MonitorOptions) -> int:
    """The most days of a part. It begins with a refit, unless those are far apart."""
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


def check_history(settings: Settings, days: int, results_a_day: int) -> None:
    """Refuse a write that would compute too many rows and limit uses."""
    settings.enforce("max_history_rows", days * results_a_day, f"Rows and limit uses on the {days:,} days to compute")


def accept(connection: Connection, record: Record, change: Change) -> Record:
    """Give a write the next number, and see that it will be computed."""
    number = record.next_write
    changed = {} if change.ledger == record.ledger else {"ledger": change.ledger.model_dump_json(by_alias=True)}
    needs_job = change.needs_model or change.doubts or not change.changes_no_row(record.ledger.open_date)
    if not needs_job and record.row.computed == record.row.accepted:
        return records.save(connection, record.id, accepted=number, tried=number, computed=number, **changed)
    written = {"monitor_id": record.id, "number": number, "change": change.model_dump_json(by_alias=True)}
    connection.execute(insert(monitor_writes).values(written))
    return _queue_next(connection, records.save(connection, record.id, accepted=number, **changed))


def succeed(connection: Connection, record: Record, through: int, **columns: object) -> None:
    """Mark the writes of the job that is ending as computed, and go on to the next."""
    connection.execute(delete(monitor_writes).where(_writes.monitor_id == record.id, _writes.number <= through))
    _queue_next(connection, _end_job(connection, record, tried=through, computed=through, **columns))


def go_on(connection: Connection, record: Record, update: Update, **columns: object) -> None:
    """End the job of one batch, and queue that of the next. Other monitors get their turn in between."""
    _queue(connection, _end_job(connection, record, **columns), update)


def take_apart(connection: Connection, record: Record, through: int) -> None:
    """End a job that could not compute its writes together after all, and take them one by one."""
    state = record.state.model_copy(update={"apart_until": through})
    _queue_next(connection, _end_job(connection, record, state=state.model_dump_json(by_alias=True)))


def fail(connection: Connection, job_id: UUID, error: JobError) -> None:
    """Report that a job has failed. This takes the monitor's lock itself.

    If it had taken several new writes and published nothing, they are tried one by one, to fail only the faulty.
    """
    if id := connection.scalar(select(monitors.c.id).where(monitors.c.job_id == job_id)):
        request = connection.execute(select(resources.c.request).where(resources.c.id == job_id)).scalar_one()
        with suppress(NotFoundError):
            records.hold(connection, id)
            revisions.abandon(connection, id)
            record = records.lock(connection, id)
            through = Update.model_validate_json(request).through
            if through > max(record.row.tried + 1, record.state.through):
                take_apart(connection, record, through)
                return
            feed.record(connection, [feed.NewEvent("monitor.failed", record.row.name, record.row.as_of, error)])
            failure = {"error_code": error.code, "error_detail": error.detail}
            _queue_next(connection, _end_job(connection, record, tried=through, **failure))
    erase(connection, [job_id])


def _end_job(connection: Connection, record: Record, **columns: object) -> Record:
    erase(connection, [record.row.job_id])
    announce_end(connection, record.id)
    return records.save(connection, record.id, job_id=None, **columns)


def _queue_next(connection: Connection, record: Record) -> Record:
    if record.row.job_id or record.row.tried == record.row.accepted:
        return record
    update = None
    for number, change in _waiting(connection, record):
        if update is None or number <= record.row.tried + 1:
            update = _joined(update, number, change, record.id)
        elif not record.row.computed or number <= record.state.apart_until or change.doubts:
            break
        elif change.since > update.change.ledger.closed_date and not update.corrections:
            update = _joined(update, number, change, record.id)
        elif _is_other_correction(record, update, change):
            update = _joined(update, number, change, record.id).model_copy(update={"corrections": True})
        else:
            break
    assert update is not None
    return _queue(connection, record, update)


def _is_other_correction(record: Record, update: Update, change: Change) -> bool:
    """Whether the update and the change each correct other portfolios, and neither opens or closes a day."""
    names = [change.portfolio, *(reach.portfolio for reach in update.reaches)]
    same_days = change.ledger.open_date == update.change.ledger.open_date == record.state.open_date
    return same_days and None not in names and len(set(names)) == len(names) and record.row.tried == record.row.computed


def _waiting(connection: Connection, record: Record) -> Iterator[tuple[int, Change]]:
    """Each carries a ledger, so they are read a few at a time."""
    own = select(_writes.number, _writes.change).where(_writes.monitor_id == record.id).order_by(_writes.number)
    after = 0
    while rows := connection.execute(own.where(_writes.number > after).limit(_WRITES_READ_AT_ONCE)).all():
        yield from ((number, Change.model_validate_json(text)) for number, text in rows)
        after = rows[-1].number


def _joined(update: Update | None, number: int, change: Change, id: UUID) -> Update:
    """The update with one more write."""
    own = [Reach(since=change.since, until=change.until, portfolio=change.portfolio)] if change.since < date.max else []
    if update is None:
        return Update(monitor_id=id, through=number, change=change, reaches=own)
    both = Change(
        since=min(update.change.since, change.since),
        ledger=change.ledger,
        needs_model=update.change.needs_model or change.needs_model,
        doubts=[*update.change.doubts, *change.doubts],
    )
    return Update(monitor_id=id, through=number, change=both, reaches=[*update.reaches, *own])


def _queue(connection: Connection, record: Record, update: Update) -> Record:
    owner = connection.execute(select(resources.c.owner).where(resources.c.id == record.id)).scalar_one()
    job = NewResource(ResourceKind.MONITOR_UPDATE, record.row.name, update)
    lifecycle.queue(connection, job_id := uuid4(), owner, job, len(update.runs))
    return records.save(connection, record.id, job_id=job_id, error_code=None, error_detail=None)

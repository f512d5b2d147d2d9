"""How a job begins and ends."""

from collections.abc import Sequence
from math import inf
from typing import Any
from uuid import UUID

from sqlalchemy import Connection, Row, delete, func, select, update
from sqlalchemy.dialects.postgresql import insert

from service import VERSION
from service.errors import BusyError, ConflictError
from service.jobs import queue_entries
from service.jobs.kind import JobOutput, OnFailure
from service.settings import Settings
from service.storage import bodies
from service.storage.creation import Creation
from service.storage.resources import (
    HEAD_COLUMNS,
    JobError,
    NewResource,
    ResourceKind,
    Status,
    Stored,
    announce_end,
    link,
    read,
    read_head,
    store,
)
from service.storage.tables import UNFINISHED, job_outcomes, job_steps, resources

DURATION_BUCKETS = (0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1800, inf)

LOCKED_IDLE_SECONDS = 1.5
"""Postgres ends a transaction that holds a job's row and is silent for this long, so a frozen process stops nobody."""
PREPARED_BYTES_PER_SECOND = 10_000_000
"""A low estimate of how fast a process prepares a result for storage. A large result is given that much longer."""

JobRow = Row[*tuple[Any, ...]]


def enqueue(creation: Creation, new: NewResource, parts: int = 0) -> None:
    """Store a job and queue its parts, or its only step, in the creating transaction."""
    check_queue(creation.connection, creation.service.settings, creation.owner)
    creation.store(new, queued_parts=parts)
    add_steps(creation.connection, creation.id, range(parts) if parts else [queue_entries.FINAL])


def queue(connection: Connection, id: UUID, owner: str, new: NewResource, parts: int) -> None:
    """As `enqueue`, for work that was accepted earlier and can no longer be refused."""
    store(connection, id, owner, new, queued_parts=parts)
    add_steps(connection, id, range(parts) if parts else [queue_entries.FINAL])


def check_queue(connection: Connection, settings: Settings, owner: str) -> None:
    """Refuse another job for a key that has too many unfinished."""
    most = settings.max_queued_jobs
    if connection.execute(select(func.count()).where(resources.c.owner == owner, UNFINISHED)).scalar_one() >= most:
        raise BusyError(
            "queue_full",
            f"This key has {most} unfinished jobs, the limit (TAILGAUGE_MAX_QUEUED_JOBS). Wait, or cancel some.",
            retry_after=5,
        )


def add_steps(connection: Connection, job_id: UUID, indices: Sequence[int]) -> None:
    issued = zip(indices, queue_entries.issue(connection, job_id, indices), strict=True)
    connection.execute(insert(job_steps), [{"job_id": job_id, "index": i, "ticket": ticket} for i, ticket in issued])


def lock_unfinished(connection: Connection, job_id: UUID, bytes_to_store: int = 0) -> JobRow | None:
    """The job's row, locked, unless it has ended or is deleted. Whoever holds it decides how the job ends."""
    idle_seconds = LOCKED_IDLE_SECONDS + bytes_to_store / PREPARED_BYTES_PER_SECOND
    connection.execute(select(func.set_config("idle_in_transaction_session_timeout", f"{idle_seconds:.3f}s", True)))
    found = select(*HEAD_COLUMNS).where(resources.c.id == job_id, UNFINISHED)
    return connection.execute(found.with_for_update(key_share=True)).first()


def succeed(connection: Connection, job: JobRow, outcome: JobOutput) -> None:
    for id, made in outcome.made.items():
        store(connection, id, job.owner, made)
    link(connection, job.id, list(outcome.made))
    stored = {"result": outcome.result_json, "data": outcome.data, "as_of": bodies.as_of(outcome.result)}
    _end(connection, job, "succeeded", progress=1, version=VERSION, **stored)
    if outcome.store:
        outcome.store(connection)


def fail(connection: Connection, job: JobRow, code: str, detail: str, then: OnFailure | None = None) -> None:
    _end(connection, job, "failed", error_code=code, error_detail=detail)
    if then:
        then(connection, job.id, JobError(code=code, detail=detail))


def cancel(connection: Connection, kind: ResourceKind, job_id: UUID) -> Stored:
    """End a job now; its running steps notice, and stop. Cancelling twice is harmless."""
    read_head(connection, kind, job_id)
    if job := lock_unfinished(connection, job_id):
        _end(connection, job, "cancelled")
    stored = read(connection, kind, job_id)
    if stored.head.status != "cancelled":
        raise ConflictError("already_ended", f"This {kind.noun} has {stored.head.status}, so it cannot be cancelled.")
    return stored


def _end(connection: Connection, job: JobRow, status: Status, **columns: object) -> None:
    finished_at = connection.execute(
        update(resources)
        .where(resources.c.id == job.id)
        .values(status=status, finished_at=func.clock_timestamp(), **columns)
        .returning(resources.c.finished_at)
    ).scalar_one()
    left = connection.scalars(delete(job_steps).where(job_steps.c.job_id == job.id).returning(job_steps.c.ticket))
    if status != "succeeded":
        queue_entries.withdraw(connection, left.all())
    seconds = (finished_at - (job.started_at or finished_at)).total_seconds()
    bucket = next(bound for bound in DURATION_BUCKETS if seconds <= bound)
    connection.execute(
        insert(job_outcomes)
        .values(kind=job.kind, status=status, at_most_seconds=bucket, jobs=1, seconds=seconds)
        .on_conflict_do_update(
            index_elements=["kind", "status", "at_most_seconds"],
            set_={"jobs": job_outcomes.c.jobs + 1, "seconds": job_outcomes.c.seconds + seconds},
        )
    )
    announce_end(connection, job.id)

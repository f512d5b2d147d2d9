"""The transactions of one step of a job.

A running step holds a Postgres advisory lock on its ticket. The lock goes with the worker's connection, so a dead
worker is noticed at once. Recovery closes the connection of a frozen one. Every write checks the step's ticket, so a
worker whose step has been queued again can store nothing.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import timedelta
from uuid import UUID

from sqlalchemy import BigInteger, ColumnElement, Connection, Engine, and_, cast, func, select, text, update

from service.jobs import lifecycle, queue_entries
from service.jobs.kind import Job, JobOutput, OnFailure, stored_size
from service.jobs.lifecycle import JobRow
from service.storage.connections import Database, fetch
from service.storage.database import UNAVAILABLE
from service.storage.resources import ResourceKind
from service.storage.tables import job_steps, resources
from service.storage.teams import DEFAULT_TEAM, of_every_team

PARTS_SHARE = 0.98
"""Of the progress of a job with parts; the rest is its final step's."""

# The server frees the lock of a worker whose host has vanished in about 25 s.
_NOTICE_A_LOST_HOST = text(
    "SELECT set_config('tcp_keepalives_idle', '10', false), set_config('tcp_keepalives_interval', '5', false), "
    "set_config('tcp_keepalives_count', '3', false), set_config('tcp_user_timeout', '25000', false)"
)

# One statement, which waits for nobody: while another holds the job's row, it only tells whether the step is open.
_RECORD_PROGRESS = text(f"""
    WITH open AS (
        SELECT FROM job_steps WHERE job_id = :job_id AND index = :index AND ticket = :ticket AND result IS NULL
    ), job AS (
        SELECT id, CASE parts WHEN 0 THEN 1 ELSE {PARTS_SHARE} / parts END AS step_share FROM resources
        WHERE id = :job_id AND EXISTS (SELECT FROM open) FOR NO KEY UPDATE SKIP LOCKED
    ), step AS (
        UPDATE job_steps SET progress = :done FROM job
        WHERE job_id = job.id AND index = :index AND ticket = :ticket AND result IS NULL
        RETURNING least(0.99, step_share * (:done + (
            SELECT coalesce(sum(progress), 0) FROM job_steps WHERE job_id = :job_id AND index <> :index
        ))) AS job_progress
    ), total AS (
        UPDATE resources SET progress = job_progress FROM step WHERE id = :job_id AND progress < job_progress
    )
    SELECT EXISTS (SELECT FROM open)
""")


@dataclass(frozen=True)
class Step:
    """One try at a step. It stops counting once the step has a newer ticket."""

    job_id: UUID
    index: int
    ticket: int

    @property
    def is_open(self) -> ColumnElement[bool]:
        steps = job_steps.c
        return and_(
            steps.job_id == self.job_id, steps.index == self.index, steps.ticket == self.ticket, steps.result.is_(None)
        )


def team_of(database: Database, step: Step) -> str:
    """The team for which to act on the step. If its job has been deleted, any will do."""
    jobs = of_every_team(resources).c
    found = fetch(database, select(jobs.team).where(jobs.id == step.job_id))
    return found[0].team if found else DEFAULT_TEAM


@contextmanager
def holding(engine: Engine, step: Step) -> Iterator[Connection]:
    """A connection that holds the step's lock."""
    ticket = cast(step.ticket, BigInteger)
    with engine.connect() as connection:
        connection.execute(_NOTICE_A_LOST_HOST)
        connection.execute(select(func.pg_advisory_lock(ticket)))
        connection.commit()
        try:
            yield connection
        finally:
            try:
                connection.rollback()
                connection.execute(select(func.pg_advisory_unlock_all()))
            except UNAVAILABLE:
                connection.invalidate()


def lock(connection: Connection, step: Step, bytes_to_store: int = 0) -> JobRow | None:
    """The job's row, locked, if this try still counts."""
    job = lifecycle.lock_unfinished(connection, step.job_id, bytes_to_store)
    return job if job and connection.scalar(select(job_steps.c.ticket).where(step.is_open)) else None


def begin(connection: Connection, step: Step, seconds: float) -> tuple[ResourceKind, Job] | None:
    """Count an attempt, and mark the job as running."""
    with connection.begin():
        if (job := lock(connection, step)) is None:
            return None
        now = func.clock_timestamp()
        connection.execute(
            update(job_steps)
            .where(step.is_open)
            .values(attempts=job_steps.c.attempts + 1, started_at=now, deadline=now + timedelta(seconds=seconds))
        )
        request = connection.execute(
            update(resources)
            .where(resources.c.id == job.id)
            .values(status="running", started_at=func.coalesce(resources.c.started_at, now))
            .returning(resources.c.request)
        ).scalar_one()
        return ResourceKind(job.kind), Job(job.id, job.name, request, job.parts)


def report(connection: Connection, step: Step, done: float) -> bool:
    """Record the step's progress. False when the step is no longer wanted.

    The statement commits itself, so a worker holds no row lock at whatever moment it is frozen.
    """
    connection.execution_options(isolation_level="AUTOCOMMIT")
    try:
        with connection.begin():
            return _record_progress(connection, step, done)
    finally:
        connection.execution_options(isolation_level="READ COMMITTED")


def _record_progress(connection: Connection, step: Step, done: float) -> bool:
    return bool(connection.scalar(_RECORD_PROGRESS, asdict(step) | {"done": done}))


def part_results(connection: Connection, job_id: UUID) -> list[bytes]:
    with connection.begin():
        parts = select(job_steps.c.result).where(job_steps.c.job_id == job_id, job_steps.c.index != queue_entries.FINAL)
        return list(connection.scalars(parts.order_by(job_steps.c.index)))


def complete(connection: Connection, step: Step, result: bytes | JobOutput) -> bool:
    """Store what a step made. The last part queues the final step. False when the step is no longer wanted."""
    size = stored_size(result)  # before any lock is held
    with connection.begin():
        if (job := lock(connection, step, size)) is None:
            return False
        if isinstance(result, JobOutput):
            lifecycle.succeed(connection, job, result)
            return True
        _record_progress(connection, step, 1.0)
        connection.execute(update(job_steps).where(step.is_open).values(result=result))
        unfinished = select(job_steps.c.index).where(job_steps.c.job_id == job.id, job_steps.c.result.is_(None))
        if connection.scalar(unfinished.limit(1)) is None:
            lifecycle.add_steps(connection, job.id, [queue_entries.FINAL])
        return True


def fail(connection: Connection, step: Step, code: str, detail: str, then: OnFailure | None = None) -> None:
    with connection.begin():
        if job := lock(connection, step):
            lifecycle.fail(connection, job, code, detail, then)


def hand_back(connection: Connection, step: Step) -> None:
    """Queue the step again, for a worker that is shutting down. The attempt is not held against it."""
    with connection.begin():
        if lock(connection, step):
            requeue(connection, step, forgive=True)


def requeue(connection: Connection, step: Step, *, forgive: bool) -> None:
    """Give a step a new ticket. The caller holds the job's row."""
    (ticket,) = queue_entries.issue(connection, step.job_id, [step.index], again=True)
    connection.execute(
        update(job_steps)
        .where(step.is_open)
        .values(ticket=ticket, attempts=job_steps.c.attempts - int(forgive), started_at=None, deadline=None, progress=0)
    )

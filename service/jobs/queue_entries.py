"""The steps' entries in procrastinate's queue, written in the caller's transaction."""

from collections.abc import Sequence
from uuid import UUID

from procrastinate import SyncPsycopgConnector
from procrastinate.jobs import Job
from procrastinate.manager import JobManager
from sqlalchemy import BigInteger, Connection, Text, cast, column, delete, select, table

from service.storage.tables import resources

TASK = "run_step"
FINAL = -1
"""The index of a job's final step."""

_entries = table("procrastinate_jobs", column("id", BigInteger), column("status"))
WAITING = cast(_entries.c.status, Text) == "todo"

_manager = JobManager(SyncPsycopgConnector())  # never opened: every call brings its connection


def issue(connection: Connection, job_id: UUID, indices: Sequence[int], *, again: bool = False) -> list[int]:
    """Put steps in the queue of the key that owns the job.

    There, parts yield to whole jobs, and a step that has queued before goes first among its like.
    """
    owner = connection.execute(select(resources.c.owner).where(resources.c.id == job_id)).scalar_one()
    entries = [
        Job(
            queue=owner,
            task_name=TASK,
            task_kwargs={"job_id": str(job_id), "index": index},
            priority=(10 if index == FINAL else 0) + again,
            lock=None,
            queueing_lock=None,
        )
        for index in indices
    ]
    deferred = _manager.batch_defer_jobs(entries, connection.connection.driver_connection)
    return [entry.id for entry in deferred if entry.id is not None]


def withdraw(connection: Connection, tickets: Sequence[int]) -> None:
    """Take out those of the tickets that no worker has picked up."""
    if tickets:
        connection.execute(delete(_entries).where(_entries.c.id.in_(tickets), WAITING))

"""The steps' entries in procrastinate's queue: how they are put there, and whose turn is next."""

from collections.abc import Iterable, Sequence
from uuid import UUID

from procrastinate import BaseConnector, SyncPsycopgConnector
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

# A key that this worker has not served has no position, and goes first.
_QUEUES_IN_TURN = """
    SELECT queue_name FROM procrastinate_jobs
    GROUP BY queue_name HAVING bool_or(status = 'todo')
    ORDER BY count(*) FILTER (WHERE status = 'doing'),
             array_position(%(served)s::text[], queue_name::text) NULLS FIRST,
             min(id)
"""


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


class FairJobManager(JobManager):
    """Each key has a queue. The key with the fewest running steps goes next, and keys with equally many take turns."""

    def __init__(self, connector: BaseConnector) -> None:
        super().__init__(connector)
        self._served: list[str] = []  # the queues that this worker has taken from, the most recent last

    async def fetch_job(self, queues: Iterable[str] | None, worker_id: int) -> Job | None:
        """Every worker serves every key, so `queues` is not used."""
        for row in await self.connector.execute_query_all_async(_QUEUES_IN_TURN, served=self._served):
            if job := await super().fetch_job([row["queue_name"]], worker_id):
                self._served = [*(queue for queue in self._served if queue != job.queue), job.queue]
                return job
        return None

"""The steps' entries in procrastinate's queue: how they are put there, and whose turn is next."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from hashlib import blake2b
from typing import Any
from uuid import UUID

from procrastinate import BaseConnector, SyncPsycopgConnector
from procrastinate.jobs import Job
from procrastinate.manager import JobManager
from sqlalchemy import BigInteger, Connection, Text, cast, column, delete, select, table

from service.storage.resources import HEAD_COLUMNS, ResourceKind
from service.storage.tables import resources

TASK = "run_step"
FINAL = -1
"""The index of a job's final step."""

_entries = table("procrastinate_jobs", column("id", BigInteger), column("status"))
WAITING = cast(_entries.c.status, Text) == "todo"

_manager = JobManager(SyncPsycopgConnector())  # never opened: every call brings its connection

_QUEUES = """
    SELECT queue_name, count(*) FILTER (WHERE status = 'doing') AS running, min(id) AS oldest,
           max(priority) FILTER (WHERE status = 'todo') AS priority
    FROM procrastinate_jobs GROUP BY queue_name
"""


def issue(connection: Connection, job_id: UUID, indices: Sequence[int], *, again: bool = False) -> list[int]:
    """Put steps in their job's queue.

    There, parts yield to whole jobs, and a step that has queued before goes first among its like.
    """
    queue = _queue_of(connection, job_id)
    entries = [
        Job(
            queue=queue,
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


def _queue_of(connection: Connection, job_id: UUID) -> str:
    """`team/key/monitor`, the last being empty for other jobs. Names are hashed, since the whole has 40 bytes."""
    job = connection.execute(select(*HEAD_COLUMNS).where(resources.c.id == job_id)).one()
    team, name = (blake2b(str(text).encode(), digest_size=6).hexdigest() for text in (job.team, job.name))
    return f"{team}/{job.owner}/{name if job.kind == ResourceKind.MONITOR_UPDATE else ''}"


def _shares(queue: str) -> tuple[str, str, str]:
    """The team, the key and the queue that a step counts against. An earlier release's queue is all three."""
    return queue.partition("/")[0], queue.rpartition("/")[0] or queue, queue


class FairJobManager(JobManager):
    """The team with the fewest running steps goes next, and teams with equally many take turns.

    So do the keys within a team, and then, among steps of one priority, the monitors within a key.
    """

    def __init__(self, connector: BaseConnector) -> None:
        super().__init__(connector)
        self._served_at: defaultdict[str, float] = defaultdict(float)  # by this worker

    async def fetch_job(self, queues: Iterable[str] | None, worker_id: int) -> Job | None:
        """Every worker serves every queue, so `queues` is not used."""
        for queue in self._in_turn(await self.connector.execute_query_all_async(_QUEUES)):
            if job := await super().fetch_job([queue], worker_id):
                self._served_at.update(dict.fromkeys(_shares(queue), time.monotonic()))
                return job
        return None

    def _in_turn(self, queues: Sequence[Mapping[str, Any]]) -> list[str]:
        """The names of the queues in which a step waits, the next to be served first."""
        running: Counter[str] = Counter()
        for queue in queues:
            running.update(dict.fromkeys(_shares(queue["queue_name"]), queue["running"]))

        def place(queue: Mapping[str, Any]) -> tuple[object, ...]:
            team, key, own = ((running[share], self._served_at[share]) for share in _shares(queue["queue_name"]))
            return team, key, -queue["priority"], own, queue["oldest"]

        waiting = [queue for queue in queues if queue["priority"] is not None]
        return [queue["queue_name"] for queue in sorted(waiting, key=place)]

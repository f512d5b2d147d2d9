"""Chooses a worker's next step so that the API keys share the workers equally."""

from collections.abc import Iterable

from procrastinate import BaseConnector
from procrastinate.jobs import Job
from procrastinate.manager import JobManager

# A key that this worker has not served has no position, and goes first.
_QUEUES_IN_TURN = """
    SELECT queue_name FROM procrastinate_jobs
    GROUP BY queue_name HAVING bool_or(status = 'todo')
    ORDER BY count(*) FILTER (WHERE status = 'doing'),
             array_position(%(served)s::text[], queue_name::text) NULLS FIRST,
             min(id)
"""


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

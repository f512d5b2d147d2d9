"""The state of the queue and the workers, for all teams together, wherever they run."""

from dataclasses import dataclass

from sqlalchemy import Connection, func, select, text

from service.storage.tables import UNFINISHED, job_outcomes, resources
from service.storage.teams import of_every_team


@dataclass(frozen=True)
class Backlog:
    kind: str
    status: str
    jobs: int
    oldest_seconds: float


@dataclass(frozen=True)
class Ended:
    """The jobs in one bucket of duration."""

    kind: str
    status: str
    at_most_seconds: float
    jobs: int
    seconds: float


@dataclass(frozen=True)
class QueueStatistics:
    backlog: list[Backlog]
    ended: list[Ended]
    waiting_steps: int
    live_workers: int


def queue_statistics(connection: Connection) -> QueueStatistics:
    jobs = of_every_team(resources).c
    age, groups = func.clock_timestamp() - func.min(jobs.created_at), (jobs.kind, jobs.status)
    backlog = connection.execute(select(*groups, func.count(), age).where(UNFINISHED).group_by(*groups))
    waiting = text("SELECT count(*) FROM procrastinate_jobs WHERE status = 'todo'")
    live = text("SELECT count(*) FROM procrastinate_workers WHERE last_heartbeat > now() - interval '10 seconds'")
    return QueueStatistics(
        backlog=[Backlog(kind, status, jobs, oldest.total_seconds()) for kind, status, jobs, oldest in backlog],
        ended=[Ended(*row) for row in connection.execute(select(job_outcomes))],
        waiting_steps=connection.execute(waiting).scalar_one(),
        live_workers=connection.execute(live).scalar_one(),
    )

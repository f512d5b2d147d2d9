"""Finds steps that nobody runs and nobody will, and queues them again or fails their job."""

import logging
from collections.abc import Mapping
from datetime import timedelta

from sqlalchemy import Connection, func, select, text

from service.jobs import lifecycle, steps
from service.jobs.kind import JobKind
from service.jobs.steps import Step
from service.storage.database import Service
from service.storage.resources import ResourceKind
from service.storage.tables import job_steps
from service.storage.teams import acting_for

log = logging.getLogger(__name__)

OVERRUN_ATTEMPTS = 2
"""An overrun is costly and tends to repeat, so it gets fewer tries than a lost worker."""

_HOLDERS = """
    SELECT (classid::bigint << 32) | objid::bigint AS ticket, pid FROM pg_locks
    WHERE locktype = 'advisory' AND objsubid = 1
      AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
"""
_HELD = f"SELECT ticket FROM ({_HOLDERS}) AS holder"
# A running step reports several times a second, and its worker's heartbeat goes on while it stores a large result.
# Closing the connection of a worker that does neither frees the step's lock, and any row locks with it.
_DISCONNECT_FROZEN = text(f"""
    SELECT entry.args->>'job_id' AS job_id, pg_terminate_backend(pid)
    FROM ({_HOLDERS}) AS holder JOIN pg_stat_activity USING (pid) JOIN procrastinate_jobs AS entry ON entry.id = ticket
    WHERE state_change < now() - :stall
      AND NOT EXISTS (SELECT FROM procrastinate_workers AS worker
                      WHERE worker.id = worker_id AND last_heartbeat > now() - :stall)
""")
# A worker ends itself at its deadline. One that still holds its lock well after that is lost, whatever it seems.
_ADRIFT = text(f"""
    SELECT job_id, index, ticket FROM job_steps
    WHERE result IS NULL
      AND NOT EXISTS (SELECT FROM procrastinate_jobs WHERE id = ticket AND status = 'todo')
      AND (ticket NOT IN ({_HELD}) OR deadline < now() - interval '30 seconds')
""")
# Tickets of steps that have ended or moved on, left behind by workers that died.
_DROP_SPENT_TICKETS = text(f"""
    DELETE FROM procrastinate_jobs WHERE id IN (
        SELECT id FROM procrastinate_jobs
        WHERE status = 'doing'
          AND id NOT IN ({_HELD})
          AND NOT EXISTS (SELECT FROM job_steps WHERE ticket = id AND result IS NULL)
          AND NOT EXISTS (SELECT FROM procrastinate_workers AS worker
                          WHERE worker.id = worker_id AND last_heartbeat > now() - interval '30 seconds')
        FOR UPDATE SKIP LOCKED)
""")


def sweep(service: Service, suspects: set[Step], kinds: Mapping[ResourceKind, JobKind] | None = None) -> set[Step]:
    """Recover the `suspects` that are still adrift, and return the next ones.

    A step is adrift for a moment between leaving the queue and taking its lock, so it has to be seen twice.
    """
    stall = timedelta(seconds=service.settings.stall_seconds)
    with service.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        for frozen in connection.execute(_DISCONNECT_FROZEN, {"stall": stall}):
            log.warning("worker is frozen; taking its step back", extra={"job_id": frozen.job_id})
        adrift = {Step(*row) for row in connection.execute(_ADRIFT)}
        connection.execute(_DROP_SPENT_TICKETS)
    for step in adrift & suspects:
        with acting_for(steps.team_of(service.engine, step)), service.engine.begin() as connection:
            _recover(connection, step, service.settings.job_attempts, kinds or {})
    return adrift - suspects


def _recover(connection: Connection, step: Step, most_attempts: int, kinds: Mapping[ResourceKind, JobKind]) -> None:
    if (job := steps.lock(connection, step)) is None:
        return
    tried = connection.execute(
        select(
            job_steps.c.attempts,
            (job_steps.c.deadline - job_steps.c.started_at).label("allowed"),
            (job_steps.c.deadline <= func.clock_timestamp()).label("late"),
            (job_steps.c.started_at < func.pg_postmaster_start_time()).label("database_restarted"),
        ).where(step.is_open)
    ).one()
    then = kinds[job.kind].failed if job.kind in kinds else None
    about = {"job_id": str(step.job_id), "step": step.index, "attempts": tried.attempts}
    if tried.late:
        most_attempts = min(most_attempts, OVERRUN_ATTEMPTS)
    if tried.database_restarted or tried.attempts < most_attempts:
        log.warning("step queued again", extra=about)
        steps.requeue(connection, step, forgive=bool(tried.database_restarted))
    elif tried.late:
        log.error("job failed: time limit", extra=about)
        detail = (
            f"The job was tried {tried.attempts} times, and ran past the time limit of "
            f"{tried.allowed.total_seconds():.0f} s. Ask for less, or have TAILGAUGE_JOB_SECONDS raised."
        )
        lifecycle.fail(connection, job, "time_limit", detail, then)
    else:
        log.error("job failed: workers lost", extra=about)
        detail = (
            f"The job's worker died or froze on each of {tried.attempts} tries; the usual cause is too little memory. "
            "Ask for fewer assets or scenarios, or see the workers' logs."
        )
        lifecycle.fail(connection, job, "worker_lost", detail, then)

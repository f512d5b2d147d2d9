"""Runs one step of a job."""

import logging
import time
from collections.abc import Callable

from sqlalchemy import Connection

from models.errors import ModelError
from service import backtests, fitted_models
from service.errors import ServiceError
from service.jobs import steps
from service.jobs.kind import Job, JobKind, JobOutput, stored_size
from service.jobs.queue_entries import FINAL
from service.jobs.steps import Step
from service.monitors import past, updates
from service.operations import logs
from service.storage.capacity import check_room
from service.storage.database import UNAVAILABLE, Service
from service.storage.resources import ResourceKind
from service.storage.teams import acting_for
from workers.watch import StepStopped, watched

log = logging.getLogger(__name__)

KINDS: dict[ResourceKind, JobKind] = {
    ResourceKind.MODEL: fitted_models.JOB,
    ResourceKind.FORECAST: past.FORECAST_JOB,
    ResourceKind.BACKTEST: backtests.JOB,
    ResourceKind.MONITOR_UPDATE: updates.JOB,
}


def run_step(service: Service, step: Step, shutting_down: Callable[[], bool]) -> None:
    """Whatever goes wrong here without ending the job leaves the step to recovery."""
    token = logs.job_id.set(str(step.job_id))
    try:
        with acting_for(steps.team_of(service.engine, step)), steps.holding(service.engine, step) as connection:
            if begun := steps.begin(connection, step, service.settings.job_seconds):
                kind, job = begun
                about = {"kind": kind, "step": step.index}
                log.info("step started", extra=about)
                started = time.monotonic()
                outcome = _attempt(service, connection, step, kind, job, shutting_down)
                log.info(
                    "step ended", extra=about | {"outcome": outcome, "seconds": round(time.monotonic() - started, 3)}
                )
    except UNAVAILABLE as error:
        log.warning("step interrupted: the database is unavailable", extra={"cause": str(error)})
    finally:
        logs.job_id.reset(token)


def _attempt(
    service: Service,
    connection: Connection,
    step: Step,
    kind: ResourceKind,
    job: Job,
    shutting_down: Callable[[], bool],
) -> str:
    try:
        result = _compute(service, connection, step, KINDS[kind], job, shutting_down)
        check_room(service, stored_size(result))
        return "succeeded" if steps.complete(connection, step, result) else "stopped"
    except StepStopped:
        return "stopped"
    except UNAVAILABLE:
        raise
    except (ModelError, ServiceError) as error:
        code, detail = error.code, error.detail
    except MemoryError:
        code, detail = "out_of_memory", "The worker ran out of memory: ask for fewer assets or scenarios."
    except Exception as error:
        log.exception("step raised an unexpected error")
        code = "internal_error"
        detail = f"The job met an unexpected {type(error).__name__}. The workers' logs have it under job_id {job.id}."
    steps.fail(connection, step, code, detail, KINDS[kind].failed)
    return "failed"


def _compute(
    service: Service, connection: Connection, step: Step, kind: JobKind, job: Job, shutting_down: Callable[[], bool]
) -> bytes | JobOutput:
    parts = steps.part_results(connection, job.id) if step.index == FINAL and job.parts else []
    with watched(connection, step, service.settings.job_seconds, shutting_down) as progress:
        if step.index == FINAL:
            return kind.finish(service, job, parts, progress)
        assert kind.run_part is not None, "a job with parts needs a kind that runs them"
        return kind.run_part(service, job, step.index, progress)

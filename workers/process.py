"""One worker process: it runs one step at a time, and takes its share in recovery and in delivering webhooks."""

import asyncio
import logging
import threading
import time
from uuid import UUID

from procrastinate import App, JobContext, PsycopgConnector
from psycopg import AsyncConnection

from service.events.webhooks import deliver_due, start_afresh
from service.jobs.queue_entries import TASK, FairJobManager
from service.jobs.recovery import sweep
from service.jobs.steps import Step
from service.operations.logs import configure_logs
from service.operations.schema import schema_fault
from service.settings import Receiver, Settings
from service.storage.database import UNAVAILABLE, Service, connection_string, open_service, with_own_connection
from workers.tasks import KINDS, run_step

log = logging.getLogger(__name__)

SWEEP_SECONDS = 1.0
HEARTBEAT_SECONDS = 3.0
DELIVERY_POLL_SECONDS = 0.5


def run_worker(settings: Settings) -> None:
    """Work until SIGTERM, or until the database goes away; the supervisor then starts another worker."""
    configure_logs(settings)
    with open_service(settings.model_copy(update={"database_connections": 4})) as service:
        _await_database(service)
        start_afresh(service)
        threading.Thread(target=_sweep_forever, args=(service,), name="recovery", daemon=True).start()
        if receiver := settings.receiver:
            sending = (with_own_connection(service), receiver)
            threading.Thread(target=_deliver_forever, args=sending, name="webhooks", daemon=True).start()
        asyncio.run(_work(service))


def _await_database(service: Service) -> None:
    told = None
    while True:
        try:
            fault = schema_fault(service.engine)
        except UNAVAILABLE as error:
            fault = str(error)
        if fault is None:
            return
        if fault != told:
            log.warning("waiting for the database", extra={"cause": fault})
            told = fault
        time.sleep(0.5)


def _sweep_forever(service: Service) -> None:
    suspects: set[Step] = set()
    while True:
        try:
            suspects = sweep(service, suspects, KINDS)
        except UNAVAILABLE:
            suspects = set()
        except Exception:
            log.exception("recovery failed; it will try again")
        time.sleep(SWEEP_SECONDS)


def _deliver_forever(service: Service, receiver: Receiver) -> None:
    """It has a thread and a connection of its own, so that a slow receiver holds up no job."""
    while True:
        try:
            while deliver_due(service, receiver):
                pass
        except UNAVAILABLE:
            pass
        except Exception:
            log.exception("delivering webhooks failed; it will try again")
        time.sleep(DELIVERY_POLL_SECONDS)


async def _commit_each_statement(connection: AsyncConnection) -> None:
    """The queue's operations are single statements. Without a transaction around them, a frozen worker locks none."""
    await connection.set_autocommit(True)


async def _work(service: Service) -> None:
    connector = PsycopgConnector(
        conninfo=connection_string(service.settings),
        min_size=1,
        max_size=2,
        timeout=3,
        configure=_commit_each_statement,
    )
    app = App(connector=connector)
    app.job_manager = FairJobManager(connector)

    @app.task(name=TASK, pass_context=True)
    def step_task(context: JobContext, job_id: str, index: int) -> None:
        assert context.job.id is not None
        run_step(service, Step(UUID(job_id), index, context.job.id), context.should_abort)

    async with app.open_async():
        await app.run_worker_async(
            concurrency=1,
            delete_jobs="always",
            fetch_job_polling_interval=0.5,  # a net under LISTEN, which is what wakes a worker
            update_heartbeat_interval=min(HEARTBEAT_SECONDS, service.settings.stall_seconds / 4),
            stalled_worker_timeout=service.settings.job_seconds + 60,
            shutdown_graceful_timeout=service.settings.shutdown_seconds,
        )

"""The commands that run the service."""

import gc
import logging
import os
import socket
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path

from api.load.counters import share_counters
from api.server import check_exposure, listen, run_api
from cli.configuration import connected, read_settings, with_url
from models.warmup import warm_up
from service.errors import SetupError
from service.operations.container import usable_cores
from service.operations.embedded import embedded_postgres, running_url
from service.operations.logs import configure_logs
from service.operations.schema import migrate, schema_fault
from service.settings import Settings
from service.storage.database import UNAVAILABLE
from workers.process import run_worker
from workers.supervisor import Child, supervise
from workers.watch import STOP_SECONDS

log = logging.getLogger(__name__)


def serve(arguments: Namespace) -> None:
    settings = read_settings(arguments)
    configure_logs(settings)
    path = getattr(arguments, "socket", None)  # a caller written for an earlier release passes none
    parent = os.environ.get("TAILGAUGE_PARENT")
    chores: list[Callable[[], None]] = [partial(_exit_if_orphaned, int(parent))] if parent else []

    def tend() -> None:
        for chore in chores:
            chore()

    with ExitStack() as stack:
        if settings.database_url is None:
            database = stack.enter_context(embedded_postgres(settings.data_dir))
            settings = with_url(settings, database.url)
            chores.append(database.keep_running)
        with connected(settings) as service:
            migrate(service.engine)
            check_exposure(service)
        listener = stack.enter_context(_unix_socket(path) if path else listen(settings))
        _prepare()
        log.info("serving", extra={"url": f"unix:{path}" if path else f"http://{settings.host}:{settings.port}/docs"})
        supervise([*_apis(settings, listener), *_workers(settings)], _stop_seconds(settings), tend)


def api(arguments: Namespace) -> None:
    settings = _settings_of_a_part(arguments)
    with connected(settings) as service:
        # Without its database the API answers 503, and beyond loopback it never serves a request that has no key.
        try:
            if fault := schema_fault(service.engine):
                log.warning("waiting for the database", extra={"cause": fault})
            else:
                check_exposure(service)
        except UNAVAILABLE as error:
            log.warning("waiting for the database", extra={"cause": str(error)})
    with listen(settings) as listener:
        _prepare()
        log.info("serving", extra={"url": f"http://{settings.host}:{settings.port}/docs"})
        supervise(_apis(settings, listener), _stop_seconds(settings))


def worker(arguments: Namespace) -> None:
    settings = _settings_of_a_part(arguments)
    if settings.workers == 0:
        raise SetupError("`tailgauge worker` needs at least one worker.")
    _prepare()
    supervise(_workers(settings), _stop_seconds(settings))


@contextmanager
def _unix_socket(path: Path) -> Iterator[socket.socket]:
    try:
        listener = socket.create_server(str(path), family=socket.AF_UNIX)
    except OSError as error:
        raise SetupError(f"Cannot listen on {path}: {error}.") from error
    try:
        with listener:
            yield listener
    finally:
        path.unlink(missing_ok=True)


def _exit_if_orphaned(parent: int) -> None:
    """A service that `Client.local` started ends with its program."""
    if os.getppid() != parent:
        raise SystemExit


def _settings_of_a_part(arguments: Namespace) -> Settings:
    """A part that runs alone joins a database; it never starts one."""
    settings = read_settings(arguments)
    if settings.database_url is None:
        if not (settings.data_dir / "postgres" / "postmaster.pid").exists():
            raise SetupError("Set TAILGAUGE_DATABASE_URL, or pass the --data-dir of a running `tailgauge serve`.")
        settings = with_url(settings, running_url(settings.data_dir))
    configure_logs(settings)
    return settings


def _prepared(run: Callable[..., None], *arguments: object) -> None:
    """A forked child is prepared already; a spawned one is not."""
    _prepare()
    run(*arguments)


@cache
def _prepare() -> None:
    """Compile once for all children, and keep the collector from copying the memory that they share."""
    log.info("loading the numerical kernels; the first time, compiling them can take a minute")
    warm_up()
    gc.collect()
    gc.freeze()


def _apis(settings: Settings, listener: socket.socket) -> list[Child]:
    """They all accept connections from the one socket."""
    run = partial(_prepared, run_api, settings, listener)
    shares = share_counters(settings.api_processes)
    return [Child(f"api-{share.index + 1}" if share.index else "api", partial(run, share)) for share in shares]


def _workers(settings: Settings) -> list[Child]:
    count = usable_cores() if settings.workers is None else settings.workers
    return [Child(f"worker-{number + 1}", partial(_prepared, run_worker, settings)) for number in range(count)]


def _stop_seconds(settings: Settings) -> float:
    return settings.shutdown_seconds + STOP_SECONDS + 2

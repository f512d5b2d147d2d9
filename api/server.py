"""Runs the application on a socket."""

import asyncio
import logging
import socket
import sys
from collections.abc import Callable
from functools import partial

import uvicorn
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from api.access import is_loopback
from api.app import create_app
from api.load.allocator import use_one_arena
from api.load.counters import Counters, CounterShare
from api.problems import MEDIA_TYPE, problem
from service.errors import SetupError
from service.jobs.waiting import JobEndListener
from service.operations import keys
from service.operations.logs import configure_logs
from service.operations.schema import schema_fault
from service.settings import Settings
from service.storage.database import Service, open_service

log = logging.getLogger(__name__)

SWITCH_SECONDS = 0.001
"""How long a computing thread keeps the interpreter's lock from the event loop, each time that the loop needs it."""
YIELD_SECONDS = 0.003
"""How long a process leaves a new connection to one that holds fewer. If that one is busy or gone, it then accepts."""
RETRY_SECONDS = 1.0
"""The pause after a failure to accept, as when file descriptors have run out."""


def check_exposure(service: Service) -> None:
    """Refuse to face a network without a key, unless told to."""
    settings = service.settings
    if is_loopback(settings.host) or settings.allow_no_key or settings.first_key:
        return
    if fault := schema_fault(service.engine):
        raise SetupError(fault)
    with service.engine.connect() as connection:
        if not keys.list_keys(connection):
            raise SetupError(
                f"With no API key the service listens only on loopback, not on {settings.host}. "
                "Run `tailgauge keys create NAME`, set TAILGAUGE_FIRST_KEY, or pass --allow-no-key."
            )


def listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except OSError as error:
        raise SetupError(f"Cannot listen on {settings.host}:{settings.port}: {error.strerror}.") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):  # closing a socket waits for unsent bytes, for ever if nobody reads them
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, int(2000 * settings.client_timeout_seconds))
    return listener


class _Server(uvicorn.Server):
    endings: JobEndListener
    counters: Counters
    _accepting: asyncio.Task[None] | None = None

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        """One of several processes accepts its connections itself, so that they are spread evenly."""
        if not sockets or len(self.counters.of_each_process("pid")) == 1:
            await super().startup(sockets)
            return
        await super().startup([])
        make: Callable[..., asyncio.Protocol] = self.config.http_protocol_class
        protocol = partial(make, self.config, self.server_state, self.lifespan.state)
        accepting = accept_in_turn(sockets[0], protocol, self.counters.holds_fewest_connections)
        self._accepting = asyncio.create_task(accepting)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        if self._accepting:
            self._accepting.cancel()
            await asyncio.wait([self._accepting])
        self.endings.close()
        await super().shutdown(sockets)


def _protocol(timeout_seconds: float, counters: Counters) -> type[HttpToolsProtocol]:
    class Protocol(HttpToolsProtocol):
        """Counts the open connections, and closes one whose request line and headers do not come in time."""

        _timer: asyncio.TimerHandle | None = None

        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            super().connection_made(transport)
            counters.set_connections(len(self.connections))
            self._start_timer()

        def on_message_begin(self) -> None:
            super().on_message_begin()
            self._start_timer()

        def on_headers_complete(self) -> None:
            self._stop_timer()
            super().on_headers_complete()

        def connection_lost(self, exc: Exception | None) -> None:
            self._stop_timer()
            super().connection_lost(exc)
            counters.set_connections(len(self.connections))

        def send_400_response(self, msg: str) -> None:
            """uvicorn would answer in plain text."""
            body = problem(400, "malformed_request", "The request is not valid HTTP, or its URL is over 64 kB.").body
            head = f"HTTP/1.1 400 Bad Request\r\ncontent-type: {MEDIA_TYPE}\r\ncontent-length: {len(body)}\r\n"
            self.transport.write(f"{head}connection: close\r\n\r\n".encode() + body)
            self.transport.close()

        def _start_timer(self) -> None:
            self._timer = self._timer or self.loop.call_later(timeout_seconds, self.transport.close)

        def _stop_timer(self) -> None:
            if self._timer:
                self._timer.cancel()
            self._timer = None

    return Protocol


def run_api(settings: Settings, listener: socket.socket, counters: CounterShare | None = None) -> None:
    """Serve until SIGTERM or SIGINT."""
    configure_logs(settings)
    use_one_arena()
    sys.setswitchinterval(SWITCH_SECONDS)
    with open_service(settings) as service:
        app = create_app(service, counters)
        config = uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            server_header=False,
            http=_protocol(settings.client_timeout_seconds, app.state.metrics.counters),
            ws="none",
            timeout_keep_alive=75,
            timeout_graceful_shutdown=int(settings.shutdown_seconds) + 1,
        )
        server = _Server(config)
        server.endings, server.counters = app.state.endings, app.state.metrics.counters
        server.run([listener])


async def accept_in_turn(
    listener: socket.socket, protocol: Callable[[], asyncio.Protocol], holds_fewest: Callable[[], bool]
) -> None:
    """Accept connections one at a time, until cancelled.

    Left to the kernel, the process that is awake takes a whole burst of connections, and keeps them while others idle.
    """
    loop = asyncio.get_running_loop()
    listener.setblocking(False)
    while True:
        await _pending(listener)
        if not holds_fewest():
            await asyncio.sleep(YIELD_SECONDS)
        try:
            await loop.connect_accepted_socket(protocol, listener.accept()[0])
        except (BlockingIOError, ConnectionError):  # another process took it, or the client has left
            continue
        except OSError as error:
            log.warning("cannot accept a connection", extra={"cause": str(error)})
            await asyncio.sleep(RETRY_SECONDS)


async def _pending(listener: socket.socket) -> None:
    """Wait until a connection can be accepted."""
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(listener.fileno(), ready.set)
    try:
        await ready.wait()
    finally:
        loop.remove_reader(listener.fileno())

"""Connections to Postgres."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import psycopg
import sqlalchemy.exc
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from sqlalchemy import Engine, create_engine, event
from sqlalchemy.engine import ExceptionContext, ExecutionContext

from service.errors import SetupError
from service.settings import Settings
from service.storage import audit

# What is raised while the database is down, restarting or out of connections, when a lock is not granted in time,
# and when the server has ended a transaction that was left idle.
UNAVAILABLE = (
    sqlalchemy.exc.OperationalError,
    sqlalchemy.exc.InterfaceError,
    sqlalchemy.exc.TimeoutError,
    psycopg.OperationalError,
    psycopg.errors.IdleInTransactionSessionTimeout,
)
LOCK_SECONDS = 5

# A peer that vanishes is noticed in about 25 s.
_CONNECTION_DEFAULTS = {
    "application_name": "tailgauge",
    "client_encoding": "UTF8",
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "25000",
}


@dataclass(frozen=True)
class Service:
    """What every use case needs: the database and the settings."""

    engine: Engine
    settings: Settings


def connection_string(settings: Settings) -> str:
    """The database's URL as libpq's keywords. It may hold a password."""
    if settings.database_url is None:
        raise SetupError("Set TAILGAUGE_DATABASE_URL, or use `tailgauge serve` for the embedded database.")
    url = settings.database_url.get_secret_value().replace("postgresql+psycopg://", "postgresql://", 1)
    try:
        given = {key: str(value) for key, value in conninfo_to_dict(url).items()}
    except psycopg.ProgrammingError:
        given = {}  # libpq's complaint quotes the URL
    if not given or "@" in given.get("host", "")[1:].partition("/")[0]:
        raise SetupError(
            "TAILGAUGE_DATABASE_URL is not of the form postgresql://user:password@host:port/database. "
            "Percent-encode any of @ / : % in the password."
        )
    return make_conninfo(**_CONNECTION_DEFAULTS | given)


def session_timeouts(settings: Settings) -> str:
    """The SQL that keeps a connection from waiting long for a lock, or holding one while its process is frozen.

    It is run after connecting, because PgBouncer refuses these as startup options.
    """
    idle_milliseconds = math.ceil(settings.stall_seconds * 1000)
    return f"SET lock_timeout = '{LOCK_SECONDS}s'; SET idle_in_transaction_session_timeout = {idle_milliseconds}"


def _connect(address: str, timeouts: str) -> psycopg.Connection:
    connection = psycopg.connect(address)
    connection.execute(timeouts.encode())
    connection.commit()
    return connection


def _as_unavailable(context: ExceptionContext) -> Exception | None:
    """SQLAlchemy would report a transaction that the server ended for idling as an internal error."""
    if isinstance(cause := context.original_exception, psycopg.errors.IdleInTransactionSessionTimeout):
        return sqlalchemy.exc.OperationalError(None, None, cause, connection_invalidated=True)
    return None


def _choose_format(cursor: psycopg.Cursor, context: ExecutionContext | None, **_others: object) -> None:
    """A query with the option `binary` gets bytes as they are. As text they are twice as long, and slow to decode."""
    if context and context.execution_options.get("binary"):
        cursor.format = psycopg.pq.Format.BINARY


def _engine(settings: Settings, connections: int) -> Engine:
    """Connections are made when first needed, and replaced after the database restarts."""
    address = connection_string(settings)
    engine = create_engine(
        "postgresql+psycopg://",
        creator=lambda: _connect(address, session_timeouts(settings)),
        pool_size=connections,
        max_overflow=0,
        pool_timeout=20,
        pool_pre_ping=True,
        pool_use_lifo=True,
        hide_parameters=True,
    )
    event.listen(engine, "handle_error", _as_unavailable)
    event.listen(engine, "before_cursor_execute", _choose_format, named=True)
    event.listen(engine, "commit", audit.before_commit)
    return engine


def with_own_connection(service: Service) -> Service:
    """The service on one connection that no other work can take. It is closed together with the service."""
    engine = _engine(service.settings, 1)
    event.listen(service.engine, "engine_disposed", lambda _shared: engine.dispose())
    return Service(engine, service.settings)


@contextmanager
def open_service(settings: Settings) -> Iterator[Service]:
    engine = _engine(settings, settings.database_connections)
    try:
        yield Service(engine, settings)
    finally:
        engine.dispose()

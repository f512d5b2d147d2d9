"""Lets a reader hold a connection only while its query runs."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from sqlalchemy import Connection, Engine, Executable, Row

Database = Engine | Connection
"""What readers take. Pass the engine, so that decoding holds no connection; pass a connection only in a transaction."""

AnyRow = Row[*tuple[Any, ...]]


def connection_to(database: Database) -> AbstractContextManager[Connection]:
    """The connection that was given, or else one from the pool for the length of a `with` block."""
    return nullcontext(database) if isinstance(database, Connection) else database.connect()


def repeatable_read(engine: Engine) -> Connection:
    """A connection whose queries all see the database as it was at the first."""
    return engine.connect().execution_options(isolation_level="REPEATABLE READ")


def fetch(database: Database, query: Executable) -> Sequence[AnyRow]:
    """All the rows of one query."""
    with connection_to(database) as connection:
        return connection.execute(query).all()

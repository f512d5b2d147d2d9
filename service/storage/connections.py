"""Lets a reader hold a connection only while its query runs."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Engine, Executable, Row

Database = Engine | Connection
"""What readers take. Pass the engine, so that decoding holds no connection; pass a connection only in a transaction."""

AnyRow = Row[*tuple[Any, ...]]


def fetch(database: Database, query: Executable) -> Sequence[AnyRow]:
    """All the rows of one query."""
    if isinstance(database, Connection):
        return database.execute(query).all()
    with database.connect() as connection:
        return connection.execute(query).all()

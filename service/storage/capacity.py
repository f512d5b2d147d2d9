"""How much room the database has, the refusal when it has none, and how it gets room back."""

import shutil
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from psycopg.errors import LockNotAvailable
from sqlalchemy import Connection, Engine, Table, func, select, text
from sqlalchemy.exc import OperationalError, ProgrammingError

from service.errors import StorageFullError
from service.settings import MEGABYTE
from service.storage.connections import Database, fetch
from service.storage.database import Service
from service.storage.monitor_tables import monitor_rows
from service.storage.tables import blobs, job_steps, resources
from service.storage.teams import of_every_team

# Empty unless the server is reached through a socket on this machine and lets us see its folder.
_LOCAL_FOLDER = text("SELECT setting FROM pg_settings WHERE name = 'data_directory' AND inet_server_addr() IS NULL")
_MONITORS_TABLES = [table for table in monitor_rows.metadata.sorted_tables if "monitor_id" in table.c]
_LARGE_TABLES = (job_steps, resources, blobs, *_MONITORS_TABLES)
_ROW_HEADER_BYTES = 32
_PAGE_OVERHEAD = 1.05
"""A table without dead rows is about this much larger than its values."""


@dataclass(frozen=True)
class StorageUse:
    """What the database takes, and what is left."""

    database_bytes: int
    free_bytes: int | None
    """On the database's disk. None if that cannot be seen from here, as on another host."""


class _Occupancy(NamedTuple):
    """A table's bytes."""

    live: int
    empty: int


def storage_use(service: Service) -> StorageUse:
    return StorageUse(_database_bytes(service.engine), _free_bytes(service.engine))


def shortage(service: Service, adding: int = 0) -> str | None:
    """Why the database cannot take `adding` more bytes, or None if it can."""
    least, most = service.settings.min_free_bytes, service.settings.max_database_bytes
    if (free := _free_bytes(service.engine)) is not None and not _keeps_reserve(service, free - adding):
        return (
            f"The database's disk has {_size(free)} free, and TAILGAUGE_MIN_FREE_BYTES keeps {_size(least)} in reserve."
        )
    if most is not None and (size := _database_bytes(service.engine)) + adding > most:
        return f"The database holds {_size(size)}, and TAILGAUGE_MAX_DATABASE_BYTES allows {_size(most)}."
    return None


def _keeps_reserve(service: Service, free: int) -> bool:
    """Space that deleted rows have left within the tables counts for up to half of the reserve.

    A nearly full disk has no room to rewrite a large table, so pruning could otherwise never end a refusal.
    """
    reserve = service.settings.min_free_bytes
    if free >= reserve or free < reserve / 2:
        return free >= reserve
    return free + sum(_occupancy(service.engine, table).empty for table in _LARGE_TABLES) >= reserve


def check_room(service: Service, adding: int = 0) -> None:
    """Refuse to store `adding` more bytes if that would pass a limit."""
    if cause := shortage(service, adding):
        raise StorageFullError(
            "storage_full",
            f"There is no room to store this. {cause} Reading and deleting still work. "
            "Ask the operator to run `tailgauge prune`, or to give the database more room.",
        )


def reclaim(service: Service) -> None:
    """Make the space of deleted rows reusable and, where it matters, return it to the file system.

    Only rewriting a table returns space. That locks the table and needs room for a copy and its log, so it is done
    when half of the table is empty, or when room is short.
    """
    room_is_short = shortage(service, service.settings.max_body_bytes) is not None
    for table in _LARGE_TABLES:
        with service.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
            _vacuum(connection, table, "ANALYZE")
            live, empty = _occupancy(connection, table)
            free = _free_bytes(service.engine)
            if empty > max(MEGABYTE, 0 if room_is_short else live) and (free is None or free > 2 * live):
                with suppress(ProgrammingError):  # it takes a privilege
                    connection.execute(text("CHECKPOINT"))  # the rewrite then reuses the log's files, and adds none
                _vacuum(connection, table, "FULL")


def _vacuum(connection: Connection, table: Table, option: str) -> None:
    """A table that is busy, as during a backup, is left for the next time."""
    try:
        connection.execute(text(f"VACUUM ({option}) {table.name}"))
    except OperationalError as error:
        if not isinstance(error.orig, LockNotAvailable):
            raise


def _occupancy(database: Database, table: Table) -> _Occupancy:
    sizes = [func.coalesce(func.sum(func.pg_column_size(column)), 0) for column in of_every_team(table).c]
    total, *parts = fetch(database, select(func.pg_table_size(table.name), func.count() * _ROW_HEADER_BYTES, *sizes))[0]
    live = int(_PAGE_OVERHEAD * sum(parts))
    return _Occupancy(live, max(total - live, 0))


def _database_bytes(database: Database) -> int:
    return int(fetch(database, select(func.pg_database_size(func.current_database())))[0][0])


def _free_bytes(engine: Engine) -> int | None:
    for folder in _local_folders(engine):
        with suppress(OSError):
            return shutil.disk_usage(folder).free
    return None


@lru_cache(4)
def _local_folders(engine: Engine) -> list[str]:
    """Every write asks, and Postgres lists all its settings to answer."""
    return [folder for (folder,) in fetch(engine, _LOCAL_FOLDER)]


def _size(count: int) -> str:
    return f"{count / MEGABYTE:,.0f} MiB"

"""Functions of release 1.1.0 that the service no longer calls. `models/moved.toml` leads their old paths here."""

from collections.abc import Sequence
from datetime import date
from uuid import UUID

from sqlalchemy import Connection

from models.monitoring.forwarders import Holding
from models.monitoring.rows import Row
from models.monitoring.timeline import Timeline
from service.monitors import records
from service.monitors.entries import POSITIONS
from service.monitors.records import Asset, Record
from service.monitors.revisions import ROWS, Differences, row_of, row_results
from service.monitors.snapshots import Snapshot
from service.storage.connections import Database


def timeline(database: Database, record: Record, write: int, assets: Sequence[Asset]) -> Timeline:
    """See `Snapshot.timeline`."""
    return Snapshot(database, record.id, write, record.ledger.changed(assets=assets, versions=[])).timeline


def begin_waiting(connection: Connection, id: UUID, day: date) -> None:
    """See `StandingEntries.begin_waiting`."""
    POSITIONS.begin_waiting(connection, id, day)


def cancel_later(connection: Connection, id: UUID, name: str, day: date) -> None:
    """See `Entries.void`."""
    own = POSITIONS.table.c
    POSITIONS.void(connection, id, records.find(connection, id).next_write, own.subject == name, own.date > day)


def holdings(database: Database, id: UUID, write: int, first: date, last: date) -> list[Holding]:
    """See `StandingEntries.in_force`."""
    return [Holding(*entry) for entry in POSITIONS.in_force(database, id, write, first, last)]


def replace_rows(connection: Connection, id: UUID, since: date, portfolio: str | None, rows: Sequence[Row]) -> None:
    """See `Differences`."""
    differences = Differences(ROWS, id, records.find(connection, id).state.open_date)
    stored = ROWS.by_date(connection, id, since, date.max)
    for day in sorted({*stored, *(row.date for row in rows)}):
        others = [row_of(row) for row in stored[day] if row.latest and portfolio not in (None, row.portfolio)]
        whole = {row.key: row for row in (*(row for row in rows if row.date == day), *others)}
        differences.compare(day, stored[day], row_results(whole.values()))
    differences.store(connection, since, date.max, pending=False)

"""The audit trail: who changed what, when and why.

A write is carried out within `recording`. The first transaction there that changes anything gets the entry, just
before it commits. So no write is stored without its entry, a refused one leaves none, and a use case need do nothing.
"""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any
from uuid import UUID

from pydantic import AfterValidator, Field, StringConstraints
from sqlalchemy import Connection, func, insert, select

from models.schema import Input, Name, Output
from service.settings import KEY_PATTERN
from service.storage.connections import Database
from service.storage.listing import SerialId, fetch_page
from service.storage.tables import audit_entries

MAX_COMMENT_LENGTH = 2000
MOST_ENTRIES = 1000

Comment = Annotated[
    str,
    StringConstraints(max_length=MAX_COMMENT_LENGTH, pattern=r"^[^\x00]*$"),
    AfterValidator(lambda text: re.sub(KEY_PATTERN, "[hidden]", text)),
]
"""A user's own words. They can never be deleted, so a key that was pasted into them is hidden."""


class Write(Output):
    """What the trail says of a write."""

    key: str | None
    """The name of the key that made the write; null on a service without keys."""
    key_id: str | None
    """That key's id, since names need not be unique."""
    method: str
    """The HTTP method, or `CREATE` or `REVOKE` where the operator made or revoked the key."""
    path: str
    """Where the write was sent."""
    comment: str | None = None
    """The sender's reason, from `?comment=`."""
    monitor: str | None = None
    """The monitor that the write concerns."""
    resource_id: UUID | None = None
    """The id of what the write created."""
    before: dict[str, Any] | None = None
    """The limits or settings that a PATCH changed, as they were."""
    after: dict[str, Any] | None = None
    """The same, as they became."""


class _Numbered(Output):
    id: SerialId
    """Rises from each entry to the next, not always by one. Pass the last that you have read as `after`."""
    timestamp: datetime
    """When the write was accepted, in UTC."""


class AuditEntry(Write, _Numbered):
    """One accepted write."""


class AuditEntries(Output):
    """Part of the audit trail."""

    items: list[AuditEntry]
    """Oldest first. Empty if nothing has been written after `after`."""


class AuditQuery(Input):
    """Which entries."""

    after: SerialId = 0
    """Only those after the entry with this id."""
    monitor: Name | None = None
    """Only those that concern the monitor with this name."""
    limit: Annotated[int, Field(ge=1, le=MOST_ENTRIES)] = MOST_ENTRIES
    """The most entries in the answer. Large ones make it shorter, so read on until it is empty."""


@dataclass
class Recording:
    """A write that is under way."""

    write: Write
    is_due: bool = True
    """Whether its entry is still to be written."""


_recording = ContextVar[Recording | None]("recording", default=None)


@contextmanager
def recording(under_way: Recording | None) -> Iterator[None]:
    """With None, what is stored is no part of the caller's write, and gets no entry."""
    token = _recording.set(under_way)
    try:
        yield
    finally:
        _recording.reset(token)


def amend(**fields: object) -> None:
    """Set fields of the entry that the present transaction will get. It gets one even if an earlier one did."""
    if under_way := _recording.get():
        under_way.write, under_way.is_due = under_way.write.model_copy(update=fields), True


def omit() -> None:
    """The request only repeats a write that has its entry."""
    if under_way := _recording.get():
        under_way.is_due = False


def before_commit(connection: Connection) -> None:
    """The engine calls this for every transaction. Postgres gives one an id only once it changes or locks a row."""
    under_way = _recording.get()
    if under_way and under_way.is_due and connection.scalar(select(func.pg_current_xact_id_if_assigned())):
        add(connection, under_way.write)
        under_way.is_due = False


def add(connection: Connection, write: Write) -> None:
    """Add an entry to the current team's trail. Like an event, it gets its id when the transaction commits."""
    connection.execute(insert(audit_entries).values(monitor=write.monitor, write=write.model_dump_json(by_alias=True)))


def read_entries(database: Database, query: AuditQuery, reserve: Callable[[int], None] | None = None) -> AuditEntries:
    """The oldest entries that match."""
    found = select(audit_entries).where(audit_entries.c.id > query.after).order_by(audit_entries.c.id)
    if query.monitor is not None:
        found = found.filter_by(monitor=query.monitor)
    page, _ = fetch_page(database, found, query.limit, lambda _, row: row.write, reserve)
    items = [AuditEntry(id=row.id, timestamp=row.timestamp.astimezone(UTC), **json.loads(row.write)) for row, _ in page]
    return AuditEntries(items=items)


def all_entries(database: Database, query: AuditQuery) -> Iterator[AuditEntry]:
    """Every entry that matches, read a page at a time."""
    while entries := read_entries(database, query).items:
        yield from entries
        query = query.model_copy(update={"after": entries[-1].id})

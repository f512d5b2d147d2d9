"""Writes events in the transaction of their cause, and reads them in the order of their commits.

Ids drawn on insertion would not do: a transaction that drew 7 can commit after one that drew 8, and a reader who has
seen 8 never asks for 7. So a deferred trigger, `number_event`, draws the ids during the commit, under a lock that ends
with it. Whoever sees an id therefore sees every lower one. The lock is never held between two statements, so a frozen
process holds up no other.
"""

import datetime as dt
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal
from uuid import UUID, uuid4

from pydantic import BaseModel, Field
from sqlalchemy import Connection, insert, select

from models.schema import Input, Name, Output
from service.storage.connections import AnyRow, Database
from service.storage.listing import SerialId, fetch_page
from service.storage.resources import announce_end
from service.storage.tables import events

EventType = Literal[
    "day.computed",
    "history.computed",
    "var.exception",
    "limit.warning",
    "limit.breach",
    "data.warning",
    "model.rejected",
    "monitor.failed",
]

FEED = UUID(int=0)
"""Readers wait for new events under this id, as they wait for a job under the job's."""


@dataclass(frozen=True)
class NewEvent:
    """An event to be recorded."""

    type: EventType
    monitor: str
    date: dt.date | None
    data: BaseModel


class Event(Output):
    """Something that happened to a monitor."""

    id: SerialId
    """Rises from each event to the next, not always by one. Pass the last that you have handled as `after`."""
    type: EventType
    """What happened."""
    monitor: str
    """The monitor's name. It may have been deleted since."""
    date: dt.date | None
    """The day of the prices that the event is about, if there is one."""
    timestamp: dt.datetime
    """When it was recorded, in UTC."""
    data: dict[str, Any]
    """The particulars, which depend on the type."""


class Events(Output):
    """Part of the feed."""

    items: list[Event]
    """Oldest first. Empty if nothing has happened after `after`."""


class EventQuery(Input):
    """Which events."""

    after: SerialId = 0
    """Only those after the event with this id. By default the feed starts at the oldest that is kept."""
    monitor: Name | None = None
    """Only those of the monitor with this name."""
    type: EventType | None = None
    """Only those of this type."""
    limit: Annotated[int, Field(ge=1, le=1000)] = 100
    """The most events in the answer. Large ones make it shorter, so read on until it is empty."""


def record(connection: Connection, new: Sequence[NewEvent]) -> None:
    """Add events to the feed, in this order, if and when the transaction commits."""
    if new:
        rows = [vars(event) | {"key": uuid4(), "data": event.data.model_dump_json(by_alias=True)} for event in new]
        connection.execute(insert(events), rows)
        announce_end(connection, FEED)


def read_events(database: Database, query: EventQuery, reserve: Callable[[int], None] | None = None) -> Events:
    """The oldest events that match."""
    found = select(events).where(events.c.id > query.after)
    if query.monitor is not None:
        found = found.where(events.c.monitor == query.monitor)
    if query.type is not None:
        found = found.where(events.c.type == query.type)
    page, _ = fetch_page(database, found.order_by(events.c.id), query.limit, lambda _, row: row.data, reserve)
    return Events(items=[event_of(row) for row, _data in page])


def event_of(row: AnyRow) -> Event:
    """The event in a committed row of the table."""
    return Event(
        id=row.id,
        type=row.type,
        monitor=row.monitor,
        date=row.date,
        timestamp=row.timestamp.astimezone(dt.UTC),
        data=json.loads(row.data),
    )

"""Writes events in the transaction of their cause, and reads them in the order of their commits.

Ids drawn on insertion would not do: a transaction that drew 7 can commit after one that drew 8, and a reader who has
seen 8 never asks for 7. So a deferred trigger, `number_event`, draws the ids during the commit, under a lock that ends
with it. Whoever sees an id therefore sees every lower one. The lock is never held between two statements, so a frozen
process holds up no other.
"""

import datetime as dt
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal
from uuid import UUID, uuid4

from pydantic import BaseModel, Field
from sqlalchemy import ARRAY, BigInteger, Connection, any_, insert, literal, select, update

from models.schema import Input, Name, Output
from service.errors import ConflictError, NotFoundError
from service.storage import audit
from service.storage.connections import AnyRow, Database, fetch
from service.storage.listing import SerialId, fetch_page
from service.storage.resources import announce_end
from service.storage.tables import events
from service.storage.teams import DEFAULT_TEAM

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
_AT_ONCE = 1000
"""Events are written in batches, since Postgres ends a job's transaction that is silent for long."""


@dataclass(frozen=True)
class NewEvent:
    """An event to be recorded."""

    type: EventType
    monitor: str
    date: dt.date | None
    data: BaseModel


class Acknowledgement(Output):
    """Who accepted an event, when and why."""

    key: str | None
    """The name of the key; null on a service without keys."""
    timestamp: dt.datetime
    """When, in UTC."""
    comment: str | None
    """Their reason."""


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
    team: str = DEFAULT_TEAM
    """The team that the monitor belongs to."""
    acknowledged: Acknowledgement | None = None
    """Set once someone has acknowledged the event."""
    withdrawn: bool = False
    """Whether a restatement has shown that the event no longer holds."""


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
    for start in range(0, len(new), _AT_ONCE):
        batch = new[start : start + _AT_ONCE]
        rows = [vars(event) | {"key": uuid4(), "data": event.data.model_dump_json(by_alias=True)} for event in batch]
        connection.execute(insert(events), rows)
        announce_end(connection, FEED)


def withdraw(connection: Connection, ids: Sequence[int], withdrawn: bool = True) -> None:
    """Mark events as no longer holding or, once the correction is undone, as holding again."""
    chosen = events.c.id == any_(literal(list(ids), ARRAY(BigInteger)))
    connection.execute(update(events).where(chosen).values(withdrawn=withdrawn))


def acknowledge(connection: Connection, id: int, key: str | None, comment: str | None) -> Event:
    """The first acknowledgement stands. Repeating it is harmless."""
    if (row := connection.execute(select(events).filter_by(id=id).with_for_update()).first()) is None:
        raise NotFoundError("not_found", f"There is no event with the id {id}.")
    if earlier := (event := event_of(row)).acknowledged:
        if (earlier.key, earlier.comment) != (key, comment):
            by = f" by {earlier.key}" if earlier.key else ""
            raise ConflictError("already_acknowledged", f"This event was acknowledged{by} on {earlier.timestamp:%F}.")
        audit.omit()
        return event
    acknowledged = Acknowledgement(key=key, timestamp=dt.datetime.now(dt.UTC), comment=comment)
    connection.execute(update(events).filter_by(id=id).values(acknowledged=acknowledged.model_dump_json()))
    audit.amend(monitor=event.monitor, comment=comment)
    return event.model_copy(update={"acknowledged": acknowledged})


def recorded(
    database: Database, monitor: str, types: Sequence[EventType], start: dt.date, end: dt.date, after: dt.datetime
) -> Iterator[Event]:
    """A monitor's events about these days, the withdrawn included, oldest first and read a page at a time.

    `after` is when the monitor was created, since an earlier one may have had its name.
    """
    found = select(events).filter_by(monitor=monitor).order_by(events.c.id).limit(_AT_ONCE)
    found = found.where(events.c.type.in_(types), events.c.date.between(start, end), events.c.timestamp >= after)
    last = 0
    while rows := fetch(database, found.where(events.c.id > last)):
        yield from map(event_of, rows)
        last = rows[-1].id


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
        team=row.team,
        acknowledged=row.acknowledged and Acknowledgement.model_validate_json(row.acknowledged),
        withdrawn=row.withdrawn,
    )

"""A monitor's corporate actions: declared, listed and taken back."""

import datetime as dt
from collections.abc import Sequence
from typing import Annotated, Literal
from uuid import UUID

from pydantic import Field
from sqlalchemy import Connection, Engine

from models.data.actions import Action, Actions, in_order
from models.data.adjustment import delisted, with_actions
from models.notes import Note
from models.schema import Input, Output
from service.errors import ConflictError, NotFoundError
from service.monitors import records
from service.monitors.entries import ACTIONS, action_entry, action_id
from service.monitors.overview import Receipt
from service.monitors.records import Change, Record
from service.monitors.snapshots import Snapshot
from service.monitors.writes import Apply, write
from service.risk import Reserve
from service.storage.capacity import check_room
from service.storage.creation import Caller
from service.storage.database import Service

MOST_ACTIONS = 100_000
"""Of one monitor. Every write of prices is checked against them all."""
_ITEM_BYTES = 1500
"""The memory that listing one takes."""


class ActionsRequest(Input):
    """Splits, dividends, renames and delistings."""

    actions: Annotated[Actions, Field(min_length=1)]
    """One that is dated in the past restates from that day. Sending one again changes nothing."""


class DeclaredAction(Output):
    """An action on record."""

    id: UUID
    """Takes it back, with DELETE. It is made from the type, the asset and the date."""
    type: Literal["split", "dividend", "rename", "delisting"]
    """What happened."""
    asset: str
    """The series, by the name that it was declared with."""
    date: dt.date
    """The first day on the new terms."""
    ratio: float | None = None
    """For a split: new shares per old."""
    amount: float | None = None
    """For a dividend: per share, in quoted units."""
    to: str | None = None
    """For a rename: the new name."""
    price: float | None = None
    """For a delisting: what holders get for a share."""


class DeclaredActions(Output):
    """A monitor's corporate actions."""

    items: list[DeclaredAction]
    """In the order in which they take effect."""


def send_actions(service: Service, caller: Caller, name: str, request: ActionsRequest) -> Receipt:
    """Accept the actions that are not on record yet. If one is refused, none is kept."""

    def apply(connection: Connection, record: Record) -> Change:
        known = {entry.value.key: entry.value for entry in ACTIONS.read(connection, record.id)}
        sent = in_order(request.actions)
        if other := next((action for action in sent if known.get(action.key, action) != action), None):
            advice = f"To correct it, first take it back with DELETE …/actions/{action_id(other)}."
            raise ConflictError("conflicting_actions", other.refusal(f"is on record on other terms. {advice}").detail)
        new = [action for action in sent if action.key not in known]
        if len(known) + len(new) > MOST_ACTIONS:
            raise new[-1].refusal(f"is one too many: a monitor takes {MOST_ACTIONS:,} actions.", "limit_exceeded")
        change = _change(connection, record, [*known.values(), *new], new)
        ACTIONS.add(connection, record.id, record.next_write, map(action_entry, new))
        return change

    def prepare(_record: Record) -> tuple[Apply, list[Note]]:
        check_room(service)
        return apply, []

    return write(service, caller, name, [request], prepare)


def delete_action(service: Service, caller: Caller, name: str, id: UUID) -> Receipt:
    """Take an action back, as if it had never been sent."""

    def apply(connection: Connection, record: Record) -> Change:
        known = {entry.subject: entry.value for entry in ACTIONS.read(connection, record.id)}
        if (action := known.pop(str(id), None)) is None:
            raise NotFoundError("not_found", f"The monitor {name} has no action with the id {id}.")
        change = _change(connection, record, list(known.values()), [action])
        ACTIONS.void(connection, record.id, record.next_write, ACTIONS.table.c.subject == str(id))
        return change

    return write(service, caller, name, [b"delete action", id.bytes], lambda _record: (apply, []))


def _change(connection: Connection, record: Record, actions: Sequence[Action], changed: Sequence[Action]) -> Change:
    """`actions` are all that the write leaves, and must suit the prices."""
    if not changed:
        return Change(since=dt.date.max, ledger=record.ledger)
    panel = with_actions(Snapshot.accepted(connection, record).timeline.panel, actions)
    if len(delisted(panel, dt.date.max)) == len(panel.assets):
        raise changed[-1].refusal("would leave the monitor without a series, and so without days. Add another first.")
    first = min(action.date for action in changed)
    since = first if first <= record.ledger.last_date else dt.date.max
    return Change(since=since, ledger=record.ledger.with_new_version(first))


def list_actions(engine: Engine, name: str, reserve: Reserve) -> DeclaredActions:
    """All that are on record."""
    id = records.find(engine, name).id
    reserve(_ITEM_BYTES * ACTIONS.count(engine, id))
    actions = in_order(entry.value for entry in ACTIONS.read(engine, id))
    return DeclaredActions(items=[DeclaredAction(id=action_id(action), **dict(action)) for action in actions])

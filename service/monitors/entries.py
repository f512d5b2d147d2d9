"""The one way in which a monitor keeps things by date.

An entry gives the value of a subject, such as a portfolio, on a date. It counts from the write that brought it until
a write voids it, and of two for the same subject and date the later counts. Nothing is overwritten, so a job reads the
record as its own write left it, whatever has been accepted since.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import islice
from typing import Any, Generic, NamedTuple, TypeVar
from uuid import UUID, uuid5

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, Connection, Select, Table, and_, func, insert, or_, select, true, update
from sqlalchemy.dialects.postgresql import distinct_on

from models.data.actions import Action
from models.monitoring.limits import Limit, Limits
from models.monitoring.record import Account
from models.portfolios.spec import PortfolioSpec
from service.monitors.records import MonitorSettings, parse_once
from service.storage import monitor_tables as tables
from service.storage.connections import Database, fetch

T = TypeVar("T")
Condition = ColumnElement[bool]

LATEST = 2**31 - 1
"""In place of a write's number: all that have been accepted."""
_BATCH_ROWS = 1000


class Entry(NamedTuple, Generic[T]):
    """A subject's value on a date."""

    subject: str
    date: date
    value: T


@dataclass(frozen=True)
class Entries(Generic[T]):
    """One kind of entry. Writing needs the monitor's row locked."""

    table: Table
    parse: Callable[[Any], T]

    def known(self, id: UUID, write: int = LATEST) -> Condition:
        """The condition for the entries that count after a write."""
        own = self.table.c
        return and_(own.monitor_id == id, own.write <= write, or_(own.voided.is_(None), own.voided > write))

    def add(self, connection: Connection, id: UUID, write: int, entries: Iterable[Mapping[str, object]]) -> None:
        """Enter values, each with its `date` and, if the kind has several, its `subject`."""
        rows = ({"monitor_id": id, "write": write, "subject": "", **entry} for entry in entries)
        while batch := list(islice(rows, _BATCH_ROWS)):
            connection.execute(insert(self.table), batch)

    def void(self, connection: Connection, id: UUID, write: int, *conditions: Condition) -> int:
        """Take back the entries that meet these conditions, and count them."""
        return connection.execute(update(self.table).where(self.known(id), *conditions).values(voided=write)).rowcount

    def read(self, database: Database, id: UUID, write: int = LATEST, *conditions: Condition) -> list[Entry[T]]:
        """The entries that count after a write, by date and subject."""
        own = self.table.c
        found = select(own.subject, own.date, own.value).where(self.known(id, write), *conditions)
        latest = found.ext(distinct_on(own.date, own.subject)).order_by(own.date, own.subject, own.write.desc())
        return self._parsed(database, latest)

    def count(self, database: Database, id: UUID, *conditions: Condition) -> int:
        """The number of entries that `read` would give now."""
        found = select(self.table.c.date, self.table.c.subject).where(self.known(id), *conditions).distinct()
        return int(fetch(database, select(func.count()).select_from(found.subquery()))[0][0])

    def _parsed(self, database: Database, query: Select[Any]) -> list[Entry[T]]:
        return [Entry(subject, day, self.parse(value)) for subject, day, value in fetch(database, query)]


class StandingEntries(Entries[T]):
    """Entries that hold until their subject's next. One without a date waits for the next new date to arrive."""

    def last(self, id: UUID, columns: Iterable[str], *conditions: Condition, write: int = LATEST) -> Select[Any]:
        """The query for each subject's entry that begins last, among those that meet the conditions.

        It steps through the index from one subject to the next, so years of daily entries do not slow it.
        """
        own = self.table.c
        first_subject = select(func.min(own.subject).label("name")).where(own.monitor_id == id)
        subjects = first_subject.cte(recursive=True)
        next_subject = first_subject.where(own.subject > subjects.c.name).scalar_subquery()
        subjects = subjects.union_all(select(next_subject).where(subjects.c.name.is_not(None)))
        found = select(*(own[name] for name in columns)).where(own.subject == subjects.c.name)
        found = found.where(self.known(id, write), *conditions)
        last = found.order_by(own.date.desc().nulls_first(), own.write.desc()).limit(1).lateral()
        return select(last).select_from(subjects.join(last, true())).order_by(subjects.c.name)

    def in_force(
        self, database: Database, id: UUID, write: int, first: date, last: date, *conditions: Condition
    ) -> list[Entry[T]]:
        """The entries that hold on any day from `first` to `last`, each subject's in the order in which they apply."""
        day = self.table.c.date
        at_first = self.last(id, Entry._fields, day <= first, *conditions, write=write)
        later = self.read(database, id, write, day > first, day <= last, *conditions) if last > first else []
        return [*self._parsed(database, at_first), *later]

    def begin_waiting(self, connection: Connection, id: UUID, day: date) -> None:
        """Let the entries that waited hold from this new date. No earlier write's job looks that far."""
        waiting = update(self.table).where(self.known(id), self.table.c.date.is_(None))
        connection.execute(waiting.values(date=day, waited=True))

    def wait_again(self, connection: Connection, id: UUID, write: int, last_date: date) -> list[str]:
        """Let the entries that had waited for dates after `last_date`, now erased, wait again. Name their subjects."""
        own = self.table.c
        stranded = and_(own.waited, own.date > last_date)
        columns = [column.key for column in own if column.key not in ("write", "waited", "voided")]
        found = fetch(connection, self.last(id, columns, or_(stranded, own.date.is_(None))))
        again = [entry for row in found if (entry := dict(zip(columns, row, strict=True)))["date"]]
        self.void(connection, id, write, stranded)
        self.add(connection, id, write, [entry | {"date": None} for entry in again])
        return [entry["subject"] for entry in again]


def _portfolio(text: str | None) -> PortfolioSpec | None:
    return parse_once(PortfolioSpec.model_validate_json, text) if text else None


def action_id(action: Action) -> UUID:
    """The subject of its entry. An asset has one action of each type on a day."""
    return uuid5(UUID(int=0), " ".join(map(str, action.key)))


def action_entry(action: Action) -> dict[str, object]:
    """An action as it is entered."""
    return {"subject": str(action_id(action)), "date": action.date, "value": action.model_dump_json()}


def limits_text(limits: list[Limit]) -> str:
    """A list of limits as it is entered."""
    return _limits.dump_json(limits, by_alias=True).decode()


_limits = TypeAdapter[list[Limit]](Limits)

PRICES = Entries[bytes](tables.monitor_prices, bytes)
ACTIONS = Entries[Action](tables.monitor_actions, TypeAdapter[Action](Action).validate_json)
ACCOUNTS = Entries[Account](tables.monitor_accounts, TypeAdapter(Account).validate_json)
POSITIONS = StandingEntries[PortfolioSpec | None](tables.monitor_positions, _portfolio)
LIMITS = StandingEntries[list[Limit]](tables.monitor_limits, _limits.validate_json)
SETTINGS = StandingEntries[MonitorSettings](tables.monitor_settings, MonitorSettings.model_validate_json)
STANDING: tuple[StandingEntries[Any], ...] = (POSITIONS, LIMITS, SETTINGS)

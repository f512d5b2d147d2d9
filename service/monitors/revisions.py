"""Stores a monitor's rows and limit uses by revision, and only where they differ from the latest.

A long restatement is stored in batches, as `pending`: its new results are not yet `latest`, and those that they
replace still are. Publishing reverses both in one transaction, so readers see a whole revision or the one before.
None of this needs the monitor's lock, since only its one job writes results.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date
from functools import cached_property
from operator import attrgetter, itemgetter
from typing import Any
from uuid import UUID

from pydantic_core import to_json
from sqlalchemy import (
    ColumnElement,
    Connection,
    Table,
    TableValuedAlias,
    delete,
    func,
    insert,
    literal,
    select,
    text,
    tuple_,
    update,
)

from models.monitoring.limits import LimitUse
from models.monitoring.rows import Row
from service.storage.connections import AnyRow, Database, fetch
from service.storage.monitor_tables import monitor_limit_uses, monitor_rows

Result = dict[str, Any]
"""The columns of a row or of a limit use, without those of its revision."""

_CHUNK_RESULTS = 2000
_BOOKKEEPING = ("monitor_id", "revision", "latest", "pending", "computed_at")


@dataclass(frozen=True)
class Results:
    """A table of results by revision."""

    table: Table

    @cached_property
    def fields(self) -> list[str]:
        """The columns of a `Result`, as plain strings, which become JSON far faster than SQLAlchemy's own."""
        return [str(column.key) for column in self.table.c if column.key not in _BOOKKEEPING]

    @cached_property
    def key(self) -> list[str]:
        """Those that say what a result is about, the date first."""
        return [field for field in self.fields if self.table.c[field].primary_key]

    @property
    def upcoming(self) -> ColumnElement[bool]:
        """The condition for what is latest once the pending results are published. The job builds on these."""
        return self.table.c.latest != self.table.c.pending

    @property
    def published(self) -> ColumnElement[bool]:
        """The condition for every revision that readers may see."""
        return self.table.c.latest | ~self.table.c.pending

    def by_date(self, database: Database, id: UUID, first: date, last: date) -> dict[date, list[AnyRow]]:
        """Every revision on these dates, in the order of the key."""
        own, found = self.table.c, defaultdict(list)
        stored = select(self.table).where(own.monitor_id == id, own.date.between(first, last))
        for row in fetch(database, stored.order_by(*self.table.primary_key)):
            found[row.date].append(row)
        return found

    def upcoming_on(self, database: Database, id: UUID, day: date) -> Sequence[AnyRow]:
        """One day's `upcoming` results, in the order of the key."""
        found = select(self.table).filter_by(monitor_id=id, date=day).where(self.upcoming)
        return fetch(database, found.order_by(*self.table.primary_key))

    def from_json(self, array: bytes) -> TableValuedAlias:
        """A JSON array of results as a table, which Postgres reads much faster than so many parameters."""
        shape = text(f"NULL::{self.table.name}")
        found = func.json_populate_recordset(shape, text("CAST(:results AS json)").bindparams(results=array.decode()))
        return found.table_valued(*self.fields, "revision")


ROWS, USES = Results(monitor_rows), Results(monitor_limit_uses)


def row_of(stored: AnyRow) -> Row:
    """A row of the table as users see it."""
    fields = dict(zip(stored._fields, stored, strict=True))
    fields["book"], fields["computed_at"] = fields["book"] or None, fields["computed_at"].astimezone(UTC)
    return Row.model_validate(fields)


def use_of(stored: AnyRow) -> LimitUse:
    """A row of the table of limit uses as users see it."""
    return LimitUse.model_validate_json(stored.use)


def row_results(rows: Iterable[Row]) -> Iterator[Result]:
    """Rows as they are stored."""
    return (vars(row) | {"book": row.book or ""} for row in rows)


def use_results(day: date, uses: Iterable[LimitUse]) -> Iterator[Result]:
    """A day's limit uses as they are stored."""
    for place, use in enumerate(uses):
        yield vars(use) | {"date": day, "place": place, "use": use.model_dump_json(by_alias=True)}


class Differences:
    """What one batch of days changes in a table of results, kept compactly until its transaction.

    The results of the `open_date` are replaced without a new revision.
    """

    def __init__(self, results: Results, id: UUID, open_date: date | None) -> None:
        self._results, self._id, self._open_date = results, id, open_date
        self._added: list[bytes] = []
        self._replaced: list[tuple[date, bytes]] = []
        self._days: list[date] = []

    def __len__(self) -> int:
        """The number of results to add."""
        return len(self._added)

    def compare(self, day: date, stored: Sequence[AnyRow], computed: Iterable[Result]) -> None:
        """Take a day's results, beside every revision that is stored for it, oldest first."""
        fields, key = self._results.fields, self._results.key
        stored = [row for row in stored if not (row.latest and day == self._open_date)]
        stored_key, stored_fields = attrgetter(*key), attrgetter(*fields)
        revisions = {stored_key(row): row.revision for row in stored}
        latest = {stored_key(row): stored_fields(row) for row in stored if row.latest}
        key_of, fields_of = itemgetter(*key), itemgetter(*fields)
        for result in computed:
            if latest.get(about := key_of(result)) == (values := fields_of(result)):
                del latest[about]
            else:
                revision = revisions.get(about, 0) + 1
                self._added.append(to_json(dict(zip(fields, values, strict=True), revision=revision)))
        self._replaced += [(day, to_json(dict(zip(key, about, strict=True)))) for about in latest]
        self._days.append(day)

    def store(self, connection: Connection, first: date, last: date, *, pending: bool) -> None:
        """Store the changes. From `first` to `last`, the dates that were not compared are days no longer."""
        table, key = self._results.table, self._results.key
        current = table.c.monitor_id == self._id, table.c.latest
        if self._open_date and first <= self._open_date <= last:
            connection.execute(delete(table).where(*current, table.c.date == self._open_date))
        retire = update(table).where(*current).values(pending=pending, latest=pending)
        connection.execute(retire.where(table.c.date.between(first, last), table.c.date.not_in(self._days)))
        for start in range(0, len(self._replaced), _CHUNK_RESULTS):
            days, keys = zip(*self._replaced[start : start + _CHUNK_RESULTS], strict=True)
            replaced = self._results.from_json(_array(keys))
            # IS TRUE makes this a lookup in a hash table. As a join it could be quadratic while statistics are stale.
            is_replaced = tuple_(*table.c[tuple(key)]).in_(select(*replaced.c[tuple(key)])).is_(True)
            connection.execute(retire.where(table.c.date.between(days[0], days[-1]), is_replaced))
        for start in range(0, len(self._added), _CHUNK_RESULTS):
            added = self._results.from_json(_array(self._added[start : start + _CHUNK_RESULTS]))
            marked = select(added, literal(self._id), literal(not pending), literal(pending))
            connection.execute(insert(table).from_select([*added.c.keys(), "monitor_id", "latest", "pending"], marked))


def _array(items: Iterable[bytes]) -> bytes:
    return b"[" + b",".join(items) + b"]"


def publish(connection: Connection, id: UUID) -> None:
    """Make the pending results the latest."""
    for table in (ROWS.table, USES.table):
        pending = update(table).where(table.c.monitor_id == id, table.c.pending)
        connection.execute(pending.values(latest=~table.c.latest, pending=False))


def abandon(connection: Connection, id: UUID) -> None:
    """Forget the pending results of a restatement that has failed."""
    for table in (ROWS.table, USES.table):
        pending = table.c.monitor_id == id, table.c.pending
        connection.execute(delete(table).where(*pending, ~table.c.latest))
        connection.execute(update(table).where(*pending).values(pending=False))

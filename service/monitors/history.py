"""A monitor's rows: stored by revision, read by page, and judged."""

from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Sequence
from datetime import UTC, date
from typing import Annotated
from uuid import UUID

from pydantic import Field, StringConstraints, TypeAdapter
from sqlalchemy import Connection, Select, delete, func, insert, select, tuple_, update

from models.errors import InputError
from models.monitoring.rows import OPEN_DAY, Row
from models.monitoring.standing import JUDGED_DAYS, PortfolioVerdict, verdicts
from models.schema import Name, Output
from service.monitors import records
from service.monitors.requests import DateRange, HistoryQuery
from service.storage.connections import AnyRow, Database, fetch
from service.storage.monitor_tables import monitor_rows

_BATCH_ROWS = 1000
_rows = monitor_rows.c
_ORDER = (_rows.date, _rows.portfolio, _rows.book, _rows.confidence, _rows.revision)
_IS_OPEN = _rows.warnings.any_() == OPEN_DAY
_Book = Annotated[str, StringConstraints(pattern=r"^[^\x00]*$")]
_positions = TypeAdapter(tuple[date, Name, _Book, float, Annotated[int, Field(ge=0, lt=2**31)]])


class History(Output):
    """Some of a monitor's rows, by date, portfolio, book, level and revision."""

    items: list[Row]
    """Oldest first."""
    next_cursor: str | None
    """Pass as `cursor` for the next page. Null on the last."""


class MonitorVerdict(Output):
    """How a monitor's forecasts fared on its closed days."""

    results: list[PortfolioVerdict]
    """One for each portfolio and level that has a loss to judge."""


def row_of(stored: AnyRow) -> Row:
    """A row of the table as users see it."""
    fields = stored._asdict() | {"book": stored.book or None, "computed_at": stored.computed_at.astimezone(UTC)}
    return Row.model_validate(fields)


def in_order(*conditions: object) -> Select[*tuple[object, ...]]:
    """The query for the rows that meet these conditions, in the order of the history."""
    return select(monitor_rows).where(*conditions).order_by(*_ORDER)  # type: ignore[arg-type]


def read_history(database: Database, name: str, query: HistoryQuery) -> History:
    """One page. It is a range of the table's key, so it costs the same however long the history is."""
    id = records.find(database, name).id
    found = in_order(_rows.monitor_id == id, _rows.date.between(query.start or date.min, query.end or date.max))
    found = found.filter_by(**query.model_dump(include={"portfolio", "book", "confidence"}, exclude_none=True))
    if query.revision != "all":
        found = found.where(_rows.latest if query.revision == "latest" else _rows.revision == 1)
    if query.cursor is not None:
        found = found.where(tuple_(*_ORDER) > _position(query.cursor))
    rows = fetch(database, found.limit(query.limit + 1))
    cursor = _cursor(rows[query.limit - 1]) if len(rows) > query.limit else None
    return History(items=[row_of(row) for row in rows[: query.limit]], next_cursor=cursor)


def _cursor(last: AnyRow) -> str:
    position = _positions.dump_json((last.date, last.portfolio, last.book, last.confidence, last.revision))
    return urlsafe_b64encode(position).decode().rstrip("=")


def _position(cursor: str) -> tuple[date, str, str, float, int]:
    try:
        return _positions.validate_json(urlsafe_b64decode(cursor + "=="))
    except ValueError:
        raise InputError("bad_cursor", "cursor is not the next_cursor of a page of history.") from None


def rows_on(database: Database, id: UUID, day: date) -> list[Row]:
    """The latest revision of one day's rows."""
    return [row_of(row) for row in fetch(database, in_order(_rows.monitor_id == id, _rows.date == day, _rows.latest))]


def read_verdict(database: Database, name: str, days: DateRange) -> MonitorVerdict:
    """The verdict on the closed days from `start` to `end`. Without a `start`, it is on the last 250 of them."""
    record = records.find(database, name)
    return MonitorVerdict(results=verdicts(outcomes(database, record.id, days), record.settings.seed))


def outcomes(database: Database, id: UUID, days: DateRange) -> Sequence[AnyRow]:
    """What `read_verdict` judges: whole portfolios' losses beside their forecasts, oldest first."""
    judged = (
        *(_rows.monitor_id == id, _rows.latest, _rows.book == "", _rows.exception.is_not(None), ~_IS_OPEN.self_group()),
        _rows.date <= (days.end or date.max),
    )
    last = select(_rows.date).where(*judged).distinct().order_by(_rows.date.desc()).limit(JUDGED_DAYS).subquery()
    start = days.start or select(func.min(last.c.date)).scalar_subquery()
    columns = _rows["date", "portfolio", "confidence", "loss", "previous_var", "previous_es", "pit"]
    return fetch(database, select(*columns).where(*judged, _rows.date >= start).order_by(_rows.date))


def replace_rows(connection: Connection, id: UUID, since: date, portfolio: str | None, rows: Sequence[Row]) -> None:
    """Store `rows` in place of those from `since` on. Open rows go, and closed ones stay as earlier revisions.

    With a `portfolio`, the closed rows of the others stand.
    """
    replaced = _rows.monitor_id == id, _rows.date >= since
    connection.execute(delete(monitor_rows).where(*replaced, _IS_OPEN))
    own = [_rows.portfolio == portfolio] if portfolio else []
    connection.execute(update(monitor_rows).where(*replaced, *own, _rows.latest).values(latest=False))
    key = _ORDER[:-1]
    found = select(*key, func.max(_rows.revision), func.bool_or(_rows.latest)).where(*replaced).group_by(*key)
    kept = {tuple(row[:-2]): row[-2:] for row in connection.execute(found)}
    for first in range(0, len(rows), _BATCH_ROWS):
        values = []
        for row in rows[first : first + _BATCH_ROWS]:
            revision, stands = kept.get((row.date, row.portfolio, row.book or "", row.confidence), (0, False))
            if not stands:
                stored = {"monitor_id": id, "book": row.book or "", "revision": revision + 1, "latest": True}
                values.append(row.model_dump(exclude={"computed_at"}) | stored)
        if values:
            connection.execute(insert(monitor_rows), values)

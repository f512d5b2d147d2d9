"""Reads a monitor's results: its rows and limit uses by page, and the outcomes that are judged."""

from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from typing import Annotated, Any, Generic, TypeVar
from uuid import UUID

from pydantic import Field, StringConstraints, TypeAdapter
from sqlalchemy import Select, func, null, select, tuple_

from models.errors import InputError
from models.monitoring.limits import LimitUse
from models.monitoring.rows import OPEN_DAY, Row
from models.monitoring.standing import JUDGED_DAYS, PortfolioVerdict, verdicts
from models.schema import Name, Output
from service.monitors import prices, records
from service.monitors.requests import DateRange, HistoryQuery, LimitHistoryQuery, VerdictQuery
from service.monitors.revisions import ROWS, USES, row_of, use_of
from service.risk import Reserve
from service.storage.connections import AnyRow, Database, connection_to, fetch

T = TypeVar("T")

_READ_AT_ONCE = 1000
_OUTCOME_BYTES = 600
"""The memory that judging takes, for each day, portfolio and level."""

_rows, _uses = ROWS.table.c, USES.table.c
_ORDER = (_rows.date, _rows.portfolio, _rows.book, _rows.confidence, _rows.revision)
_IS_OPEN = _rows.warnings.any_() == OPEN_DAY
_Book = Annotated[str, StringConstraints(pattern=r"^[^\x00]*$")]
_Count = Annotated[int, Field(ge=0, lt=2**31)]
_ROW_PLACE = TypeAdapter[tuple[Any, ...]](tuple[date, Name, _Book, float, _Count])
_USE_PLACE = TypeAdapter[tuple[Any, ...]](tuple[date, _Count])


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


class LazyPage(Generic[T]):
    """A page whose items are read as they are iterated over, all in one query. `next_cursor` is set by then.

    It is a range of its table's key, so it costs the same however long the history is.
    """

    def __init__(
        self,
        database: Database,
        found: Select[*tuple[Any, ...]],
        order: Sequence[Any],
        place: TypeAdapter[tuple[Any, ...]],
        query: HistoryQuery | LimitHistoryQuery,
        item_of: Callable[[AnyRow], T],
    ) -> None:
        if query.cursor is not None:
            try:
                found = found.where(tuple_(*order) > place.validate_json(urlsafe_b64decode(query.cursor + "==")))
            except ValueError:
                raise InputError("bad_cursor", "cursor is not the next_cursor of a page of this history.") from None
        found = found.where(order[0].between(query.start or date.min, query.end or date.max)).order_by(*order)
        self._database, self._found, self._order, self._place = database, found, order, place
        self._limit, self._item_of = query.limit, item_of
        self.next_cursor: str | None = None

    def __iter__(self) -> Iterator[T]:
        database, found, last = self._database, self._found.limit(self._limit + 1), None
        if self._limit > _READ_AT_ONCE:
            found = found.execution_options(yield_per=_READ_AT_ONCE)
        with connection_to(database) as connection, connection.execute(found) as rows:
            for count, row in enumerate(rows):
                if count < self._limit:
                    yield self._item_of(last := row)
                else:
                    place = self._place.dump_json(tuple(getattr(last, column.key) for column in self._order))
                    self.next_cursor = urlsafe_b64encode(place).decode().rstrip("=")


def in_order(*conditions: object) -> Select[*tuple[object, ...]]:
    """The query for the rows that meet these conditions, in the order of the history."""
    return select(ROWS.table).where(*conditions).order_by(*_ORDER)  # type: ignore[arg-type]


def page_of_rows(database: Database, name: str, query: HistoryQuery) -> LazyPage[Row]:
    """One page of the history."""
    revisions = {"latest": _rows.latest, "first": ROWS.published & (_rows.revision == 1), "all": ROWS.published}
    found = select(ROWS.table).filter_by(monitor_id=records.find(database, name).id).where(revisions[query.revision])
    found = found.filter_by(**query.model_dump(include={"portfolio", "book", "confidence"}, exclude_none=True))
    return LazyPage(database, found, _ORDER, _ROW_PLACE, query, row_of)


def read_history(database: Database, name: str, query: HistoryQuery) -> History:
    """One page of the history, all in memory."""
    page = page_of_rows(database, name, query)
    return History(items=list(page), next_cursor=page.next_cursor)


def page_of_uses(database: Database, name: str, query: LimitHistoryQuery) -> LazyPage[tuple[date, LimitUse]]:
    """One page of the limits' latest uses, by date and in the order of each day's list."""
    found = select(USES.table).filter_by(monitor_id=records.find(database, name).id, latest=True)
    found = found.filter_by(**query.model_dump(include={"id", "portfolio"}, exclude_none=True))
    return LazyPage(database, found, (_uses.date, _uses.place), _USE_PLACE, query, lambda row: (row.date, use_of(row)))


def rows_on(database: Database, id: UUID, day: date) -> list[Row]:
    """The latest revision of one day's rows."""
    return [row_of(row) for row in fetch(database, in_order(_rows.monitor_id == id, _rows.date == day, _rows.latest))]


def read_verdict(database: Database, name: str, days: DateRange, reserve: Reserve | None = None) -> MonitorVerdict:
    """The verdict on the closed days from `start` to `end`. Without a `start`, it is on the last 250 of them."""
    record = records.find(database, name)
    if reserve:
        count = prices.count(database, record.id, days.end or date.max, days.start) if days.start else JUDGED_DAYS
        reserve(_OUTCOME_BYTES * count * len(record.state.standings))
    actual = isinstance(days, VerdictQuery) and days.pnl == "actual"
    return MonitorVerdict(results=verdicts(outcomes(database, record.id, days, actual=actual), record.settings.seed))


def outcomes(
    database: Database, id: UUID, days: DateRange, *, actual: bool = False, upcoming: bool = False
) -> Sequence[AnyRow]:
    """What `read_verdict` judges: whole portfolios' losses, or `actual` ones, beside their forecasts, oldest first."""
    judged = (
        *(_rows.monitor_id == id, ROWS.upcoming if upcoming else _rows.latest, _rows.book == ""),
        *((_rows.actual_exception if actual else _rows.exception).is_not(None), ~_IS_OPEN.self_group()),
        _rows.date <= (days.end or date.max),
    )
    last = select(_rows.date).where(*judged).distinct().order_by(_rows.date.desc()).limit(JUDGED_DAYS).subquery()
    start = days.start or select(func.min(last.c.date)).scalar_subquery()
    losses = (_rows.actual_loss.label("loss"), null().label("pit")) if actual else _rows["loss", "pit"]
    columns = _rows["date", "portfolio", "confidence", "previous_var", "previous_es", "actual_exception"]
    return fetch(database, select(*columns, *losses).where(*judged, _rows.date >= start).order_by(_rows.date))

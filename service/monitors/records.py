"""A monitor's row in `monitors`, and the values that are kept in it. Its dated entries are in `entries.py`."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Self, TypeVar, cast
from uuid import UUID, uuid4

from pydantic import Field
from sqlalchemy import ColumnElement, Connection, select, update

from models.cache import ByteCache
from models.data.factors import Factor
from models.monitoring.alerts import Raised
from models.monitoring.days import Day
from models.monitoring.limits import Limits, LimitUse
from models.monitoring.settings import MonitorOptions
from models.monitoring.standing import Standing
from models.notes import Note
from models.portfolios.exposures import Unit
from models.schema import Output
from service.errors import ConflictError, NotFoundError
from service.settings import MEGABYTE
from service.storage.connections import AnyRow, Database, fetch
from service.storage.monitor_tables import monitors

T = TypeVar("T")

_KEPT_VERSIONS = 4
_PARSED_PER_BYTE = 10
"""The memory that a byte of JSON takes once it is parsed."""
_parsed = ByteCache[object](24 * MEGABYTE)


def parse_once(parse: Callable[[str], T], text: str) -> T:
    """An evening's writes and jobs read the same ledger and positions again and again."""
    if (value := _parsed.get((parse, text))) is None:
        value = _parsed.put((parse, text), parse(text), _PARSED_PER_BYTE * len(text))
    return cast(T, value)


class MonitorSettings(MonitorOptions):
    """The options, with the data that the monitor was made from."""

    start: date
    dataset_id: UUID | None = None
    """The stored dataset that was copied. It may have been deleted since."""
    assets: list[str] | None = None
    """Null if new series may join."""


class Asset(Output):
    """One series of a monitor."""

    name: str
    factor: Factor | None = None
    """Null if it was not declared."""
    joins_after: date = date.min
    """It is in the model only on later days."""
    leaves_after: date | None = None
    """It is not in the model on later days."""
    dropped: bool = False
    """It has no value left, and only keeps its column in the stored prices."""


class Ledger(Output):
    """The monitor's assets, last date and limits, as the last write accepted left them."""

    assets: list[Asset]
    """One for each column of the stored prices."""
    last_date: date
    """The latest date sent."""
    sent: list[str] | None = None
    """The assets sent for that date while it is open. Null once it is closed."""
    limits: Limits
    """Those last sent."""
    limits_write: int = 0
    """The write that brought them."""
    books: dict[str, int] = Field(default_factory=dict)
    """The number of books in each portfolio as it was last sent."""
    versions: list[tuple[date, UUID]] = Field(default_factory=list)
    """The latest changes of prices, series, actions or settings: the first date that each affects, and a new id."""

    @property
    def open_date(self) -> date | None:
        """The date that still waits for prices, if there is one."""
        return None if self.sent is None else self.last_date

    @property
    def closed_date(self) -> date:
        """No date up to this one is open."""
        return self.last_date - timedelta(self.sent is not None)

    @property
    def series(self) -> list[Asset]:
        """The assets that have values."""
        return [asset for asset in self.assets if not asset.dropped]

    def results_a_day(self, levels: int) -> int:
        """The rows and limit uses of a day with the portfolios and limits last sent."""
        return levels * (len(self.books) + sum(self.books.values())) + len(self.limits)

    def changed(self, **fields: object) -> Self:
        """A copy with these fields."""
        return self.model_copy(update=fields)

    def with_new_version(self, since: date) -> Self:
        """The ledger after a change of prices, series, actions or settings that affects the days from `since` on."""
        earlier = [version for version in self.versions if version[0] < since]
        return self.changed(versions=[*earlier, (since, uuid4())][-_KEPT_VERSIONS:])

    def version_on(self, day: date) -> UUID | None:
        """An id that changes whenever the market or the model of this day may, and so is fit for a cache's key."""
        ids = [id for since, id in self.versions if since <= day] or [id for _, id in self.versions]
        return ids[-1] if ids else None


class Reach(Output):
    """The entries that a write has changed, as far as days that had closed depend on them."""

    since: date
    """The first date whose rows it changes; `date.max` if there is none."""
    until: date = date.max
    """The last date whose entries it changes."""
    portfolio: str | None = None
    """The only portfolio whose closed days it changes, if it changes no price."""


class Change(Reach):
    """One accepted write, as its job sees it."""

    ledger: Ledger
    """As the write left it."""
    needs_model: bool = False
    """Whether it brings limits that the last day's rows cannot decide."""
    doubts: list[Note] = Field(default_factory=list)
    """Warnings on the write, which its job raises as events."""
    notes: list[Note] = Field(default_factory=list, exclude=True)
    """For the sender alone."""

    def changes_no_row(self, open_before: date | None) -> bool:
        """Whether it changes no figure, and neither opens nor closes a day."""
        return self.since == date.max and self.ledger.open_date == open_before


class State(Output):
    """The monitor's last days, notes and standings, as the last write computed left them."""

    through: int = 0
    """The last write that a job computed."""
    ledger: Ledger | None = None
    """As that write left it, without its limits."""
    apart_until: int = 0
    """The writes up to this one are computed one by one."""
    closed: date | None = None
    """The last closed day."""
    closed_day: Day | None = None
    """That day without its rows and uses, so that one portfolio can be computed again alone."""
    open_date: date | None = None
    """The date that was open after that write."""
    fitted: date | None = None
    """The day of the refit in use on the last day."""
    model_id: UUID | None = None
    notes: list[Note] = Field(default_factory=list)
    """Those of the last day."""
    write_notes: list[Note] = Field(default_factory=list)
    """Those among them that are about the last write, or about dates after that day."""
    limits_write: int | None = None
    """The write whose limits are in `uses`."""
    uses: list[LimitUse] = Field(default_factory=list)
    """The limits last sent, measured on the last day."""
    standings: list[Standing] = Field(default_factory=list)
    units: dict[str, Unit] = Field(default_factory=dict)
    currencies: dict[str, str] = Field(default_factory=dict)
    raised: Raised = Raised()


@dataclass(frozen=True)
class Record:
    """A row of `monitors`, whose JSON is parsed when it is needed."""

    row: AnyRow

    @property
    def id(self) -> UUID:
        return UUID(str(self.row.id))

    @property
    def next_write(self) -> int:
        """The number that a write gets if it is accepted now."""
        return int(self.row.accepted) + 1

    @property
    def last_day(self) -> date:
        """The last day computed. Until there is one, a request that needs it is refused."""
        if self.row.as_of is None:
            detail = f"The monitor {self.row.name} has no day computed yet. Wait for it with ?wait=30."
            raise ConflictError("not_ready", detail)
        return cast(date, self.row.as_of)

    @cached_property
    def settings(self) -> MonitorSettings:
        """Those last sent."""
        return MonitorSettings.model_validate_json(self.row.settings)

    @cached_property
    def ledger(self) -> Ledger:
        return parse_once(Ledger.model_validate_json, self.row.ledger)

    @cached_property
    def state(self) -> State:
        return State.model_validate_json(self.row.state)


def no_such_monitor(monitor: str | UUID) -> NotFoundError:
    """For a name that nothing has, or the id of a monitor that has just been deleted."""
    if isinstance(monitor, str):
        return NotFoundError("not_found", f"There is no monitor named {monitor}.")
    return NotFoundError("not_found", "The monitor was deleted meanwhile.")


def _is(monitor: str | UUID) -> ColumnElement[bool]:
    return monitors.c.name == monitor if isinstance(monitor, str) else monitors.c.id == monitor


def find(database: Database, monitor: str | UUID) -> Record:
    """The monitor with this name or id."""
    if not (rows := fetch(database, select(monitors).where(_is(monitor)))):
        raise no_such_monitor(monitor)
    return Record(rows[0])


def lock(connection: Connection, monitor: str | UUID, *, to_delete: bool = False) -> Record:
    """As `find`. Nothing else can change the monitor until the transaction ends. A deletion also waits for `hold`."""
    found = select(monitors).where(_is(monitor)).with_for_update(key_share=not to_delete)
    if not (row := connection.execute(found).first()):
        raise no_such_monitor(monitor)
    return Record(row)


def hold(connection: Connection, id: UUID) -> None:
    """Keep the monitor from being deleted until the transaction ends. Writes go on meanwhile."""
    if not connection.scalar(select(monitors.c.id).where(_is(id)).with_for_update(read=True, key_share=True)):
        raise no_such_monitor(id)


def save(connection: Connection, id: UUID, **columns: object) -> Record:
    """Change a locked row, and return it as it now is."""
    return Record(connection.execute(update(monitors).where(_is(id)).values(columns).returning(monitors)).one())

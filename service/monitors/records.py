"""A monitor's row of state, and the values that are kept in it."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from uuid import UUID

from pydantic import Field
from sqlalchemy import ColumnElement, Connection, select, update

from models.data.factors import Factor
from models.monitoring.alerts import Raised
from models.monitoring.limits import Limit
from models.monitoring.settings import MonitorOptions
from models.monitoring.standing import Standing
from models.notes import Note
from models.portfolios.exposures import Unit
from models.schema import Output
from service.errors import NotFoundError
from service.storage.connections import AnyRow, Database, fetch
from service.storage.monitor_tables import monitors


class MonitorSettings(MonitorOptions):
    """What never changes."""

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


class Ledger(Output):
    """What the accepted writes come to, apart from prices and positions."""

    assets: list[Asset]
    last_date: date
    """The latest date sent."""
    sent: list[str] | None = None
    """The assets sent for that date while it is open. Null once it is closed."""
    limits: list[Limit]

    @property
    def open_date(self) -> date | None:
        """The date that still waits for prices, if there is one."""
        return None if self.sent is None else self.last_date


class Change(Output):
    """One accepted write, as its job sees it."""

    since: date
    """The first date whose rows it changes; `date.max` if there is none."""
    portfolio: str | None = None
    """The only portfolio whose closed days it changes, if it changes no price."""
    ledger: Ledger
    """As the write left it."""

    def changes_no_row(self, open_before: date | None) -> bool:
        """Whether it changes no figure, and neither opens nor closes a day."""
        return self.since == date.max and self.ledger.open_date == open_before


class State(Output):
    """What the computed writes come to, apart from rows."""

    through: int = 0
    """The last write that a job computed."""
    closed: date | None = None
    """The last closed day."""
    open_date: date | None = None
    """The date that was open after that write."""
    fitted: date | None = None
    """The day of the refit in use on the last day."""
    model_id: UUID | None = None
    notes: list[Note] = Field(default_factory=list)
    """Those of the last day."""
    standings: list[Standing] = Field(default_factory=list)
    units: dict[str, Unit] = Field(default_factory=dict)
    raised: Raised = Raised()


@dataclass(frozen=True)
class Record:
    """A row of `monitors`, whose JSON is parsed when it is needed."""

    row: AnyRow

    @property
    def id(self) -> UUID:
        return UUID(str(self.row.id))

    @cached_property
    def settings(self) -> MonitorSettings:
        return MonitorSettings.model_validate_json(self.row.settings)

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger.model_validate_json(self.row.ledger)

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


def lock(connection: Connection, monitor: str | UUID) -> Record:
    """As `find`. Nothing else can change the monitor until the transaction ends."""
    if not (row := connection.execute(select(monitors).where(_is(monitor)).with_for_update(key_share=True)).first()):
        raise no_such_monitor(monitor)
    return Record(row)


def save(connection: Connection, id: UUID, **columns: object) -> Record:
    """Change a locked row, and return it as it now is."""
    return Record(connection.execute(update(monitors).where(_is(id)).values(columns).returning(monitors)).one())

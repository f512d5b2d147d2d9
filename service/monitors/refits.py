"""A monitor's refits. Each that is kept is a model like any other, and `prune` may free all but the one in use.

They only save time, since any can be fitted again from the record.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Self
from uuid import UUID, uuid4

from sqlalchemy import Connection, delete, exists, insert, select, update

from models.cache import ByteCache
from models.methods.interface import FittedModel
from models.methods.storage import dump_model
from models.monitoring.engine import MonitorEngine
from models.progress import Progress, no_progress
from models.rolling.estimation import RollingState
from service import fitted_models
from service.errors import NotFoundError
from service.fitted_models import MODEL, ModelRequest
from service.monitors import prices
from service.monitors.records import Record
from service.monitors.snapshots import Snapshot
from service.settings import MEGABYTE
from service.storage.connections import Database, fetch
from service.storage.monitor_tables import monitor_models
from service.storage.resources import NewResource, erase, link
from service.storage.tables import resources, uses

_BYTES_PER_QUOTE = 80
"""The memory that working out a day takes, for each quote on record."""

_models = monitor_models.c
_loaded = ByteCache[FittedModel](128 * MEGABYTE)


@dataclass(frozen=True)
class Refit:
    """A stored refit: its model, or why it failed."""

    model_id: UUID | None
    failure: str | None


@dataclass(frozen=True)
class KeptRefits:
    """The stored refits that still hold, by day. Called with a day, it gives that day's outcome if there is one."""

    database: Database
    by_day: Mapping[date, Refit]
    cache: ByteCache[FittedModel]

    @classmethod
    def before(cls, database: Database, id: UUID, day: date, cache: ByteCache[FittedModel]) -> Self:
        """Those of earlier days, which no change of prices from this one on affects."""
        found = select(_models.date, _models.model_id, _models.failure).where(_models.monitor_id == id)
        is_kept = _models.model_id.is_(None) | exists().where(uses.c.user_id == id, uses.c.used_id == _models.model_id)
        rows = fetch(database, found.where(_models.date < day, is_kept))
        return cls(database, {row[0]: Refit(*row[1:]) for row in rows}, cache)

    @classmethod
    def of(cls, database: Database, id: UUID, before: date = date.max) -> Self:
        """Those that the latest rows rest on, through this process's cache."""
        return cls.before(database, id, before, _loaded)

    def __call__(self, day: date) -> RollingState | None:
        if (refit := self.by_day.get(day)) is None:
            return None
        if refit.model_id is None:
            return RollingState(failure=refit.failure)
        if (model := self.cache.get(refit.model_id)) is None:
            try:
                model = fitted_models.load(self.database, refit.model_id)
            except NotFoundError:  # it has been pruned
                return None
            self.cache.put(refit.model_id, model, model.nbytes)
        return RollingState(model)


def open_engine(
    database: Database,
    record: Record,
    first: date,
    last: date,
    portfolios: Collection[str] | None = None,
    alive: Progress = no_progress,
) -> MonitorEngine:
    """Works out the days from `first` to `last` from the record and the refits that the latest rows rest on.

    Read `record` on the same `repeatable_read` connection, and reserve `engine_bytes` before opening that.
    """
    found = Snapshot.computed(database, record).record(first, last, portfolios)
    return MonitorEngine(found, KeptRefits.of(database, record.id), alive)


def engine_bytes(database: Database, record: Record) -> int:
    """Roughly the memory that an engine takes to move the model to a day."""
    return _BYTES_PER_QUOTE * len(record.ledger.assets) * prices.count(database, record.id)


def as_resource(record: Record, model: FittedModel) -> NewResource:
    """A monitor's model as a stored one. Its request names no dataset, since the prices are the monitor's.

    Its summary is worked out when it is first read, which most never are.
    """
    name, sample = record.row.name, model.sample
    request = ModelRequest(
        name=name,
        assets=list(sample.assets),
        align=record.settings.align,
        end=sample.as_of,
        window=len(sample),
        spec=model.spec,
    )
    return NewResource(MODEL, name, request, data=dump_model(model), as_of=sample.as_of)


def prepare(record: Record, made: Mapping[date, RollingState]) -> tuple[dict[date, Refit], dict[UUID, NewResource]]:
    """New refits as they are recorded, and their models to store."""
    refits, models = {}, {}
    for day, outcome in made.items():
        refits[day] = Refit(None, outcome.failure)
        if outcome.model:
            models[model_id := uuid4()] = as_resource(record, outcome.model)
            refits[day] = Refit(model_id, None)
    return refits, models


def add(connection: Connection, id: UUID, refits: Mapping[date, Refit]) -> None:
    """Record refits whose models have been stored."""
    if refits:
        rows = [{"monitor_id": id, "date": day, **vars(refit)} for day, refit in refits.items()]
        pruned = delete(monitor_models).where(_models.monitor_id == id, _models.date.in_(refits))
        connection.execute(pruned)
        connection.execute(insert(monitor_models), rows)
        link(connection, id, [refit.model_id for refit in refits.values() if refit.model_id])


def protect(connection: Connection, id: UUID, in_use: UUID | None) -> None:
    """Let `prune` free all of a monitor's models but this one."""
    is_in_use = uses.c.used_id.is_not_distinct_from(in_use)
    connection.execute(update(uses).where(uses.c.user_id == id, uses.c.needed != is_in_use).values(needed=is_in_use))


def discard(connection: Connection, id: UUID, since: date) -> None:
    """Delete the refits from a day on. A model that something else uses stays, and is no longer the monitor's."""
    gone = delete(monitor_models).where(_models.monitor_id == id, _models.date >= since).returning(_models.model_id)
    if ids := [model_id for model_id in connection.scalars(gone) if model_id]:
        models = select(resources.c.id).where(resources.c.id.in_(ids))
        connection.execute(models.with_for_update())  # nothing can begin to use them now
        connection.execute(delete(uses).where(uses.c.user_id == id, uses.c.used_id.in_(ids)))
        erase(connection, connection.scalars(models.where(~exists().where(uses.c.used_id == resources.c.id))).all())

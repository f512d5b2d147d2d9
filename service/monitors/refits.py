"""A monitor's refits. Each that succeeded is a model like any other, which the monitor uses."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Self
from uuid import UUID

from sqlalchemy import Connection, delete, exists, insert, select

from models.backtest.rolling import RollingState
from models.cache import ByteCache
from models.methods.interface import FittedModel
from models.methods.storage import dump_model
from service import fitted_models
from service.fitted_models import MODEL, ModelRequest
from service.monitors.records import Record
from service.storage.connections import Database, fetch
from service.storage.monitor_tables import monitor_models
from service.storage.resources import NewResource, erase, link
from service.storage.tables import resources, uses

_models = monitor_models.c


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
        return cls(
            database, {row[0]: Refit(*row[1:]) for row in fetch(database, found.where(_models.date < day))}, cache
        )

    def __call__(self, day: date) -> RollingState | None:
        if (refit := self.by_day.get(day)) is None:
            return None
        if refit.model_id is None:
            return RollingState(failure=refit.failure)
        if (model := self.cache.get(refit.model_id)) is None:
            model = fitted_models.load(self.database, refit.model_id)
            self.cache.put(refit.model_id, model, model.nbytes)
        return RollingState(model)


def as_resource(record: Record, model: FittedModel) -> NewResource:
    """A refit as a stored model. Its request names no dataset, since the prices are the monitor's."""
    name, sample = record.row.name, model.sample
    request = ModelRequest(
        name=name,
        assets=list(sample.assets),
        align=record.settings.align,
        end=sample.as_of,
        window=len(sample),
        spec=record.settings.spec,
    )
    return NewResource(MODEL, name, request, model.summary(), dump_model(model))


def add(connection: Connection, id: UUID, refits: Mapping[date, Refit]) -> None:
    """Record refits whose models have been stored."""
    if refits:
        rows = [{"monitor_id": id, "date": day, **vars(refit)} for day, refit in refits.items()]
        connection.execute(insert(monitor_models), rows)
        link(connection, id, [refit.model_id for refit in refits.values() if refit.model_id])


def discard(connection: Connection, id: UUID, since: date) -> None:
    """Delete the refits from a day on. A model that something else uses stays, and is no longer the monitor's."""
    gone = delete(monitor_models).where(_models.monitor_id == id, _models.date >= since).returning(_models.model_id)
    if ids := [model_id for model_id in connection.scalars(gone) if model_id]:
        models = select(resources.c.id).where(resources.c.id.in_(ids))
        connection.execute(models.with_for_update())  # nothing can begin to use them now
        connection.execute(delete(uses).where(uses.c.user_id == id, uses.c.used_id.in_(ids)))
        erase(connection, connection.scalars(models.where(~exists().where(uses.c.used_id == resources.c.id))).all())

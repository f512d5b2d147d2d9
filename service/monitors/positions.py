"""A monitor's positions, each kept with the write that brought it and the day from which it is held."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any, Self
from uuid import UUID

from sqlalchemy import ColumnElement, Connection, Executable, func, insert, select, true, update

from models.data.sample import Sample
from models.monitoring.holdings import Holding
from models.portfolios.exposures import assets_held
from models.portfolios.spec import PortfolioSpec
from service.storage.connections import Database, fetch
from service.storage.monitor_tables import monitor_positions

_positions = monitor_positions.c


@dataclass(frozen=True)
class Sent:
    """A portfolio's positions, ready to be stored. Without a `spec` it is the portfolio's end."""

    portfolio: str
    spec: str | None = None
    assets: str = "[]"
    """As JSON: those whose prices it needs, or null for all."""
    size: int = 0
    """The number of its positions."""

    @classmethod
    def of(cls, spec: PortfolioSpec, window: Sample) -> Self:
        """The window tells the curves and exchange rates on which positions depend."""
        assets = None if spec.rule else sorted(assets_held([spec], window.assets, window))
        return cls(spec.name, spec.model_dump_json(by_alias=True), json.dumps(assets), len(spec.positions or ()))


def add(connection: Connection, id: UUID, write: int, held_from: date | None, sent: Sent) -> None:
    """Record positions that are held from a close, or from the next new date if that is None."""
    entry = {"subject": sent.portfolio, "date": held_from, "value": sent.spec, "assets": sent.assets, "size": sent.size}
    connection.execute(insert(monitor_positions).values(monitor_id=id, write=write, **entry))


def begin_waiting(connection: Connection, id: UUID, day: date) -> None:
    """Hold, from this new date, the positions that were sent without one."""
    waiting = update(monitor_positions).where(_positions.monitor_id == id, _positions.date.is_(None))
    connection.execute(waiting.values(date=day))


def cancel_later(connection: Connection, id: UUID, name: str, day: date) -> None:
    """Void a portfolio's positions that would begin after `day`."""
    later = _positions.monitor_id == id, _positions.subject == name, _positions.date > day
    connection.execute(monitor_positions.delete().where(*later))


def last_sent(database: Database, id: UUID) -> list[PortfolioSpec]:
    """Each portfolio's positions as they will stand once all on record have begun."""
    return [
        PortfolioSpec.model_validate_json(spec) for (spec,) in fetch(database, _last(id, [_positions.value])) if spec
    ]


def sizes(database: Database, id: UUID) -> dict[str, int]:
    """The number of positions in each portfolio of `last_sent`."""
    found = _last(id, [_positions.subject, _positions.size, _positions.value.is_not(None).label("is_held")])
    return {name: size for name, size, is_held in fetch(database, found) if is_held}


def assets_needed(database: Database, id: UUID, day: date) -> set[str] | None:
    """The assets of the positions held at this day's close or the one before. None stands for all."""
    needed = [
        json.loads(assets)
        for begun in (_positions.date <= day, _positions.date < day)
        for (assets,) in fetch(database, _last(id, [_positions.assets], begun))
    ]
    return None if None in needed else set().union(*needed)


def holdings(database: Database, id: UUID, write: int, first: date, last: date) -> list[Holding]:
    """The positions held on any day from `first` to `last`, as a write left them, in the order in which they apply."""
    known, columns = _positions.write <= write, _positions["subject", "date", "value"]
    at_first = _last(id, columns, known, _positions.date <= first)
    later = (
        select(*columns)
        .where(_positions.monitor_id == id, known, _positions.date > first, _positions.date <= last)
        .distinct(_positions.date, _positions.subject)
        .order_by(_positions.date, _positions.subject, _positions.write.desc())
    )
    return [
        Holding(name, held_from, PortfolioSpec.model_validate_json(spec) if spec else None)
        for name, held_from, spec in [*fetch(database, at_first), *fetch(database, later)]
    ]


def _last(id: UUID, columns: Iterable[ColumnElement[Any]], *conditions: ColumnElement[bool]) -> Executable:
    """Of each portfolio's positions, those that begin last. Of two that begin together, the later write counts.

    The query steps through the index from one name to the next, so years of daily positions do not slow it.
    """
    is_own = _positions.monitor_id == id
    first_name = select(func.min(_positions.subject).label("name")).where(is_own)
    names = first_name.cte(recursive=True)
    next_name = first_name.where(_positions.subject > names.c.name).scalar_subquery()
    names = names.union_all(select(next_name).where(names.c.name.is_not(None)))
    found = select(*columns).where(is_own, _positions.subject == names.c.name, *conditions)
    last = found.order_by(_positions.date.desc().nulls_first(), _positions.write.desc()).limit(1).lateral()
    return select(last).select_from(names.join(last, true())).order_by(names.c.name)

"""A monitor's positions: an entry for each portfolio and close from which it holds something else."""

import json
from bisect import bisect_right
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from typing import Self
from uuid import UUID

from sqlalchemy import Connection, Select, func, or_, select

from models.data.actions import Delisting
from models.data.sample import Sample
from models.monitoring.engine import MonitorEngine
from models.monitoring.record import MonitorRecord
from models.monitoring.timeline import Timeline
from models.portfolios.exposures import assets_held
from models.portfolios.spec import PortfolioSpec
from service.monitors import records
from service.monitors.entries import LATEST, POSITIONS, Entry
from service.storage.connections import Database, fetch

NEAR = timedelta(7)
"""Positions that begin later than this after the last date sent are only scheduled."""

_entries = POSITIONS.table.c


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
    def of(cls, spec: PortfolioSpec, window: Sample, checked: PortfolioSpec | None = None) -> Self:
        """The window tells the curves and exchange rates on which positions depend. `checked` is on its terms."""
        assets = None if spec.rule else sorted(assets_held([checked or spec], window.assets, window))
        return cls(spec.name, spec.model_dump_json(by_alias=True), json.dumps(assets), len(spec.positions or ()))


def on_terms_of(timeline: Timeline, spec: PortfolioSpec, day: date) -> PortfolioSpec:
    """Positions as a day's window can check them. They may use any of an asset's names, or hold a delisted one."""
    if not timeline.actions or not timeline.days:
        return spec
    day, engine = timeline.days[max(bisect_right(timeline.days, day) - 1, 0)], MonitorEngine(MonitorRecord(timeline))
    delisted = any(isinstance(action, Delisting) and action.date <= day for action in timeline.actions)
    return engine.carried(spec, None, day) if delisted else engine.renamed(spec, day)


def add(connection: Connection, id: UUID, write: int, held_from: date | None, sent: Sent) -> None:
    """Enter positions that are held from a close, or from the next new date if that is None."""
    entry = {"subject": sent.portfolio, "date": held_from, "value": sent.spec, "assets": sent.assets, "size": sent.size}
    POSITIONS.add(connection, id, write, [entry])


def held_on(database: Database, id: UUID, name: str, day: date) -> Entry[PortfolioSpec | None] | None:
    """A portfolio's entry that is in force at a close."""
    return next(iter(POSITIONS.in_force(database, id, LATEST, day, day, _entries.subject == name)), None)


def next_after(database: Database, id: UUID, name: str, day: date) -> date | None:
    """The first date after this one from which a portfolio holds something else."""
    later = select(func.min(_entries.date)).where(POSITIONS.known(id), _entries.subject == name, _entries.date > day)
    found: date | None = fetch(database, later)[0][0]
    return found


def last_entries(
    database: Database, id: UUID, last_date: date, names: Collection[str] | None = None
) -> list[tuple[PortfolioSpec, date]]:
    """Each portfolio's positions last sent, with their first close. Those that are only scheduled do not count.

    Positions that still wait are given the day after `last_date`.
    """
    named = [] if names is None else [_entries.subject.in_(names)]
    begin_soon = _entries.date.is_(None) | (_entries.date <= last_date + NEAR)
    found = fetch(database, POSITIONS.last(id, ["value", "date"], begin_soon, *named))
    return [(spec, day or last_date + timedelta(1)) for text, day in found if (spec := POSITIONS.parse(text))]


def last_sent(database: Database, id: UUID, last_date: date | None = None) -> list[PortfolioSpec]:
    """The positions of `last_entries`."""
    return [spec for spec, _ in last_entries(database, id, last_date or records.find(database, id).ledger.last_date)]


def sizes(database: Database, id: UUID) -> dict[str, int]:
    """The number of positions in each portfolio, once all on record have begun."""
    return dict(tuple(row) for row in fetch(database, _sizes_query(id)))


@lru_cache(16)
def _sizes_query(id: UUID) -> Select[str, int]:
    """Every write of positions asks it, and building it takes longer than running it."""
    last = POSITIONS.last(id, ["subject", "size", "value"]).subquery()
    return select(last.c.subject, last.c.size).where(last.c.value.is_not(None))


def assets_needed(database: Database, id: UUID, day: date) -> set[str] | None:
    """The assets of the positions held at this day's close or the one before. None stands for all."""
    needed = [
        json.loads(assets)
        for begun in (_entries.date <= day, _entries.date < day)
        for (assets,) in fetch(database, POSITIONS.last(id, ["assets"], begun))
    ]
    return None if None in needed else set().union(*needed)


def holders(database: Database, id: UUID, assets: Collection[str], since: date) -> list[str]:
    """The portfolios whose positions depend on any of these assets at a close from `since` on, or once they begin."""
    depends = or_(*(_entries.assets.contains(json.dumps(asset), autoescape=True) for asset in assets))
    later = select(_entries.subject).where(POSITIONS.known(id), _entries.date.is_(None) | (_entries.date > since))
    at_first = fetch(database, POSITIONS.last(id, ["subject", "assets"], _entries.date <= since))
    found = {name for name, needed in at_first if set(assets).intersection(json.loads(needed) or ())}
    return sorted(found.union(name for (name,) in fetch(database, later.where(depends).distinct())))

"""A monitor's record as one write left it, read into the values that `models.monitoring` computes from."""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Self, TypeVar
from uuid import UUID

from models.cache import ByteCache
from models.data.actions import Action, Rename
from models.data.sample import Sample
from models.monitoring.limits import Limit
from models.monitoring.record import Dated, MonitorRecord
from models.monitoring.timeline import Timeline
from service.monitors import prices
from service.monitors.entries import ACCOUNTS, ACTIONS, LIMITS, POSITIONS, SETTINGS, Entry
from service.monitors.records import Ledger, Record
from service.settings import MEGABYTE
from service.storage.connections import Database

T = TypeVar("T")

_timelines = ByteCache[Timeline](24 * MEGABYTE)
_windows = ByteCache[Sample](24 * MEGABYTE)


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Reads the record after a write. Later writes do not disturb it, so it needs no transaction."""

    database: Database
    id: UUID
    write: int
    ledger: Ledger
    """As that write left it."""

    @classmethod
    def accepted(cls, database: Database, record: Record) -> Self:
        """After the last write."""
        return cls(database, record.id, record.row.accepted, record.ledger)

    @classmethod
    def computed(cls, database: Database, record: Record) -> Self:
        """The record from which the latest rows were computed."""
        if record.row.computed == record.row.accepted:
            return cls.accepted(database, record)
        if record.state.ledger:
            return cls(database, record.id, record.state.through, record.state.ledger)
        return cls(database, record.id, record.row.computed, record.ledger.changed(versions=[]))

    def key(self, day: date = date.max) -> Hashable:
        """For a cache of what depends only on the prices, actions and settings up to a day."""
        return self.id, self.ledger.version_on(day) or self.write, day

    @cached_property
    def timeline(self) -> Timeline:
        """The days, with their prices, actions and settings. A day's many writes of positions share one."""
        if (timeline := _timelines.get(self.key())) is None:
            timeline = self._read_timeline()
            _timelines.put(self.key(), timeline, 2 * timeline.panel.values.nbytes)
        return timeline

    def window(self, day: date = date.max) -> Sample:
        """The returns that the model sees on a day, unchecked. By default that is the next new date."""
        if (window := _windows.get(key := (self.key(), day))) is None:
            window = self.timeline.window(day, review=False)
            _windows.put(key, window, 3 * window.returns.nbytes)
        return window

    def record(self, first: date, last: date, portfolios: Collection[str] | None = None) -> MonitorRecord:
        """All that the days from `first` to `last` need, for these portfolios or for all."""
        first = self.timeline.before(first) or first
        source = self.database, self.id, self.write
        named = [] if portfolios is None else [POSITIONS.table.c.subject.in_(portfolios)]
        return MonitorRecord(
            replace(self.timeline),  # the windows that an engine keeps must not stay in the cache
            positions=_by_subject(POSITIONS.in_force(*source, first, last, *named)),
            limits=_dated(LIMITS.in_force(*source, first, last)),
            accounts=_by_subject(ACCOUNTS.read(*source, ACCOUNTS.table.c.date.between(first, last))),
            open_date=self.ledger.open_date,
        )

    def limits_on(self, day: date) -> list[Limit]:
        """Those that a day's results are checked against."""
        return next((each.value for each in LIMITS.in_force(self.database, self.id, self.write, day, day)), [])

    def _read_timeline(self) -> Timeline:
        source = self.database, self.id, self.write
        panel, actions = prices.panel(*source, self.ledger), [entry.value for entry in ACTIONS.read(*source)]
        valued = prices.valued(panel)  # release 1.1.0 kept a series whose values were all erased
        series = [asset for asset in self.ledger.series if asset.name in valued]
        new_names = {action.to for action in actions if isinstance(action, Rename)}
        undeclared = {asset.name for asset in series if asset.factor is None and asset.joins_after > date.min}
        units_matter = any(each.currency or (each.type == "price" and each.scale != 1) for each in panel.factors)
        first, *changes = SETTINGS.read(*source, SETTINGS.table.c.date <= self.ledger.last_date)
        return Timeline(
            panel=panel if len(series) == len(panel.assets) else panel.select([asset.name for asset in series]),
            joins_after=[asset.joins_after for asset in series],
            leaves_after={asset.name: asset.leaves_after for asset in series if asset.leaves_after},
            undeclared=undeclared - new_names if units_matter else set(),
            options=first.value,
            changes=[(entry.date, entry.value) for entry in changes],
            actions=actions,
        )


def first_names(actions: Iterable[Action]) -> Callable[[str], str]:
    """Gives the name that a series first had, by any of its names. The actions are in order of date."""
    first: dict[str, str] = {}
    for rename in (action for action in actions if isinstance(action, Rename)):
        first[rename.to] = first.get(rename.asset, rename.asset)
    return lambda name: first.get(name, name)


def _dated(entries: Iterable[Entry[T]]) -> Dated[T]:
    return Dated.of((entry.date, entry.value) for entry in entries)


def _by_subject(entries: Iterable[Entry[T]]) -> dict[str, Dated[T]]:
    found = defaultdict(list)
    for entry in entries:
        found[entry.subject].append(entry)
    return {subject: _dated(own) for subject, own in found.items()}

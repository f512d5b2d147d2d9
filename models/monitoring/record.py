"""A monitor's record: all that it has been sent, by date. A day is a function of the record up to that day."""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

from models.data.actions import Action, Delisting
from models.data.panel import Panel
from models.monitoring.limits import Limit
from models.monitoring.settings import MonitorOptions
from models.monitoring.timeline import Timeline
from models.portfolios.spec import PortfolioSpec

T = TypeVar("T", covariant=True)


@dataclass(frozen=True)
class Dated(Generic[T]):
    """Values by ascending date. Each is in force from its date until the next."""

    dates: tuple[date, ...] = ()
    values: tuple[T, ...] = ()

    @classmethod
    def of(cls, entries: Iterable[tuple[date, T]]) -> "Dated[T]":
        """Of two entries with one date, the later in the list counts."""
        latest = dict(entries)
        return cls(dates := tuple(sorted(latest)), tuple(latest[day] for day in dates))

    def on(self, day: date) -> T | None:
        """The value in force on a day."""
        return self.values[place - 1] if (place := bisect_right(self.dates, day)) else None

    def at(self, day: date) -> T | None:
        """The value of exactly this date."""
        return self.on(day) if self.since(day) == day else None

    def since(self, day: date) -> date | None:
        """The date of the value in force on a day."""
        return self.dates[place - 1] if (place := bisect_right(self.dates, day)) else None

    def next_after(self, day: date) -> date | None:
        """The date of the first value after a day."""
        return self.dates[place] if (place := bisect_right(self.dates, day)) < len(self.dates) else None


class Account(NamedTuple):
    """A fund's own figures for one day."""

    nav: float | None = None
    pnl: float | None = None


@dataclass(frozen=True, eq=False)
class MonitorRecord:
    """Positions, limits and accounts may leave out those that had been replaced by the day before the first wanted."""

    prices: Panel
    """As they were sent."""
    joins_after: Sequence[date]
    """For each series: it is in the model only on later days."""
    settings: Dated[MonitorOptions]
    """Each entry after the first begins a new schedule of refits."""
    positions: Mapping[str, Dated[PortfolioSpec | None]] = field(default_factory=dict)
    """By portfolio, as they were sent. None ends the portfolio."""
    limits: Dated[Sequence[Limit]] = field(default_factory=Dated)
    accounts: Mapping[str, Dated[Account]] = field(default_factory=dict)
    """By portfolio. An account holds for its own date only."""
    actions: Sequence[Action] = ()
    open_date: date | None = None
    """The date that still waits for prices."""
    leaves_after: Mapping[str, date] = field(default_factory=dict)
    """For series that were removed: the last day on which each is in the model."""
    undeclared: Collection[str] = ()
    """The series that came without `factors`, though others have a currency or a scale."""

    @cached_property
    def timeline(self) -> Timeline:
        """The days, and the prices and settings of each."""
        (_, first), *changes = zip(self.settings.dates, self.settings.values, strict=True)
        return Timeline(self.prices, self.joins_after, first, changes, self.leaves_after, self.actions)

    def account(self, portfolio: str, day: date) -> Account:
        """That of a day, whose fields are None if it was not sent."""
        return (portfolio in self.accounts and self.accounts[portfolio].at(day)) or Account()

    def last_day_reached(self, price_date: date) -> date:
        """The last day whose figures can depend on the prices of a date; `date.max` if it is yet to come.

        A stress may replay any date. Cash from what has ended, and terms fixed on the first day held, stay for good.
        """
        last = self.timeline.last_day_reached(price_date)
        limits = (limit for limits in self.limits.values for limit in limits)
        positions = (each for sent in self.positions.values() for p in sent.values if p for each in p.positions or ())
        lasting = (
            any(limit.measure in ("stressed_var", "stress") for limit in limits)
            or any(isinstance(action, Delisting) and action.date <= last for action in self.actions)
            or any(each.has_open_terms or (each.end and each.end <= last) for each in positions)
        )
        return date.max if lasting else last

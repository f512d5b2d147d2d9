"""A monitor's record: all that it has been sent, by date. A day is a function of the record up to that day."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Generic, NamedTuple, TypeVar

from models.data.actions import Delisting
from models.monitoring.limits import Limit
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

    timeline: Timeline
    """The days, with their prices, corporate actions and settings."""
    positions: Mapping[str, Dated[PortfolioSpec | None]] = field(default_factory=dict)
    """By portfolio, as they were sent. None ends the portfolio."""
    limits: Dated[Sequence[Limit]] = field(default_factory=Dated)
    accounts: Mapping[str, Dated[Account]] = field(default_factory=dict)
    """By portfolio. An account holds for its own date only."""
    open_date: date | None = None
    """The date that still waits for prices."""

    def account(self, portfolio: str, day: date) -> Account:
        """That of a day, whose fields are None if it was not sent."""
        return (portfolio in self.accounts and self.accounts[portfolio].at(day)) or Account()

    def outlasts_its_window(self, day: date) -> bool:
        """Whether the days from this one on may depend on prices that have left its window.

        A stress may replay any date. Cash from what has ended, and terms fixed on the first day held, stay for good.
        """
        held = (portfolio for sent in self.positions.values() if (portfolio := sent.on(day)))
        positions = (position for portfolio in held for position in portfolio.positions or ())
        return (
            any(limit.measure in ("stressed_var", "stress") for limits in self.limits.values for limit in limits)
            or any(isinstance(action, Delisting) and action.date <= day for action in self.timeline.actions)
            or any(each.has_open_terms or (each.end and each.end <= day) for each in positions)
        )

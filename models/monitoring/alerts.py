"""Which events a monitor's days raise."""

import datetime as dt
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, Field

from models.monitoring.limits import Limit, LimitUse, check_limits
from models.monitoring.rows import Row
from models.monitoring.standing import Standing
from models.notes import Cause, Note
from models.schema import Output

AlertType = Literal[
    "day.computed",
    "history.computed",
    "var.exception",
    "limit.warning",
    "limit.breach",
    "data.warning",
    "model.rejected",
]

_ON_ANY_LAST_DAY = (
    *("late_price", "no_forecast", "unchecked_limit", "unmatched_limit", "unmodelled"),
    *("breach_to_report", "exceptions_to_report"),
)
"""The warnings that even a new or restated history raises: a figure is missing, old or partial, or must be reported."""
_LIMIT_TERMS = ("portfolio", "book", "measure", "confidence", "limit", "warn_at", "status")


class Alert(NamedTuple):
    """An event, before it is recorded."""

    type: AlertType
    date: dt.date | None
    data: BaseModel


class Figures(Output):
    """The main figures of a row."""

    portfolio: str
    book: str | None
    confidence: float
    value: float | None
    var: float | None
    es: float | None
    loss: float | None
    previous_var: float | None
    exception: bool | None


class VarException(Figures):
    """The data of `var.exception`."""

    largest_losses: dict[str, float] = Field(default_factory=dict)
    """The five positions that lost most, with their losses, largest first."""


class DayComputed(Output):
    """The data of `day.computed`."""

    rows: list[Figures]
    """Those of whole portfolios."""


class HistoryComputed(Output):
    """The data of `history.computed`."""

    start: dt.date | None
    """The first day computed; null if the restatement only removed days."""
    end: dt.date | None
    days: int
    restated: bool
    """False when the monitor is created."""


class Raised(Output):
    """What must be remembered so that nothing is raised twice."""

    date: dt.date | None = None
    """The last closed day."""
    alerts: list[str] = Field(default_factory=list)
    """The exception and limit events that it has raised."""
    causes: list[str] = Field(default_factory=list)
    """The data warnings and rejections in force on that day."""


@dataclass(frozen=True)
class ClosedDay:
    """All that decides a day's events."""

    date: dt.date
    rows: Sequence[Row]
    data_warnings: Sequence[Note]
    standings: Sequence[Standing]
    uses: Sequence[LimitUse] = ()
    largest_losses: Mapping[tuple[str, str | None], dict[str, float]] = field(default_factory=dict)
    """By portfolio and book."""

    @cached_property
    def daily(self) -> list[Alert]:
        """The events that come on every day on which they hold."""
        found = [Alert("var.exception", self.date, self._exception(row)) for row in self.rows if row.exception]
        return found + [
            Alert("limit.breach" if use.status == "breach" else "limit.warning", self.date, use)
            for use in self.uses
            if use.status in ("breach", "warning")
        ]

    def _exception(self, row: Row) -> VarException:
        return VarException(**dict(row), largest_losses=self.largest_losses.get((row.portfolio, row.book), {}))

    @cached_property
    def lasting(self) -> list[Alert]:
        """The events that come only when one of their causes begins."""
        rejected = [standing for standing in self.standings if any(_rejections(standing))]
        return [
            *(Alert("data.warning", self.date, note) for note in self.data_warnings),
            *(Alert("model.rejected", self.date, standing) for standing in rejected),
        ]

    @property
    def causes(self) -> set[str]:
        """Those of all its events. The warnings that release 1.1.0 stored name no date or portfolio, and match too."""
        found = {cause for alert in (*self.daily, *self.lasting) for cause in _causes(alert.data)}
        return found | {
            _spelt(Cause(note.code, None, asset, None))
            for note in self.data_warnings
            for asset in note.assets or [None]
        }


@dataclass
class Alerts:
    """Gathers the events of one write, in order."""

    raised: Raised
    limits: Sequence[Limit] = ()
    """For days that come without their limits' uses."""
    found: list[Alert] = field(default_factory=list)

    def history(self, days: Sequence[dt.date], latest: ClosedDay | None, restated: bool) -> None:
        """A monitor's first days, or a restatement: one event, and what the latest day has not yet raised."""
        start, end = min(days, default=None), max(days, default=None)
        data = HistoryComputed(start=start, end=end, days=len(days), restated=restated)
        self.found.append(Alert("history.computed", latest.date if latest else None, data))
        if latest:
            begun = self._close(latest)
            self.found += [each for each in begun if isinstance(each.data, Note) and each.data.code in _ON_ANY_LAST_DAY]

    def new_day(self, day: ClosedDay) -> None:
        """A day that has closed for the first time."""
        whole = [Figures(**dict(row)) for row in day.rows if row.book is None]
        self.found.append(Alert("day.computed", day.date, DayComputed(rows=whole)))
        begun = self._close(day)
        self.found += begun

    def waiting(self, day: dt.date, notes: Sequence[Note], told: Sequence[Note] = ()) -> set[str]:
        """Raises the late prices of a date that gives no rows, unless they were `told`, and returns their causes."""
        late = [note for note in notes if note.code == "late_price"]
        known = set(self.raised.causes).union(*map(_causes, told))
        self.found += [Alert("data.warning", day, note) for note in late if not _causes(note) <= known]
        holding = set[str]().union(*map(_causes, late))
        self.raised = self.raised.model_copy(update={"causes": sorted(holding.union(self.raised.causes))})
        return holding

    def _close(self, day: ClosedDay) -> list[Alert]:
        """Raises the day's daily events, and returns the lasting ones that have a new cause."""
        if self.limits and not day.uses:
            day = replace(day, uses=check_limits(self.limits, day.rows)[0])
        earlier, known = set(self.raised.alerts if self.raised.date == day.date else ()), set(self.raised.causes)
        daily, lasting = ([(_causes(alert.data), alert) for alert in each] for each in (day.daily, day.lasting))
        self.found += [alert for own, alert in daily if not own <= earlier]
        alerts, causes = (sorted({cause for own, _ in each for cause in own}) for each in (daily, lasting))
        self.raised = Raised(date=day.date, alerts=alerts, causes=causes)
        return [alert for own, alert in lasting if not own <= known]


def causes(kind: str, data: Mapping[str, Any]) -> set[str]:
    """What a stored event rests on, without its figures. It no longer holds if none of them does."""
    shapes: dict[str, type[BaseModel]] = {
        "var.exception": Figures,
        "limit.warning": LimitUse,
        "limit.breach": LimitUse,
        "data.warning": Note,
        "model.rejected": Standing,
    }
    return _causes(shapes[kind].model_validate(data)) if kind in shapes else set()


def _causes(data: BaseModel) -> set[str]:
    """Monitors store these, so their spelling must not change."""
    match data:
        case Figures():
            return {repr((data.portfolio, data.book, data.confidence))}
        case LimitUse():
            terms = {name: getattr(data, name) for name in _LIMIT_TERMS}
            if (data.horizon, data.unit) != (1, "portfolio") or data.measure not in ("var", "es"):
                terms["id"] = data.id
            return {json.dumps(terms, separators=(",", ":"), ensure_ascii=False)}
        case Note():
            return set(map(_spelt, data.causes))
        case Standing():
            return set(_rejections(data))
    return set()


def _spelt(cause: Cause) -> str:
    first, *others = list(filter(None, (cause.asset, cause.portfolio, cause.limit))) or [""]
    return " ".join([cause.code, first, str(cause.date or ""), *others])


def _rejections(standing: Standing) -> Iterator[str]:
    alarms = {"red": standing.zone == "red", "e_value": standing.es_too_low}
    return (f"{name} {standing.portfolio} {standing.confidence}" for name, on in alarms.items() if on)

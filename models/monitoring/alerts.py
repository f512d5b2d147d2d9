"""Which events a monitor's days raise."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from pydantic import Field

from models.monitoring.limits import Limit, check_limits
from models.monitoring.rows import Row
from models.monitoring.standing import Standing
from models.notes import Note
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

_DATED_CODES = ("suspect_jump",)
"""Each date in such a warning is a cause of its own, since an old one stays in the window for years."""
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class Alert(NamedTuple):
    """An event, before it is recorded."""

    type: AlertType
    date: dt.date | None
    data: Output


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


@dataclass
class Alerts:
    """Gathers the events of one write, in order."""

    raised: Raised
    limits: Sequence[Limit]
    found: list[Alert] = field(default_factory=list)

    def history(self, days: Sequence[dt.date], latest: ClosedDay | None, restated: bool) -> None:
        """A monitor's first days, or a restatement: one event, and what the latest day has not yet raised."""
        start, end = min(days, default=None), max(days, default=None)
        data = HistoryComputed(start=start, end=end, days=len(days), restated=restated)
        self.found.append(Alert("history.computed", latest.date if latest else None, data))
        if latest:
            self._close(latest)

    def new_day(self, day: ClosedDay) -> None:
        """A day that has closed for the first time."""
        whole = [Figures(**dict(row)) for row in day.rows if row.book is None]
        self.found.append(Alert("day.computed", day.date, DayComputed(rows=whole)))
        known = set(self.raised.causes)
        self._close(day)
        self.found += [alert for causes, alert in _lasting(day) if not known.issuperset(causes)]

    def _close(self, day: ClosedDay) -> None:
        earlier = set(self.raised.alerts if self.raised.date == day.date else ())
        alerts = dict(_daily(day, self.limits))
        self.found += [alert for key, alert in alerts.items() if key not in earlier]
        causes = {cause for causes, _ in _lasting(day) for cause in causes}
        self.raised = Raised(date=day.date, alerts=sorted(earlier | set(alerts)), causes=sorted(causes))


def _daily(day: ClosedDay, limits: Sequence[Limit]) -> Iterator[tuple[str, Alert]]:
    """The events that come on every day on which they hold, each with a key that leaves out its figures."""
    for row in day.rows:
        if row.exception:
            yield repr(row.key), Alert("var.exception", day.date, Figures(**dict(row)))
    for use in check_limits(limits, day.rows)[0]:
        if use.status != "ok":
            kind: AlertType = "limit.breach" if use.status == "breach" else "limit.warning"
            yield use.model_dump_json(exclude={"value", "use"}), Alert(kind, day.date, use)


def _lasting(day: ClosedDay) -> Iterator[tuple[list[str], Alert]]:
    """The events that come only when one of their causes begins, each with those causes."""
    for note in day.data_warnings:
        subjects = note.assets or [note.message.partition(": ")[0] if note.code == "no_forecast" else ""]
        dates = _DATE.findall(note.message) if note.code in _DATED_CODES else []
        causes = [f"{note.code} {subject} {date}" for subject in subjects for date in dates or [""]]
        yield causes, Alert("data.warning", day.date, note)
    for standing in day.standings:
        alarms = {"red": standing.zone == "red", "e_value": standing.es_too_low}
        if causes := [f"{name} {standing.portfolio} {standing.confidence}" for name, on in alarms.items() if on]:
            yield causes, Alert("model.rejected", day.date, standing)

"""The course of a portfolio's limits over some days: their uses, their breaches, and who acknowledged those."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import groupby

from sqlalchemy import Connection, func, select

from models.monitoring.limits import LimitUse
from service.events import feed
from service.events.feed import Event
from service.monitors.records import Record
from service.monitors.revisions import USES, use_of
from service.storage.connections import fetch
from service.storage.resources import ResourceKind, read_head

_uses = USES.table.c
_IN_BREACH = _uses.status == "breach"


@dataclass(frozen=True)
class LimitCourse:
    """One limit's uses, and the events of its breaches that still hold, both by date."""

    uses: dict[date, LimitUse] = field(default_factory=dict)
    events: dict[date, list[Event]] = field(default_factory=dict)

    @property
    def last(self) -> LimitUse:
        return self.uses[max(self.uses)]


@dataclass(frozen=True)
class Breach:
    """A run of days above a limit."""

    days: list[date]
    uses: list[LimitUse]
    events: list[Event]
    """Days that were filled in or restated have none."""


def limit_courses(
    connection: Connection, record: Record, portfolio: str, first: date, last: date, most: int
) -> tuple[list[LimitCourse], int]:
    """Those of the `most` limits that were last in breach, or else in warning, and the number of all the limits."""
    own = _uses.monitor_id == record.id, _uses.latest, _uses.portfolio == portfolio, _uses.date.between(first, last)
    latest = [func.max(_uses.date).filter(_uses.status == each).desc().nulls_last() for each in ("breach", "warning")]
    ranked = select(_uses.id, func.count().over()).where(*own).group_by(_uses.id)
    chosen = fetch(connection, ranked.order_by(*latest, func.min(_uses.place)).limit(most))
    courses = {id: LimitCourse() for id, _ in chosen}
    for row in fetch(connection, select(USES.table).where(*own, _uses.id.in_(courses))):
        courses[row.id].uses[row.date] = use_of(row)
    created = read_head(connection, ResourceKind.MONITOR, record.id).created_at
    for event in feed.recorded(connection, record.row.name, ["limit.breach"], first, last, created):
        if event.date and not event.withdrawn and event.data["portfolio"] == portfolio:
            use = LimitUse.model_validate(event.data)
            if (id := use.id or use.default_id) in courses or len(courses) < most:
                course = courses.setdefault(id, LimitCourse())
                course.uses.setdefault(event.date, use)  # release 1.1.0 kept only the event
                course.events.setdefault(event.date, []).append(event)
    return list(courses.values()), max(len(courses), chosen[0][1] if chosen else 0)


def breaches_of(courses: Sequence[LimitCourse], days: Sequence[date]) -> list[Breach]:
    """The latest first. A day on which a limit could not be checked does not end its breach."""
    found = []
    for course in courses:
        statuses = {day: course.uses[day].status if day in course.uses else None for day in days}
        checked = (day for day in days if statuses[day] != "unchecked")
        for status, run in groupby(checked, statuses.get):
            if status == "breach":
                own = list(run)
                events = [event for day in own for event in course.events.get(day, ())]
                found.append(Breach(own, [course.uses[day] for day in own], events))
    return sorted(found, key=lambda breach: breach.days[-1], reverse=True)


def breach_days(connection: Connection, record: Record, first: date, last: date) -> dict[str, int]:
    """For each portfolio that had any, the days on which one of its limits was breached."""
    found = select(_uses.portfolio, func.count(_uses.date.distinct())).group_by(_uses.portfolio)
    found = found.where(_uses.monitor_id == record.id, _uses.latest, _IN_BREACH, _uses.date.between(first, last))
    return {row[0]: row[1] for row in fetch(connection, found.order_by(_uses.portfolio))}

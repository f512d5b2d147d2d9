"""What needs attention in a monitor. The home page and the top of its report show the same."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from api.reports.monitor.figures import limit_in_words, limit_label, most_pressing, use_percent
from api.reports.toolkit.blocks import Alert, Tone
from api.reports.toolkit.formats import amount, count, day, level, listed, short
from api.reports.toolkit.selection import view
from models.monitoring.rows import Row
from service.monitors.overview import MonitorSummary

KINDS: dict[str, Tone] = {
    "Breach": "red",
    "Failure": "red",
    "Exception": "yellow",
    "Old prices": "yellow",
    "Weak model": "yellow",
    "Near a limit": "yellow",
}
"""The most pressing first."""

_USUAL_WEEKDAYS = 3
"""From the last close to the morning after a long weekend, such as Easter."""


class _Trouble(NamedTuple):
    """An alert before it has a link, with the portfolio and level whose report shows it."""

    kind: str
    text: str
    portfolio: str | None = None
    confidence: float | None = None


def alerts(monitor: MonitorSummary, today: date | None, report: str = "") -> list[Alert]:
    """The most pressing first. `today` is None for a past day, and `report` is where the links lead."""
    portfolios, levels = {row.portfolio for row in monitor.latest}, {row.confidence for row in monitor.latest}

    def link(trouble: _Trouble) -> str:
        if trouble.portfolio not in portfolios:
            return report if monitor.latest else ""
        confidence = trouble.confidence if trouble.confidence in levels else None
        return report + view(portfolio=trouble.portfolio, confidence=confidence, date=None if today else monitor.as_of)

    found = [
        *_limits(monitor),
        *_failures(monitor),
        *_exceptions(monitor),
        *_old_prices(monitor, today),
        *_models(monitor),
    ]
    found = sorted(dict.fromkeys(found), key=lambda trouble: list(KINDS).index(trouble.kind))
    return [Alert(each.kind, each.text, KINDS[each.kind], link(each)) for each in found]


def first_few(found: Sequence[Alert], most: int) -> list[Alert]:
    """The first `most` of each kind, the last of them with a count of the others."""
    kept: list[Alert] = []
    for kind in KINDS:
        own = [alert for alert in found if alert.label == kind]
        if len(own) > most:
            last = own[most - 1]
            own[most - 1 :] = [replace(last, text=f"{last.text} And {len(own) - most:,} more.")]
        kept += own
    return kept


def is_outdated(monitor: MonitorSummary, today: date) -> bool:
    """Whether later closes than its last should have been computed by now."""
    return monitor.as_of is not None and bool(np.busday_count(monitor.as_of, today) > _USUAL_WEEKDAYS)


def unchecked_limits(monitor: MonitorSummary) -> dict[str, set[str]]:
    """The ids of each portfolio's limits that have no figure. Some of those are known only by their warning."""
    unchecked = defaultdict(set)
    for limit in monitor.limits:
        if limit.status == "unchecked":
            unchecked[limit.portfolio].add(limit.id)
    for note in monitor.notes:
        if note.code in ("unchecked_limit", "unmatched_limit"):
            for name in note.portfolios:
                unchecked[name].update(note.limits)
    return unchecked


def _limits(monitor: MonitorSummary) -> Iterator[_Trouble]:
    for limit in most_pressing(each for each in monitor.limits if each.status in ("breach", "warning")):
        allowed = limit_in_words(limit, monitor.units.get(limit.portfolio, "money"))
        allowed += f" ({label})" if (label := limit_label(limit)) else ""
        lasting = f", after {limit.days_in_breach:,} days in breach" if limit.days_in_breach > 1 else ""
        whose = short(limit.portfolio) + (f", book {short(limit.book)}," if limit.book else "")
        text = f"The {limit.figure} of {whose} is at {use_percent(limit)} of its limit of {allowed}{lasting}."
        kind = "Breach" if limit.status == "breach" else "Near a limit"
        yield _Trouble(kind, text, limit.portfolio, limit.confidence)


def _failures(monitor: MonitorSummary) -> Iterator[_Trouble]:
    if monitor.error:
        outdated = "The figures are out of date: what was sent since" if monitor.latest else "The monitor"
        yield _Trouble("Failure", f"{outdated} could not be computed. {monitor.error.detail}")
    for name in dict.fromkeys(row.portfolio for row in monitor.latest if row.book is None and row.var is None):
        yield _Trouble("Failure", f"{short(name)} has no VaR on this day.", name)
    for name, ids in unchecked_limits(monitor).items():
        yield _Trouble("Failure", f"{count(len(ids) or 1, 'limit')} of {short(name)} could not be checked.", name)


def _exceptions(monitor: MonitorSummary) -> Iterator[_Trouble]:
    """One for each portfolio: that of the whole at its highest level, or else that of a book."""
    found = defaultdict[str, list[Row]](list)
    for row in monitor.latest:
        if row.exception or row.actual_exception:
            found[row.portfolio].append(row)
    for name, rows in found.items():
        row, unit = max(rows, key=lambda each: (each.book is None, each.confidence)), monitor.units[name]
        whose = f"The book {short(row.book)} of {short(name)}" if row.book else short(name)
        lost = f"lost {amount(row.loss, unit)}" if row.exception else f"actually lost {amount(row.actual_loss, unit)}"
        forecast = f"{level(row.confidence)} VaR of {amount(row.previous_var, unit)}"
        text = f"{whose} {lost} on {day(row.date)}, more than its {forecast}."
        if books := list(dict.fromkeys(each.book for each in rows if each.book and each.book != row.book)):
            text += f" Also above VaR: {listed(books, 3)}."
        yield _Trouble("Exception", text, name, row.confidence)


def _old_prices(monitor: MonitorSummary, today: date | None) -> Iterator[_Trouble]:
    if today and monitor.as_of and is_outdated(monitor, today):
        age = count((today - monitor.as_of).days, "day")
        yield _Trouble("Old prices", f"The last prices are of {day(monitor.as_of)}, {age} ago.")
    if late := [row.portfolio for row in monitor.latest if row.book is None and "late_price" in row.warnings]:
        assets = [asset for note in monitor.notes if note.code == "late_price" for asset in note.assets]
        which = f"The price of {listed(assets, 3)}" if assets else "A price"
        yield _Trouble("Old prices", f"{which} is late in {listed(list(dict.fromkeys(late)), 3)}.", late[0])


def _models(monitor: MonitorSummary) -> Iterator[_Trouble]:
    for note in monitor.notes:
        if note.code == "exceptions_to_report":
            yield _Trouble("Weak model", note.message, note.portfolios[0])
    for each in monitor.standings:
        whose = f"{short(each.portfolio)} at {level(each.confidence)}"
        if each.zone == "red":
            found = f"{count(each.exceptions, 'exception')} in {count(each.days, 'day')}"
            text = f"The traffic light is red for {whose}: {found}."
            yield _Trouble("Weak model", text, each.portfolio, each.confidence)
        elif each.es_too_low:
            yield _Trouble("Weak model", f"ES has been too low for {whose}.", each.portfolio, each.confidence)

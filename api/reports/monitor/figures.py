"""A monitor's figures as cells and phrases, which its report and the home page share."""

import math
from collections.abc import Iterable

from api.reports.toolkit.blocks import Cell, Tone
from api.reports.toolkit.formats import ABSENT, Unit, amount, count, figure, fixed, level, short
from models.monitoring.limits import LimitUse
from models.monitoring.standing import Standing

MEASURES = {"var": "VaR", "es": "ES"}
LIMIT_TONES: dict[str, Tone] = {"ok": "green", "warning": "yellow", "breach": "red"}
_SEVERITY: tuple[Tone, ...] = ("muted", "", "green", "yellow", "red")


def severity(tone: Tone) -> int:
    """Higher for what needs attention sooner."""
    return _SEVERITY.index(tone)


def signed(change: float | None, unit: Unit) -> str:
    """A change, with its sign."""
    return f"+{amount(change, unit)}" if change and change > 0 else figure(change, unit)


def movement(now: float | None, before: float | None) -> str:
    """Such as `up 4.2%`, relative to `before`. It is empty if either is unknown."""
    if now is None or before is None:
        return ""
    size = fixed(100 * abs(now / before - 1), 1) if min(now, before) > 0 else None
    if now == before or size == "0.0":
        return "unchanged"
    return ("up" if now > before else "down") + (f" {size}%" if size else "")


def risk_cell(now: float | None, before: float | None, unit: Unit) -> Cell:
    """A VaR or ES, above its change on the day."""
    return Cell(figure(now, unit), movement(now, before))


def use_percent(limit: LimitUse) -> str:
    """Rounded away from the limit, so that a breach never reads as 100% and a use below it never as more."""
    tenths = round(1000 * limit.use, 6)
    return f"{fixed((max(math.ceil(tenths), 1001) if limit.use > 1 else math.floor(tenths)) / 10, 1)}%"


def limit_measure(limit: LimitUse) -> str:
    """Such as `99% VaR`."""
    return f"{level(limit.confidence)} {MEASURES[limit.measure]}"


def most_pressing(limits: Iterable[LimitUse]) -> list[LimitUse]:
    """Breaches first, then warnings, and each kind by falling use."""
    return sorted(limits, key=lambda each: (severity(LIMIT_TONES[each.status]), each.use), reverse=True)


def limit_cell(limits: Iterable[LimitUse], *, name_book: bool = True) -> Cell:
    """The most pressing of a portfolio's limits, at any level and in any of its books."""
    if not (ordered := most_pressing(limits)):
        return Cell(ABSENT)
    first = ordered[0]
    status = "" if first.status == "ok" else f"{first.status}: "
    book = f", {short(first.book, 24)}" if first.book and name_book else ""
    return Cell(use_percent(first), f"{status}{limit_measure(first)}{book}", LIMIT_TONES[first.status])


def light_cell(standing: Standing | None) -> Cell:
    """The traffic light, above the count on which it rests."""
    if standing is None:
        return Cell(ABSENT, "no day judged")
    return Cell(standing.zone, f"{standing.exceptions:,} in {count(standing.days, 'day')}", standing.zone)

"""A monitor's figures as cells and phrases, which its report and the home page share."""

import math
from collections.abc import Iterable

from api.reports.toolkit.blocks import Cell, Rounded, Tone
from api.reports.toolkit.formats import ABSENT, Unit, amount, brief, count, figure, fixed, joined, short
from models.monitoring.limits import LimitUse
from models.monitoring.standing import Standing

LIMIT_TONES: dict[str, Tone] = {"ok": "green", "warning": "yellow", "breach": "red", "unchecked": "yellow"}
_BASES = {"nav": ", share of NAV", "benchmark": ", over the benchmark's"}
_RULES = {"ucits": "UCITS", "sec": "SEC rule 18f-4"}
_SHARES_OF_NAV = ("leverage", "tracking_error")
_SEVERITY: tuple[Tone, ...] = ("muted", "", "green", "yellow", "red")


def severity(tone: Tone) -> int:
    """Higher for what needs attention sooner."""
    return _SEVERITY.index(tone)


def signed(change: float | None, unit: Unit) -> str:
    """A change, with its sign."""
    return Rounded.of(change, f"+{amount(change, unit)}") if change and change > 0 else figure(change, unit)


def movement(now: float | None, before: float | None) -> str:
    """Such as `up 4.2%`, relative to `before`. It is empty if either is unknown."""
    if now is None or before is None:
        return ""
    size = fixed(100 * abs(now / before - 1), 1) if min(now, before) > 0 else None
    if now == before or size == "0.0":
        return "unchanged"
    return ("up" if now > before else "down") + (f" {size}%" if size else "")


def risk_cell(now: float | None, before: float | None, unit: Unit, currency: str | None = None) -> Cell:
    """A VaR or ES, above its change on the day."""
    return Cell(figure(now, unit), joined(currency if unit == "money" else None, movement(now, before), by=", "))


def loss_cell(loss: float | None, exception: bool | None, unit: Unit) -> Cell:
    """A loss, marked if it is an exception."""
    return Cell(figure(loss, unit), "above VaR", "red") if exception else Cell(figure(loss, unit))


def use_percent(limit: LimitUse) -> str:
    """Rounded away from the limit, so that a breach never reads as 100% and a use below it never as more."""
    if limit.use is None:
        return ABSENT
    tenths = round(1000 * limit.use, 6)
    tenths = max(math.ceil(tenths), 1001) if limit.use > 1 else math.floor(tenths)
    return Rounded.of(limit.use, f"{fixed(tenths / 10, 1)}%")


def limit_measure(limit: LimitUse) -> str:
    """Such as `99% VaR`, or `20-day 99% VaR, share of NAV`."""
    return short(limit.figure, 60) + ("" if limit.measure in _SHARES_OF_NAV else _BASES.get(limit.unit, ""))


def limit_label(limit: LimitUse) -> str:
    """Its rule and the id that its user gave it, if any. They tell apart two limits on one figure."""
    own_id = "" if limit.id.startswith(limit.default_id) else short(limit.id)
    return joined(limit.rule and _RULES[limit.rule.partition("_")[0]], own_id, by=", ")


def limit_unit(limit: LimitUse, unit: Unit) -> Unit:
    """That of a limit's figure, for a portfolio whose own is `unit`."""
    if limit.measure == "exceptions" or limit.unit == "benchmark":
        return "plain"
    return "fraction" if limit.unit == "nav" or limit.measure in _SHARES_OF_NAV else unit


def limit_amount(limit: LimitUse, value: float | None, unit: Unit) -> str:
    """A figure in the limit's terms."""
    own = limit_unit(limit, unit)
    if value is None or own != "plain":
        return figure(value, own)
    return Rounded.of(value, brief(value) if limit.measure == "exceptions" else f"{fixed(value)}×")


def limit_in_words(limit: LimitUse, unit: Unit) -> str:
    """The most that it allows, such as `20.00% of NAV`."""
    of = " the benchmark's" if limit.unit == "benchmark" else " of NAV" if limit.needs_nav else ""
    return limit_amount(limit, limit.limit, unit) + of


def most_pressing(limits: Iterable[LimitUse]) -> list[LimitUse]:
    """Breaches first, then warnings, and each kind by falling use."""
    return sorted(limits, key=lambda each: (severity(LIMIT_TONES[each.status]), each.use or 0), reverse=True)


def limit_cell(limits: Iterable[LimitUse], *, name_book: bool = True) -> Cell:
    """The most pressing of a portfolio's limits, at any level and in any of its books."""
    if not (ordered := most_pressing(each for each in limits if each.limit is not None)):
        return Cell(ABSENT)
    first = ordered[0]
    status = "" if first.status == "ok" else f"{first.status}: "
    book = f", {short(first.book, 24)}" if first.book and name_book else ""
    return Cell(use_percent(first), f"{status}{short(first.figure)}{book}", LIMIT_TONES[first.status])


def light_cell(standing: Standing | None) -> Cell:
    """The traffic light, above the count on which it rests."""
    if standing is None:
        return Cell(ABSENT, "no day judged")
    actual = f"; actual {standing.actual_exceptions:,} in {standing.actual_days:,}" if standing.actual_days else ""
    return Cell(standing.zone, f"{standing.exceptions:,} in {count(standing.days, 'day')}{actual}", standing.zone)

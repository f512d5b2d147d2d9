"""Figures written for people."""

import math
from collections.abc import Sequence
from datetime import date
from typing import Literal

from api.reports.toolkit.blocks import Cell, Rounded
from models.diagnostics.hypothesis import SIGNIFICANCE

Unit = Literal["fraction", "money", "plain"]
UNDEFINED = "undefined"
ABSENT = "–"
UNIT_WORDS = {
    "fraction": "as a share of the portfolio's value",
    "money": "in the currency of the positions",
    "plain": "in the units of the losses given",
}


def number(value: float | None, digits: int = 3, decimals: int = 0) -> str:
    """With at least so many significant digits and so many decimals."""
    if value is None:
        return UNDEFINED
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e15:
        return Rounded.of(value, f"{value:.{digits - 1}e}".replace("-", "−"))
    magnitude = math.floor(math.log10(abs(float(f"{value:.{digits - 1}e}"))))
    return Rounded.of(value, f"{value:,.{max(decimals, digits - 1 - magnitude)}f}".replace("-", "−"))


def fixed(value: float | None, decimals: int = 2) -> str:
    return ABSENT if value is None else Rounded.of(value, f"{value:z,.{decimals}f}".replace("-", "−"))


def percent(value: float | None) -> str:
    return UNDEFINED if value is None else Rounded.of(value, f"{number(100 * value)}%")


def amount(value: float | None, unit: Unit) -> str:
    if unit == "fraction":
        return UNDEFINED if value is None else Rounded.of(value, f"{number(100 * value, 3, 2)}%")
    return number(value, 4, 2 if unit == "money" and abs(value or 0) < 1000 else 0)


def figure(value: float | None, unit: Unit) -> str:
    """An amount, or a dash if there is none."""
    return ABSENT if value is None else amount(value, unit)


def amount_in(value: float | None, unit: Unit, currency: str | None) -> str:
    """An amount, with its currency if it is money."""
    return joined(amount(value, unit), currency if unit == "money" else None)


def share(part: float, whole: float) -> str:
    return Rounded.of(part / whole, f"{fixed(100 * part / whole, 1)}%") if whole > 0 else ABSENT


def unit_words(unit: Unit, currency: str | None) -> str:
    """Such as `in EUR`."""
    return f"in {currency}" if currency and unit == "money" else UNIT_WORDS[unit]


def in_currency(currency: str | None) -> str:
    """A clause to end a title."""
    return f", in {currency}" if currency else ""


def interval(ends: Sequence[float | None] | None, unit: Unit) -> str:
    low, high = ends or (None, None)
    if low is None and high is None:
        return "not available"
    if high is None:
        return f"from {amount(low, unit)}, no upper end"
    if low is None:
        return f"up to {amount(high, unit)}, no lower end"
    return f"{amount(low, unit)} to {amount(high, unit)}"


def level(confidence: float) -> str:
    return f"{100 * confidence:.10g}%"


def brief(value: float) -> str:
    """Without trailing zeros, as in 2.5 or 1,000."""
    text = number(value)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def p_value(p: float | None) -> str:
    """Never rounded onto the level that decides the test."""
    if p is None:
        return ABSENT
    if p < 0.001:
        return Rounded.of(p, "<0.001")
    decimals = next((d for d in range(3, 9) if (round(p, d) <= SIGNIFICANCE) == (p <= SIGNIFICANCE)), 9)
    return Rounded.of(p, f"{p:.{decimals}f}")


def test_cell(p: float | None) -> Cell:
    """A rejection is said in a word as well as by colour."""
    return Cell(p_value(p), "rejected", "red") if p is not None and p <= SIGNIFICANCE else Cell(p_value(p))


def tick(value: float, unit: Unit) -> str:
    """Short enough for an axis."""
    suffix = ""
    if unit == "fraction":
        value, suffix = 100 * value, "%"
    elif 1e3 <= abs(value) < 1e15:
        power = int(math.log10(abs(value)) // 3)
        value, suffix = value / 1000**power, ("k", "M", "bn", "tn")[power - 1]
    return f"{value:z.6g}{suffix}".replace("-", "−")


def day(when: date) -> str:
    return Rounded.of(when, f"{when.day} {when:%b %Y}")


def period(start: date | None, end: date | None) -> str:
    return f"{day(start)} to {day(end)}" if start and end else "undated"


def count(how_many: int, noun: str) -> str:
    return f"{how_many:,} {noun}{'' if how_many == 1 else 's'}"


def short(name: str, most: int = 40) -> str:
    """A long name loses its middle, since names that belong together tend to differ at an end."""
    return name if len(name) <= most else Rounded.of(name, f"{name[: most - most // 3 - 1]}…{name[-(most // 3) :]}")


def listed(names: Sequence[str], most: int = 5) -> str:
    shown = [short(name) for name in names[:most]] + ([f"{len(names) - most:,} more"] if len(names) > most else [])
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def joined(*parts: str | None, by: str = " ") -> str:
    """The parts that are not empty."""
    return by.join(part for part in parts if part)


def paragraphs(*sentences: Sequence[str]) -> list[str]:
    """A paragraph for each list of sentences that says anything."""
    return [joined(*own) for own in sentences if any(own)]


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]

"""Coupon periods and day counts, from QuantLib. Nothing here reads or sets its global evaluation date.

Dates are counted back from maturity, stay on month ends if it is one, and are not moved for holidays.
"""

from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import QuantLib as ql
from pydantic import BeforeValidator

from models.arrays import Array, Dates, Integers
from models.errors import InputError

FIRST_DAY, LAST_DAY = date(1903, 1, 1), date(2199, 1, 1)
"""QuantLib's calendar runs from 1901 to 2199."""
_MOST_PAYMENTS = 3_000_000
"""In one portfolio, to bound memory: 50,000 bonds of 30 years."""
_KEPT_SCHEDULES = 65_536
"""A monitor values the same positions every day, and reading dates from QuantLib is most of that work."""
_LONG_AGO = -(1 << 40)
"""The start of a leg that is already running, in days since 1970."""
_UNIX_EPOCH = ql.Date(1, 1, 1970).serialNumber()
_DAY_COUNTS = {
    "act/act": ql.ActualActual(ql.ActualActual.ISMA),
    "act/360": ql.Actual360(),
    "act/365": ql.Actual365Fixed(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30e/360": ql.Thirty360(ql.Thirty360.European),
}


def _in_lower_case(name: Any) -> Any:
    return name.lower().replace("actual", "act").replace("365f", "365") if isinstance(name, str) else name


DayCount = Annotated[Literal["act/act", "act/360", "act/365", "30/360", "30e/360"], BeforeValidator(_in_lower_case)]
Frequency = Literal[1, 2, 3, 4, 6, 12]


class Schedule(NamedTuple):
    """What decides the coupon periods of one leg: a bond, or one side of a swap."""

    maturity: date
    frequency: int
    day_count: str | None = None
    """None makes the coupons equal, as `act/act` does."""
    start: date | None = None
    """None if it is already running. A start between two payment dates makes the first period short."""


class Periods(NamedTuple):
    """The coupon periods that end after today: those of the first leg in their order, then those of the next."""

    positions: Integers
    starts: Dates
    ends: Dates
    fractions: Array
    """Each period's share of a year's coupons."""

    @property
    def firsts(self) -> Integers:
        """The place of each leg's first period."""
        return np.flatnonzero(np.diff(self.positions, prepend=-1))


def coupon_periods(legs: Sequence[Schedule], today: date) -> Periods:
    """The periods of legs that mature after today."""
    if any(leg.day_count or leg.start for leg in legs):
        _check_calendar(today)
    count = sum(leg.frequency * (leg.maturity.year - today.year) for leg in legs)
    if count > _MOST_PAYMENTS:
        problem = f"its positions make about {count:,} payments, and the limit is {_MOST_PAYMENTS:,}. Split it."
        raise InputError("too_many_payments", problem)
    by_leg = [
        _whole_periods(leg.maturity, leg.frequency, leg.day_count, today.year)
        if today >= FIRST_DAY and leg.maturity <= LAST_DAY
        else _beyond_the_calendar(leg, today.year)
        for leg in legs
    ]
    starts, ends, fractions = map(np.concatenate, zip(*by_leg, strict=True))
    positions = np.repeat(np.arange(len(legs)), [len(each[0]) for each in by_leg])
    begins = np.array([_number(leg.start) if leg.start else _LONG_AGO for leg in legs])[positions]
    due = ends > np.maximum(begins, _number(today))
    for stub in np.flatnonzero(due & (starts < begins)).tolist():
        fractions[stub] = _year_fraction(
            legs[positions[stub]].day_count, begins[stub], ends[stub], starts[stub], ends[stub]
        )
    starts = np.maximum(starts, begins)
    return Periods(positions[due], starts[due].astype("M8[D]"), ends[due].astype("M8[D]"), fractions[due])


def accrued_fractions(legs: Sequence[Schedule], periods: Periods, today: date) -> Array:
    """The share of a year's coupons that each running leg has earned since its last payment."""
    _check_calendar(today)
    starts, ends = (days[periods.firsts].astype(np.int64).tolist() for days in (periods.starts, periods.ends))
    running = zip(legs, starts, ends, strict=True)
    return np.array([_year_fraction(leg.day_count, start, _number(today), start, end) for leg, start, end in running])


def months_after(day: date, months: int) -> date:
    """So many months later, or as many as the calendar has left."""
    _check_calendar(day)
    months = min(months, 12 * (LAST_DAY.year + 1 - day.year) - day.month)
    return (ql.Date.from_date(day) + ql.Period(months, ql.Months)).to_date()


@lru_cache(maxsize=_KEPT_SCHEDULES)
def _whole_periods(
    maturity: date, frequency: int, day_count: str | None, year: int
) -> tuple[Integers, Integers, Array]:
    """The starts, ends and year fractions of whole periods, from before the `year` on."""
    first, last = ql.Date(31, 12, year - 2), ql.Date.from_date(maturity)
    tenor = ql.Period(12 // frequency, ql.Months)
    unadjusted = (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted)
    dates = ql.Schedule(first, last, tenor, *unadjusted, ql.DateGeneration.Backward, True).dates()[1:]
    days = np.fromiter(map(ql.Date.serialNumber, dates), np.int64) - _UNIX_EPOCH
    if day_count in (None, "act/act"):
        return days[:-1], days[1:], np.full(len(days) - 1, 1 / frequency)
    return days[:-1], days[1:], np.fromiter(map(_DAY_COUNTS[day_count].yearFraction, dates, dates[1:]), float)


def _beyond_the_calendar(leg: Schedule, year: int) -> tuple[Integers, Integers, Array]:
    """As `_whole_periods`, for equal coupons on dates that QuantLib lacks, such as those of a perpetual due in 9999."""
    last = np.datetime64(leg.maturity, "M")
    months = np.arange(last, np.datetime64(f"{year - 2:04}-12") - 1, -(12 // leg.frequency))[::-1]
    days = (months + 1).astype("M8[D]") - 1
    if days[-1] != leg.maturity:
        days = np.minimum(months + np.timedelta64(leg.maturity.day - 1, "D"), days)
    return days[:-1].astype(np.int64), days[1:].astype(np.int64), np.full(len(days) - 1, 1 / leg.frequency)


def _check_calendar(today: date) -> None:
    if today < FIRST_DAY:
        raise InputError("needs_dates", f"payments can be dated from {FIRST_DAY} on, and the data ends on {today}.")


def _year_fraction(day_count: str | None, start: int, end: int, whole_start: int, whole_end: int) -> float:
    """For a part of a whole period."""
    days = (ql.Date(int(day) + _UNIX_EPOCH) for day in (start, end, whole_start, whole_end))
    return _DAY_COUNTS[day_count or "act/act"].yearFraction(*days)


def _number(day: date) -> int:
    """Days since 1970, as NumPy counts them."""
    return (day - date(1970, 1, 1)).days

"""How much time one row of the data covers, inferred from its dates."""

from typing import Literal, NamedTuple

import numpy as np

from models.arrays import Dates

PeriodName = Literal["day", "week", "month", "quarter", "year", "period"]

TRADING_DAYS = 252
DAYS_PER_YEAR = 365

# The least and most calendar days between two rows, and the rows in a year.
_CALENDAR: dict[PeriodName, tuple[int, int, int]] = {
    "week": (5, 9, 52),
    "month": (26, 35, 12),
    "quarter": (85, 97, 4),
    "year": (355, 375, 1),
}
# Every day of the week trades if two sevenths of the rows fall on weekends. Half of that is taken as proof.
_WEEKEND_SHARE = 1 / 7


class Period(NamedTuple):
    name: PeriodName
    """`period` is any spacing that has no name, such as a fortnight."""
    per_year: float

    def spell(self, count: int) -> str:
        """Such as "10 months"."""
        return f"{count} {self.name}{'' if count == 1 else 's'}"


TRADING_DAY = Period("day", TRADING_DAYS)


def weekdays(dates: Dates) -> np.ndarray:
    """0 for Monday."""
    return (dates.astype(np.int64) + 3) % 7


def period_of(dates: Dates | None) -> Period:
    """From the median distance between ascending dates. Undated rows are taken as trading days."""
    if dates is None or len(dates) < 2:
        return TRADING_DAY
    gaps = np.diff(dates).astype(np.int64)
    if 2 * np.count_nonzero(gaps < _CALENDAR["week"][0]) >= len(gaps):  # then so is the median, which needs a sort
        weekend_share = np.count_nonzero(weekdays(dates) >= 5) / len(dates)
        return Period("day", DAYS_PER_YEAR) if weekend_share > _WEEKEND_SHARE else TRADING_DAY
    days = float(np.quantile(gaps, 0.5, method="lower"))
    for name, (least, most, per_year) in _CALENDAR.items():
        if least <= days <= most:
            return Period(name, per_year)
    return Period("period", DAYS_PER_YEAR / days)

"""Finds frozen feeds, and days without trading that were filled in."""

import numpy as np

from models.arrays import Array, Dates, Integers
from models.data.period import weekdays
from models.data.quality.history import RECENT, History, longest_run
from models.notes import Note, info, warning

# Runs of unchanged values: one that is noted, and one that is a warning however long ago it was.
_STALE_RUN = 5
_LONG_RUN = 10
# A shorter run is a warning if it is still going on, in an asset that otherwise stands still this seldom.
_OPEN_RUN = 3
_SELDOM = 0.03
_STALE_SHARE = 0.1
# Filled holidays, about 4% of weekdays, lower a volatility by 2%. A larger share is a warning.
_HOLIDAY_SHARE = 0.05
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def stale_notes(history: History) -> list[Note]:
    """A warning where unchanged prices lower the risk materially, and information where they do not."""
    still = history.returns == 0
    if still.sum() < 2:
        return []
    grave, slight, advice = [], [], "Send the true prices, or null for days without trading"
    if history.dates is not None:
        if filled := _filled_weekdays(still, history.dates):
            grave.append(f"weekends look filled in (no move on {', '.join(filled)})")
            advice += ", or use drop_weekends in POST /v1/datasets/combine"
        holidays = still[_fixed_holidays(history.dates)]
        if holidays.sum() >= max(2, 0.9 * len(holidays)):
            slight.append("holidays look filled in (no move on 25 December or 1 January)")
    start, length = _frozen_run(still)
    if length:
        sign = f"the price stands still for {length} returns, starting {history.where(start)}"
        (grave if length >= _LONG_RUN or history.is_recent(start + length - 1) else slight).append(sign)
    if still.mean() >= _STALE_SHARE and still.sum() >= 10:
        grave.append(f"{still.sum()} of {len(still)} returns are zero")
    if grave:
        return [
            warning("stale_prices", f"{'; '.join(grave + slight)}. That understates risk and dependence. {advice}.")
        ]
    return [info("stale_prices", f"{'; '.join(slight)}. That has little effect on risk.")] if slight else []


def _frozen_run(still: np.ndarray) -> tuple[int, int]:
    """The start and length of the run that matters most: one going on, a recent one, or the longest. Else length 0."""
    if not (still[2:] & still[1:-1] & still[:-2]).any():
        return 0, 0
    moving = np.flatnonzero(~still)
    start = int(moving[-1]) + 1 if len(moving) else 0
    length = len(still) - start
    if length >= _STALE_RUN or (length >= _OPEN_RUN and still.sum() - length <= _SELDOM * start):
        return start, length
    for first in (max(len(still) - RECENT, 0), 0):
        start, length = longest_run(still[first:])
        if length >= _STALE_RUN:
            earlier = moving[moving < first + start]
            begins = int(earlier[-1]) + 1 if len(earlier) else 0
            return begins, first + start + length - begins
    return 0, 0


def repeat_notes(history: History) -> list[Note]:
    """A frozen feed of returns repeats its last return. Interest on cash does so most of the time, and passes."""
    returns = history.returns
    repeats = (returns[1:] == returns[:-1]) & (returns[1:] != 0)
    start, length = longest_run(repeats)
    if length < _STALE_RUN or repeats.sum() - length > _STALE_SHARE * len(returns) or length == len(repeats):
        return []
    message = (
        f"the same return comes {length + 1} times in a row, starting {history.where(start)}, as from a frozen feed. "
        "That misstates risk. Send the true returns."
    )
    return [warning("stale_prices", message)]


def _filled_weekdays(still: np.ndarray, dates: Dates) -> list[str]:
    weekday = weekdays(dates)
    counts, unchanged = np.bincount(weekday, minlength=7), np.bincount(weekday, still, 7)
    filled = np.flatnonzero((counts >= 3) & (unchanged >= 0.9 * counts))
    return [f"{_WEEKDAYS[day]}s" for day in filled] if still.mean() < 0.6 else []


def _fixed_holidays(dates: Dates) -> Integers:
    """The rows dated 25 December or 1 January."""
    first, last = dates[[0, -1]].astype("datetime64[Y]")
    new_years = np.arange(first, last + 2).astype("datetime64[D]")
    holidays = np.append(new_years, new_years - 7)
    rows = np.searchsorted(dates, holidays).clip(max=len(dates) - 1)
    return rows[dates[rows] == holidays]


def closed_day_notes(returns: Array, dates: Dates | None) -> list[Note]:
    """Rows on which nothing moves, though assets seldom stand still by themselves."""
    still = returns == 0
    closed = (still.sum(axis=1) >= 3) & (still | np.isnan(returns)).all(axis=1)
    if not closed.any() or closed.all() or still[~closed].mean() > 0.2:
        return []
    where = History(returns[:, 0], np.arange(len(returns)), dates).where
    if closed[-1] and closed.sum() == 1 + closed[-2]:
        message = (
            f"No asset moves in the latest row, {where(len(closed) - 1)}. A row that repeats the one before lowers "
            "the forecast. Send the true prices, or leave the row out if the markets were closed."
        )
        return [warning("stale_prices", message)]
    if closed.sum() < 3:
        return []
    found = f"No asset moves in {closed.sum()} rows, the first {where(closed.argmax())}: "
    found += "days without trading look filled in"
    if closed.mean() > _HOLIDAY_SHARE:
        return [warning("stale_prices", f"{found}, which understates risk. Leave those rows out.")]
    return [info("stale_prices", f"{found}. They are too few to matter.")]

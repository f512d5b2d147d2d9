"""Finds frozen feeds, and days without trading that were filled in."""

from collections.abc import Iterator, Sequence

import numpy as np

from models.arrays import Array, Dates, Integers
from models.data.factors import Factor
from models.data.period import weekdays
from models.data.quality.history import RECENT, Histories, has_run, longest_run, where
from models.data.values import YIELD_TYPES
from models.notes import Note, info, warning

# Runs of unchanged values: one that is noted, and one that is a warning however long ago it was.
_STALE_RUN = 5
_LONG_RUN = 10
# A shorter run is a warning if it is still going on, in an asset that otherwise stands still this seldom.
_OPEN_RUN = 3
_SELDOM = 0.03
_STALE_SHARE = 0.1
# A kind of day is filled in if this share of them is unchanged, in an asset that is not mostly unchanged anyway.
_FILLED_SHARE = 0.9
_MOSTLY_STILL = 0.6
# Filled holidays, about 4% of weekdays, lower a volatility by 2%. A larger share is a warning.
_HOLIDAY_SHARE = 0.05
# A rate is frozen only if its run is this unlikely, were each day as often unchanged as in the weeks before.
_UNLIKELY_RUN = 1e-9
_FEWEST_BEFORE_RUN = 20
_SATURDAY = 5
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


def stale_notes(histories: Histories) -> Iterator[tuple[int, Note]]:
    """A warning where unchanged prices lower the risk materially, and information where they do not.

    Rates are set in steps or quoted to few decimals, so only filled weekends and an unlikely run count against them.
    """
    still = (histories.changes == 0) & histories.filled
    zeros, counts = still.sum(axis=1), histories.counts
    rates = np.array([factor.type in YIELD_TYPES for factor in histories.factors])
    weekends, holidays = _filled_days(histories, zeros)
    weekends[rates, :_SATURDAY] = holidays[rates] = False
    some_weekday = weekends.sum(axis=1) > 0
    often = (zeros >= 10) & (zeros / np.maximum(counts, 1) >= _STALE_SHARE) & ~rates
    last = (counts[:, None] - 1 - np.arange(_OPEN_RUN)).clip(min=0)
    runs = has_run(still, _STALE_RUN) | np.take_along_axis(still, last, axis=1).all(axis=1)
    for asset in np.flatnonzero((zeros >= 2) & (some_weekday | holidays | often | runs)).tolist():
        grave, slight, advice = [], [], "Send the true prices, or null for days without trading"
        if some_weekday[asset]:
            filled = [f"{_WEEKDAYS[day]}s" for day in np.flatnonzero(weekends[asset])]
            grave.append(f"weekends look filled in (no move on {', '.join(filled)})")
            advice += ", or leave the weekends out"
        if holidays[asset]:
            slight.append("holidays look filled in (no move on 25 December or 1 January)")
        own = still[asset, : counts[asset]]
        start, length = _frozen_run(own) if runs[asset] else (0, 0)
        if length and (not rates[asset] or _is_unlikely(own, start, length)):
            history, noun = histories[asset], "rate" if rates[asset] else "price"
            sign = f"the {noun} stands still for {length} returns, starting {history.where(start)}"
            (grave if length >= _LONG_RUN or history.is_recent(start + length - 1) else slight).append(sign)
        if often[asset]:
            grave.append(f"{zeros[asset]} of {counts[asset]} returns are zero")
        signs = "; ".join(grave + slight)
        if grave:
            yield asset, warning("stale_prices", f"{signs}. That understates risk and dependence. {advice}.")
        elif slight:
            yield asset, info("stale_prices", f"{signs}. That has little effect on risk.")


def _is_unlikely(still: np.ndarray, start: int, length: int) -> bool:
    before = still[max(start - RECENT, 0) : start]
    chance = (before.sum() + 1) / (len(before) + 2)  # Laplace's rule of succession
    return bool(len(before) >= _FEWEST_BEFORE_RUN and chance**length < _UNLIKELY_RUN)


def _frozen_run(still: np.ndarray) -> tuple[int, int]:
    """The start and length of the run that matters most: one going on, a recent one, or the longest. Else length 0."""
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


def repeat_notes(histories: Histories) -> Iterator[tuple[int, Note]]:
    """A frozen feed of returns repeats its last return. Interest on cash does so most of the time, and passes."""
    changes = histories.changes
    repeats = (changes[:, 1:] == changes[:, :-1]) & (changes[:, 1:] != 0)
    for asset in np.flatnonzero(has_run(repeats, _STALE_RUN)).tolist():
        (start, length), count = longest_run(repeats[asset]), histories.counts[asset]
        if repeats[asset].sum() - length <= _STALE_SHARE * count and length < count - 1:
            message = (
                f"the same return comes {length + 1} times in a row, starting {histories[asset].where(start)}, as "
                "from a frozen feed. That misstates risk. Send the true returns."
            )
            yield asset, warning("stale_prices", message)


def _filled_days(histories: Histories, zeros: Integers) -> tuple[np.ndarray, np.ndarray]:
    """For each asset, the days of the week on which it nearly never moves, and whether that is so on holidays."""
    if histories.dates is None:
        return np.zeros((len(zeros), len(_WEEKDAYS)), bool), np.zeros(len(zeros), bool)
    kinds = np.zeros((len(histories.dates), len(_WEEKDAYS) + 1), np.float32)
    kinds[np.arange(len(kinds)), weekdays(histories.dates)] = kinds[_fixed_holidays(histories.dates), -1] = 1
    counts, unchanged = ((flags @ kinds).astype(int) for flags in (histories.present, histories.by_date == 0))
    filled = unchanged >= _FILLED_SHARE * counts
    moving = zeros < _MOSTLY_STILL * histories.counts
    return (filled & (counts >= 3) & moving[:, None])[:, :-1], (filled & (unchanged >= 2))[:, -1]


def _fixed_holidays(dates: Dates) -> Integers:
    """The rows dated 25 December or 1 January."""
    first, last = dates[[0, -1]].astype("datetime64[Y]")
    new_years = np.arange(first, last + 2).astype("datetime64[D]")
    holidays = np.append(new_years, new_years - 7)
    rows = np.searchsorted(dates, holidays).clip(max=len(dates) - 1)
    return rows[dates[rows] == holidays]


def closed_day_notes(returns: Array, dates: Dates | None, factors: Sequence[Factor]) -> list[Note]:
    """Rows on which nothing moves, though assets seldom stand still by themselves. Rates often do, and are no proof."""
    if rates := [column for column, factor in enumerate(factors) if factor.type in YIELD_TYPES]:
        returns = np.delete(returns, rates, axis=1)
    still = returns == 0
    closed = (still | np.isnan(returns)).all(axis=1)
    closed[closed] = still[closed].sum(axis=1) >= 3
    if not closed.any() or closed.all() or still[~closed].mean() > 0.2:
        return []
    if closed[-1] and closed.sum() == 1 + closed[-2]:
        message = (
            f"No asset moves in the latest row, {where(dates, len(closed) - 1)}. A row that repeats the one before "
            "lowers the forecast. Send the true prices, or leave the row out if the markets were closed."
        )
        return [warning("stale_prices", message)]
    if closed.sum() < 3:
        return []
    found = f"No asset moves in {closed.sum()} rows, the first {where(dates, closed.argmax())}: "
    found += "days without trading look filled in"
    if closed.mean() > _HOLIDAY_SHARE:
        return [warning("stale_prices", f"{found}, which understates risk. Leave those rows out.")]
    return [info("stale_prices", f"{found}. They are too few to matter.")]

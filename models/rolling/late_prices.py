"""Tells a price that is late from a market's usual holiday."""

import numpy as np

from models.arrays import Dates, Integers
from models.data.period import DAYS_PER_YEAR
from models.data.sample import LONGEST_SILENCE, Flags, Sample
from models.notes import Note, notes_by_asset, warning
from models.rolling.closes import Closes

JUDGED_CLOSES = 1000
"""Holidays are learnt from so many latest closes."""
_DRIFT, _LUNAR_DRIFT = 6, 30
"""The days by which a holiday moves from year to year: the first Monday of May, and the Lunar New Year."""
_FESTIVAL = 3
"""A closure of this many rows may follow the moon."""
_SHARED = 0.9
"""An asset shares another's holidays if it was closed on this share of them."""


def late_price_notes(closes: Closes, close: int, window: Sample) -> list[Note]:
    """A warning on each asset whose price is late at a close, whose `window` is given."""
    if window.calendar.open[-1].all():
        return []
    return late_prices_in(window if len(window) == JUDGED_CLOSES else closes.window(close, JUDGED_CLOSES))


def late_prices_in(history: Sample) -> list[Note]:
    """A price is late if it is missing while an asset with the same holidays has one, or for longer than they last."""
    is_open, found = history.calendar.open, []
    verdicts: dict[bytes, bool] = {}  # the assets of one market have the same days, and are judged once
    for column in np.flatnonzero(~is_open[-1] & is_open.any(axis=0)).tolist():
        own = is_open[:, column]
        if (pattern := own.tobytes()) not in verdicts:
            verdicts[pattern] = _is_late(own, is_open, history.dates)
        if verdicts[pattern]:
            found.append((history.assets[column], _note(history, column, int(np.flatnonzero(own)[-1]))))
    return notes_by_asset(found)


def _is_late(own: Flags, is_open: Flags, dates: Dates | None) -> bool:
    starts, lengths = _holidays(own, dates)
    since_last_price = is_open[np.flatnonzero(own)[-1] + 1 :]
    if len(since_last_price) > min(lengths.max(initial=0), LONGEST_SILENCE - 1):
        return True
    same_holidays = (~is_open[starts]).mean(axis=0) >= _SHARED
    listed = is_open[: starts[0]].any(axis=0)  # one that came later only seems to have been closed
    return bool(since_last_price[:, same_holidays & listed].any())


def _holidays(own: Flags, dates: Dates | None) -> tuple[Integers, Integers]:
    """The first row and the length of an asset's closures. In over two years of data, only those that recur count."""
    valued = np.flatnonzero(own)
    gaps = np.diff(valued) - 1
    starts, lengths = valued[:-1][gaps > 0] + 1, gaps[gaps > 0]
    if dates is None or (dates[valued[-1]] - dates[valued[0]]).astype(int) <= 2 * DAYS_PER_YEAR:
        return starts, lengths
    yearly = _recur(dates[starts], lengths)
    return starts[yearly], lengths[yearly]


def _recur(closures: Dates, lengths: Integers) -> Flags:
    """Those that fall on about the same date as one of another year. The others were late prices, or accidents."""
    years = np.abs(closures[:, None] - closures).astype(int) / DAYS_PER_YEAR
    drift = np.where(np.minimum.outer(lengths, lengths) >= _FESTIVAL, _LUNAR_DRIFT, _DRIFT)
    return np.asarray(((years > 0.5) & (np.abs(years - years.round()) * DAYS_PER_YEAR <= drift)).any(axis=1))


def _note(history: Sample, column: int, last: int) -> Note:
    dates = [] if history.dates is None else [history.dates[last + 1].item()]
    since = f"from {dates[0]} on" if dates else "in the latest rows"
    if history.factor(column).tenor is not None:
        outcome = "so it follows the rest of its curve, as far as that has rates. Send the missing rates."
    else:
        outcome = (
            "so it keeps its last price and its last risk, and no loss on it is counted. Send the missing prices, or "
            "declare a rename or a delisting."
        )
    return warning("late_price", f"there is no price {since}, {outcome}", dates=dates)

"""Finds returns that cover more time than the others, or less: gaps, and rows of another frequency."""

from collections.abc import Iterator

import numpy as np

from models.arrays import Array, Dates
from models.data.period import period_of
from models.data.quality.history import RECENT, Histories, longest_run
from models.notes import Note, info, warning

# Calendar days: a longer span is a gap, and holidays seldom close a market for longer than the second.
_GAP_DAYS = 10
_LONGEST_HOLIDAY = 14
# An old gap is a warning if it is longer than this, or if such gaps make up this share of the time,
# which raises a volatility by about half that share.
_MONTH = 31
_MATERIAL_SHARE = 0.05
# In this many latest returns, a week without a row is a gap too, unless the series often has one.
_LATEST = 10
_WEEK = 7
# The least ratio of two frequencies, and how many rows in a row show one.
_OTHER_FREQUENCY = 2.5
_RUN = 3
# An asset that has closed for about a week this many times is taken to have such holidays.
_USUAL_CLOSURES = 2


def spacing_notes(histories: Histories, spans: Array, *, own_calendars: bool) -> Iterator[tuple[int, Note]]:
    """`spans` holds the calendar days that each return covers, with a column per asset.

    On `own_calendars`, a closure of up to two weeks is a holiday if other assets traded, or if the asset often has one.
    """
    known: dict[bytes, list[Note]] = {}  # most assets share their dates
    for asset in np.flatnonzero(((spans.T >= _WEEK - 1) & histories.present).any(axis=1)).tolist():
        history = histories[asset]
        own = spans[history.rows, asset]
        assert history.dates is not None
        if (key := own.tobytes() + history.rows[-1:].tobytes()) not in known:
            usual = np.count_nonzero(own[:-_LATEST] >= _WEEK - 1) >= _USUAL_CLOSURES
            holidays = own_calendars & (own <= _LONGEST_HOLIDAY) & (usual | (np.diff(history.rows, prepend=-1) > 1))
            known[key] = _notes_of_one(own, history.dates, holidays)
        yield from ((asset, note) for note in known[key])


def _notes_of_one(spans: Array, dates: Dates, holidays: np.ndarray) -> list[Note]:
    if len(spans) < 2:
        return []
    usual = float(np.quantile(spans, 0.5, method="lower"))
    coarse = spans >= max(_WEEK - 1, _OTHER_FREQUENCY * usual)
    fine = _OTHER_FREQUENCY * spans <= usual if usual >= _WEEK else np.zeros_like(coarse)
    for odd in (coarse, fine):
        start, length = longest_run(odd)
        if length < _RUN and odd is fine and fine[-1]:
            length = 1 + int(fine[-2])
            start = len(spans) - length
        elif length < _RUN:
            continue
        message = (
            f"the frequency changes on {dates[start]}: a row covers {_days(np.median(spans[start : start + length]))} "
            f"there and {_days(usual)} elsewhere, yet each counts as one {period_of(dates).name}. "
            "Send rows of one frequency, or leave that period out."
        )
        return [warning("frequency_changed", message)]
    return _gap_notes(np.where(holidays & (usual < _WEEK - 1), usual, spans), dates, usual)


def _gap_notes(spans: Array, dates: Dates, usual: float) -> list[Note]:
    long = spans > max(_GAP_DAYS, _OTHER_FREQUENCY * usual)
    latest = np.zeros_like(long)
    if spans[-_LATEST:].max() >= _WEEK:
        habit = float(np.quantile(spans[:-_LATEST], 0.99)) if len(spans) > 2 * _LATEST else usual
        latest[-_LATEST:] = spans[-_LATEST:] >= max(_WEEK, 1.5 * habit)
    if not (gaps := long | latest).any():
        return []
    told = int(np.where(latest if latest.any() else long, spans, 0).argmax())
    found = f"the return to {dates[told]} covers {_days(spans[told])} and counts as one {period_of(dates).name}"
    if gaps.sum() > 1:
        found += f"; there are {gaps.sum()} such gaps"
    beyond = np.where(long & (spans > _LONGEST_HOLIDAY), spans, 0)
    if latest.any() or beyond[-RECENT:].any() or beyond.max() > _MONTH or beyond.sum() > _MATERIAL_SHARE * spans.sum():
        return [warning("long_gap", f"{found}. If rows are missing, send them, or start after the gap.")]
    return [info("long_gap", f"{found}. That has little effect on risk.")]


def _days(count: float) -> str:
    return "1 day" if round(count) == 1 else f"{count:.0f} days"

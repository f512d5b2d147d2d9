"""Stressed VaR: the historical simulation of today's positions on the days of a past period."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from models.arrays import Array, Integers
from models.assessment.stress.history import build_history, time_of
from models.assessment.stress.moves import filled_days
from models.assessment.stress.periods import cut_short_notes, missing_history_notes
from models.data.panel import Panel
from models.data.sample import FEWEST_CHANGES, Flags, Sample
from models.errors import InputError
from models.methods.historical import HistoricalModel
from models.notes import Note, warning
from models.risk.book import Book
from models.risk.scenarios import var_rank
from models.risk.settings import PastPeriod, StressedHistory
from models.specs import HistoricalSpec

WORST_DAYS = 250


@dataclass(frozen=True, eq=False)
class Replay:
    """The one-day changes of a past period, as a model that values any book."""

    model: HistoricalModel
    missing: Flags
    """The factors that lack a history on some of its days."""
    of_period: tuple[Note, ...]
    """The warnings if the data covers only a part of the period."""

    @property
    def period(self) -> tuple[date | None, date | None]:
        """The days of the first and the last change; None for undated data."""
        sample = self.model.sample
        return (None, None) if sample.dates is None else (sample.dates[0].item(), sample.as_of)

    def notes(self, held: Integers) -> list[Note]:
        """On a portfolio that holds these factors, each written to follow its name."""
        return [*missing_history_notes(self.model.sample, self.missing, held, expected=True), *self.of_period]


class PastDays:
    """Every factor's daily changes over a model's whole dataset. Portfolios with the same period share its replay."""

    def __init__(self, sample: Sample, panel: Panel | None) -> None:
        self._sample = sample
        self.history = build_history(sample, panel)
        self._searched: tuple[bytes, Array] | None = None
        """The times and moves of the latest search, for the next portfolio with the same holidays."""

    def check(self, period: StressedHistory) -> None:
        """Refuse a period that the data does not cover."""
        self._candidates(period, np.arange(len(self._sample.assets)))

    def closes_for(self, period: StressedHistory, book: Book, confidence: float) -> Integers:
        """The book's closes in a period. A benchmark is valued on these too, so that it cannot change the book's VaR.

        The worst period is the 250 days with the highest one-day VaR at this level. Ties go to the highest ES, and
        then to the earliest.
        """
        times = self._candidates(period, book.factors_held)
        if period != "worst":
            return times
        if self._searched is None or self._searched[0] != times.tobytes():
            self._searched = times.tobytes(), self._sample.convention.to_moves(self._changes(times)[0])
        windows = sliding_window_view(book.losses(self._searched[1]), WORST_DAYS)
        at_var = var_rank(WORST_DAYS, confidence) - 1
        tails = np.sort(np.partition(windows, at_var)[:, at_var:])
        first = np.lexsort((-tails.sum(axis=1), -tails[:, 0]))[0]
        return times[first : first + WORST_DAYS + 1]

    def replay(self, period: StressedHistory, times: Integers) -> Replay:
        """The changes between the `closes_for` this period."""
        changes, missing = self._changes(times)
        dates = times[1:].astype("M8[D]") if self.history.dated else None
        days = Sample(self._sample.assets, changes.T, dates, factors=self._sample.factors, checked=True)
        notes = self._cut_short_notes(period) if isinstance(period, PastPeriod) else ()
        return Replay(HistoricalModel(HistoricalSpec(method="historical"), days), missing, notes)

    def _candidates(self, period: StressedHistory, held: Integers) -> Integers:
        """The times of the closes between which the changes of a period run, or among which the worst is sought.

        A day on which the markets of all factors `held` are closed does not count.
        """
        times, moving = self._calendar
        times = times[moving[held].any(axis=0)] if len(held) else times
        if period == "worst":
            times = times if self._sample.as_of is None else times[times <= time_of(self._sample.as_of)]
            needed, span = WORST_DAYS, "up to the model's last day"
        elif not self.history.dated:
            raise InputError("no_dates", 'A period needs a dataset with dates. Ask for the history "worst".')
        else:
            first, stop = np.searchsorted(times, [time_of(period.start), time_of(period.end) + 1])
            times = times[max(first - 1, 0) : stop]
            needed, span = FEWEST_CHANGES, f"from {period.start} to {period.end}"
        if len(times) <= needed:
            raise InputError(
                "too_few_returns",
                f"This stressed VaR needs {needed} returns, and the data has {max(len(times) - 1, 0)} {span}. "
                "Choose another period, or use a longer dataset.",
            )
        return times

    def _cut_short_notes(self, period: PastPeriod) -> tuple[Note, ...]:
        at_end = cut_short_notes(self.history, period.end)
        if time_of(period.start) + self.history.longest_closure >= self.history.times[0]:
            return at_end
        first = self.history.date_of(self.history.times[0])
        message = f"the data starts on {first}, so the period was cut short there. Add earlier rows, or start it later."
        return (*at_end, warning("period_cut_short", message))

    @cached_property
    def _calendar(self) -> tuple[Integers, Flags]:
        """The model's kind of days, and on each the factors that have a new close or else no history."""
        times = self.history.trading_days(None)
        moving = self.history.traded(times) | np.isnan(self.history.closes(times))
        kept = moving.all(axis=0) if self._sample.calendar.align == "common" else slice(None)
        return times[kept], np.ascontiguousarray(moving[:, kept])

    def _changes(self, times: Integers) -> tuple[Array, Flags]:
        """Each factor's change from each close to the next, and the factors that lack a history for some.

        A factor moves as the others imply while its market is closed, and makes up the rest of its observed change
        when it reopens. So a hedge holds across a holiday. Without a history it only moves as they imply.
        """
        closes, traded = self.history.closes(times), self.history.traded(times)
        implied = filled_days(self._sample, np.diff(np.where(traded, closes, np.nan)))
        if traded.all():
            return implied, np.zeros(len(closes), np.bool_)
        path = np.column_stack([np.zeros(len(closes)), implied.cumsum(axis=1)])
        last_traded = np.maximum.accumulate(np.where(traded, np.arange(len(times)), 0), axis=1)
        changes = np.diff(closes + (path - np.take_along_axis(path, last_traded, axis=1)))
        return np.where(np.isnan(changes), implied, changes), np.isnan(changes).any(axis=1)

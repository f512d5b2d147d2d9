"""The closes of a model's factors over its whole dataset, from which past periods are replayed."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from models.arrays import Array, Dates, Integers
from models.data.adjustment import adjusted, shares_owned
from models.data.changes import LOG_RETURNS
from models.data.own_calendars import model_days
from models.data.panel import Panel
from models.data.period import DAYS_PER_YEAR
from models.data.sample import Flags, Sample
from models.data.values import impossible_returns
from models.notes import Note, name_some, warning

_LONGEST_CLOSURE = 15
"""Calendar days, or rows of undated data. A close older than this, and than two rows, is missing history."""


@dataclass(frozen=True, eq=False)
class History:
    """One row per factor and one column per day. A time is a day since 1970, or a row number of undated data."""

    times: Integers
    levels: Array
    """ln P, or the quote of a rate or level, so that a change is a difference. NaN where there is no close."""
    dated: bool
    longest_closure: int
    """For how long a close stands in for the days after it."""
    whole: bool
    """Whether it covers the model's dataset, and not just its sample."""
    notes: tuple[Note, ...] = ()

    def closes(self, times: Integers) -> Array:
        """Each factor's latest level at each of these times; NaN if it has no recent one."""
        columns = np.searchsorted(self.times, times, "right") - 1
        latest = self._latest[:, columns]
        recent = (columns >= 0) & (times - self.times[latest] <= self.longest_closure)
        return np.where(recent, np.take_along_axis(self.levels, latest, axis=1), np.nan)

    @cached_property
    def _latest(self) -> Integers:
        """For each factor and day, the column of its last close; the first column before it has any."""
        return np.maximum.accumulate(np.where(np.isnan(self.levels), 0, np.arange(len(self.times))), axis=1)

    def traded(self, times: Integers) -> Flags:
        """Whether each factor has a close on each of these times, which must be among the history's."""
        return ~np.isnan(self.levels[:, np.searchsorted(self.times, times)])

    def trading_days(self, until: date | None) -> Integers:
        """The times up to `until` on which any factor has a close. Weekends count only if all trade on them."""
        stop = len(self.times) if until is None else np.searchsorted(self.times, time_of(until), "right")
        times = self.times[:stop]
        return times[model_days(~np.isnan(self.levels[:, :stop].T), times.astype("M8[D]") if self.dated else None)]

    def date_of(self, time: int) -> date | None:
        """None for undated data."""
        return np.datetime64(int(time), "D").item() if self.dated else None


def time_of(day: date) -> int:
    """Days since 1970."""
    return int(np.datetime64(day, "D").astype(np.int64))


def build_history(sample: Sample, panel: Panel | None) -> History:
    """From the dataset that a model was fitted to, with the rows that updates have since added to its `sample`.

    Without the `panel`, the history is the sample's alone. Undated rows cannot be matched, so an undated panel is
    taken as it is.
    """
    times, values = _sample_values(sample)
    notes: tuple[Note, ...] = ()
    if panel is not None:
        panel = adjusted(panel, sample.as_of).select(sample.assets)
        given, notes = _panel_values(panel)
        if panel.dates is None:
            times, values = np.arange(len(panel)), given
        else:
            sample_wins = sample.prices is not None and not panel.actions  # its first level would lack a dividend
            times, values = _merged(panel.dates, given, times, values, sample_wins)
        if panel.actions:
            with np.errstate(over="ignore"):  # of levels, which have no actions
                values += np.log(shares_owned(replace(panel, dates=times.astype("M8[D]"), values=np.exp(values.T)))).T
    if sample.prices is None:
        times, values = _summed(times, values)
    longest = max(_LONGEST_CLOSURE, round(2 * DAYS_PER_YEAR / sample.period.per_year))
    history = History(times, values, sample.dates is not None, longest, panel is not None, notes)
    return history if history.whole else replace(history, notes=(_sample_only(history),))


def _sample_only(history: History) -> Note:
    reach = f"since {history.date_of(history.times[0])}" if history.dated else "without the rows before it"
    message = (
        f"The model's dataset has been deleted or cannot be joined to its updates, so periods come from its own "
        f"sample, {reach}, and worse ones may be missed. Fit a model to the whole dataset again."
    )
    return warning("dataset_unavailable", message)


def _sample_values(sample: Sample) -> tuple[Integers, Array]:
    """The sample's times, with its levels, or its log returns if it has no prices."""
    times = np.arange(len(sample)) if sample.dates is None else sample.dates.astype(np.int64)
    valued = sample.calendar.open.T
    if sample.prices is None:
        return times, np.where(valued, sample.returns.T, np.nan)
    levels = np.where(valued, sample.convention.accumulated(np.array(sample.prices.T)), np.nan)
    if sample.dates is not None and not sample.first_span:
        return times, levels
    before = levels[:, 0] - sample.returns[0]
    return np.append(times[0] - (sample.first_span or 1), times), np.column_stack([before, levels])


def _panel_values(panel: Panel) -> tuple[Array, tuple[Note, ...]]:
    """The panel's levels or log returns. Values that no fit has read may be impossible, and count as closed days."""
    values = panel.values.T / (100 if panel.unit == "percent" else 1)
    bad = panel.convention.impossible(values) if panel.kind == "prices" else impossible_returns(panel, values)
    values[bad] = np.nan
    if panel.kind == "prices":
        values = panel.convention.accumulated(values)
    elif panel.kind == "simple_returns":
        values = LOG_RETURNS.to_changes(values)
    if not (assets := [panel.assets[factor] for factor in np.flatnonzero(bad.any(axis=1))]):
        return values, ()
    first = panel.where(int(bad.any(axis=0).argmax()))
    message = (
        f"{name_some(assets)}: values that no positive price gives, the first {first}, "
        "were taken as closed days. Correct them, or declare the series a level if it can be zero or below."
    )
    return values, (warning("impossible_history", message, assets),)


def _merged(dates: Dates, given: Array, times: Integers, own: Array, sample_wins: bool) -> tuple[Integers, Array]:
    """The dataset's values and the sample's `own`, on all their times.

    A sample's return may cover several rows of the dataset, so returns only fill its gaps.
    """
    every = np.union1d(dates.astype(np.int64), times)
    values = np.full((len(given), len(every)), np.nan)
    values[:, np.searchsorted(every, dates.astype(np.int64))] = given
    columns = np.searchsorted(every, times)
    kept = values[:, columns]
    values[:, columns] = np.where(~np.isnan(own) if sample_wins else np.isnan(kept), own, kept)
    return every, values


def _summed(times: Integers, returns: Array) -> tuple[Integers, Array]:
    """Levels from log returns. Each series stands at 0 on the row before its first return."""
    returns = np.column_stack([np.full(len(returns), np.nan), returns])
    returns[np.arange(len(returns)), np.isnan(returns).argmin(axis=1) - 1] = 0
    return np.append(times[0] - 1, times), np.where(np.isnan(returns), np.nan, np.nancumsum(returns, axis=1))

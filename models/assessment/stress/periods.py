"""The moves of past periods: those named, and the worst for a book."""

from datetime import date

import numpy as np

from models.arrays import Array, Integers
from models.assessment.stress.history import History, time_of
from models.assessment.stress.moves import MarketMove, completed
from models.assessment.stress.request import StressScenario, WorstPeriods
from models.data.sample import Flags, Sample
from models.errors import InputError
from models.notes import Note, info, name_some, warning
from models.risk.book import Book


def period_changes(history: History, scenario: StressScenario) -> Array:
    """Each factor's change from the close of `start` to the close of `end`; NaN if it has no history then."""
    assert scenario.start is not None and scenario.end is not None
    if not history.dated:
        raise InputError("no_dates", "a period needs a dataset with dates. Give shocks, or ask for worst.")
    changes = np.diff(history.closes(np.array([time_of(scenario.start), time_of(scenario.end)])))[:, 0]
    if np.isnan(changes).all() or time_of(scenario.start) >= history.times[-1]:
        data = "The model's data" if history.whole else "The model's dataset has been deleted, and its own sample"
        raise InputError(
            "period_without_history",
            f"no factor has a history from {scenario.start} to {scenario.end}. {data} runs from "
            f"{history.date_of(history.times[0])} to {history.date_of(history.times[-1])}. Choose another period, or "
            "fit a model to a longer dataset.",
        )
    return changes


def period_moves(sample: Sample, history: History, scenario: StressScenario, held: Integers) -> MarketMove:
    """The period as it happened. Factors `held` that have no history in it move as `others` says."""
    changes, expected = period_changes(history, scenario), scenario.others == "expected"
    notes = missing_history_notes(sample, np.isnan(changes), held, expected) + _late_notes(sample, history, scenario)
    changes = completed(sample, changes[:, None], held)[:, 0] if expected else np.nan_to_num(changes)
    return MarketMove(scenario.name, sample.convention.to_moves(changes), scenario.start, scenario.end, notes)


def searched_days(sample: Sample, history: History, worst: WorstPeriods) -> Integers:
    """The days up to the model's last, between which the worst periods are sought."""
    days = history.trading_days(sample.as_of)
    if len(days) <= worst.days:
        raise InputError(
            "too_few_returns",
            f"worst.days is {worst.days}, but the model's data covers only {len(days) - 1}. Ask for shorter periods.",
        )
    return days


class PastPeriods:
    """Every run of `worst.days` days up to the model's last day, with the moves of the factors `held`."""

    def __init__(self, sample: Sample, history: History, worst: WorstPeriods, held: Integers) -> None:
        self._sample, self._history, self._worst = sample, history, worst
        self._days = searched_days(sample, history, worst)
        closes = history.closes(self._days)
        changes = closes[:, worst.days :] - closes[:, : -worst.days]
        self._missing = np.isnan(changes)
        self._moves = sample.convention.to_moves(completed(sample, changes, held))

    def worst_for(self, book: Book) -> list[MarketMove]:
        """The period of the largest loss, then that of the largest which does not overlap it, and so on.

        One period may start at the close on which another ends. There are fewer than `count` if no more fit.
        """
        losses, length = book.losses(self._moves), self._worst.days
        free, found = np.asarray(~self._missing.all(axis=0)), []
        for name in self._worst.names:
            if not free.any():
                break
            first = int(np.where(free, losses, -np.inf).argmax())
            free[max(first - length + 1, 0) : first + length] = False
            start, end = (self._history.date_of(self._days[day]) for day in (first, first + length))
            notes = missing_history_notes(self._sample, self._missing[:, first], book.factors_held, expected=True)
            found.append(MarketMove(name, self._moves[:, first], start, end, notes))
        return found


def missing_history_notes(sample: Sample, missing: Flags, held: Integers, expected: bool) -> tuple[Note, ...]:
    """A warning if any factor `held` is `missing` from a period."""
    if not (assets := [sample.assets[factor] for factor in held[missing[held]]]):
        return ()
    treatment = "estimated from the other factors', by regression on the model's sample" if expected else "taken as 0"
    message = (
        f"the period has no history of {name_some(assets)}, whose moves were {treatment}. The loss leaves out their "
        "own risk. Extend their series, with a proxy if need be, or choose a later period."
    )
    return (warning("missing_history", message, assets),)


def cut_short_notes(history: History, end: date | None) -> tuple[Note, ...]:
    """A warning if a period was meant to `end` after the data."""
    last = history.date_of(history.times[-1])
    if end is None or last is None or np.busday_count(np.datetime64(last) + 1, np.datetime64(end) + 1) <= 0:
        return ()
    message = f"the data ends on {last}, so the period was cut short there. Add the later rows, or end it earlier."
    return (warning("period_cut_short", message),)


def _late_notes(sample: Sample, history: History, scenario: StressScenario) -> tuple[Note, ...]:
    """On a period that ends after the data, or after the model's last day."""
    last = history.date_of(history.times[-1])
    assert scenario.end is not None and sample.as_of is not None and last is not None
    if not (notes := cut_short_notes(history, scenario.end)) and min(scenario.end, last) > sample.as_of:
        return (info("period_after_as_of", f"the period ends after the model's last day, {sample.as_of}."),)
    return notes

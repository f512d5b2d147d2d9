"""A monitor's days, and the model at each close.

The model of a day depends on the prices up to that day and on nothing else. Every refit starts from nothing, and the
filters move from the refit to the day in one step. So a history that is filled in, restated or lived is the same.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np

from models.backtest.rolling import RollingState
from models.data.own_calendars import days_as_they_came
from models.data.panel import Panel
from models.data.sample import Sample
from models.data.sampling import rows_between, take_sample
from models.errors import FitError, InputError
from models.methods.interface import FitContext, FittedModel
from models.methods.registry import fit
from models.monitoring.settings import MonitorOptions
from models.progress import Progress, no_progress


@dataclass(frozen=True, eq=False)
class Timeline:
    """Dated prices as a monitor with these options sees them."""

    panel: Panel
    joins_after: Sequence[date]
    """For each asset: it is in the model only on later days."""
    options: MonitorOptions

    @cached_property
    def days(self) -> list[date]:
        """The dates from `start` on that are rows of the model, each judged by the prices up to it."""
        assert self.panel.dates is not None
        found: list[date] = []
        for after, until in pairwise([*sorted(set(self.joins_after)), date.max]):
            present = ~np.isnan(self.panel.values[:, [joins <= after for joins in self.joins_after]])
            own = self.options.align == "own"
            counted = days_as_they_came(present, self.panel.dates) if own else present.all(axis=1)
            found += [day for day in self.panel.dates[counted].tolist() if after < day <= until]
        return found[bisect_left(found, self.options.start or date.min) :]

    def before(self, day: date) -> date | None:
        """The last of the days before this date."""
        return self.days[place - 1] if (place := bisect_left(self.days, day)) else None

    def runs(self, since: date, length: int) -> list[list[date]]:
        """The days from `since` on, cut at each multiple of `length` days from the first."""
        places = range(bisect_left(self.days, since), len(self.days))
        return [[self.days[place] for place in run] for _, run in groupby(places, lambda place: place // length)]

    def prices_until(self, day: date) -> Panel:
        """The prices up to a date, of the assets that have joined by then."""
        assert self.panel.dates is not None
        stop = rows_between(self.panel, None, day)[1]
        joined = [asset for asset, joins in zip(self.panel.assets, self.joins_after, strict=True) if joins < day]
        return replace(self.panel, dates=self.panel.dates[:stop], values=self.panel.values[:stop]).select(joined)

    def window(self, day: date, assets: Sequence[str] | None = None, review: bool = True) -> Sample:
        """The last `window` returns up to a date, or all if there are fewer: of these assets, or of the usable ones."""
        panel, align, keep_all = self.prices_until(day), self.options.align, assets is not None
        try:
            return take_sample(panel, assets, None, None, self.options.window, align, keep_all, review)
        except InputError as error:
            if error.code != "too_few_returns":
                raise
            return take_sample(panel, assets, None, None, None, align, keep_all, review)


class Estimator:
    """Gives the model of any day. `kept` gives the outcome of a day's refit if that is known, which only saves time."""

    def __init__(
        self, timeline: Timeline, kept: Callable[[date], RollingState | None], alive: Progress = no_progress
    ) -> None:
        self.timeline, self._kept, self._alive = timeline, kept, alive
        self.made: dict[date, RollingState] = {}
        """The refits that were not kept."""

    def refit(self, window: Sample, _previous: FittedModel | None = None) -> FittedModel:
        """The fit that a forecast on this window would make, automatic choices included."""
        return fit(self.timeline.options.spec, window, FitContext(progress=self._alive))

    def state_on(self, day: date, window: Sample) -> tuple[RollingState, date]:
        """The model at a day's close, whose window is given, and the day on which its parameters were fitted."""
        failure = None
        for fitted in self._refits_back_from(day, window):
            outcome = self._refit_on(fitted)
            failure = failure or outcome.failure
            if outcome.model:
                if outcome.model.sample.assets != window.assets:
                    window = self.timeline.window(day, outcome.model.sample.assets)
                return self._advanced(RollingState(outcome.model, failure), window), fitted
        raise FitError("no_model", f"No model could be fitted up to {day}. {failure}")

    def _refits_back_from(self, day: date, window: Sample) -> Iterator[date]:
        """The day's own refit, and then the earlier ones, which stand in if it has failed.

        A refit is due every `refit_every` days, and also on the day when an asset joins or leaves the model.
        """
        days, every = self.timeline.days, self.timeline.options.refit_every
        place = bisect_left(days, day)
        while place >= 0:
            due = place - place % every
            scheduled = self._refit_on(days[due]).model
            if scheduled and _continues(scheduled.sample, window):
                place = due
            while place > due and _continues(self.timeline.window(days[place - 1], review=False), window):
                place -= 1
            yield days[place]
            if (place := place - 1) >= 0:
                window = self.timeline.window(days[place], review=False)

    def _refit_on(self, day: date) -> RollingState:
        if (outcome := self.made.get(day) or self._kept(day)) is None:
            outcome = self.made[day] = RollingState().step(self.timeline.window(day), 0, self.refit)
        return outcome

    def _advanced(self, state: RollingState, window: Sample) -> RollingState:
        """If more rows are new than a window holds, the filters pass through the windows between."""
        assert state.model is not None and window.dates is not None
        fitted = state.model.sample
        assert fitted.dates is not None
        if (gap := self.timeline.before(window.dates[0].item())) and gap > fitted.dates[-1].item():
            state = self._advanced(state, self.timeline.window(gap, fitted.assets, review=False))
        return state.step(window, int((window.dates > fitted.dates[-1]).sum()))


def _continues(earlier: Sample, later: Sample) -> bool:
    """Whether a model of the earlier window can move on to the later: they agree on assets, and on dates in common."""
    assert earlier.dates is not None and later.dates is not None
    shared = earlier.dates[earlier.dates >= later.dates[0]], later.dates[later.dates <= earlier.dates[-1]]
    return earlier.assets == later.assets and np.array_equal(*shared)

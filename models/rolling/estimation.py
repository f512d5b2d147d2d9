"""The model at each close: refitted on a schedule, moved forward in between, and kept when a refit fails."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from models.data.sample import Sample
from models.errors import ModelError
from models.methods.histories import short_assets
from models.methods.interface import FittedModel
from models.notes import Note, info
from models.progress import Progress, no_progress
from models.risk.book import Book
from models.risk.loss import Forecast, Loss
from models.risk.settings import ForecastSettings
from models.rolling.closes import Closes

LOOK_BACK = 250
"""How many earlier windows are tried, at most, for a book that today's cannot be fitted to."""
_KEPT_MODELS = 4
_EARLY_REFIT = info("early_refit", "a filter's volatility ran away, so the model was refitted early.")

Refit = Callable[[Sample, FittedModel | None], FittedModel]
"""Fits a window, starting from the previous model if there is one."""


@dataclass(frozen=True)
class RollingState:
    """All that is carried from one day to the next. It is a frozen value, and `dump_model` stores its model."""

    model: FittedModel | None = None
    """None until a fit has succeeded."""
    failure: str | None = None
    """Why the latest refit failed, if it did. The model then keeps the last good parameters."""
    refitted_early: bool = False
    replicas: tuple[FittedModel, ...] = ()
    """The model as it might have been estimated from other histories, where intervals need that."""

    @property
    def notes(self) -> list[Note]:
        """Those of the fit in use, and of the state that it has reached since."""
        return [*(self.model.fit_notes() if self.model else []), *([_EARLY_REFIT] if self.refitted_early else [])]

    def step(self, window: Sample, added: int, refit: Refit | None = None) -> Self:
        """The state at the end of `window`, whose last `added` rows are new. Pass `refit` on a day when one is due.

        A model cannot follow a listing or a delisting, so a refit is due whenever the window's assets change.
        """
        state = self
        if self.model and self.model.sample.assets != window.assets:
            state = replace(self, model=None)
        if refit:
            try:
                return type(self)(refit(window, state.model))
            except ModelError as error:
                state = replace(state, failure=error.detail)
        return state.advanced(window, added)

    def advanced(self, window: Sample, added: int) -> Self:
        """The same parameters on a window of the same series."""
        if self.model is None or not added:
            return self
        model, *replicas = (each.advance(window, added) for each in (self.model, *self.replicas))
        return replace(self, model=model, replicas=tuple(replicas))

    def forecast(
        self, outlook: ForecastSettings, refit: Refit, progress: Progress = no_progress
    ) -> tuple[Self, Forecast | None]:
        """The forecast, or None if there can be none. A model whose state has run away is first fitted again."""
        if self.model is None:
            return self, None
        with suppress(ModelError):
            return self, self.model.forecast(outlook, progress)
        state = self.step(self.model.sample, 0, refit)
        if state.failure or state.model is None:
            return state, None
        with suppress(ModelError):
            return replace(state, refitted_early=True), state.model.forecast(outlook, progress)
        return replace(state, failure="A filter's volatility ran away, even after a refit."), None


@dataclass(frozen=True)
class Schedule:
    """How a model is rolled from the close `first` on."""

    first: int
    window: int | None
    refit_every: int
    outlook: ForecastSettings
    """A forecast is made at every `outlook.horizon` closes."""

    def due(self, close: int) -> int:
        """The latest scheduled refit: the first forecast in each run of `refit_every` closes."""
        run_start = (close - self.first) // self.refit_every * self.refit_every
        return self.first + math.ceil(run_start / self.outlook.horizon) * self.outlook.horizon


class Estimate(NamedTuple):
    """The model at one close."""

    close: int
    state: RollingState
    refit: int
    """The close of the latest refit, which may have failed."""
    fitted: int
    """The close of the refit whose parameters are in use."""


class Revalued(NamedTuple):
    """A book's loss, and the forecast that gave it."""

    forecast: Forecast
    loss: Loss
    failure: str | None
    """If an earlier close's forecast stood in, why."""


def continues(closes: Closes, earlier: Sample, later: Sample) -> bool:
    """Whether a model can move on from one window to the other.

    They must agree on the assets, on those that are too short for a filter, and on the dates that they share.
    """
    if renamed_assets(closes, earlier, later) != later.assets or short_assets(earlier) != short_assets(later):
        return False
    if earlier.dates is None or later.dates is None:
        return True
    return np.array_equal(earlier.dates[earlier.dates >= later.dates[0]], later.dates[later.dates <= earlier.dates[-1]])


def renamed_assets(closes: Closes, earlier: Sample, later: Sample) -> tuple[str, ...]:
    """The assets of one window, under their names at the end of another."""
    if earlier.as_of is None or later.as_of is None:
        return earlier.assets
    return closes.renamed(earlier.assets, closes.first_from(earlier.as_of), closes.first_from(later.as_of))


class RollingModel(ABC):
    """Gives the model at any close, in any order. A subclass says what the schedule is, and how to fit.

    Without `warm`, every refit starts from nothing and the filters move from the refit to the close in one step, so a
    close's model is the same to the last digit however it was reached. With it, each close starts from the one asked
    for before, which is quicker and the same to the fit's tolerance.
    """

    def __init__(self, closes: Closes, first: int, alive: Progress, warm: bool) -> None:
        self.closes, self._first, self._alive, self._warm = closes, first, alive, warm
        self._refits: dict[int, RollingState] = {}
        self._last: Estimate | None = None
        self._stand_ins: dict[Hashable, tuple[int, Forecast | None]] = {}
        """By portfolio: the latest close at which it could not be fitted, and the forecast that stood in."""

    @abstractmethod
    def schedule(self, close: int) -> Schedule:
        """That in force at a close."""

    @abstractmethod
    def _fit(self, close: int, window: Sample, previous: FittedModel | None) -> FittedModel:
        """The fit of a close's window. `previous` is a warm start."""

    def _refitted(self, close: int) -> RollingState:
        """The outcome of a refit. Those of monitors are stored, so their windows are reviewed."""
        window = self.closes.window(close, self.schedule(close).window, review=not self._warm)
        try:
            return RollingState(self._fit(close, window, self._last.state.model if self._warm and self._last else None))
        except ModelError as error:
            return RollingState(failure=error.detail)

    def estimate(self, close: int, review: bool = False) -> Estimate:
        """The model is None if no refit up to this close has succeeded."""
        refit = self._latest_refit(close)
        failure = self._refit(refit).failure
        fitted, state = self._last_good(refit)
        since, last = fitted, self._last
        if self._warm and last and last.fitted == fitted and last.close <= close:
            since, state = last.close, last.state
        state = self._advanced(replace(state, failure=failure), since, close, self.schedule(fitted).window, review)
        self._last = Estimate(close, state, refit, fitted)
        return self._last

    def with_forecast(self, estimate: Estimate) -> tuple[Estimate, Forecast | None]:
        """The model and its forecast. A refit that a runaway filter forces serves this close alone."""
        outlook = self.schedule(estimate.close).outlook
        state, forecast = estimate.state.forecast(outlook, partial(self._fit, estimate.close), self._alive)
        return estimate._replace(state=state), forecast

    def revalue(self, estimate: Estimate, forecast: Forecast, book: Book, portfolio: Hashable) -> Revalued:
        """A method that fits when given a book can fail here. The last window that it could fit then stands in."""
        close = estimate.close
        try:
            loss = forecast.revalue(book)
        except ModelError as error:
            for earlier in self._earlier_forecasts(estimate, portfolio):
                with suppress(ModelError):
                    if (loss := earlier.revalue(book)).spread() != 0:  # prices that stood still say nothing of risk
                        self._stand_ins[portfolio] = close, earlier
                        return Revalued(earlier, loss, error.detail)
            self._stand_ins[portfolio] = close, None
            raise
        return Revalued(forecast, loss, None)

    def _earlier_forecasts(self, estimate: Estimate, portfolio: Hashable) -> Iterator[Forecast]:
        """Latest first. If the close before failed too, what stood in then is the only one worth trying."""
        assert estimate.state.model is not None
        step = self.schedule(estimate.close).outlook.horizon
        assets = estimate.state.model.sample.assets
        when, known = self._stand_ins.get(portfolio, (-1, None))
        if estimate.close - step <= when <= estimate.close and self._window(when).assets == assets:
            yield from filter(None, [known])
            return
        other = copy(self)  # so that looking back leaves this one's kept models and warm start alone
        other._refits = dict(self._refits)
        for close in range(estimate.close - step, self._first - 1, -step)[:LOOK_BACK]:
            earlier, forecast = other.with_forecast(other.estimate(close))
            if forecast and earlier.state.model and earlier.state.model.sample.assets == assets:
                yield forecast

    def _window(self, close: int) -> Sample:
        return self.closes.window(close, self.schedule(close).window)

    def _latest_refit(self, close: int) -> int:
        """The scheduled one, unless a model cannot move on from there, as when an asset has joined or left."""
        schedule, last = self.schedule(close), self._last
        due, step = schedule.due(close), schedule.outlook.horizon
        if close == due:
            return due
        window, scheduled = self._window(close), self._refit(due).model
        if continues(self.closes, scheduled.sample if scheduled else self._window(due), window):
            return due
        # Go back to the close at which the assets changed. The last estimate may know it already.
        while close > due and continues(self.closes, self._window(close - step), window):
            close -= step
            if last and last.close == close and last.refit > due:
                return last.refit
        return close

    def _last_good(self, refit: int) -> tuple[int, RollingState]:
        """This refit if it succeeded, or else the latest before it that did."""
        while (outcome := self._refit(refit)).model is None and refit > self._first:
            if self._last and self._last.refit == refit and self._last.fitted < refit:
                refit = self._last.fitted
            else:
                refit = self._latest_refit(refit - self.schedule(refit).outlook.horizon)
        return refit, outcome

    def _refit(self, close: int) -> RollingState:
        """Failures are all kept, but only the models used last, so that memory does not grow with the days."""
        outcome = self._refits.pop(close) if close in self._refits else self._refitted(close)
        self._refits[close] = outcome
        for stale in [each for each, kept in self._refits.items() if kept.model][:-_KEPT_MODELS]:
            del self._refits[stale]
        return outcome

    def _advanced(self, state: RollingState, since: int, close: int, length: int | None, review: bool) -> RollingState:
        """If more rows are new than a window holds, the filters pass through the windows between."""
        while state.model is not None and since < close:
            sample = state.model.sample
            reached = close if length is None else min(close, since + length)
            window = self.closes.window(reached, length, review=review and reached == close)
            assets = renamed_assets(self.closes, sample, window)
            if window.assets != assets:  # the refit for the new assets has failed, so the old ones go on
                try:
                    window = self.closes.window(reached, length, assets, review)
                except ModelError:
                    return RollingState(failure=state.failure)
            added = reached - since
            if window.dates is not None and sample.dates is not None:  # weekends may have begun or ceased to count
                added = int((window.dates > sample.dates[-1]).sum())
            state, since = state.advanced(window, added), reached
        return state

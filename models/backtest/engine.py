"""The rolling engine: forecasts for a run of periods, each from the window before it."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from models.arrays import Array
from models.backtest.plan import Plan
from models.backtest.roller import LOOK_BACK, Remember, Roller, Shared
from models.backtest.track import MISSING, OK, STALE, Exposures, Remark, Track, count_in
from models.errors import ModelError
from models.methods.interface import FittedModel
from models.notes import Note, bearing_on, warning
from models.portfolios.exposures import allocate
from models.progress import Progress, unwatched
from models.risk.bootstrap import refit_intervals
from models.risk.loss import Forecast, Loss
from models.risk.review import review_figures


def run_chunk(
    plan: Plan, periods: range, progress: Progress = unwatched, remember: Remember = lambda _key, make: make()
) -> Track:
    return _Chunk(plan, periods, progress, remember).run()


class _Chunk:
    def __init__(self, plan: Plan, periods: range, progress: Progress, remember: Remember) -> None:
        self._plan, self._periods, self._progress, self._remember = plan, periods, progress, remember
        self._options, self._period = plan.options, periods.start
        self._names = tuple(self._options.specs)
        pairs, days = (len(self._names), len(plan.portfolios)), len(periods)
        levels = (*pairs, len(self._options.confidence))
        self._state = np.full((*pairs, days), MISSING)
        self._loss, self._pit = np.full((2, *pairs, days), np.nan)
        self._var, self._es = np.full((2, *levels, days), np.nan)
        self._intervals = np.full((*levels, 4, days), np.nan) if self._options.interval else None
        self._exposures = {
            (index, spec): np.full((len(plan.sample.assets), 1 if portfolio.is_constant else days), np.nan)
            for index, portfolio in enumerate(plan.portfolios)
            for spec in (range(len(self._names)) if portfolio.rule == "min_es" else [None])
        }
        self._last_good: dict[tuple[int, int], Forecast | None] = {}
        self._allocation_notes: list[tuple[Note, ...]] = [()] * len(plan.portfolios)
        self._remarks: dict[tuple[str, str], Remark] = {}

    def run(self) -> Track:
        plan, rollers = self._plan, [self._roller(name) for name in self._names]
        for period in self._periods:
            self._period = period
            shared: dict[int, Shared] = {}
            common = {index: self._allocate(index, None) for index, spec in self._exposures if spec is None}
            for spec, roller in enumerate(rollers):
                self._alive(0.0)
                self._forecast(spec, roller, shared, common)
        ends = [plan.origin(period + 1) - 1 for period in self._periods]
        return Track(
            assets=plan.sample.assets,
            specs=self._names,
            portfolios=tuple(portfolio.name for portfolio in plan.portfolios),
            confidence=tuple(self._options.confidence),
            horizon=self._options.horizon,
            dates=None if plan.sample.dates is None else plan.sample.dates[ends],
            state=self._state,
            loss=self._loss,
            pit=self._pit,
            var=self._var,
            es=self._es,
            intervals=self._intervals,
            exposures=tuple(Exposures(*key, values) for key, values in self._exposures.items()),
            remarks=tuple(self._remarks.values()),
        )

    @property
    def _day(self) -> int:
        return self._period - self._periods.start

    def _alive(self, _done: float) -> None:
        self._progress(self._day / len(self._periods))

    def _roller(self, name: str) -> Roller:
        return Roller(self._plan, name, self._options.specs[name], self._remember, self._alive)

    def _note(self, subject: str, notes: Iterable[Note]) -> None:
        """Notes that share a code count as one."""
        today: dict[tuple[str, str], Remark] = {}
        for note in notes:
            count_in(today, Remark(subject, note.code, 1, self._period, note.message, note.severity, note.assets))
        for remark in today.values():
            count_in(self._remarks, replace(remark, count=1))

    def _failed(self, subject: str, cause: str, kept: bool) -> None:
        self._note(subject, [warning("failed_window" if kept else "no_forecast", cause)])

    def _allocate(self, index: int, spec: int | None, forecast: Forecast | None = None) -> tuple[Array | None, bool]:
        """Today's exposures, and whether they are yesterday's for want of better."""
        portfolio, values = self._plan.portfolios[index], self._exposures[index, spec]
        day = 0 if portfolio.is_constant else self._day
        subject, stale = f"portfolio {portfolio.name}", False
        if portfolio.is_constant and self._day:
            self._note(subject, self._allocation_notes[index])
            return values[:, 0], False
        window = self._plan.window(self._plan.origin(self._period))
        try:
            values[:, day], notes = allocate(portfolio, window, forecast, lenient=True, progress=self._alive)
            self._allocation_notes[index] = notes
            self._note(subject, notes)
        except ModelError as error:
            values[:, day], stale = values[:, day - 1] if day else np.nan, True
            self._failed(subject, error.detail, kept=not np.isnan(values[0, day]))
        return (None if np.isnan(values[0, day]) else np.array(values[:, day])), stale

    def _forecast(
        self, spec: int, roller: Roller, shared: dict[int, Shared], common: dict[int, tuple[Array | None, bool]]
    ) -> None:
        options, subject, day = self._options, f"spec {self._names[spec]}", self._day
        roller.move_to(self._period, shared)
        forecast = roller.forecast(self._period)
        if failure := roller.failure:
            self._failed(subject, failure, kept=forecast is not None)
        if roller.model is None or forecast is None:
            return
        self._note(subject, bearing_on([*roller.notes, *forecast.notes], self._plan.held))
        realised, held = self._plan.realised(self._period), {}
        for index, portfolio in enumerate(self._plan.portfolios):
            self._alive(0.0)
            exposures, stale = common[index] if index in common else self._allocate(index, spec, forecast)
            if exposures is None:
                continue
            about = f"{subject} with portfolio {portfolio.name}"
            loss, fell_back = self._loss_of(spec, index, forecast, exposures, about)
            if loss is None:
                continue
            held[index], at = exposures, (spec, index, ..., day)
            measures = loss.measures(options.confidence)
            notes = review_figures(
                roller.model, forecast, options.outlook, exposures, loss, options.confidence, measures
            )
            self._note(about, notes + (loss.interval_notes() if options.interval else []))
            self._state[at] = STALE if stale or fell_back or failure else OK
            self._loss[at] = -exposures @ realised
            self._pit[at] = loss.cdf(self._loss[spec, index, day : day + 1])[0]
            self._var[at], self._es[at] = np.array([each[:2] for each in measures], dtype=float).T
            if self._intervals is not None and not self._plan.bootstraps(roller.model.spec):
                self._intervals[at] = np.array(loss.intervals(options.confidence, options), dtype=float).reshape(-1, 4)
        if self._intervals is not None and self._plan.bootstraps(roller.model.spec):
            found = refit_intervals(
                roller.model,
                self._watched(roller),
                options.outlook,
                [*held.values()],
                options.confidence,
                options,
                forecast,
            )
            for index, intervals in zip(held, found, strict=True):
                self._intervals[spec, index, ..., day] = np.array(intervals, dtype=float).reshape(-1, 4)

    def _watched(self, roller: Roller) -> Iterator[FittedModel]:
        for replica in roller.replicas:
            self._alive(0.0)
            yield replica

    def _loss_of(
        self, spec: int, index: int, forecast: Forecast, exposures: Array, subject: str
    ) -> tuple[Loss | None, bool]:
        """A method that fits when given exposures can fail here; the last window that it could fit then stands in."""
        try:
            loss = forecast.loss(exposures)
        except ModelError as error:
            earlier = [self._last_good[spec, index]] if (spec, index) in self._last_good else self._earlier(spec)
            self._last_good[spec, index] = None
            for standing in filter(None, earlier):
                with suppress(ModelError):
                    loss, self._last_good[spec, index] = standing.loss(exposures), standing
                    self._failed(subject, error.detail, kept=True)
                    return loss, True
            self._failed(subject, error.detail, kept=False)
            return None, True
        self._last_good[spec, index] = forecast
        return loss, False

    def _earlier(self, spec: int) -> Iterator[Forecast]:
        for period in range(self._period)[::-1][:LOOK_BACK]:
            roller = self._roller(self._names[spec])
            roller.move_to(period, {})
            if forecast := roller.forecast(period):
                yield forecast

"""The rolling engine: forecasts for a run of periods, each from the window before it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models.assessment.bootstrap import refit_intervals
from models.assessment.passing_time import at_horizon
from models.assessment.review import review_figures
from models.backtest.estimator import Remember, RollingEstimator, Shared
from models.backtest.plan import Plan
from models.backtest.series import MISSING, OK, STALE, BacktestSeries, CountedNote, Exposures, add_count
from models.data.sample import Sample
from models.errors import ModelError
from models.methods.interface import FittedModel
from models.notes import Note, info, name_some, relevant_to, warning
from models.progress import Progress, no_progress
from models.risk.book import Book
from models.risk.loss import Forecast, Intervals
from models.rolling.late_prices import late_price_notes
from models.rolling.positions import Carried, realised_losses, rolling_book


def run_chunk(
    plan: Plan, periods: range, progress: Progress = no_progress, remember: Remember = lambda _key, make: make()
) -> BacktestSeries:
    return _Chunk(plan, periods, progress, remember).run()


class _PeriodBook(NamedTuple):
    """A portfolio's book at the start of a period, and what it lost over that period."""

    book: Book
    assets: tuple[str, ...]
    """Those of the window on which the book was built."""
    loss: float
    stale: bool
    """Whether the book is an earlier period's, for want of better."""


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
            (index, spec): np.full((len(plan.assets), 1 if plan.is_constant(portfolio) else days), np.nan)
            for index, portfolio in enumerate(plan.portfolios)
            for spec in (range(len(self._names)) if portfolio.rule == "min_es" else [None])
        }
        self._held: dict[tuple[int, int | None], _PeriodBook] = {}
        self._remarks: dict[tuple[str, str], CountedNote] = {}
        first, length = plan.schedule.first, self._options.window
        self._carried = [Carried(plan.closes, portfolio, first, length) for portfolio in plan.portfolios]

    def run(self) -> BacktestSeries:
        plan = self._plan
        estimators = [
            RollingEstimator(plan, *spec, self._remember, self._alive) for spec in self._options.specs.items()
        ]
        for period in self._periods:
            self._period = period
            window = plan.window(plan.origin(period))
            self._note_data(window)
            shared: dict[int, Shared] = {}
            common = {index: self._hold(index, window) for index, spec in self._exposures if spec is None}
            for spec, estimator in enumerate(estimators):
                self._alive(0.0)
                self._forecast(spec, estimator, shared, common)
        ends = [plan.closes.date_of(plan.origin(period + 1) - 1) for period in self._periods]
        return BacktestSeries(
            assets=plan.assets,
            specs=self._names,
            portfolios=tuple(portfolio.name for portfolio in plan.portfolios),
            confidence=tuple(self._options.confidence),
            horizon=self._options.horizon,
            dates=None if plan.sample.dates is None else np.array(ends, "datetime64[D]"),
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

    def _note_data(self, window: Sample) -> None:
        """What holds for this window, and was not said of the whole sample."""
        plan = self._plan
        said = {note.code for note in plan.sample.notes}
        late = relevant_to(late_price_notes(plan.closes, plan.origin(self._period) - 1, window), plan.held)
        self._note([*(note for note in window.notes if note.code not in said), *late])

    def _note(self, notes: Iterable[Note], spec: int | None = None, index: int | None = None) -> None:
        """Count notes on a spec, a portfolio, both, or else the data. Notes that share a code count as one."""
        name = None if spec is None else self._names[spec]
        portfolio = None if index is None else self._plan.portfolios[index].name
        parts = [name and f"spec {name}", portfolio and f"portfolio {portfolio}"]
        subject = " with ".join(filter(None, parts)) or "the data"
        today: dict[tuple[str, str], CountedNote] = {}
        for note in notes:
            remark = CountedNote(subject, note.code, 1, self._period, note.message, note.severity, note.assets)
            add_count(today, remark)
        for remark in today.values():
            add_count(self._remarks, replace(remark, count=1, spec=name, portfolio=portfolio))

    def _hold(
        self, index: int, window: Sample, spec: int | None = None, forecast: Forecast | None = None
    ) -> _PeriodBook | None:
        """The portfolio on this window, and its loss. `spec` is given only where the book depends on it."""
        plan, options = self._plan, self._options
        start, end = (plan.origin(period) - 1 for period in (self._period, self._period + 1))
        carried = self._carried[index].at(start)
        constant = plan.is_constant(plan.portfolios[index])
        last = self._held.get((index, spec))
        book = last.book if last and last.assets == window.assets else None
        stale = False
        if book is None or not constant:
            try:
                book = rolling_book(carried.portfolio, window, forecast, self._alive)
                book = at_horizon(book, window, options.horizon, options.time)
            except ModelError as error:
                self._note([_failure(error.detail, kept=book is not None)], index=index)
                stale = True
        if book is None:
            return None
        if (exposures := self._exposures.get((index, spec))) is not None:
            today = exposures[:, 0 if constant else self._day]
            today.fill(0.0)
            today[plan.columns(window, start)] = book.exposures
            notes = [] if stale else list(book.notes)
            if carried.ended:
                notes.append(info("position_ended", f"{name_some(carried.ended)} ended, and became cash."))
            self._note(notes, index=index)
        aged = book.at(plan.closes.date_of(end)) if options.time == "passes" else book
        loss = realised_losses(carried.portfolio, aged, plan.closes.moves(window, start, end, options.window)).sum()
        held = self._held[index, spec] = _PeriodBook(book, window.assets, loss, stale)
        return held

    def _forecast(
        self, spec: int, estimator: RollingEstimator, shared: dict[int, Shared], common: dict[int, _PeriodBook | None]
    ) -> None:
        """One spec's day: move its model on, then record each portfolio."""
        estimator.move_to(self._period, shared)
        forecast, model = estimator.forecast(self._period), estimator.model
        if estimator.failure:
            self._note([_failure(estimator.failure, kept=forecast is not None)], spec)
        if model is None or forecast is None:
            return
        self._note(relevant_to([*estimator.notes, *forecast.notes], self._plan.held), spec)
        recorded = {}
        for index in range(len(self._plan.portfolios)):
            self._alive(0.0)
            held = common.get(index)
            if index not in common or (held and held.assets != model.sample.assets):
                held = self._hold(index, model.sample, spec, forecast)
            if held and self._record(spec, index, estimator, forecast, held):
                recorded[index] = held.book
        if self._plan.bootstraps(model.spec):
            options, books = self._options, list(recorded.values())
            found = refit_intervals(
                model, self._watched(estimator), options.outlook, books, options.confidence, options, forecast
            )
            for index, intervals in zip(recorded, found, strict=True):
                self._record_intervals(spec, index, intervals)

    def _record(
        self, spec: int, index: int, estimator: RollingEstimator, forecast: Forecast, held: _PeriodBook
    ) -> bool:
        """One portfolio's forecast, and the loss that followed. False if it has no forecast."""
        options, model = self._options, estimator.model
        at = spec, index, ..., self._day
        assert model is not None
        try:
            _, loss, failure = estimator.revalue(estimator.current, forecast, held.book, index)
        except ModelError as error:
            self._note([_failure(error.detail, kept=False)], spec, index)
            return False
        measures = loss.measures(options.confidence)
        notes = [_failure(failure, kept=True)] if failure else []
        notes += review_figures(
            model, forecast, options.outlook, held.book, loss, options.confidence, measures, options.time
        )
        self._note(notes + (loss.interval_notes() if options.interval else []), spec, index)
        self._state[at] = STALE if held.stale or estimator.failure or failure else OK
        self._loss[at], self._pit[at] = held.loss, loss.cdf(np.array([held.loss]))[0]
        self._var[at], self._es[at] = np.array([(each.var, each.es) for each in measures], dtype=float).T
        if options.interval and not self._plan.bootstraps(model.spec):
            self._record_intervals(spec, index, loss.intervals(options.confidence, options))
        return True

    def _record_intervals(self, spec: int, index: int, intervals: list[Intervals]) -> None:
        assert self._intervals is not None
        self._intervals[spec, index, ..., self._day] = np.array(intervals, dtype=float).reshape(-1, 4)

    def _watched(self, estimator: RollingEstimator) -> Iterator[FittedModel]:
        for replica in estimator.current.state.replicas:
            self._alive(0.0)
            yield replica


def _failure(cause: str, kept: bool) -> Note:
    return warning("failed_window" if kept else "no_forecast", cause)

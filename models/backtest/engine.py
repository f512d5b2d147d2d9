"""The rolling engine: forecasts for a run of periods, each from the window before it."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models.assessment.bootstrap import refit_intervals
from models.assessment.review import review_figures
from models.backtest.estimator import LOOK_BACK, Remember, RollingEstimator, Shared
from models.backtest.plan import Plan
from models.backtest.series import MISSING, OK, STALE, BacktestSeries, CountedNote, Exposures, add_count
from models.errors import ModelError
from models.methods.interface import FittedModel
from models.notes import Note, bearing_on, warning
from models.portfolios.exposures import build_book
from models.progress import Progress, no_progress
from models.risk.book import Book
from models.risk.loss import Forecast, Intervals, Loss


def run_chunk(
    plan: Plan, periods: range, progress: Progress = no_progress, remember: Remember = lambda _key, make: make()
) -> BacktestSeries:
    return _Chunk(plan, periods, progress, remember).run()


class _Held(NamedTuple):
    book: Book | None
    stale: bool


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
            (index, spec): np.full((len(plan.sample.assets), 1 if plan.is_constant(portfolio) else days), np.nan)
            for index, portfolio in enumerate(plan.portfolios)
            for spec in (range(len(self._names)) if portfolio.rule == "min_es" else [None])
        }
        self._last_good: dict[tuple[int, int], Forecast | None] = {}
        self._books: dict[tuple[int, int | None], Book] = {}
        self._remarks: dict[tuple[str, str], CountedNote] = {}
        self._window = plan.window(plan.origin(periods.start))
        self._columns = self._columns_of_window()

    def run(self) -> BacktestSeries:
        plan, estimators = self._plan, [self._estimator(name) for name in self._names]
        for period in self._periods:
            self._begin(period)
            shared: dict[int, Shared] = {}
            common = {index: self._hold(index, None) for index, spec in self._exposures if spec is None}
            for spec, estimator in enumerate(estimators):
                self._alive(0.0)
                self._forecast(spec, estimator, shared, common)
        ends = [plan.origin(period + 1) - 1 for period in self._periods]
        return BacktestSeries(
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

    def _begin(self, period: int) -> None:
        """Take the period's window. Books and forecasts of other assets cannot stand in for today's."""
        before, self._period = self._window.assets, period
        self._window = self._plan.window(self._plan.origin(period))
        if self._window.assets != before:
            self._columns = self._columns_of_window()
            self._books.clear()
            self._last_good.clear()
        self._note("the data", self._window.notes[len(self._plan.sample.notes) :])

    def _columns_of_window(self) -> list[int]:
        """Where the window's assets are among all those of the backtest."""
        present = set(self._window.assets)
        return [column for column, asset in enumerate(self._plan.sample.assets) if asset in present]

    @property
    def _day(self) -> int:
        return self._period - self._periods.start

    def _alive(self, _done: float) -> None:
        self._progress(self._day / len(self._periods))

    def _estimator(self, name: str) -> RollingEstimator:
        return RollingEstimator(self._plan, name, self._options.specs[name], self._remember, self._alive)

    def _note(self, subject: str, notes: Iterable[Note]) -> None:
        """Notes that share a code count as one."""
        today: dict[tuple[str, str], CountedNote] = {}
        for note in notes:
            add_count(today, CountedNote(subject, note.code, 1, self._period, note.message, note.severity, note.assets))
        for remark in today.values():
            add_count(self._remarks, replace(remark, count=1))

    def _failed(self, subject: str, cause: str, kept: bool) -> None:
        self._note(subject, [warning("failed_window" if kept else "no_forecast", cause)])

    def _hold(self, index: int, spec: int | None, forecast: Forecast | None = None) -> _Held:
        """Today's book, or yesterday's for want of better. `spec` is given only where the book depends on it."""
        portfolio, book, stale = self._plan.portfolios[index], self._books.get((index, spec)), False
        subject = f"portfolio {portfolio.name}"
        if book is None or not portfolio.is_constant:
            try:
                book = self._books[index, spec] = build_book(portfolio, self._window, forecast, True, self._alive)
            except ModelError as error:
                self._failed(subject, error.detail, kept=book is not None)
                stale = True
        if book is not None:
            exposures = self._exposures[index, spec][:, 0 if self._plan.is_constant(portfolio) else self._day]
            exposures.fill(0.0)
            exposures[self._columns] = book.exposures
            self._note(subject, () if stale else book.notes)
        return _Held(book, stale)

    def _forecast(
        self, spec: int, estimator: RollingEstimator, shared: dict[int, Shared], common: dict[int, _Held]
    ) -> None:
        """One spec's day: move its model on, then record each portfolio."""
        subject = f"spec {self._names[spec]}"
        estimator.move_to(self._period, shared)
        forecast = estimator.forecast(self._period)
        if estimator.failure:
            self._failed(subject, estimator.failure, kept=forecast is not None)
        if estimator.model is None or forecast is None:
            return
        self._note(subject, bearing_on([*estimator.notes, *forecast.notes], self._plan.held))
        recorded = {}
        for index in range(len(self._plan.portfolios)):
            self._alive(0.0)
            book, stale = common[index] if index in common else self._hold(index, spec, forecast)
            if book and self._record(spec, index, estimator.model, forecast, book, stale or bool(estimator.failure)):
                recorded[index] = book
        if self._plan.bootstraps(estimator.model.spec):
            options, books = self._options, list(recorded.values())
            found = refit_intervals(
                estimator.model, self._watched(estimator), options.outlook, books, options.confidence, options, forecast
            )
            for index, intervals in zip(recorded, found, strict=True):
                self._record_intervals(spec, index, intervals)

    def _record(self, spec: int, index: int, model: FittedModel, forecast: Forecast, book: Book, stale: bool) -> bool:
        """One portfolio's forecast, and the loss that followed. False if it has no forecast."""
        options, at = self._options, (spec, index, ..., self._day)
        subject = f"spec {self._names[spec]} with portfolio {self._plan.portfolios[index].name}"
        loss, fell_back = self._loss_of(spec, index, forecast, book, subject)
        if loss is None:
            return False
        measures = loss.measures(options.confidence)
        notes = review_figures(model, forecast, options.outlook, book, loss, options.confidence, measures)
        self._note(subject, notes + (loss.interval_notes() if options.interval else []))
        realised = book.losses(self._plan.realised(self._period)[self._columns, None])
        self._state[at] = STALE if stale or fell_back else OK
        self._loss[at], self._pit[at] = realised[0], loss.cdf(realised)[0]
        self._var[at], self._es[at] = np.array([(each.var, each.es) for each in measures], dtype=float).T
        if options.interval and not self._plan.bootstraps(model.spec):
            self._record_intervals(spec, index, loss.intervals(options.confidence, options))
        return True

    def _record_intervals(self, spec: int, index: int, intervals: list[Intervals]) -> None:
        assert self._intervals is not None
        self._intervals[spec, index, ..., self._day] = np.array(intervals, dtype=float).reshape(-1, 4)

    def _watched(self, estimator: RollingEstimator) -> Iterator[FittedModel]:
        for replica in estimator.replicas:
            self._alive(0.0)
            yield replica

    def _loss_of(self, spec: int, index: int, forecast: Forecast, book: Book, subject: str) -> tuple[Loss | None, bool]:
        """A method that fits when given a book can fail here; the last window that it could fit then stands in."""
        try:
            loss = forecast.revalue(book)
        except ModelError as error:
            earlier = [self._last_good[spec, index]] if (spec, index) in self._last_good else self._earlier(spec)
            self._last_good[spec, index] = None
            for standing in filter(None, earlier):
                with suppress(ModelError):
                    loss, self._last_good[spec, index] = standing.revalue(book), standing
                    self._failed(subject, error.detail, kept=True)
                    return loss, True
            self._failed(subject, error.detail, kept=False)
            return None, True
        self._last_good[spec, index] = forecast
        return loss, False

    def _earlier(self, spec: int) -> Iterator[Forecast]:
        for period in range(self._period)[::-1][:LOOK_BACK]:
            estimator = self._estimator(self._names[spec])
            estimator.move_to(period, {})
            forecast = estimator.forecast(period)
            if forecast and estimator.model and estimator.model.sample.assets == self._window.assets:
                yield forecast

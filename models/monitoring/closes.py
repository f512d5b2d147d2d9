"""The market at one close, and any portfolio valued there."""

import datetime as dt
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from models.arrays import Array
from models.assessment.contributions import book_figures, sub_books
from models.assessment.kept_losses import CACHE_BYTES, LossCache, kept_book
from models.assessment.review import review_figures
from models.backtest.rolling import RollingState
from models.data.sample import Sample
from models.data.screening import sample_notes
from models.errors import FitError
from models.methods.interface import FittedModel
from models.monitoring.rows import Row
from models.monitoring.timeline import Estimator
from models.notes import Note, bearing_on, warning
from models.portfolios.exposures import build_book
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress
from models.risk.book import Book
from models.risk.loss import Forecast


class Close:
    """The market at one day's close. The model is moved there, and scenarios drawn, only if they are needed."""

    def __init__(self, estimator: Estimator, day: dt.date, alive: Progress, review: bool = True) -> None:
        self.day, self._estimator, self._alive = day, estimator, alive
        self._options = estimator.timeline.options
        self.window = estimator.timeline.window(day, review=review)
        self._books: dict[int, tuple[PortfolioSpec, Book]] = {}
        self._losses = LossCache(CACHE_BYTES)

    @cached_property
    def _rolled(self) -> tuple[RollingState, dt.date, Forecast | None]:
        state, fitted = self._estimator.state_on(self.day, self.window)
        state, forecast = state.forecast(self._options.outlook, self._estimator.refit, self._alive)
        return state, fitted, forecast

    @property
    def fitted(self) -> dt.date:
        """The day of the refit whose parameters are in use."""
        return self._rolled[1]

    @property
    def model(self) -> FittedModel:
        """The model, moved to this close."""
        model = self._rolled[0].model
        assert model is not None
        return model

    @property
    def forecast(self) -> Forecast:
        """The assets' joint distribution for the next day."""
        state, _, forecast = self._rolled
        if forecast is None:
            raise FitError("no_forecast", f"The model gives no forecast, and could not be refitted. {state.failure}")
        return forecast

    @cached_property
    def data_notes(self) -> list[Note]:
        """About the prices, and about a refit that failed."""
        notes = [*self.window.notes, *sample_notes(self.window)]
        if failure := self._rolled[0].failure:
            message = f"The refit failed, so the parameters of {self.fitted} stay. Check the latest prices. {failure}"
            notes.append(warning("failed_refit", message))
        return [note for note in notes if note.code == "failed_refit" or note in self.model.notes]

    @cached_property
    def notes(self) -> list[Note]:
        """About the prices, the model and the forecast."""
        state, _, forecast = self._rolled
        return [*self.data_notes, *self.model.notes, *state.notes, *(forecast.notes if forecast else ())]

    def book(self, portfolio: PortfolioSpec, sample: Sample | None = None) -> Book:
        """The portfolio at this close, on the window's assets unless a `sample` of others is given."""
        forecast = self.forecast if portfolio.rule == "min_es" else None
        if sample is not None and sample.assets != self.window.assets:
            return build_book(portfolio, sample, forecast, True, self._alive)
        if id(portfolio) not in self._books:
            self._books[id(portfolio)] = portfolio, build_book(portfolio, self.window, forecast, True, self._alive)
        return self._books[id(portfolio)][1]

    def assess(self, portfolio: PortfolioSpec) -> tuple[list[Row], list[Note], set[str]]:
        """The portfolio's value, VaR and ES by book and level, its own notes, and the assets that it depends on."""
        self._alive(0)
        levels, model, forecast = self._options.confidence, self.model, self.forecast
        book = self.book(portfolio, model.sample)
        kept = kept_book(portfolio, book, self._losses)
        loss = forecast.revalue(kept)
        measures = loss.measures(levels)
        own = [*book.notes, *review_figures(model, forecast, self._options.outlook, kept, loss, levels, measures)]
        parts: dict[str | None, Book] = {path: book.select(members) for path, members in sub_books(book).items()}
        parts[None] = book
        held = {path: {model.sample.assets[row] for row in part.factors_held} for path, part in parts.items()}
        codes = {path: _warning_codes([*bearing_on(self.notes, held[path]), *own]) for path in parts}
        by_book = book_figures(forecast, loss, kept, levels, self._alive)
        rows = [
            Row(
                date=self.day,
                portfolio=portfolio.name,
                book=path,
                confidence=level,
                value=parts[path].value,
                var=var,
                es=es,
                warnings=codes[path],
            )
            for level, whole, books in zip(levels, measures, by_book, strict=True)
            for path, var, es in [(None, whole.var + 0.0, whole.es), *((b.book, b.var, b.es) for b in books)]
        ]
        return rows, own, held[None]

    def unassessed(self, portfolio: PortfolioSpec, cause: str) -> tuple[list[Row], list[Note], set[str]]:
        """As `assess`, for a portfolio that cannot be valued: rows without figures, and a warning."""
        rows = [
            Row(date=self.day, portfolio=portfolio.name, book=None, confidence=level, warnings=["no_forecast"])
            for level in self._options.confidence
        ]
        return rows, [warning("no_forecast", f"it has no VaR on this day. {cause}")], set()

    def losses_by(self, later: "Close", portfolio: PortfolioSpec) -> dict[str | None, float]:
        """What the portfolio as it stood at this close, and each of its books, had lost by the next."""
        book = self.book(portfolio)
        losses = book.position_losses(self._moves_to(later.window)[:, None], np.arange(len(book.ids)))[:, 0]
        parts = [(None, list(range(len(losses)))), *sub_books(book).items()]
        return {path: float(losses[members].sum()) + 0.0 for path, members in parts}

    def probability(self, portfolio: PortfolioSpec, loss: float) -> float:
        """That the portfolio loses no more than this on the next day, as forecast at this close."""
        book = kept_book(portfolio, self.book(portfolio, self.model.sample), self._losses)
        return float(self.forecast.revalue(book).cdf(np.array([loss]))[0])

    def _moves_to(self, later: Sample) -> Array:
        """An asset that has left the later window has stopped trading, and so has not moved."""
        assert self.window.prices is not None and later.prices is not None
        before, quotes = self.window.prices[-1], dict(zip(later.assets, later.prices[-1], strict=True))
        after = [quotes.get(asset, quote) for asset, quote in zip(self.window.assets, before, strict=True)]
        convention = self.window.convention
        return convention.to_moves(convention.changes_between(np.column_stack([before, after]))[:, 0])


def _warning_codes(notes: Iterable[Note]) -> list[str]:
    return sorted({note.code for note in notes if note.severity == "warning"})

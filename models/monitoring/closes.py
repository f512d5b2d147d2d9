"""The market at one close, and any portfolio valued there."""

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.arrays import Array
from models.assessment.contributions import book_figures, sub_books
from models.assessment.kept_losses import CACHE_BYTES, LossCache, kept_book
from models.assessment.review import review_figures
from models.data.panel import Panel
from models.data.sample import Sample
from models.data.screening import sample_notes
from models.errors import FitError
from models.methods.interface import FittedModel
from models.monitoring.limit_checks import LimitBasis
from models.monitoring.rows import Row
from models.monitoring.timeline import Estimator
from models.notes import Note, relevant_to, warning
from models.portfolios.exposures import build_book, unit_of
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress
from models.risk.book import Book
from models.risk.loss import Forecast
from models.rolling.estimation import Estimate
from models.rolling.late_prices import late_price_notes


@dataclass(frozen=True, eq=False)
class Modelled:
    """What takes long to work out at a close. It rests on the prices, actions and settings up to that day alone."""

    window: Sample
    estimate: Estimate
    forecast: Forecast | None
    data_notes: list[Note]
    """About the prices, and about a refit that failed."""

    @property
    def nbytes(self) -> int:
        """Roughly."""
        model = self.estimate.state.model
        return (model.nbytes if model else 0) + (self.forecast.nbytes if self.forecast else 0)


class Close:
    """The market at one day's close. The model is moved there, and scenarios drawn, only if they are needed."""

    def __init__(
        self, estimator: Estimator, day: dt.date, alive: Progress, review: bool = True, known: Modelled | None = None
    ) -> None:
        self.day, self._estimator, self._alive, self._review, self._known = day, estimator, alive, review, known
        self._closes, self.options = estimator.timeline.closes, estimator.timeline.options_on(day)
        self._place = self._closes.last_by(day)
        self.window = known.window if known else self._closes.window(self._place, self.options.window, review=review)
        self._books: dict[int, tuple[PortfolioSpec, Book]] = {}
        self._losses = LossCache(CACHE_BYTES)

    @cached_property
    def modelled(self) -> Modelled:
        """The model, its forecast and the notes on their data."""
        if self._known:
            return self._known
        estimate, forecast = self._estimator.with_forecast(self._estimator.estimate_on(self.day, self._review))
        return Modelled(self.window, estimate, forecast, self._data_notes(estimate) if self._review else [])

    def _data_notes(self, estimate: Estimate) -> list[Note]:
        assert estimate.state.model is not None
        of_model = set(estimate.state.model.notes)
        notes = [note for note in (*self.window.notes, *sample_notes(self.window)) if note in of_model]
        notes += late_price_notes(self._closes, self._place, self.window)
        if failure := estimate.state.failure:
            fitted = self._closes.dates[estimate.fitted]
            message = f"The refit failed, so the parameters of {fitted} stay. Check the latest prices. {failure}"
            notes.append(warning("failed_refit", message))
        return notes

    @property
    def fitted(self) -> dt.date:
        """The day of the refit whose parameters are in use."""
        return self._closes.dates[self.modelled.estimate.fitted]

    @property
    def age(self) -> int:
        """The days since that refit."""
        return self._place - self.modelled.estimate.fitted

    @property
    def model(self) -> FittedModel:
        """The model, moved to this close."""
        model = self.modelled.estimate.state.model
        assert model is not None
        return model

    @property
    def forecast(self) -> Forecast:
        """The assets' joint distribution for the next day."""
        if self.modelled.forecast is None:
            failure = self.modelled.estimate.state.failure
            raise FitError("no_forecast", f"The model gives no forecast, and could not be refitted. {failure}")
        return self.modelled.forecast

    @cached_property
    def prices(self) -> Panel:
        """All of them up to this close."""
        return self._closes.panel_until(self.day)

    @property
    def basis(self) -> LimitBasis:
        """What limits are measured on."""
        return LimitBasis(
            model=self.model,
            outlook=self.options.outlook,
            forecast=lambda: self.forecast,
            book=lambda portfolio: self.book(portfolio, self.model.sample),
            prices=lambda: self.prices,
            refitted=not self.age,
            progress=self._alive,
        )

    @property
    def data_notes(self) -> list[Note]:
        """About the prices, and about a refit that failed."""
        return self.modelled.data_notes

    @cached_property
    def notes(self) -> list[Note]:
        """About the prices, the model and the forecast."""
        state, forecast = self.modelled.estimate.state, self.modelled.forecast
        notes = [*self.data_notes, *self.model.notes, *state.notes, *(forecast.notes if forecast else ())]
        return list(dict.fromkeys(notes))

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
        levels, model = self.options.confidence, self.model
        book = self.book(portfolio, model.sample)
        kept = kept_book(portfolio, book, self._losses)
        forecast, loss, failure = self._estimator.revalue(self.modelled.estimate, self.forecast, kept, portfolio.name)
        measures = loss.measures(levels)
        own = [*book.notes, *review_figures(model, forecast, self.options.outlook, kept, loss, levels, measures)]
        if failure:
            own.append(
                warning("failed_refit", f"its losses could not be fitted, so an earlier day's stand in. {failure}")
            )
        parts: dict[str | None, Book] = {path: book.select(members) for path, members in sub_books(book).items()}
        parts[None] = book
        held = {path: {model.sample.assets[row] for row in part.factors_held} for path, part in parts.items()}
        codes = {path: warning_codes([*relevant_to(self._warnings, held[path]), *own]) for path in parts}
        by_book = book_figures(forecast, loss, kept, levels, self._alive)
        rows = [
            Row(
                date=self.day,
                portfolio=portfolio.name,
                book=path,
                confidence=level,
                unit=unit_of(portfolio),
                value=parts[path].value,
                var=var,
                es=es,
                warnings=codes[path],
            )
            for level, whole, books in zip(levels, measures, by_book, strict=True)
            for path, var, es in [(None, whole.var + 0.0, whole.es), *((b.book, b.var, b.es) for b in books)]
        ]
        return rows, own, held[None]

    @cached_property
    def _warnings(self) -> list[Note]:
        return [note for note in self.notes if note.severity == "warning"]

    def unassessed(self, portfolio: PortfolioSpec, cause: str) -> tuple[list[Row], list[Note], set[str]]:
        """As `assess`, for a portfolio that cannot be valued: rows without figures, and a warning."""
        about = {"date": self.day, "portfolio": portfolio.name, "book": None, "unit": unit_of(portfolio)}
        rows = [Row(**about, confidence=level, warnings=["no_forecast"]) for level in self.options.confidence]
        return rows, [warning("no_forecast", f"it has no VaR on this day. {cause}")], set()

    def position_losses(self, later: "Close", portfolio: PortfolioSpec) -> Array:
        """What each position of the portfolio as it stood at this close had lost by the next."""
        book = self.book(portfolio)
        return book.position_losses(self._moves_to(later)[:, None], np.arange(len(book.ids)))[:, 0]

    def losses_by(self, later: "Close", portfolio: PortfolioSpec) -> dict[str | None, float]:
        """What the portfolio as it stood at this close, and each of its books, had lost by the next."""
        losses = self.position_losses(later, portfolio)
        return {path: float(losses[own].sum()) + 0.0 for path, own in books_of(self.book(portfolio)).items()}

    def probability(self, portfolio: PortfolioSpec, loss: float) -> float:
        """That the portfolio loses no more than this on the next day, as forecast at this close."""
        book = kept_book(portfolio, self.book(portfolio, self.model.sample), self._losses)
        revalued = self._estimator.revalue(self.modelled.estimate, self.forecast, book, portfolio.name)
        return float(revalued.loss.cdf(np.array([loss]))[0])

    def _moves_to(self, later: "Close") -> Array:
        return self._closes.moves_between(self.window, later.window)


def books_of(book: Book) -> dict[str | None, list[int]]:
    """The positions of the whole, under None, and of each sub-book."""
    return dict([(None, list(range(len(book.ids)))), *sub_books(book).items()])


def warning_codes(notes: Iterable[Note]) -> list[str]:
    """What a row shows of these notes."""
    return sorted({note.code for note in notes if note.severity == "warning"})

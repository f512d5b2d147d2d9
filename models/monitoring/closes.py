"""The market at one close, and any portfolio valued there."""

import datetime as dt
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.arrays import Array
from models.assessment.contributions import sub_books
from models.assessment.funds import Fund, benchmark_lost
from models.assessment.kept_losses import CACHE_BYTES, KeptBook, LossCache, kept_book, value_together
from models.assessment.passing_time import at_horizon
from models.assessment.review import review_figures
from models.data.panel import Panel
from models.data.sample import Sample
from models.data.screening import sample_notes
from models.errors import FitError, ModelError
from models.methods.interface import FittedModel
from models.monitoring.limit_figures import LimitBasis
from models.monitoring.rows import OPEN_DAY, Row
from models.monitoring.timeline import Estimator
from models.notes import Note, name_some, relevant_to, warning
from models.portfolios.exposures import unit_of
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress
from models.risk.book import Book
from models.risk.loss import Forecast, RiskMeasures
from models.rolling.closes import Moves
from models.rolling.estimation import Estimate, Revalued
from models.rolling.late_prices import late_price_notes
from models.rolling.positions import realised_losses, rolling_book


@dataclass(frozen=True, eq=False)
class Modelled:
    """What takes long to work out at a close. It rests on the prices, actions and settings up to that day alone."""

    window: Sample
    estimate: Estimate
    forecast: Forecast | None
    data_notes: list[Note] | None
    """About the prices, and about a refit that failed. None if the prices were not reviewed."""

    @property
    def nbytes(self) -> int:
        """Roughly."""
        model = self.estimate.state.model
        return (model.nbytes if model else 0) + (self.forecast.nbytes if self.forecast else 0)


class Close:
    """The market at one day's close. The model is moved there, and scenarios drawn, only if they are needed."""

    def __init__(
        self,
        estimator: Estimator,
        day: dt.date,
        alive: Progress,
        review: bool = True,
        known: Modelled | None = None,
        is_open: bool = False,
    ) -> None:
        self.day, self.timeline, self._closes = day, estimator.timeline, estimator.timeline.closes
        self._estimator, self._alive, self._review = estimator, alive, review
        self.is_open = is_open
        """Whether the day still waits for prices."""
        self.known = known = None if known and review and known.data_notes is None else known
        """`modelled`, once that has been worked out."""
        self.options = self.timeline.options_on(day)
        self.place = self._closes.last_by(day)
        self.window = known.window if known else self._closes.window(self.place, self.options.window, review=review)
        self._books: dict[int, tuple[PortfolioSpec, Book]] = {}
        self._kept: dict[int, tuple[PortfolioSpec, Book]] = {}
        self._losses = LossCache(CACHE_BYTES)
        self._moves: dict[dt.date, Moves] = {}

    @property
    def modelled(self) -> Modelled:
        """The model, its forecast and the notes on their data."""
        if self.known is None:
            estimate, forecast = self._estimator.with_forecast(self._estimator.estimate_on(self.day, self._review))
            self.known = Modelled(self.window, estimate, forecast, self._data_notes(estimate) if self._review else None)
        return self.known

    def _data_notes(self, estimate: Estimate) -> list[Note]:
        assert estimate.state.model is not None
        of_model = set(estimate.state.model.notes)
        notes = [note for note in (*self.window.notes, *sample_notes(self.window)) if note in of_model]
        notes += late_price_notes(self._closes, self.place, self.window)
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
    def parameter_ages(self) -> dict[str, object]:
        """As fields of a risk answer. A model counts its own age by rows gained, and a window gains none."""
        ages = {"fitted_as_of": self.fitted, "parameter_age": self.place - self.modelled.estimate.fitted}
        return ages if self.model.has_parameters else {}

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
            forecast=lambda asked: self.forecast if asked.horizon == 1 else self.model.forecast(asked, self._alive),
            book=lambda portfolio: kept_book(portfolio, self.book(portfolio, self.model.sample), self._losses),
            prices=lambda: self.prices,
            refitted=self.fitted == self.day,
            time=self.options.time,
            progress=self._alive,
            names=self.timeline.names_on(self.day),
            split=[action.asset for action in self._closes.actions_at(self.place) if action.type == "split"],
        )

    @property
    def data_notes(self) -> list[Note]:
        """About the prices, and about a refit that failed."""
        return self._as_far_as_known(self.modelled.data_notes or [])

    @property
    def missing_price_notes(self) -> list[Note]:
        """Those of `data_notes` that say that the day is open or a price is late. They need no model."""
        return self._as_far_as_known(late_price_notes(self._closes, self.place, self.window))

    def _as_far_as_known(self, notes: list[Note]) -> list[Note]:
        """An open day says so, and a price that it still waits for is not late."""
        if not self.is_open:
            return notes
        message = f"{self.day} is open, so its figures may change. Send the other prices, or null for a closed market."
        return [warning(OPEN_DAY, message), *(n for n in notes if (n.code, n.dates) != ("late_price", (self.day,)))]

    @cached_property
    def notes(self) -> list[Note]:
        """About the prices, the model and the forecast."""
        state, forecast = self.modelled.estimate.state, self.modelled.forecast
        notes = [*self.data_notes, *self.model.notes, *state.notes, *(forecast.notes if forecast else ())]
        return list(dict.fromkeys(notes))

    def undeclared_notes(self, held: Collection[str]) -> list[Note]:
        """A warning if any of the assets held came without factors, among series that have them."""
        assets = sorted(asset for asset in self.timeline.undeclared if asset in held)
        message = (
            f"{name_some(assets)} came without a currency or a scale, so the quotes are taken as they stand, in the "
            "portfolio's currency. To state them, send a price again with factors and revise."
        )
        return [warning("undeclared_series", message, assets)] if assets else []

    def doubts(self, held: Collection[str]) -> list[Note]:
        """The warnings on the data of the assets held, for an answer on this close's model."""
        notes = [*relevant_to(self.data_notes, held), *self.undeclared_notes(held)]
        return [note for note in notes if note.severity == "warning"]

    def without_lost_benchmarks(self, portfolios: Sequence[PortfolioSpec]) -> tuple[list[PortfolioSpec], list[Note]]:
        """As in the rows, a benchmark that can no longer be valued does not cost its portfolio the other figures."""
        lost = {each.name: cause for each in portfolios if (cause := benchmark_lost(each, self.window))}
        kept = [each.model_copy(update={"benchmark": None}) if each.name in lost else each for each in portfolios]
        return kept, [warning("benchmark_left_out", cause, portfolios=[name]) for name, cause in lost.items()]

    def book(self, portfolio: PortfolioSpec, sample: Sample | None = None) -> Book:
        """The portfolio at this close, on the window's assets unless a `sample` of others is given."""
        forecast = self.forecast if portfolio.rule == "min_es" else None
        if sample is not None and sample.assets != self.window.assets:
            return rolling_book(portfolio, sample, forecast, self._alive)
        if id(portfolio) not in self._books:
            self._books[id(portfolio)] = portfolio, rolling_book(portfolio, self.window, forecast, self._alive)
        return self._books[id(portfolio)][1]

    def expect(self, portfolios: Iterable[PortfolioSpec]) -> None:
        """Say that these portfolios will be revalued in this order. It only saves time."""
        books = []
        for portfolio in portfolios:
            with suppress(ModelError):
                books.append(self._scenario_book(portfolio))
        value_together(books)

    def _scenario_book(self, portfolio: PortfolioSpec) -> Book:
        """The portfolio's book as the scenarios value it."""
        self._alive(0)
        if id(portfolio) not in self._kept:
            book = at_horizon(self.book(portfolio, self.model.sample), self.window, 1, self.options.time)
            self._kept[id(portfolio)] = portfolio, kept_book(portfolio, book, self._losses)
        return self._kept[id(portfolio)][1]

    def _revalued(self, portfolio: PortfolioSpec) -> tuple[Book, Revalued]:
        book = self._scenario_book(portfolio)
        return book, self._estimator.revalue(self.modelled.estimate, self.forecast, book, portfolio.name)

    def figures(self, portfolio: PortfolioSpec) -> list[Row]:
        """The portfolio's VaR and ES, by level and book."""
        book, (forecast, loss, _) = self._revalued(portfolio)
        return self._rows(portfolio, book, forecast, loss.measures(self.options.confidence))

    def _rows(self, portfolio: PortfolioSpec, book: Book, forecast: Forecast, whole: list[RiskMeasures]) -> list[Row]:
        """A sub-book that the method cannot fit has no figures."""
        levels, measures = self.options.confidence, dict[str | None, list[RiskMeasures]]()
        for path, members in books_of(book).items():
            self._alive(0)
            measures[path] = whole if len(members) == len(book.ids) else []
            if not measures[path] and path and isinstance(book, KeptBook):
                with suppress(ModelError):
                    measures[path] = forecast.revalue(book.sub_book(path, members)).measures(levels)
        about = {"date": self.day, "portfolio": portfolio.name, "unit": unit_of(portfolio)}
        return [
            Row(**about, book=path, confidence=level, **({"var": own[k].var + 0.0, "es": own[k].es} if own else {}))
            for k, level in enumerate(levels)
            for path, own in measures.items()
        ]

    def assess(self, portfolio: PortfolioSpec) -> tuple[list[Row], list[Note], set[str]]:
        """The portfolio's `figures` with values and warnings, its own notes, and the assets that it depends on."""
        book, (forecast, loss, failure) = self._revalued(portfolio)
        model, options, levels = self.model, self.options, self.options.confidence
        rows = self._rows(portfolio, book, forecast, measures := loss.measures(levels))
        own = [
            *book.notes,
            *review_figures(model, forecast, options.outlook, book, loss, levels, measures, options.time),
        ]
        if failure:
            message = f"its losses could not be fitted, so those of an earlier day stand in. {failure}"
            own.append(warning("failed_refit", message))
        parts = {path: book.select(members) if path else book for path, members in books_of(book).items()}
        held = {path: {model.sample.assets[row] for row in part.factors_held.tolist()} for path, part in parts.items()}
        if portfolio.benchmark:
            with suppress(ModelError):  # a limit that needs the benchmark says what is wrong with it
                held[None] |= {model.sample.assets[row] for row in Fund(portfolio, book, model.sample).factors.tolist()}
        added = {
            path: {"value": part.value, "warnings": sorted({*self._codes_for(held[path]), *warning_codes(own)})}
            for path, part in parts.items()
        }
        return [row.model_copy(update=added[row.book]) for row in rows], own, held[None]

    def _codes_for(self, held: set[str]) -> list[str]:
        return [code for code, assets in self._warned.items() if assets is None or not held.isdisjoint(assets)]

    @cached_property
    def _warned(self) -> dict[str, set[str] | None]:
        """The assets that each warning's code concerns; None if it concerns whatever is held."""
        found: dict[str, set[str]] = {}
        for note in self.notes:
            if note.severity == "warning":
                found.setdefault(note.code, set()).update(note.assets)
        return {**found, **dict.fromkeys(warning_codes(relevant_to(self.notes, ())))}

    def unassessed(self, portfolio: PortfolioSpec, cause: str) -> tuple[list[Row], list[Note], set[str]]:
        """As `assess`, for a portfolio that cannot be valued: rows without figures, and a warning."""
        about = {"date": self.day, "portfolio": portfolio.name, "book": None, "unit": unit_of(portfolio)}
        rows = [Row(**about, confidence=level, warnings=["no_forecast"]) for level in self.options.confidence]
        return rows, [warning("no_forecast", f"it has no VaR on this day. {cause}")], set()

    def position_losses(self, later: "Close", portfolio: PortfolioSpec) -> Array:
        """What each position of the portfolio as it stood at this close had lost by the next."""
        book = self.book(portfolio)
        aged = book.at(later.day) if self.options.time == "passes" else book
        return realised_losses(portfolio, aged, self.moves_to(later))

    def losses_by(self, later: "Close", portfolio: PortfolioSpec) -> dict[str | None, float]:
        """What the portfolio as it stood at this close, and each of its books, had lost by the next."""
        losses = self.position_losses(later, portfolio)
        return {path: float(losses[own].sum()) + 0.0 for path, own in books_of(self.book(portfolio)).items()}

    def probability(self, portfolio: PortfolioSpec, loss: float) -> float:
        """That the portfolio loses no more than this on the next day, as forecast at this close."""
        return float(self._revalued(portfolio)[1].loss.cdf(np.array([loss]))[0])

    def moves_to(self, later: "Close") -> Moves:
        """Those of the window's assets."""
        if later.day not in self._moves:
            self._moves[later.day] = self._closes.moves_between(self.window, later.window)
        return self._moves[later.day]


def books_of(book: Book) -> dict[str | None, list[int]]:
    """The positions of the whole, under None, and of each sub-book."""
    return dict([(None, list(range(len(book.ids)))), *sub_books(book).items()])


def warning_codes(notes: Iterable[Note]) -> list[str]:
    """What a row shows of these notes."""
    return sorted({note.code for note in notes if note.severity == "warning"})

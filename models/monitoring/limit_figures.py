"""The figure behind each limit at one close. All portfolios and limits share one simulation per horizon."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.arrays import Integers
from models.assessment.contributions import sub_books
from models.assessment.funds import Fund
from models.assessment.kept_losses import KeptBook
from models.assessment.passing_time import at_horizon
from models.assessment.review import review_figures
from models.assessment.stress.moves import MarketMove, shock_moves
from models.assessment.stress.periods import period_moves
from models.assessment.stress.request import StressScenario
from models.assessment.stress.stressed_var import PastDays, Replay
from models.data.panel import Panel
from models.errors import InputError
from models.methods.interface import FittedModel
from models.monitoring.limits import Limit
from models.notes import Note, relevant_to
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress, no_progress
from models.risk.book import Book
from models.risk.loss import Forecast, Loss, RiskMeasures
from models.risk.settings import ForecastSettings, PastPeriod, StressedHistory, Time

_KEPT_LOSSES = 64
"""Loss distributions kept with one set of scenarios, for the other limits on the same books."""


@dataclass(frozen=True)
class LimitBasis:
    """The model and the market at one close. Nothing is called unless a limit needs it."""

    model: FittedModel
    outlook: ForecastSettings
    """The settings of the one-day forecast."""
    forecast: Callable[[ForecastSettings], Forecast]
    """The model's forecast, from a caller that may have kept it."""
    book: Callable[[PortfolioSpec], Book]
    """A portfolio's `kept_book` as it is held at this close, on the model's sample, with time frozen."""
    prices: Callable[[], Panel]
    """All prices up to this close."""
    refitted: bool
    """Whether the model was fitted on this day."""
    time: Time = "frozen"
    progress: Progress = no_progress
    names: Mapping[str, str] = field(default_factory=dict)
    """The names at this close of assets that a limit may know by others."""
    split: Collection[str] = ()
    """The assets that have split at this close."""


class Figure(NamedTuple):
    """What a limit measures."""

    value: float | None
    """None if the method does not give it."""
    notes: Sequence[Note] = ()
    """Each written to follow the limit's name."""
    period: tuple[date | None, date | None] = (None, None)
    """Of a stressed VaR."""


def check_fund(limit: Limit, fund: Fund) -> None:
    """Refuse a limit that needs a benchmark or a NAV which the portfolio lacks, or whose risk is all left out."""
    _check_modelled(fund.book, "portfolio")
    if limit.needs_benchmark and fund.portfolio.benchmark is None:
        raise InputError("no_benchmark", "The portfolio has no benchmark. Send it with one.")
    if limit.needs_nav and fund.nav is None:
        raise InputError(
            "no_nav", "The portfolio's value is not positive, so it cannot be the NAV. Send it with a nav."
        )
    if limit.needs_benchmark:
        fund.check_benchmark()


def _check_modelled(book: Book, kind: str) -> None:
    """A figure of 0 would read as a limit that is kept."""
    if book.unmodelled and not len(book.factors_held):
        raise InputError("nothing_modelled", f"None of the {kind}'s risk is modelled. See the other warnings.")


def _sub_book(book: Book, path: str) -> Book:
    members = sub_books(book).get(path)
    if members is None or not isinstance(book, KeptBook):
        raise InputError("unmatched_limit", "The portfolio has no such book. Check its path.")
    part = book.sub_book(path, members)
    _check_modelled(part, "book")
    return part


class _Scenarios:
    """One horizon's forecast, from the model or from a `replay`, with the latest losses that were taken on it."""

    def __init__(self, forecast: Forecast, replay: Replay | None = None) -> None:
        self.forecast, self.replay = forecast, replay
        self._losses: dict[Hashable, Loss] = {}

    def loss(self, name: Hashable, book: Book) -> Loss:
        if name not in self._losses:
            if len(self._losses) == _KEPT_LOSSES:
                del self._losses[next(iter(self._losses))]
            self._losses[name] = self.forecast.revalue(book)
        return self._losses[name]


class LimitFigures:
    """Measures limits, and keeps what they share. Only the latest scenarios are kept, so ask by horizon and period."""

    def __init__(self, basis: LimitBasis, portfolios: Mapping[str, PortfolioSpec]) -> None:
        self._basis, self._portfolios = basis, portfolios
        self._sample = basis.model.sample
        self._funds: dict[str, Fund] = {}
        self._shocked: dict[str, MarketMove] = {}
        self._latest: dict[Hashable, _Scenarios] = {}

    def measure(self, limit: Limit, period: PastPeriod | None = None) -> Figure:
        """The figure in the limit's unit, or a ModelError. `period` is the worst year, if that need not be sought."""
        self._basis.progress(0)
        fund = self._fund(limit.portfolio)
        check_fund(limit, fund)
        book = _sub_book(fund.book, limit.book) if limit.book else fund.book
        if limit.measure == "leverage":
            return Figure(fund.share(book.gross_notional))
        if limit.measure == "tracking_error":
            active = fund.active_loss(self._scenarios(limit.horizon).forecast, self._at_horizon(book, limit))
            return Figure(fund.tracking_error(active, limit.horizon), fund.benchmark_notes())
        if limit.scenario:
            return self._stress_loss(limit, limit.scenario.renamed(self._basis.names), fund, book)
        return self._tail_loss(limit, period or limit.history, fund, book)

    def _fund(self, name: str) -> Fund:
        if name not in self._funds:
            portfolio = self._portfolios[name]
            self._funds[name] = Fund(portfolio, self._basis.book(portfolio), self._sample)
        return self._funds[name]

    def _stress_loss(self, limit: Limit, scenario: StressScenario, fund: Fund, book: Book) -> Figure:
        held = fund.factors if limit.needs_benchmark else book.factors_held
        move = self._move(scenario, held)

        def loss_of(any_book: Book) -> float:
            return float(any_book.losses(move.moves[:, None])[0])

        return _in_unit(Figure(loss_of(book), self._relevant(move.notes, held)), limit, fund, loss_of)

    def _tail_loss(self, limit: Limit, history: StressedHistory | None, fund: Fund, book: Book) -> Figure:
        """VaR or ES, or with a `history` the stressed VaR."""
        assert limit.confidence is not None
        levels = [limit.confidence]
        held = fund.factors if limit.needs_benchmark else book.factors_held
        closes = self._past.closes_for(history, book, limit.confidence) if history else None
        scenarios = self._scenarios(limit.horizon, history, closes)
        forecast, replay = scenarios.forecast, scenarios.replay
        book = self._at_horizon(book, limit)
        loss = scenarios.loss((limit.portfolio, limit.book), book)
        measures = loss.measures(levels)

        notes = self._relevant([*replay.notes(held), *self._past.history.notes] if replay else forecast.notes, held)
        basis, outlook = self._basis, self._outlook(limit.horizon)
        notes += review_figures(basis.model, forecast, outlook, book, loss, levels, measures, basis.time, bool(replay))
        notes = [note for note in notes if _bears_on(limit, loss, note)]

        def of_benchmark(benchmark: Book) -> float | None:
            shared = scenarios.loss(benchmark.exposures.tobytes(), benchmark)  # with the funds that have the same
            return _var_or_es(limit, shared.measures(levels)[0])

        figure = Figure(_var_or_es(limit, measures[0]), notes, replay.period if replay else (None, None))
        return _in_unit(figure, limit, fund, of_benchmark)

    def _relevant(self, notes: Sequence[Note], held: Integers) -> list[Note]:
        return relevant_to(notes, {self._sample.assets[row] for row in held.tolist()})

    def _at_horizon(self, book: Book, limit: Limit) -> Book:
        return at_horizon(book, self._sample, limit.horizon, self._basis.time)

    def _outlook(self, horizon: int) -> ForecastSettings:
        return replace(self._basis.outlook, horizon=horizon)

    def _scenarios(
        self, horizon: int, history: StressedHistory | None = None, closes: Integers | None = None
    ) -> _Scenarios:
        """The model's, or those of the days between these `closes` of a past period."""
        key = (horizon, repr(history), None if closes is None else closes.tobytes())
        if key not in self._latest:
            self._latest.clear()  # so that two simulations are never in memory together
            outlook = self._outlook(horizon)
            if history and closes is not None:
                replay = self._past.replay(history, closes)
                self._latest[key] = _Scenarios(replay.model.forecast(outlook, self._basis.progress), replay)
            else:
                self._latest[key] = _Scenarios(self._basis.forecast(outlook))
        return self._latest[key]

    def _move(self, scenario: StressScenario, held: Integers) -> MarketMove:
        """Shocks take a simulation, so they move every factor once, for all portfolios."""
        if scenario.shocks is None:
            return period_moves(self._sample, self._past.history, scenario, held)
        if (key := scenario.model_dump_json()) not in self._shocked:
            basis, every = self._basis, np.arange(len(self._sample.assets))
            self._shocked[key] = shock_moves(basis.model, scenario, every, basis.outlook.seed, basis.progress)
        return self._shocked[key]

    @cached_property
    def _past(self) -> PastDays:
        return PastDays(self._sample, self._basis.prices())


def _var_or_es(limit: Limit, measures: RiskMeasures) -> float | None:
    return measures.es if limit.measure == "es" else measures.var


def _bears_on(limit: Limit, loss: Loss, note: Note) -> bool:
    """Whether the owner of a limit on this loss should act on a note. A monitor has no setting for the drift."""
    if note.code == "tail_bound" and limit.measure != "es":
        assert limit.confidence is not None
        return loss.bounds_lower_var(limit.confidence)
    return note.code != "drift_matters"


def _in_unit(loss: Figure, limit: Limit, fund: Fund, measure: Callable[[Book], float | None]) -> Figure:
    """A loss in the portfolio's unit, turned into the limit's. `measure` gives the same figure of the benchmark."""
    if limit.unit == "portfolio":
        return loss
    share = fund.share(loss.value)
    if limit.unit == "nav" or share is None:
        return loss._replace(value=share)
    of_benchmark = measure(fund.unit_benchmark)
    if of_benchmark is None:
        return loss._replace(value=None)
    if of_benchmark <= 0:
        raise InputError("no_benchmark", "The benchmark makes no loss by this measure. Choose another unit.")
    return loss._replace(value=share / of_benchmark, notes=[*loss.notes, *fund.benchmark_notes()])

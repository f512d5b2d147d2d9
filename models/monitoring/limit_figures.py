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
from models.assessment.kept_losses import CACHE_BYTES, LossCache, kept_book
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
from models.risk.averaging import AverageForecast
from models.risk.book import Book
from models.risk.loss import Forecast, Loss, RiskMeasures
from models.risk.scenarios import ScenarioForecast
from models.risk.settings import ForecastSettings, PastPeriod, StressedHistory, Time

_KEPT_LOSSES = 64
_HELD_BACK = 0.05
"""If so many more scenarios passed VaR, as a share of those that do, it would rise by a percent or two."""


@dataclass(frozen=True)
class LimitBasis:
    """The model and the market at one close. Nothing is called unless a limit needs it."""

    model: FittedModel
    outlook: ForecastSettings
    """The settings of the one-day forecast."""
    forecast: Callable[[ForecastSettings], Forecast]
    """The model's forecast, from a caller that may have kept it."""
    book: Callable[[PortfolioSpec], Book]
    """A portfolio as it is held at this close, on the model's sample, with time frozen."""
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


_Losses = tuple[Figure, float | None]
"""A portfolio's loss, and where it is needed that of its benchmark, as a share of the NAV."""


def _chosen(limit: Limit, measures: RiskMeasures) -> float | None:
    return measures.es if limit.measure == "es" else measures.var


def _bounds_move_var(forecast: Forecast, book: Book, var: float, confidence: float) -> bool:
    """Only scenarios that the tail bounds keep short of VaR can lower it. Those beyond it lower ES alone."""
    if isinstance(forecast, AverageForecast):
        return any(_bounds_move_var(each.forecast, book, var, confidence) for each in forecast.members)
    if not isinstance(forecast, ScenarioForecast) or not len(bounded := forecast.bounded_for(book)):
        return False
    losses, beyond = book.losses(forecast.returns[:, bounded]), forecast.returns.shape[1] * (1 - confidence)
    return int(np.count_nonzero((losses > var / 2) & (losses <= var))) > _HELD_BACK * beyond


def check_fund(limit: Limit, fund: Fund) -> None:
    """Refuse a limit that needs a benchmark or a NAV which the portfolio lacks, or whose risk is all left out."""
    if fund.book.unmodelled and not len(fund.book.factors_held):
        raise InputError("nothing_modelled", "None of the portfolio's risk is modelled. See the other warnings.")
    if limit.needs_benchmark and fund.portfolio.benchmark is None:
        raise InputError("no_benchmark", "The portfolio has no benchmark. Send it with one.")
    if limit.needs_nav and fund.nav is None:
        raise InputError(
            "no_nav", "The portfolio's value is not positive, so it cannot be the NAV. Send it with a nav."
        )
    if limit.needs_benchmark:
        fund.check_benchmark()


def _sub_book(book: Book, path: str) -> Book:
    if (members := sub_books(book).get(path)) is None:
        raise InputError("unmatched_limit", "The portfolio has no such book. Check its path.")
    return book.select(members)


@dataclass(frozen=True)
class _Scenarios:
    """One horizon's forecast, or that of a past period, with the losses that have been taken on it."""

    key: tuple[int, bytes]
    forecast: Forecast
    replay: Replay | None
    losses: dict[Hashable, Loss] = field(default_factory=dict)

    def loss(self, name: Hashable, book: Book) -> Loss:
        if name not in self.losses:
            if len(self.losses) == _KEPT_LOSSES:
                del self.losses[next(iter(self.losses))]
            self.losses[name] = self.forecast.revalue(book)
        return self.losses[name]


class LimitFigures:
    """Measures limits, and keeps what they share. Only the latest scenarios are kept, so ask by horizon and period."""

    def __init__(self, basis: LimitBasis, portfolios: Mapping[str, PortfolioSpec]) -> None:
        self._basis, self._portfolios, self._sample = basis, portfolios, basis.model.sample
        self._funds: dict[str, Fund] = {}
        self._position_losses = LossCache(CACHE_BYTES)
        self._shocked: dict[str, MarketMove] = {}
        self._latest: _Scenarios | None = None

    def measure(self, limit: Limit, period: PastPeriod | None = None) -> Figure:
        """The figure in the limit's unit, or a ModelError. `period` is the worst year, if that need not be sought."""
        self._basis.progress(0)
        check_fund(limit, fund := self._fund(limit.portfolio))
        book = _sub_book(fund.book, limit.book) if limit.book else fund.book
        if limit.measure == "leverage":
            return Figure(fund.share(book.gross_notional))
        if limit.measure == "tracking_error":
            active = fund.active_loss(self._scenarios(limit.horizon).forecast, self._aged(book, limit))
            return Figure(fund.tracking_error(active, limit.horizon), fund.benchmark_notes())
        if limit.scenario:
            own, of_benchmark = self._stress_loss(limit, limit.scenario.renamed(self._basis.names), fund, book)
        else:
            own, of_benchmark = self._tail_loss(limit, period or limit.history, fund, book)
        if limit.unit == "portfolio":
            return own
        share = fund.share(own.value)
        if limit.unit == "nav" or share is None or of_benchmark is None:
            return own._replace(value=share if limit.unit == "nav" else None)
        if of_benchmark <= 0:
            raise InputError("no_benchmark", "The benchmark makes no loss by this measure. Choose another unit.")
        return own._replace(value=share / of_benchmark, notes=[*own.notes, *fund.benchmark_notes()])

    def _fund(self, name: str) -> Fund:
        if name not in self._funds:
            portfolio = self._portfolios[name]
            book = kept_book(portfolio, self._basis.book(portfolio), self._position_losses)
            self._funds[name] = Fund(portfolio, book, self._sample)
        return self._funds[name]

    def _stress_loss(self, limit: Limit, scenario: StressScenario, fund: Fund, book: Book) -> _Losses:
        relative = limit.unit == "benchmark"
        move = self._move(scenario, held := fund.factors if relative else book.factors_held)
        own = Figure(float(book.losses(move.moves[:, None])[0]), self._relevant(move.notes, held))
        return own, float(fund.index.losses(move.moves[:, None])[0]) if relative else None

    def _tail_loss(self, limit: Limit, history: StressedHistory | None, fund: Fund, book: Book) -> _Losses:
        assert limit.confidence is not None
        basis, levels, relative = self._basis, [limit.confidence], limit.unit == "benchmark"
        held, aged = fund.factors if relative else book.factors_held, self._aged(book, limit)
        closes = self._past.closes_for(history, book, held, limit.confidence) if history else None
        scenarios, outlook = self._scenarios(limit.horizon, history, closes), self._outlook(limit.horizon)
        forecast, replay = scenarios.forecast, scenarios.replay
        loss = scenarios.loss((limit.portfolio, limit.book), aged)
        measures = loss.measures(levels)
        notes = self._relevant([*replay.notes(held), *self._past.history.notes] if replay else forecast.notes, held)
        notes += review_figures(basis.model, forecast, outlook, aged, loss, levels, measures, basis.time, bool(replay))
        notes = [note for note in notes if note.code != "drift_matters"]  # a monitor has no setting to act on it
        bounded = limit.measure != "es" and any(note.code == "tail_bound" for note in notes)
        if bounded and not _bounds_move_var(forecast, aged, measures[0].var, limit.confidence):
            notes = [note for note in notes if note.code != "tail_bound"]
        own = Figure(_chosen(limit, measures[0]), notes, replay.period if replay else (None, None))
        if not relative:
            return own, None
        shared = scenarios.loss(fund.index.exposures.tobytes(), fund.index)
        return own, _chosen(limit, shared.measures(levels)[0])

    def _relevant(self, notes: Sequence[Note], held: Integers) -> list[Note]:
        return relevant_to(notes, {self._sample.assets[row] for row in held.tolist()})

    def _aged(self, book: Book, limit: Limit) -> Book:
        return at_horizon(book, self._sample, limit.horizon, self._basis.time)

    def _outlook(self, horizon: int) -> ForecastSettings:
        return replace(self._basis.outlook, horizon=horizon)

    def _scenarios(
        self, horizon: int, history: StressedHistory | None = None, closes: Integers | None = None
    ) -> _Scenarios:
        """The model's, or those of the days between these `closes` of a past period."""
        basis, key = self._basis, (horizon, b"" if closes is None else closes.tobytes() + repr(history).encode())
        if self._latest is None or self._latest.key != key:
            self._latest = None  # so that two simulations are never in memory together
            replay = self._past.replay(history, closes) if history and closes is not None else None
            outlook = self._outlook(horizon)
            forecast = replay.model.forecast(outlook, basis.progress) if replay else basis.forecast(outlook)
            self._latest = _Scenarios(key, forecast, replay)
        return self._latest

    def _move(self, scenario: StressScenario, held: Integers) -> MarketMove:
        if scenario.shocks is None:
            return period_moves(self._sample, self._past.history, scenario, held)
        if (key := scenario.model_dump_json()) not in self._shocked:
            basis, every = self._basis, np.arange(len(self._sample.assets))
            self._shocked[key] = shock_moves(basis.model, scenario, every, basis.outlook.seed, basis.progress)
        return self._shocked[key]

    @cached_property
    def _past(self) -> PastDays:
        return PastDays(self._sample, self._basis.prices())

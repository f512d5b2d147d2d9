"""The figure behind each limit at one close. All portfolios and limits share one simulation per horizon."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property, partial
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
from models.assessment.stress.stressed_var import PastDays
from models.data.panel import Panel
from models.errors import InputError
from models.methods.interface import FittedModel
from models.monitoring.limits import Limit
from models.notes import Note, relevant_to
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress, no_progress
from models.risk.book import Book
from models.risk.loss import Forecast
from models.risk.settings import ForecastSettings, PastPeriod, Time


@dataclass(frozen=True)
class LimitBasis:
    """The model and the market at one close. Nothing is called unless a limit needs it."""

    model: FittedModel
    outlook: ForecastSettings
    """The settings of the one-day forecast."""
    forecast: Callable[[], Forecast]
    """The one-day forecast."""
    book: Callable[[PortfolioSpec], Book]
    """A portfolio as it is held at this close, on the model's sample, with time frozen."""
    prices: Callable[[], Panel]
    """All prices up to this close."""
    refitted: bool
    """Whether the model was fitted on this day."""
    time: Time = "frozen"
    progress: Progress = no_progress
    simulate: Callable[[ForecastSettings], Forecast] | None = None
    """The model's forecast for a longer horizon, from a caller that keeps them."""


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


class LimitFigures:
    """Measures limits, and keeps what they share. Only one horizon's scenarios are kept, so ask by horizon."""

    def __init__(self, basis: LimitBasis, portfolios: Mapping[str, PortfolioSpec]) -> None:
        self._basis, self._portfolios, self._sample = basis, portfolios, basis.model.sample
        self._funds: dict[str, Fund] = {}
        self._position_losses = LossCache(CACHE_BYTES)
        self._shocked: dict[str, MarketMove] = {}
        self._simulated: tuple[int, Forecast] | None = None

    def measure(self, limit: Limit, period: PastPeriod | None = None) -> Figure:
        """The figure in the limit's unit, or a ModelError. `period` is the worst year, if that need not be sought."""
        self._basis.progress(0)
        check_fund(limit, fund := self._fund(limit.portfolio))
        book = _sub_book(fund.book, limit.book) if limit.book else fund.book
        of_benchmark = fund.benchmark_notes() if limit.needs_benchmark else []
        if limit.measure == "leverage":
            return Figure(fund.share(book.gross_notional))
        if limit.measure == "tracking_error":
            active = fund.active_loss(self._forecast(limit.horizon), self._aged(book, limit))
            return Figure(fund.tracking_error(active, limit.horizon), of_benchmark)
        if limit.unit != "benchmark":
            (own,) = self._losses(limit, [book], period)
            return own._replace(value=fund.share(own.value)) if limit.unit == "nav" else own
        assert fund.benchmark is not None
        own, base = self._losses(limit, [book, fund.benchmark], period)
        if base.value is not None and base.value <= 0:
            raise InputError("no_benchmark", "The benchmark makes no loss by this measure. Choose another unit.")
        ratio = None if own.value is None or base.value is None else own.value / base.value
        return own._replace(value=ratio, notes=[*own.notes, *of_benchmark])

    def _fund(self, name: str) -> Fund:
        if name not in self._funds:
            portfolio = self._portfolios[name]
            book = kept_book(portfolio, self._basis.book(portfolio), self._position_losses)
            self._funds[name] = Fund(portfolio, book, self._sample)
        return self._funds[name]

    def _losses(self, limit: Limit, books: Sequence[Book], period: PastPeriod | None) -> list[Figure]:
        """The limit's measure of each book, on the same scenarios. The first is the portfolio's."""
        basis, held = self._basis, np.unique(np.concatenate([book.factors_held for book in books]))
        assets, outlook = {self._sample.assets[row] for row in held}, replace(basis.outlook, horizon=limit.horizon)
        if limit.scenario:
            move = self._move(limit.scenario, held)
            notes = relevant_to(move.notes, assets)
            return [Figure(float(book.losses(move.moves[:, None])[0]), notes) for book in books]
        assert limit.confidence is not None
        levels, aged = [limit.confidence], [self._aged(book, limit) for book in books]
        if history := period or limit.history:
            replay = self._past.replay(history, self._past.closes_for(history, books[0], held, limit.confidence))
            forecast, dates = replay.model.forecast(outlook, basis.progress), replay.period
            notes = [*replay.notes(held), *self._past.history.notes]
        else:
            forecast, dates = self._forecast(limit.horizon), (None, None)
            notes = list(forecast.notes)
        losses = [forecast.revalue(book) for book in aged]
        measures = [loss.measures(levels) for loss in losses]
        notes = relevant_to(notes, assets) + review_figures(
            basis.model, forecast, outlook, aged[0], losses[0], levels, measures[0], basis.time, replayed=bool(history)
        )
        return [Figure(own.es if limit.measure == "es" else own.var, notes, dates) for (own,) in measures]

    def _aged(self, book: Book, limit: Limit) -> Book:
        return at_horizon(book, self._sample, limit.horizon, self._basis.time)

    def _forecast(self, horizon: int) -> Forecast:
        basis = self._basis
        if horizon == 1:
            return basis.forecast()
        if self._simulated is None or self._simulated[0] != horizon:
            self._simulated = None  # so that two horizons' scenarios are never in memory together
            simulate = basis.simulate or partial(basis.model.forecast, progress=basis.progress)
            self._simulated = horizon, simulate(replace(basis.outlook, horizon=horizon))
        return self._simulated[1]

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

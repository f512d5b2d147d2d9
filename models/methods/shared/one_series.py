"""What the methods that model one portfolio's losses share. They keep the returns, and fit when asked."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from models.arrays import Array, Dates, Integers
from models.errors import InputError
from models.filters.fitted import FittedFilter
from models.methods.completion import book_days, book_moves
from models.methods.interface import FittedModel
from models.methods.shared.simulation import horizon_note
from models.notes import Note
from models.progress import Progress, no_progress
from models.risk.book import Book, LinearBook
from models.risk.curvature import linear_stand_in, stretched
from models.risk.extremes.peaks import FilteredPeaks
from models.risk.extremes.series import SeriesTail
from models.risk.figure_notes import uncompounded_notes
from models.risk.loss import Forecast, Intervals, Loss, RiskMeasures
from models.risk.scenarios import ScenarioForecast, ScenarioLoss, past_days, var_rank
from models.risk.settings import ForecastSettings, IntervalOptions
from models.tails.inference import Interval

_TAIL_LEVELS = 1 - np.array([0.1, 0.07, 0.05, 0.035, 0.025, 0.015, 0.01, 0.005, 0.0025, 1e-3, 3e-4, 1e-4, 1e-5, 1e-6])
"""The levels at which a curved book is revalued."""
_DEEPEST_OBSERVED = 0.975
"""Beyond this level, past days are too few to rank a book's losses."""
_MOST_STRETCH = 30
"""Of the moves at that level. A very heavy tail would otherwise reach moves at which nothing can be valued."""
_TABULATED = 400


def check_losses_vary(losses: Array) -> None:
    """Refuse losses that differ only by rounding."""
    if np.ptp(losses) <= 1e-13 * np.abs(losses).max():
        raise InputError("constant_series", f"All {len(losses)} losses are the same, so they have no tail.")


def _split(
    figures: RiskMeasures, past: ScenarioLoss, confidence: float, carry: Array | float = 0.0
) -> tuple[Array, Array | None]:
    """The fitted figures, split as the worst past days split their ES. Each position keeps its own `carry`."""
    parts = past.contributions(min(confidence, max(0.5, 1 - 10 / len(past.losses))))[1] - carry
    shares, fixed = parts / (parts.sum() or math.inf), np.sum(carry)
    return (figures.var - fixed) * shares + carry, None if figures.es is None else (figures.es - fixed) * shares + carry


@dataclass(frozen=True, eq=False)
class TailLoss(Loss):
    """shift + factor · L, where L has the fitted tail."""

    tail: SeriesTail
    shift: float
    factor: float
    past: ScenarioLoss
    exposures: Array
    daily_mean: float
    scaled: bool
    """Whether the figures are stretched to a horizon or a stress, which ignores compounding."""
    volatilities: Array | float = 1.0
    """Of the past days, if a filter tells them apart."""
    filter_notes: Sequence[Note] = ()
    most: float = math.inf
    """All that the book can lose."""
    carry: Array | float = 0.0
    """What time alone costs each position. Its sum is a part of `shift`."""

    def measures(self, confidences: Sequence[float]) -> list[RiskMeasures]:
        fitted = (self.tail.measures(confidence).moved(self.shift, self.factor) for confidence in confidences)
        return [RiskMeasures(min(var, self.most), es and min(es, self.most)) for var, es, _, _ in fitted]

    def cdf(self, losses: Array) -> Array:
        return self.tail.cdf((losses - self.shift) / self.factor)

    def mean(self) -> float:
        """That of the past losses, or a filter's forecast of it, scaled as the figures are."""
        return self.shift + self.factor * self.daily_mean

    def spread(self) -> float:
        return self.factor * self.tail.spread()

    def contributions(self, confidence: float) -> tuple[Array, Array | None]:
        return _split(self.measures([confidence])[0], self.past, confidence, self.carry)

    def intervals(self, confidences: Sequence[float], options: IntervalOptions) -> list[Intervals]:
        return [each.moved(self.shift, self.factor) for each in self.tail.intervals(confidences, options)]

    def notes(self, confidences: Sequence[float], measures: Sequence[RiskMeasures]) -> list[Note]:
        uncompounded = uncompounded_notes(self.exposures, measures, self.scaled)
        return [*uncompounded, *self.tail.notes(confidences), *self.filter_notes]

    def interval_notes(self) -> list[Note]:
        return self.tail.interval_notes()


class _CurvedLoss(Loss):
    """The loss of a book that cannot be scaled, from the tail that was fitted to a `linear` stand-in for it.

    For each level, the past days are stretched until the stand-in loses its fitted VaR at that level, and the book is
    revalued on them in full. So a book that follows one factor loses what it loses at that factor's quantile.
    """

    def __init__(self, linear: TailLoss, revalued: Callable[[Array], ScenarioLoss]) -> None:
        """`revalued` gives the book's losses on the past days, each stretched by its own factor."""
        self._linear = linear
        self._fitted = np.array([each.var for each in linear.measures(_TAIL_LEVELS.tolist())])
        days = len(linear.past.losses)
        weights = np.ones(days) / linear.volatilities
        ranks = [var_rank(days, min(level, _DEEPEST_OBSERVED)) - 1 for level in _TAIL_LEVELS]

        # A level's stretch takes the stand-in's past loss of that rank to its fitted VaR.
        past_losses = np.sort(weights * linear.past.losses)
        by_spread = linear.spread() / past_losses.std()  # for a stand-in that seldom loses
        stretches = [
            var / loss if min(var, loss) > 0 else by_spread
            for var, loss in zip(self._fitted, past_losses[ranks], strict=True)
        ]
        deepest = stretches[ranks.index(ranks[-1])]  # that of the deepest level which the past days can rank

        ranked = (np.sort(revalued(min(each, _MOST_STRETCH * deepest) * weights).losses) for each in stretches)
        self._quantiles = np.maximum.accumulate([losses[rank] for losses, rank in zip(ranked, ranks, strict=True)])
        self._past = revalued(deepest * weights)

        # The quantile function: the stretched days up to the first level, then a curve in -ln(1 - level).
        knots = -np.log1p(-_TAIL_LEVELS)
        depths = np.linspace(knots[0], knots[-1], _TABULATED)
        body = np.minimum(np.sort(self._past.losses)[: ranks[0]], self._quantiles[0])
        self._levels = np.append((np.arange(len(body)) + 0.5) / days, -np.expm1(-depths))
        self._losses = np.append(body, PchipInterpolator(knots, self._quantiles)(depths))

    def measures(self, confidences: Sequence[float]) -> list[RiskMeasures]:
        found = []
        for confidence, linear in zip(confidences, self._linear.measures(confidences), strict=True):
            levels = np.r_[confidence, self._levels[self._levels > confidence], 1]
            losses = np.interp(levels, self._levels, self._losses)
            es = float(losses[0] + np.trapezoid(losses - losses[0], levels) / (1 - confidence))
            found.append(RiskMeasures(float(losses[0]), None if linear.es is None else es))
        return found

    def cdf(self, losses: Array) -> Array:
        return np.interp(losses, self._losses, self._levels)

    def mean(self) -> float:
        return self._past.mean()

    def spread(self) -> float:
        return self._past.spread()

    def contributions(self, confidence: float) -> tuple[Array, Array | None]:
        return _split(self.measures([confidence])[0], self._past, confidence)

    def intervals(self, confidences: Sequence[float], options: IntervalOptions) -> list[Intervals]:
        """The stand-in's, at the book's losses. Those of ES keep their distance from the estimate."""

        def mapped(ends: Interval, linear: float | None, own: float | None) -> Interval:
            if linear is None or own is None:
                return None, None
            shift = own - float(np.interp(linear, self._fitted, self._quantiles))
            low, high = (end and shift + float(np.interp(end, self._fitted, self._quantiles)) for end in ends)
            return low, high

        figures = zip(self._linear.measures(confidences), self.measures(confidences), strict=True)
        return [
            Intervals(mapped(ends.var, linear.var, own.var), mapped(ends.es, linear.es, own.es))
            for ends, (linear, own) in zip(self._linear.intervals(confidences, options), figures, strict=True)
        ]

    def notes(self, confidences: Sequence[float], measures: Sequence[RiskMeasures]) -> list[Note]:
        return [*self._linear.tail.notes(confidences), *self._linear.filter_notes]

    def interval_notes(self) -> list[Note]:
        return self._linear.interval_notes()


class NoLoss(ScenarioLoss):
    """Of a portfolio that holds nothing that moves, and so has no tail to fit."""

    def intervals(self, confidences: Sequence[float], options: IntervalOptions) -> list[Intervals]:
        return [Intervals((0.0, 0.0), (0.0, 0.0))] * len(confidences)


class SeriesForecast(Forecast):
    """Fits each book's own series: the losses that its own past days would give today's positions."""

    def __init__(self, model: FittedModel, outlook: ForecastSettings, filtered: bool) -> None:
        self._model, self._outlook, self._filtered = model, outlook, filtered
        self._row = outlook.volatility_day(model.sample)
        self._stretch = outlook.volatility_scale * math.sqrt(outlook.horizon)

    @abstractmethod
    def _fit(self, past: ScenarioLoss, exposures: Array, dates: Dates | None, day: int | None) -> TailLoss:
        """The loss over the horizon of a linear book with these `past` losses. `day` takes that one's volatility."""

    @cached_property
    def _past(self) -> ScenarioForecast:
        return past_days(self._model.whole_sample)

    def loss(self, exposures: Array) -> Loss:
        return self.revalue(LinearBook(exposures))

    def revalue(self, book: Book) -> Loss:
        sample = self._model.sample
        if len(days := book_days(sample, book)) < len(sample):
            history = ScenarioForecast(book_moves(self._model.whole_sample, book, days), simulated=False)
            try:
                return self._on_days(book, days, history)
            except InputError as error:  # the window was judged long enough with its closed days
                if not error.code.startswith("too_few_"):
                    raise
        return self._on_days(book, np.arange(len(sample)), self._past)

    def _on_days(self, book: Book, days: Integers, history: ScenarioForecast) -> Loss:
        """The loss from the `history` of these rows of the sample."""
        sample, moves = self._model.sample, history.returns
        past = history.revalue(book)
        is_constant = np.allclose(past.losses, past.losses[0], rtol=1e-9, atol=0)
        is_riskless = is_constant and np.ptp(moves[book.factors_held], axis=1).sum() < 1e-12
        # A sample in which nothing moves at all is refused by the fit below.
        if is_riskless and (sample.returns.any() or not len(book.factors_held)):
            return NoLoss(history, book, past.losses)
        dates = None if sample.dates is None else sample.dates[days]
        day = None if self._row is None else min(int(np.searchsorted(days, self._row)), len(days) - 1)
        if isinstance(book, LinearBook) or (self._stretch == 1 and not self._filtered):
            return self._fit(past, book.exposures, dates, day)
        if (stand_in := linear_stand_in(sample, book, moves, past.losses, self._stretch)) is not None:
            return _CurvedLoss(
                replace(self._fit(history.loss(stand_in), stand_in, dates, day), most=math.inf),
                lambda factors: ScenarioForecast(stretched(sample, book, moves, factors), False).revalue(book),
            )
        carry = float(book.time_losses.sum())  # it is that of the whole horizon, and so is not scaled
        fitted = self._fit(ScenarioLoss(history, book, past.losses - carry), book.exposures, dates, day)
        return replace(fitted, shift=fitted.shift + carry, most=fitted.most + carry, carry=book.time_losses)


class _TailForecast(SeriesForecast):
    _model: "OneSeriesModel"

    def __init__(self, model: "OneSeriesModel", outlook: ForecastSettings) -> None:
        super().__init__(model, outlook, filtered=bool(getattr(model.spec, "filter", None)))
        self._means, self._driftless = model.whole_sample.returns.mean(axis=0), outlook.drift == "zero"
        self.drift = None if self._driftless else self._stretch * self._means
        rule = f"the moves of one {model.sample.period.name} are multiplied by the square root of {outlook.horizon}"
        self.notes = horizon_note(outlook, rule, model.sample.period)

    def _fit(self, past: ScenarioLoss, exposures: Array, dates: Dates | None, day: int | None) -> TailLoss:
        tail, stretch = self._model.tail(self._model.spec, past.losses, dates, day), self._stretch
        if not isinstance(tail, FilteredPeaks):
            shift = stretch * float(exposures @ self._means) if self._driftless else 0.0
            return TailLoss(tail, shift, stretch, past, exposures, float(past.losses.mean()), stretch > 1)
        mean, volatility = tail.filter.first_day(day=day)
        gain = mean + volatility * float(tail.filter.residuals.mean())
        shift = stretch * gain if self._driftless else 0.0
        volatilities = tail.filter.volatility if isinstance(tail.filter, FittedFilter) else 1.0
        return TailLoss(tail, shift, stretch, past, exposures, -gain, stretch > 1, volatilities)

    def scenarios(self) -> Array:
        """The past days, scaled as the figures are: these methods have no joint distribution."""
        removed = self._means[:, None] if self._driftless else 0.0
        sample = self._model.whole_sample
        return sample.convention.to_moves(self._stretch * (np.ascontiguousarray(sample.returns.T) - removed))

    @property
    def nbytes(self) -> int:
        return self._model.sample.returns.nbytes + self._model.nbytes


@dataclass(frozen=True, eq=False)
class OneSeriesModel(FittedModel):
    @classmethod
    def tail(cls, spec: object, losses: Array, dates: Dates | None = None, day: int | None = None) -> SeriesTail:
        """The fit to one series of losses. `day` takes that past day's volatility."""
        check_losses_vary(losses)
        return cls._tail(spec, losses, dates, day)

    @classmethod
    @abstractmethod
    def _tail(cls, spec: Any, losses: Array, dates: Dates | None, day: int | None) -> SeriesTail: ...

    def forecast(self, outlook: ForecastSettings, progress: Progress = no_progress) -> Forecast:
        self.check_outlook(self.spec, self.sample, outlook)
        return _TailForecast(self, outlook)

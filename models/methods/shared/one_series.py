"""What the methods that model one portfolio's losses share. They keep the returns, and fit when asked."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from models.arrays import Array, Dates
from models.errors import InputError
from models.methods.interface import FittedModel
from models.methods.shared.simulation import horizon_note
from models.notes import Note
from models.progress import Progress, no_progress
from models.risk.book import Book, LinearBook
from models.risk.extremes.filtered_peaks import FilteredPeaks
from models.risk.extremes.series import SeriesTail
from models.risk.figure_notes import uncompounded_notes
from models.risk.loss import Forecast, Intervals, Loss, RiskMeasures
from models.risk.scenarios import ScenarioLoss, past_days
from models.risk.settings import ForecastSettings, IntervalOptions


def check_losses_vary(losses: Array) -> None:
    """Refuse losses that differ only by rounding."""
    if np.ptp(losses) <= 1e-13 * np.abs(losses).max():
        raise InputError("constant_series", f"All {len(losses)} losses are the same, so they have no tail.")


class TailLoss(Loss):
    """shift + factor · L, where L has the fitted tail."""

    def __init__(
        self,
        tail: SeriesTail,
        shift: float,
        factor: float,
        past: ScenarioLoss,
        exposures: Array,
        daily_mean: float,
        scaled: bool,
    ) -> None:
        """`scaled` says that the figures are stretched to a horizon or a stress, which ignores compounding."""
        self._daily_mean, self._scaled = daily_mean, scaled
        self._tail, self._shift, self._factor, self._past, self._exposures = tail, shift, factor, past, exposures

    def measures(self, confidences: Sequence[float]) -> list[RiskMeasures]:
        return [self._tail.measures(confidence).moved(self._shift, self._factor) for confidence in confidences]

    def cdf(self, losses: Array) -> Array:
        return self._tail.cdf((losses - self._shift) / self._factor)

    def mean(self) -> float:
        """That of the past losses, or a filter's forecast of it, scaled as the figures are."""
        return self._shift + self._factor * self._daily_mean

    def contributions(self, confidence: float) -> tuple[Array, Array | None]:
        """The fitted figures, split as the worst past days split their ES."""
        ((var, es, _, _),) = self.measures([confidence])
        parts = self._past.contributions(min(confidence, max(0.5, 1 - 10 / len(self._past.losses))))[1]
        shares = parts / (parts.sum() or math.inf)
        return var * shares, None if es is None else es * shares

    def intervals(self, confidences: Sequence[float], options: IntervalOptions) -> list[Intervals]:
        return [each.moved(self._shift, self._factor) for each in self._tail.intervals(confidences, options)]

    def notes(self, confidences: Sequence[float], measures: Sequence[RiskMeasures]) -> list[Note]:
        return uncompounded_notes(self._exposures, measures, self._scaled) + self._tail.notes(confidences)

    def interval_notes(self) -> list[Note]:
        return self._tail.interval_notes()


class NoLoss(ScenarioLoss):
    """Of a portfolio that holds nothing, and so has no tail to fit."""

    def intervals(self, confidences: Sequence[float], options: IntervalOptions) -> list[Intervals]:
        return [Intervals((0.0, 0.0), (0.0, 0.0))] * len(confidences)


class _TailForecast(Forecast):
    def __init__(self, model: "OneSeriesModel", outlook: ForecastSettings) -> None:
        self._model, self._day = model, outlook.volatility_day(model.sample)
        self._factor = outlook.volatility_scale * math.sqrt(outlook.horizon)
        self._past = past_days(model.whole_sample)
        self._means, self._driftless = model.whole_sample.returns.mean(axis=0), outlook.drift == "zero"
        self.drift = None if self._driftless else self._factor * self._means
        rule = f"the figures for one {model.sample.period.name} are multiplied by the square root of {outlook.horizon}"
        self.notes = horizon_note(outlook, rule, model.sample.period)

    def loss(self, exposures: Array) -> Loss:
        return self.revalue(LinearBook(exposures))

    def revalue(self, book: Book) -> Loss:
        """The tail of the losses that the past days would give today's positions."""
        past, exposures = self._past.revalue(book), book.exposures
        if not len(book.factors_held):
            return NoLoss(self._past, book, past.losses)
        tail = self._model.tail(self._model.spec, past.losses, self._model.sample.dates, self._day)
        shift = self._factor * self._expected_gain(tail, exposures) if self._driftless else 0.0
        daily_mean = -self._expected_gain(tail, exposures) if isinstance(tail, FilteredPeaks) else past.mean()
        return TailLoss(tail, shift, self._factor, past, exposures, daily_mean, self._factor > 1)

    def _expected_gain(self, tail: SeriesTail, exposures: Array) -> float:
        """Over one day. A filter has a forecast of its own."""
        if not isinstance(tail, FilteredPeaks):
            return float(exposures @ self._means)
        mean, volatility = tail.filter.first_day(day=self._day)
        return mean + volatility * float(tail.filter.residuals.mean())

    def scenarios(self) -> Array:
        """The past days, scaled as the figures are: these methods have no joint distribution."""
        removed = self._means[:, None] if self._driftless else 0.0
        sample = self._model.whole_sample
        return sample.convention.to_moves(self._factor * (np.ascontiguousarray(sample.returns.T) - removed))

    @property
    def nbytes(self) -> int:
        return self._past.nbytes + self._model.nbytes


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

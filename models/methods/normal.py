"""The variance-covariance method: L = -Σ aᵢrᵢ with normal log returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr

from models import timing
from models.arrays import Array
from models.data.sample import Sample
from models.diagnostics.ewma import best_decay, ewma_covariance, ewma_variances
from models.methods.completion import Completion
from models.methods.histories import own_columns
from models.methods.interface import Cost, FitContext
from models.methods.shared.gaussian import (
    GaussianModel,
    MultivariateNormal,
    normal_multiples,
    own_means,
    sample_covariance,
    weighted_covariance,
)
from models.methods.shared.simulation import first_day_note, horizon_note
from models.methods.summary import ModelSummary
from models.notes import Note, warning
from models.progress import Progress, no_progress
from models.risk.figure_notes import uncompounded_notes
from models.risk.loss import Forecast, Intervals, Loss, RiskMeasures
from models.risk.settings import ForecastSettings, IntervalOptions
from models.specs import NormalSpec


class _NormalLoss(Loss):
    """VaR = μ + zσ and ES = μ + σφ(z)/p."""

    def __init__(self, law: MultivariateNormal, exposures: Array) -> None:
        self._law, self._exposures = law, exposures
        self._mean, self._spread = float(-exposures @ law.mean), law.spread(exposures)

    def measures(self, confidences: Sequence[float]) -> list[RiskMeasures]:
        return [RiskMeasures(*normal_multiples(c)).moved(self._mean, self._spread) for c in confidences]

    def cdf(self, losses: Array) -> Array:
        return ndtr((losses - self._mean) / self._spread) if self._spread else np.where(losses < self._mean, 0.0, 1.0)

    def mean(self) -> float:
        return self._mean

    def spread(self) -> float:
        return self._spread

    def contributions(self, confidence: float) -> tuple[Array, Array]:
        """-aᵢμᵢ + k aᵢ(Σa)ᵢ/σ."""
        means = -self._exposures * self._law.mean
        spreads = self._exposures * (self._law.covariance @ self._exposures) / (self._spread or math.inf)
        var, es = normal_multiples(confidence)
        return means + var * spreads, means + es * spreads

    def intervals(self, confidences: Sequence[float], options: IntervalOptions) -> list[Intervals]:
        return self._law.intervals(self._exposures, confidences, self.measures(confidences), options)

    def notes(self, confidences: Sequence[float], measures: Sequence[RiskMeasures]) -> list[Note]:
        return uncompounded_notes(self._exposures, measures)


@dataclass(frozen=True, eq=False)
class _NormalForecast(Forecast):
    law: MultivariateNormal
    outlook: ForecastSettings
    notes: tuple[Note, ...] = ()
    drift: Array | None = None

    def loss(self, exposures: Array) -> Loss:
        return _NormalLoss(self.law, exposures)

    def scenarios(self) -> Array:
        return self.law.simple_returns(self.outlook)

    @property
    def nbytes(self) -> int:
        return 2 * self.law.covariance.nbytes


@dataclass(frozen=True, eq=False)
class NormalModel(GaussianModel):
    spec: NormalSpec
    decay: float | None
    """None for the sample covariance."""

    @classmethod
    def cost(cls, spec: NormalSpec, assets: int, observations: int, outlook: ForecastSettings) -> Cost:
        refit = timing.COVARIANCE(assets * observations, assets)
        search = timing.DECAY_SEARCH(assets * observations) if spec.decay == "auto" else 0.0
        forecast, portfolio = timing.NORMAL_FORECAST(assets**2), timing.NORMAL_LOSS(assets**2)
        return Cost(refit + search, refit, forecast, portfolio, timing.NORMAL_INTERVAL())

    @classmethod
    def fit(cls, spec: NormalSpec, sample: Sample, fitting: FitContext) -> Self:
        mean = own_means(sample) if spec.mean == "sample" else np.zeros(len(sample.assets))
        if spec.covariance == "sample":
            covariance, shrunk = sample_covariance(sample, spec.shrinkage)
            return cls(spec, sample, mean, covariance, len(sample), None, shrunk=shrunk)
        completion = fitting.once(Completion, lambda: Completion.fit(sample))
        model = cls(spec, sample, mean, np.empty((0, 0)), len(sample), None, completion=completion)
        kept = fitting.previous.decay if isinstance(fitting.previous, cls) and not fitting.reselect else None
        returns = model.whole_sample.returns
        return model._weighted(
            (kept or best_decay(returns[:, returns.any(axis=0)])) if spec.decay == "auto" else spec.decay
        )

    def _weighted(self, decay: float) -> Self:
        """With the EWMA covariance of its whole sample."""
        covariance, shrunk = weighted_covariance(self.sample, self.whole_sample.returns, decay, self.spec.shrinkage)
        return replace(self, covariance=covariance, decay=decay, shrunk=shrunk)

    def advance(self, sample: Sample, added: int) -> Self:
        if self.decay is None:
            return replace(self, sample=sample)
        if self.shrunk or sample.calendar.align == "own":
            return replace(self, sample=sample)._weighted(self.decay)
        news = ewma_covariance(sample.returns[len(sample) - added :], self.decay)
        return replace(self, sample=sample, covariance=self.decay**added * self.covariance + news)

    def forecast(self, outlook: ForecastSettings, progress: Progress = no_progress) -> Forecast:
        self.check_outlook(self.spec, self.sample, outlook)
        daily, freedom = self.covariance, self.fitted_to - 1.0
        if self.decay is not None:
            freedom = min(freedom, (1 + self.decay) / (1 - self.decay))
            if (day := outlook.volatility_day(self.sample)) is not None:
                ratios = self._volatilities[day] / np.maximum(np.sqrt(daily.diagonal()), 1e-150)
                daily = daily * np.outer(ratios, ratios)
        law = self.law(outlook, daily, self.fitted_to if self.spec.mean == "sample" else math.inf, freedom)
        period = self.sample.period
        rule = horizon_note(outlook, "the mean grows with time and the volatility with its square root", period)
        return _NormalForecast(law, outlook, rule + first_day_note(outlook, period) + law.notes, law.drift)

    @cached_property
    def _volatilities(self) -> Array:
        if self.decay is None:
            return np.broadcast_to(np.sqrt(self.covariance.diagonal()), self.sample.returns.shape)
        if not self.sample.calendar.has_gaps:
            return np.sqrt(ewma_variances(self.sample.returns, self.decay))
        variances = np.empty(self.sample.returns.shape)
        for index, own in enumerate(own_columns(self.sample)):  # a closed day has the variance of the next open one
            opened = self.sample.calendar.open[:, index]
            path = np.append(ewma_variances(own[:, None], self.decay), self.covariance[index, index])
            variances[:, index] = path[np.cumsum(opened) - opened]
        return np.sqrt(variances)

    def fit_notes(self) -> list[Note]:
        if self.decay is None or self.sample.calendar.has_gaps or (missing := self.decay ** len(self.sample)) < 0.01:
            return super().fit_notes()
        message = (
            f"With {len(self.sample)} returns the EWMA's weights sum to only {1 - missing:.2f}, so variances are too "
            "low. Widen the sample or lower decay."
        )
        return [*super().fit_notes(), warning("short_sample", message)]

    def _age_notes(self) -> list[Note]:
        """An EWMA's covariance moves with every update, so it does not go stale."""
        return super()._age_notes() if self.decay is None else []

    def summary(self, parent: ModelSummary | None = None) -> ModelSummary:
        return super().summary(parent).model_copy(update={"decay": self.decay})

    def _own_series(self, index: int) -> dict[str, Array]:
        returns, volatility = self.sample.column(index), self._volatilities[self.sample.calendar.open[:, index], index]
        residuals = (returns - self.mean[index]) / np.maximum(volatility, 1e-150)
        return {"return": returns, "volatility": volatility, "residual": residuals}

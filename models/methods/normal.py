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
from models.methods.interface import Cost, FitContext
from models.methods.shared.gaussian import GaussianModel, MultivariateNormal, normal_multiples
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
        returns = sample.returns
        mean = returns.mean(axis=0) if spec.mean == "sample" else np.zeros(returns.shape[1])
        if spec.covariance == "sample":
            return cls(spec, sample, mean, np.atleast_2d(np.cov(returns, rowvar=False)), len(sample), None)
        kept = fitting.previous.decay if isinstance(fitting.previous, cls) and not fitting.reselect else None
        decay = (kept or best_decay(returns)) if spec.decay == "auto" else spec.decay
        return cls(spec, sample, mean, ewma_covariance(returns, decay), len(sample), decay)

    def advance(self, sample: Sample, added: int) -> Self:
        if self.decay is None:
            return replace(self, sample=sample)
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
        return _NormalForecast(law, outlook, rule + first_day_note(outlook, period), law.drift)

    @cached_property
    def _volatilities(self) -> Array:
        if self.decay is None:
            return np.broadcast_to(np.sqrt(self.covariance.diagonal()), self.sample.returns.shape)
        return np.sqrt(ewma_variances(self.sample.returns, self.decay))

    def fit_notes(self) -> list[Note]:
        if self.decay is None or (missing := self.decay ** len(self.sample)) < 0.01:
            return []
        message = (
            f"With {len(self.sample)} returns the EWMA's weights sum to only {1 - missing:.2f}, so variances are too "
            "low. Widen the sample or lower decay."
        )
        return [warning("short_sample", message)]

    def _age_notes(self) -> list[Note]:
        """An EWMA's covariance moves with every update, so it does not go stale."""
        return super()._age_notes() if self.decay is None else []

    def summary(self, parent: ModelSummary | None = None) -> ModelSummary:
        return super().summary(parent).model_copy(update={"decay": self.decay})

    def series(self) -> dict[str, dict[str, Array]]:
        series = super().series()
        for index, columns in enumerate(series.values()):
            columns["volatility"] = np.array(self._volatilities[:, index])
            columns["residual"] = (columns["return"] - self.mean[index]) / np.maximum(columns["volatility"], 1e-150)
        return series

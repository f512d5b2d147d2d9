"""Jointly normal log returns, which the normal and Monte Carlo methods share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from models.arrays import Array
from models.copulas.correlation import shrinkage_note
from models.copulas.incomplete.notes import overlap_notes
from models.data.changes import LOG_RETURNS, ReturnConvention
from models.data.sample import Sample
from models.filters.unfiltered import no_moving_volatility
from models.methods.completion import completion_notes
from models.methods.histories import own_columns, paired, short_assets, short_history_notes
from models.methods.interface import FittedModel
from models.methods.summary import ModelSummary, NextDay
from models.notes import Note
from models.numerics.draws import Draws
from models.risk.loss import Intervals, RiskMeasures, percentile_intervals
from models.risk.settings import ForecastSettings, IntervalOptions
from models.risk.supported_moves import bound_response
from models.specs import MonteCarloSpec, NormalSpec


def normal_multiples(confidence: float) -> tuple[float, float]:
    """VaR and ES of a standard normal loss: z and φ(z)/p."""
    z = float(ndtri(confidence))
    return z, math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / (1 - confidence)


@dataclass(frozen=True, eq=False)
class MultivariateNormal:
    """Log returns over the horizon."""

    mean: Array
    covariance: Array
    mean_error: float
    """The standard error of an estimated mean over the horizon, in standard deviations over the horizon."""
    freedom: float
    """The degrees of freedom of the covariance's estimate."""
    drift: Array | None = None
    """The part of `mean` that no stress accounts for."""
    convention: ReturnConvention = LOG_RETURNS
    notes: tuple[Note, ...] = ()

    def spread(self, exposures: Array) -> float:
        return math.sqrt(max(float(exposures @ self.covariance @ exposures), 0.0))

    @cached_property
    def _factor(self) -> Array:
        """A with Σ = AAᵀ, the largest principal component first."""
        values, vectors = np.linalg.eigh(self.covariance)
        vectors *= np.where(vectors.sum(axis=0) < 0, -1, 1)
        return np.ascontiguousarray((vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1])

    def simple_returns(self, outlook: ForecastSettings) -> Array:
        """exp(μ + Aε) - 1, one row per asset."""
        returns = np.empty((len(self.mean), outlook.scenarios))
        for draws in Draws(outlook.seed, outlook.scenarios).batches(len(self.mean)):
            returns[:, draws.columns] = self.mean[:, None] + self._factor @ draws.normals(len(self.mean))
        return self.convention.to_moves(returns, out=returns)

    def errors(self, confidences: Sequence[float], options: IntervalOptions) -> list[Intervals]:
        """Intervals around 0 for a loss of standard deviation 1: of variance 1/n + k²/(2(n - 1)), or bootstrapped."""
        assert options.interval is not None
        multiples = [normal_multiples(confidence) for confidence in confidences]
        if options.interval_method == "analytic":
            z = float(ndtri((1 + options.interval) / 2))
            reaches = [[z * math.sqrt(self.mean_error**2 + k * k / (2 * self.freedom)) for k in ks] for ks in multiples]
            return [Intervals((-var, var), (-es, es)) for var, es in reaches]
        rng = np.random.default_rng(options.seed)
        means = self.mean_error * rng.standard_normal(options.bootstrap_samples)
        spreads = np.sqrt(rng.chisquare(self.freedom, options.bootstrap_samples) / self.freedom)
        replicates = [
            [RiskMeasures(*ks).moved(m, s - 1) for ks in multiples] for m, s in zip(means, spreads, strict=True)
        ]
        return percentile_intervals(replicates, len(confidences), options)

    def intervals(
        self,
        exposures: Array,
        confidences: Sequence[float],
        measures: Sequence[RiskMeasures],
        options: IntervalOptions,
        spread: float | None = None,
    ) -> list[Intervals]:
        """Around the `measures`. `spread` is the loss's standard deviation, where the exposures do not give it."""
        spread = self.spread(exposures) if spread is None else spread
        return [
            errors.moved(0, spread).shifted(var, es or 0.0)
            for errors, (var, es, _, _) in zip(self.errors(confidences, options), measures, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class GaussianModel(FittedModel):
    mean: Array
    covariance: Array
    fitted_to: int
    """How many returns gave the parameters."""
    shrunk: tuple[int, ...] = field(default=(), kw_only=True)
    """The assets whose correlations were shrunk."""

    @property
    def has_parameters(self) -> bool:
        return True

    @classmethod
    def check_outlook(cls, spec: NormalSpec | MonteCarloSpec, sample: Sample, outlook: ForecastSettings) -> None:
        if outlook.volatility_date and not (isinstance(spec, NormalSpec) and spec.covariance == "ewma"):
            raise no_moving_volatility()

    @property
    def parameter_age(self) -> int:
        return len(self.sample) - self.fitted_to

    def law(self, outlook: ForecastSettings, daily: Array, mean_days: float, freedom: float) -> MultivariateNormal:
        """hμ and hΣ; with shocks given, the first day takes the conditional mean and covariance."""
        daily = daily * outlook.volatility_scale**2
        mean = self.mean if outlook.drift == "fitted" else np.zeros(len(self.mean))
        first_mean, first, notes = mean, daily, tuple[Note, ...]()
        if shocks := outlook.shocks(self.sample):
            held = list(shocks)
            surprises = [
                ndtri(shock.quantile) * math.sqrt(daily[asset, asset])
                if shock.move is None
                else self.sample.convention.change_of(asset, shock.move) - mean[asset]
                for asset, shock in shocks.items()
            ]
            slopes = np.linalg.lstsq(daily[np.ix_(held, held)], daily[held])[0].T
            slopes[held] = np.eye(len(held))
            first_mean, notes = bound_response(self.sample, mean + slopes @ surprises, held)
            first = daily - slopes @ daily[held]
            first[held] = first[:, held] = 0
        later = outlook.horizon - 1
        mean_error = math.sqrt(outlook.horizon / mean_days) if outlook.drift == "fitted" else 0.0
        total, covariance = first_mean + later * mean, first + later * daily
        return MultivariateNormal(
            total, covariance, mean_error, freedom, outlook.horizon * mean, self.sample.convention, notes
        )

    def fit_notes(self) -> list[Note]:
        sample = self.sample
        notes = [shrinkage_note(sample.assets, self.fitted_to, self.shrunk)] if self.shrunk else []
        if self.completion:
            notes += completion_notes(sample)
        elif sample.calendar.has_gaps:
            notes += overlap_notes(paired(sample, own_columns(sample)), sample.assets)
        return notes + short_history_notes(sample, short_assets(sample), "the volatility rests on few days")

    def next_days(self) -> list[NextDay]:
        spreads = np.sqrt(self.covariance.diagonal())
        return [NextDay(mean=mean, volatility=spread) for mean, spread in zip(self.mean, spreads, strict=True)]

    def summary(self, parent: ModelSummary | None = None) -> ModelSummary:
        spreads = np.maximum(np.sqrt(self.covariance.diagonal()), 1e-150)
        correlation = np.clip(self.covariance / np.outer(spreads, spreads), -1, 1)
        return super().summary(parent).model_copy(update={"correlation": correlation.tolist()})

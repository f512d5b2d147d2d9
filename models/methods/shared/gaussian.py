"""Jointly normal log returns, which the normal and Monte Carlo methods share, and the estimates of their moments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from models.arrays import Array
from models.copulas.correlation import fewest_for_correlation, shrinkage_note
from models.copulas.incomplete.estimation import estimate_dependence, overlap_notes
from models.copulas.interface import clip
from models.data.changes import LOG_RETURNS, ReturnConvention
from models.data.sample import Sample
from models.diagnostics.ewma import ewma_covariance
from models.filters.fitted import no_moving_volatility
from models.methods.completion import completion_notes
from models.methods.histories import one_day_changes, own_columns, short_assets, short_history_notes
from models.methods.interface import FittedModel
from models.methods.summary import ModelSummary, NextDay
from models.notes import Note
from models.numerics.draws import Draws
from models.numerics.shrinkage import shrinkage_weight, shrunk_covariance
from models.risk.loss import Intervals, RiskMeasures, percentile_intervals
from models.risk.settings import ForecastSettings, IntervalOptions
from models.risk.supported_moves import bound_response
from models.specs import MonteCarloSpec, NormalSpec

_TINY = 1e-150
"""Stands in for a volatility of zero as a divisor."""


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

    @property
    def replays_completed_days(self) -> bool:
        return False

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
            notes += overlap_notes(one_day_changes(sample, own_columns(sample)), sample.assets)
        return notes + short_history_notes(sample, short_assets(sample), "the volatility rests on few days")

    def next_days(self) -> list[NextDay]:
        spreads = np.sqrt(self.covariance.diagonal())
        return [NextDay(mean=mean, volatility=spread) for mean, spread in zip(self.mean, spreads, strict=True)]

    def summary(self, parent: ModelSummary | None = None) -> ModelSummary:
        spreads = np.maximum(np.sqrt(self.covariance.diagonal()), _TINY)
        correlation = np.clip(self.covariance / np.outer(spreads, spreads), -1, 1)
        return super().summary(parent).model_copy(update={"correlation": correlation.tolist()})


class Covariance(NamedTuple):
    """A covariance of one row's changes."""

    matrix: Array
    shrunk: tuple[int, ...] = ()
    """The assets whose correlations were shrunk."""


def own_means(sample: Sample) -> Array:
    """The mean of each asset's own changes."""
    return sample.returns.sum(axis=0) / sample.calendar.counts


def sample_covariance(sample: Sample, shrinkage: bool) -> Covariance:
    """With divisor n - 1. Given gaps, variances are of own changes and correlations of one-day changes, by EM."""
    if sample.calendar.has_gaps:
        return _incomplete_covariance(sample, shrinkage)
    if shrinkage and shrinkage_weight(len(sample.assets), len(sample)):
        return Covariance(shrunk_covariance((sample.returns - own_means(sample)).T), tuple(range(len(sample.assets))))
    return Covariance(np.atleast_2d(np.cov(sample.returns, rowvar=False)))


def _incomplete_covariance(sample: Sample, shrinkage: bool) -> Covariance:
    rows = one_day_changes(sample, columns := own_columns(sample))
    spreads = np.array([own.std(ddof=1) for own in columns])
    moving = np.flatnonzero(np.nanstd(rows, axis=1) > 0)
    rows, correlation, shrunk = rows[moving], np.eye(len(columns)), []
    if len(moving) > 1:
        scores = (rows - np.nanmean(rows, axis=1, keepdims=True)) / np.nanstd(rows, axis=1, keepdims=True)
        singular = (~np.isnan(rows)).sum(axis=1).min() < fewest_for_correlation(len(moving))
        fitted = estimate_dependence(
            clip(ndtr(scores)), student=False, shrinkage=shrinkage or bool(singular), volatilities=spreads[moving]
        )
        correlation[np.ix_(moving, moving)], shrunk = fitted.correlation.matrix, moving[list(fitted.shrunk)].tolist()
    return Covariance(correlation * np.outer(spreads, spreads), tuple(shrunk))


def weighted_covariance(sample: Sample, whole: Array, decay: float, shrinkage: bool) -> Covariance:
    """The EWMA covariance of the sample's `whole` rows (days × assets).

    On own calendars it gives only the correlations. Each variance is then the EWMA of the asset's own changes, with
    weights that sum to 1, so that neither a closed day nor a short history lowers it.
    """
    found = Covariance(ewma_covariance(whole, decay))
    if shrinkage and shrinkage_weight(len(sample.assets), len(sample)):
        weights = (1 - decay) * decay ** np.arange(len(whole) - 1.0, -1, -1)
        matrix = shrunk_covariance(whole.T * np.sqrt(weights * (len(whole) - 1)))
        found = Covariance(matrix, tuple(range(len(sample.assets))))
    if not sample.calendar.has_gaps:
        return found
    variances = [ewma_covariance(own[:, None], decay).item() / (1 - decay ** len(own)) for own in own_columns(sample)]
    ratios = np.sqrt(variances) / np.maximum(np.sqrt(found.matrix.diagonal()), _TINY)
    return found._replace(matrix=found.matrix * ratios[:, None] * ratios)

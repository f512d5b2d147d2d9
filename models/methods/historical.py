"""Historical simulation: today's exposures on each past return."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import bdtr, ndtri

from models import timing
from models.arrays import Array
from models.data.sample import Sample
from models.filters.fitted import Unfiltered
from models.methods.completion import complete_sample
from models.methods.histories import own_columns
from models.methods.interface import Cost, FittedModel
from models.methods.shared.simulation import from_past_days, past_days_cost
from models.progress import Progress, no_progress
from models.risk.book import Book
from models.risk.loss import Intervals, allow_for_skew, percentile_intervals
from models.risk.scenarios import ScenarioForecast, ScenarioLoss, sample_measures, var_rank
from models.risk.settings import ForecastSettings, IntervalOptions
from models.specs import HistoricalSpec
from models.tails.inference import Interval


def order_statistic_interval(ordered: Array, confidence: float, coverage: float) -> Interval:
    """[L₍ᵢ₎, L₍ⱼ₎], each missing the quantile with probability at most (1 - coverage)/2, by the binomial law."""
    count, miss = len(ordered), (1 - coverage) / 2
    at_most = bdtr(np.arange(count), count, confidence)  # [k]: the quantile is below L₍ₖ₊₁₎
    low, high = int(np.searchsorted(at_most, miss, "right")) - 1, int(np.searchsorted(at_most, 1 - miss))
    return (float(ordered[low]) if low >= 0 else None), (float(ordered[high]) if high < count else None)


def normal_es_interval(ordered: Array, confidence: float, coverage: float) -> Interval:
    """ES ± z √((Var(L | L > VaR) + c (ES - VaR)²)/(n p)); it needs two losses beyond VaR."""
    var, es, _, _ = sample_measures(ordered, confidence)
    beyond = ordered[var_rank(len(ordered), confidence) :]
    if len(beyond) < 2 or es is None:
        return None, None
    variance = (beyond.var(ddof=1) + confidence * (es - var) ** 2) / (len(ordered) * (1 - confidence))
    reach = float(ndtri((1 + coverage) / 2)) * math.sqrt(variance)
    return es - reach, es + reach


def _plain_intervals(ordered: Array, confidences: Sequence[float], options: IntervalOptions) -> list[Intervals]:
    """By the closed forms or the percentile bootstrap, with no allowance for the skew of ES."""
    assert options.interval is not None
    if options.interval_method == "analytic":
        return [
            Intervals(
                order_statistic_interval(ordered, confidence, options.interval),
                normal_es_interval(ordered, confidence, options.interval),
            )
            for confidence in confidences
        ]
    rng = np.random.default_rng(options.seed)
    resamples = (np.sort(rng.choice(ordered, len(ordered))) for _ in range(options.bootstrap_samples))
    replicates = [[sample_measures(losses, confidence) for confidence in confidences] for losses in resamples]
    return percentile_intervals(replicates, len(confidences), options)


class _ObservedLoss(ScenarioLoss):
    def intervals(self, confidences: Sequence[float], options: IntervalOptions) -> list[Intervals]:
        """The standard error of ES has a degree of freedom for each loss from VaR upwards."""
        assert options.interval is not None
        ordered, found, confidences = np.sort(self.losses), [], list(map(self._level, confidences))
        for confidence, plain in zip(confidences, _plain_intervals(ordered, confidences, options), strict=True):
            degrees = len(ordered) - var_rank(len(ordered), confidence) + 1
            found.append(allow_for_skew(plain, sample_measures(ordered, confidence), options.interval, degrees))
        return found


class _ObservedDays(ScenarioForecast):
    def revalue(self, book: Book) -> ScenarioLoss:
        return _ObservedLoss(self, book, book.losses(self.returns))


@dataclass(frozen=True, eq=False)
class HistoricalModel(FittedModel):
    spec: HistoricalSpec

    @classmethod
    def cost(cls, spec: HistoricalSpec, assets: int, observations: int, outlook: ForecastSettings) -> Cost:
        return past_days_cost(assets, observations, outlook)._replace(
            interval=timing.ORDER_STATISTIC_INTERVAL(observations)
        )

    @classmethod
    def refits_for_intervals(cls, outlook: ForecastSettings) -> bool:
        return outlook.horizon > 1

    def forecast(self, outlook: ForecastSettings, progress: Progress = no_progress) -> ScenarioForecast:
        self.check_outlook(self.spec, self.sample, outlook)
        days = [Unfiltered.of(column) for column in own_columns(self.whole_sample)]
        forecast = from_past_days(self.sample, days, outlook, progress)
        if forecast.simulated:
            return forecast
        return _ObservedDays(forecast.returns, False, drift=forecast.drift, closed=forecast.closed)

    def replica(self, rng: np.random.Generator) -> "_Resampled":
        """The sample's days, completed, and drawn with replacement."""
        whole = self.whole_sample
        returns = whole.returns[rng.integers(len(whole), size=len(whole))]
        return _Resampled(self.spec, replace(whole, returns=returns), completion=self.completion)


class _Resampled(HistoricalModel):
    def advance(self, sample: Sample, added: int) -> Self:
        """Appends the new days to its own, which are not the real ones."""
        whole = complete_sample(sample, self.completion)
        returns = np.vstack([self.sample.returns, whole.returns[len(whole) - added :]])[-len(whole) :]
        return replace(self, sample=replace(whole, returns=returns))

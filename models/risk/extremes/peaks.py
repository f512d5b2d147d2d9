"""Peaks over a threshold, with runs declustering: of losses, or of a filter's residuals (McNeil and Frey 2000)."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtri

from models.arrays import Array, Dates
from models.errors import ModelError
from models.filters.fitted import FittedFilter
from models.filters.select import AnyFilter, check_filter, fit_filter
from models.filters.summary import FilterSummary, describe_filter
from models.notes import Note, info, warning
from models.risk.extremes.series import SeriesTail, TailParameters
from models.risk.loss import Intervals, RiskMeasures, replica_intervals
from models.risk.scenarios import sample_measures
from models.risk.settings import IntervalOptions
from models.specs import PotSpec
from models.tails.gpd import MAX_SHAPE, check_exceedances, fit_tail, gpd_scores, growth, inverse_growth
from models.tails.inference import GoodnessOfFit, Interval, goodness_of_fit, profile_interval
from models.tails.thresholds import automatic_threshold, threshold_at


def cluster_maxima(losses: Array, threshold: float, run_length: int) -> Array:
    """The largest of each cluster of exceedances; a cluster ends after `run_length` values that do not exceed."""
    days = np.flatnonzero(losses > threshold)
    starts = np.flatnonzero(np.diff(days, prepend=-run_length - 1) > run_length)
    return np.maximum.reduceat(losses[days], starts)


def _var_growth(shape: float, depth: float) -> float:
    return float(growth(shape, depth))


def _es_growth(shape: float, depth: float) -> float:
    return (1 + _var_growth(shape, depth)) / (1 - shape)


class Peaks(SeriesTail):
    """VaR = u + (β/ξ)((p/ζ)^-ξ - 1) and ES = (VaR + β - ξu)/(1 - ξ), where ζ is the rate of all exceedances."""

    def __init__(self, losses: Array, spec: PotSpec) -> None:
        self._spec, self._ordered = spec, np.sort(losses)
        if spec.tail_share == "auto":
            threshold = automatic_threshold(self._ordered[::-1])
        elif spec.tail_share is not None:
            threshold = threshold_at(self._ordered[::-1], spec.tail_share)
        else:
            assert spec.threshold is not None
            threshold = spec.threshold
        self._exceedances = int(np.count_nonzero(losses > threshold))
        largest = f"the largest of {len(losses)} values is {self._ordered[-1]:.6g}"
        check_exceedances(self._exceedances, f"The threshold {threshold:.6g} ({largest})")
        self.rate = self._exceedances / len(losses)
        self._peaks = cluster_maxima(losses, threshold, spec.run_length or 0)
        self.tail = fit_tail(self._peaks, threshold, f"After declustering with run_length {spec.run_length}, the tail")

    @property
    def sample(self) -> Array:
        return self._ordered

    def _inside(self, confidence: float) -> bool:
        return 1 - confidence <= self.rate + 1e-12

    def measures(self, confidence: float) -> RiskMeasures:
        tail, depth = self.tail, math.log(self.rate / (1 - confidence))
        if self._inside(confidence):
            es = tail.threshold + tail.scale * _es_growth(tail.shape, depth) if tail.shape < 1 else None
            return RiskMeasures(tail.threshold + tail.scale * _var_growth(tail.shape, depth), es)
        var, es, _, _ = sample_measures(self._ordered, confidence)
        if tail.shape >= 1 or es is None:
            return RiskMeasures(var, None)
        fitted_mean = tail.threshold + tail.scale / (1 - tail.shape)
        return RiskMeasures(
            var, es + math.exp(depth) * (fitted_mean - float(self._ordered[-self._exceedances :].mean()))
        )

    def cdf(self, losses: Array) -> Array:
        seen = np.maximum(np.searchsorted(self._ordered, losses, "right"), 0.5) / len(self._ordered)
        fitted = 1 - self.rate * self.tail.survival(np.maximum(losses, self.tail.threshold))
        return np.where(losses > self.tail.threshold, fitted, seen)

    def intervals(self, confidences: Sequence[float], options: IntervalOptions) -> list[Intervals]:
        assert options.interval is not None
        found = []
        for confidence in confidences:
            var: Interval = (None, None)
            es: Interval = (None, None)
            if self._inside(confidence):
                depth = max(math.log(self.rate / (1 - confidence)), 0.0)
                var = self._interval(_var_growth, depth, MAX_SHAPE, options.interval)
                if self.tail.shape < 1 - 1e-6:
                    es = self._interval(_es_growth, depth, 1 - 1e-9, options.interval)
            found.append(Intervals(var, es))
        return found

    def _interval(self, grown: Callable[[float, float], float], depth: float, most: float, coverage: float) -> Interval:
        """The profile-likelihood interval of u + β grown(ξ), holding ζ fixed as Coles (2001) does.

        When the data chose the threshold, ζ is an estimate too: its binomial error is added in quadrature.
        """
        tail = self.tail
        y = (self._peaks - tail.threshold) / tail.scale
        largest, estimate = float(y.max()), grown(tail.shape, depth)

        def profile(log_value: float) -> float:
            def misfit(shape: float) -> float:
                scale = math.exp(min(log_value, 50)) / grown(shape, depth)
                if (room := 1 + shape * largest / scale) <= 0:
                    return 1e9 * (1 - room)
                return len(y) * math.log(scale) + (1 + shape) * float(inverse_growth(shape, y / scale).sum())

            return -minimize_scalar(misfit, bounds=(-1, most), method="bounded", options={"xatol": 1e-7}).fun

        ends: Interval = (-math.inf, -math.inf)
        if estimate > 1e-9:
            ends = profile_interval(profile, math.log(estimate), 1 / math.sqrt(len(y)), coverage)
        bend, shift = max(tail.shape, 0.0), 0.0  # on the scale ln(1 + ξg)/ξ, an error in ln ζ is symmetric
        if self._spec.threshold is None:
            shift = ndtri((1 + coverage) / 2) * math.sqrt((1 - self.rate) / len(y))

        def placed(end: float | None, side: int) -> float | None:
            if end is None or end > 15:
                return None
            values = np.array([estimate, math.exp(end), grown(tail.shape, depth + side * shift)])
            centre, profiled, from_rate = inverse_growth(bend, values)
            both = growth(bend, centre + side * math.hypot(profiled - centre, from_rate - centre))
            return max(tail.threshold + tail.scale * float(both), float(self._ordered[0]))

        return placed(ends[0], -1), placed(ends[1], 1)

    def notes(self, confidences: Sequence[float]) -> list[Note]:
        notes = self.tail.notes("the tail")
        if outside := [f"{confidence:g}" for confidence in confidences if not self._inside(confidence)]:
            message = (
                f"the fitted tail holds {self._exceedances} of {len(self._ordered)} values and starts at confidence "
                f"{1 - self.rate:.4g}. At {', '.join(outside)}, VaR is the sample's own quantile and has no interval. "
                "Raise tail_share or lower the threshold."
            )
            notes.append(warning("outside_tail", message))
        return notes

    def interval_notes(self) -> list[Note]:
        message = (
            "with a given threshold, intervals take the rate of exceedances as known. They are too narrow at levels "
            "near the threshold; tail_share allows for it."
        )
        return [] if self._spec.threshold is None else [info("narrow_interval", message)]

    def extreme_quantile(self, probability: float) -> float:
        return float(self.tail.level(1 - probability))

    def parameters(self) -> TailParameters:
        tail = self.tail
        with np.errstate(all="ignore"):
            log_likelihood = gpd_scores(self._peaks - tail.threshold, tail.shape, tail.scale)[0]
        return TailParameters(
            shape=tail.shape,
            scale=tail.scale,
            threshold=tail.threshold,
            exceedances=self._exceedances,
            clusters=len(self._peaks),
            extremal_index=len(self._peaks) / self._exceedances if self._spec.run_length else None,
            log_likelihood=log_likelihood,
            standard_errors=tail.standard_errors(self._peaks),
        )

    def goodness_of_fit(self, seed: int) -> GoodnessOfFit:
        def refitted(uniforms: Array) -> Array:
            excesses = growth(self.tail.shape, -np.log(uniforms))
            return 1 - fit_tail(excesses, 0.0).survival(excesses)

        return goodness_of_fit(1 - self.tail.survival(self._peaks), refitted, seed)

    def fitted_values(self) -> tuple[Array, Array]:
        count = len(self._peaks)
        return np.sort(self._peaks), self.tail.level(np.arange(count, 0.0, -1) / (count + 1))


class FilteredPeaks(SeriesTail):
    """L = -mean + volatility · z on the coming day. The filter is fitted to the gains, -L; the tail is that of z."""

    def __init__(self, losses: Array, spec: PotSpec, dates: Dates | None = None, day: int | None = None) -> None:
        """`day` takes that past day's volatility in place of the coming one."""
        check_filter(spec.filter, len(losses), dates, rolling=True)
        self._losses, self._spec, self._dates, self._day = losses, spec, dates, day
        self.filter = fit_filter(spec.filter, -losses, dates)
        self._peaks = Peaks(-self.filter.residuals, spec)
        self._mean, self._volatility = self.filter.first_day(day=day)

    @property
    def sample(self) -> Array:
        return self._peaks.sample

    def measures(self, confidence: float) -> RiskMeasures:
        return self._peaks.measures(confidence).moved(-self._mean, self._volatility)

    def cdf(self, losses: Array) -> Array:
        return self._peaks.cdf((losses + self._mean) / self._volatility)

    def spread(self) -> float:
        return self._volatility * self._peaks.spread()

    def intervals(self, confidences: Sequence[float], options: IntervalOptions) -> list[Intervals]:
        """The bootstrap with refits, conditional on today's state (Christoffersen and Gonçalves 2005)."""
        rng, replicates = np.random.default_rng(options.seed), []
        for _ in range(options.bootstrap_samples):
            with suppress(ModelError):
                refit = self._refit(rng)
                peaks = Peaks(-refit.residuals, self._spec)
                mean, volatility = refit.advance(-self._losses, len(self._losses)).first_day(day=self._day)
                replicates.append([peaks.measures(c).moved(-mean, volatility) for c in confidences])
        return replica_intervals(replicates, [self.measures(c) for c in confidences], options)

    def _refit(self, rng: np.random.Generator) -> AnyFilter:
        """On a history whose residuals are resampled, those in the tail being drawn from the fitted one."""
        z = rng.choice(-self.filter.residuals, len(self._losses))
        beyond = z > self._peaks.tail.threshold
        z[beyond] = self._peaks.tail.level(rng.uniform(1e-12, 1, np.count_nonzero(beyond)))
        return fit_filter(self._spec.filter, self.filter.resimulate(-z), self._dates, self.filter, reselect=False)

    def describe_filter(self) -> FilterSummary | None:
        return describe_filter(self.filter, -self._losses) if isinstance(self.filter, FittedFilter) else None

    def notes(self, confidences: Sequence[float]) -> list[Note]:
        return [*self.filter.current_notes(), *self._peaks.notes(confidences)]

    def extreme_quantile(self, probability: float) -> float:
        return -self._mean + self._volatility * self._peaks.extreme_quantile(probability)

    def parameters(self) -> TailParameters:
        return self._peaks.parameters()

    def goodness_of_fit(self, seed: int) -> GoodnessOfFit:
        return self._peaks.goodness_of_fit(seed)

    def fitted_values(self) -> tuple[Array, Array]:
        return self._peaks.fitted_values()

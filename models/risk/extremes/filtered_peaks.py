"""Peaks over a threshold of a filter's residuals (McNeil and Frey 2000)."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from models.arrays import Array, Dates
from models.errors import ModelError
from models.filters.fitted import FittedFilter
from models.filters.select import AnyFilter, check_filter, fit_filter
from models.filters.summary import FilterSummary, describe_filter
from models.notes import Note
from models.risk.extremes.peaks import Peaks
from models.risk.extremes.series import SeriesTail, TailParameters
from models.risk.loss import Intervals, RiskMeasures
from models.risk.settings import IntervalOptions
from models.risk.skewed_interval import replica_intervals
from models.specs import PotSpec
from models.tails.inference import GoodnessOfFit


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

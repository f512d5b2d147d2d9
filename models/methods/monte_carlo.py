"""Geometric Brownian motion: r = μ + Aε with Σ = AAᵀ, valued in full."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from models import timing
from models.data.sample import Sample
from models.methods.interface import Cost, FitContext
from models.methods.shared.gaussian import GaussianModel, MultivariateNormal, own_means, sample_covariance
from models.methods.shared.simulation import first_day_note, horizon_note, valuation_seconds
from models.progress import Progress, no_progress
from models.risk.book import Book, LinearBook
from models.risk.loss import Forecast, Intervals
from models.risk.scenarios import ScenarioForecast, ScenarioLoss
from models.risk.settings import ForecastSettings, IntervalOptions
from models.specs import MonteCarloSpec


@dataclass(frozen=True, eq=False, kw_only=True)
class _BrownianForecast(ScenarioForecast):
    law: MultivariateNormal

    def revalue(self, book: Book) -> ScenarioLoss:
        return _BrownianLoss(self, book, book.losses(self.returns))


class _BrownianLoss(ScenarioLoss):
    _forecast: _BrownianForecast

    def intervals(self, confidences: Sequence[float], options: IntervalOptions) -> list[Intervals]:
        """The normal method's, around the simulated figures: the two agree to first order."""
        spread = None if isinstance(self._book, LinearBook) else float(self.losses.std())
        return self._forecast.law.intervals(
            self._book.exposures, confidences, self.measures(confidences), options, spread
        )


@dataclass(frozen=True, eq=False)
class MonteCarloModel(GaussianModel):
    spec: MonteCarloSpec

    @classmethod
    def cost(cls, spec: MonteCarloSpec, assets: int, observations: int, outlook: ForecastSettings) -> Cost:
        refit = timing.COVARIANCE(assets * observations, assets)
        forecast = timing.NORMAL_DRAW(assets * outlook.scenarios, assets) + timing.EIGENVECTORS(assets**2, assets)
        return Cost(refit, refit, forecast, valuation_seconds(assets, outlook.scenarios), timing.NORMAL_INTERVAL())

    @classmethod
    def fit(cls, spec: MonteCarloSpec, sample: Sample, fitting: FitContext) -> Self:
        covariance, shrunk = sample_covariance(sample, spec.shrinkage)
        return cls(spec, sample, own_means(sample), covariance, len(sample), shrunk=shrunk)

    def forecast(self, outlook: ForecastSettings, progress: Progress = no_progress) -> Forecast:
        self.check_outlook(self.spec, self.sample, outlook)
        law = self.law(outlook, self.covariance, self.fitted_to, self.fitted_to - 1)
        period = self.sample.period
        rule = horizon_note(outlook, "the mean and the covariance of log returns grow in proportion to time", period)
        notes = rule + first_day_note(outlook, period) + law.notes
        return _BrownianForecast(law.simple_returns(outlook), True, notes=notes, drift=law.drift, law=law)

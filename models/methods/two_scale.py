"""A Pareto tail on a portfolio's own losses, behind the two-scale filter. It sees a hedge as the one series it is."""

import math
from dataclasses import dataclass

import numpy as np

from models import timing
from models.arrays import Array, Dates
from models.data.sample import Sample
from models.filters.two_scale import TwoScaleFilter
from models.methods.histories import stepped_assets
from models.methods.interface import Cost, FittedModel
from models.methods.shared.one_series import SeriesForecast, TailLoss, check_losses_vary
from models.methods.shared.simulation import horizon_note
from models.progress import Progress, no_progress
from models.risk.extremes.peaks import Peaks
from models.risk.loss import Forecast
from models.risk.scenarios import ScenarioLoss
from models.risk.settings import ForecastSettings
from models.specs import PotSpec, TwoScaleSpec
from models.tails.thresholds import check_share

_TAIL = PotSpec(method="pot")


class _TwoScaleForecast(SeriesForecast):
    def __init__(self, model: "TwoScaleModel", outlook: ForecastSettings) -> None:
        super().__init__(model, outlook, filtered=True)
        rule = "the portfolio's expected volatilities add up in squares, and the shape of its tail stays the same"
        self.notes = horizon_note(outlook, rule, model.sample.period)

    def _mean_and_scale(self, fitted: TwoScaleFilter, day: int | None) -> tuple[float, float]:
        scale = self._outlook.volatility_scale * fitted.scale_over(self._outlook.horizon, day)
        return fitted.next_mean if self._outlook.drift == "fitted" else 0.0, scale

    def _fit(self, past: ScenarioLoss, exposures: Array, dates: Dates | None, day: int | None) -> TailLoss:
        """L = -mean + scale · z, where the filter is that of the gains, -L, and z has the tail of its residuals."""
        check_losses_vary(past.losses)
        fitted = TwoScaleFilter.of(-past.losses)
        mean, scale = self._mean_and_scale(fitted, day)
        long_prices = exposures.min() >= 0 and not exposures[list(self._model.sample.convention.differenced)].any()
        return TailLoss(
            Peaks(-fitted.residuals, _TAIL),
            -mean,
            scale,
            past,
            exposures,
            daily_mean=0.0,
            scaled=scale > fitted.scale_over(1),
            volatilities=fitted.scales,
            filter_notes=fitted.notes(),
            most=float(exposures.sum()) if long_prices else math.inf,
        )

    def scenarios(self) -> Array:
        """The past days, with each asset filtered by itself: the method has no joint distribution."""
        sample = self._model.whole_sample
        changes = np.array(sample.returns.T)
        for asset in sorted({*range(len(changes))} - {*stepped_assets(self._model.sample)}):
            fitted = TwoScaleFilter.of(sample.column(asset))
            mean, scale = self._mean_and_scale(fitted, self._row)
            changes[asset] = mean + scale * fitted.residuals
        return sample.convention.to_moves(changes)

    @property
    def nbytes(self) -> int:
        return 2 * self._model.sample.returns.nbytes


@dataclass(frozen=True, eq=False)
class TwoScaleModel(FittedModel):
    """It keeps the returns, and filters a portfolio's losses when asked."""

    spec: TwoScaleSpec

    @classmethod
    def check(cls, spec: TwoScaleSpec, sample: Sample, rolling: bool) -> None:
        check_share(_TAIL.tail_share, len(sample))

    @classmethod
    def check_outlook(cls, spec: TwoScaleSpec, sample: Sample, outlook: ForecastSettings) -> None:
        """Its volatility moves, so it can start from a past day's."""
        if outlook.given:
            super().check_outlook(spec, sample, outlook)

    @classmethod
    def cost(cls, spec: TwoScaleSpec, assets: int, observations: int, outlook: ForecastSettings) -> Cost:
        return Cost(
            forecast=timing.PAST_DAYS(assets * observations),
            portfolio=timing.TWO_SCALE_FILTER(observations) + timing.PARETO_TAIL(observations),
            interval=timing.PARETO_INTERVAL(observations),
        )

    def forecast(self, outlook: ForecastSettings, progress: Progress = no_progress) -> Forecast:
        self.check_outlook(self.spec, self.sample, outlook)
        return _TwoScaleForecast(self, outlook)

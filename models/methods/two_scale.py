"""A Pareto tail on a portfolio's own losses, behind the two-scale filter. It sees a hedge as the one series it is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models import timing
from models.arrays import Array
from models.data.sample import Sample
from models.filters.two_scale import TwoScaleFilter
from models.methods.histories import stepped_assets
from models.methods.interface import Cost, FittedModel
from models.methods.shared.one_series import NoLoss, TailLoss, check_losses_vary
from models.methods.shared.simulation import horizon_note
from models.notes import Note
from models.progress import Progress, no_progress
from models.risk.book import Book, LinearBook
from models.risk.extremes.peaks import Peaks
from models.risk.loss import Forecast, Loss, RiskMeasures
from models.risk.scenarios import ScenarioLoss, past_days
from models.risk.settings import ForecastSettings
from models.specs import PotSpec, TwoScaleSpec
from models.tails.thresholds import check_share

_TAIL = PotSpec(method="pot")


class _FilteredLoss(TailLoss):
    """L = -mean + scale · z, where the filter is that of the gains, -L, and z has the tail of its residuals."""

    def __init__(self, fitted: TwoScaleFilter, mean: float, scale: float, past: ScenarioLoss, exposures: Array) -> None:
        stretched = scale > fitted.scale_over(1)
        super().__init__(Peaks(-fitted.residuals, _TAIL), -mean, scale, past, exposures, 0.0, stretched)
        self._filter = fitted

    def notes(self, confidences: Sequence[float], measures: Sequence[RiskMeasures]) -> list[Note]:
        return super().notes(confidences, measures) + self._filter.notes()


class _TwoScaleForecast(Forecast):
    def __init__(self, model: "TwoScaleModel", outlook: ForecastSettings) -> None:
        sample, self._stepped = model.whole_sample, stepped_assets(model.sample)
        self._sample, self._outlook, self._past = sample, outlook, past_days(sample)
        self._day = outlook.volatility_day(sample)
        rule = "the portfolio's expected volatilities add up in squares, and the shape of its tail stays the same"
        self.notes = horizon_note(outlook, rule, sample.period)

    def _mean_and_scale(self, fitted: TwoScaleFilter) -> tuple[float, float]:
        scale = self._outlook.volatility_scale * fitted.scale_over(self._outlook.horizon, self._day)
        return fitted.next_mean if self._outlook.drift == "fitted" else 0.0, scale

    def loss(self, exposures: Array) -> Loss:
        return self.revalue(LinearBook(exposures))

    def revalue(self, book: Book) -> Loss:
        past = self._past.revalue(book)
        if not len(book.factors_held):
            return NoLoss(self._past, book, past.losses)
        check_losses_vary(past.losses)
        fitted = TwoScaleFilter.of(-past.losses)
        return _FilteredLoss(fitted, *self._mean_and_scale(fitted), past, book.exposures)

    def scenarios(self) -> Array:
        """The past days, with each asset filtered by itself: the method has no joint distribution."""
        changes = np.array(self._sample.returns.T)
        for asset in sorted({*range(len(changes))} - {*self._stepped}):
            fitted = TwoScaleFilter.of(self._sample.column(asset))
            mean, scale = self._mean_and_scale(fitted)
            changes[asset] = mean + scale * fitted.residuals
        return self._sample.convention.to_moves(changes)

    @property
    def nbytes(self) -> int:
        return 2 * self._past.nbytes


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

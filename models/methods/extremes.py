"""The extreme-value methods, on one portfolio's losses: peaks over a threshold, and block maxima."""

from dataclasses import dataclass

from models import timing
from models.arrays import Array, Dates
from models.data.sample import Sample
from models.filters.select import check_filter, filter_seconds
from models.methods.interface import Cost
from models.methods.shared.one_series import OneSeriesModel
from models.risk.extremes.maxima import BlockMaxima, check_blocks
from models.risk.extremes.peaks import FilteredPeaks, Peaks
from models.risk.extremes.series import SeriesTail
from models.risk.settings import ForecastSettings
from models.specs import BlockMaximaSpec, PotSpec
from models.tails.gpd import check_exceedances
from models.tails.thresholds import check_share


@dataclass(frozen=True, eq=False)
class PotModel(OneSeriesModel):
    spec: PotSpec

    @classmethod
    def check(cls, spec: PotSpec, sample: Sample, rolling: bool) -> None:
        check_filter(spec.filter, len(sample), sample.dates, rolling)
        check_share(spec.tail_share, len(sample))
        check_exceedances(len(sample), "Even with every return above the threshold, the tail")

    @classmethod
    def cost(cls, spec: PotSpec, assets: int, observations: int, outlook: ForecastSettings) -> Cost:
        cold, warm = filter_seconds(spec.filter, observations)
        tail = timing.PARETO_TAIL(observations) + (timing.AUTOMATIC_THRESHOLD() if spec.tail_share == "auto" else 0)
        interval = 200 * (2 * warm + tail) if spec.filter else timing.PARETO_INTERVAL(observations)
        return Cost(forecast=timing.PAST_DAYS(assets * observations), portfolio=cold + tail, interval=interval)

    @classmethod
    def _tail(cls, spec: PotSpec, losses: Array, dates: Dates | None, day: int | None) -> SeriesTail:
        return FilteredPeaks(losses, spec, dates, day) if spec.filter else Peaks(losses, spec)


@dataclass(frozen=True, eq=False)
class BlockMaximaModel(OneSeriesModel):
    spec: BlockMaximaSpec

    @classmethod
    def check(cls, spec: BlockMaximaSpec, sample: Sample, rolling: bool) -> None:
        check_blocks(len(sample), spec.block_size)

    @classmethod
    def cost(cls, spec: BlockMaximaSpec, assets: int, observations: int, outlook: ForecastSettings) -> Cost:
        fit = timing.BLOCK_MAXIMA(observations) + timing.BLOCK_MAXIMA_FIT(observations / spec.block_size)
        return Cost(forecast=timing.PAST_DAYS(assets * observations), portfolio=fit, interval=40 * fit)

    @classmethod
    def _tail(cls, spec: BlockMaximaSpec, losses: Array, dates: Dates | None, day: int | None) -> SeriesTail:
        return BlockMaxima(losses, spec)

"""Block maxima of a portfolio's losses."""

from dataclasses import dataclass

from models import timing
from models.arrays import Array, Dates
from models.data.sample import Sample
from models.methods.interface import Cost
from models.methods.shared.one_series import OneSeriesModel
from models.risk.extremes.maxima import BlockMaxima, check_blocks
from models.risk.extremes.series import SeriesTail
from models.risk.settings import ForecastSettings
from models.specs import BlockMaximaSpec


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

"""The shape of a forecast's loss distributions, kept beside its result so that a report can draw them."""

from collections.abc import Sequence

import numpy as np

from models.assessment.kept_losses import LossCache, kept_book
from models.assessment.result import RiskResult
from models.methods.interface import FittedModel
from models.portfolios.exposures import build_book
from models.portfolios.spec import PortfolioSpec
from models.risk.loss import Forecast
from models.schema import Output

_MOST_PORTFOLIOS = 12
_BINS = 80
# The histogram reaches this far past the highest figure asked for, or past VaR at this level.
_MARGIN, _EDGE_LEVEL = 1.15, 0.9975
_LEVELS = (0.9, 0.925, 0.95, 0.965, 0.975, 0.985, 0.99, 0.9935, 0.995, 0.9975, 0.999)


class LossProfile(Output):
    """One portfolio's histogram, and its VaR and ES across confidence levels."""

    portfolio: str
    edges: list[float]
    probabilities: list[float]
    """Of a loss between each two edges."""
    confidence: list[float]
    var: list[float]
    es: list[float | None]


class LossProfiles(Output):
    """Of the first twelve portfolios."""

    profiles: list[LossProfile]


def loss_profiles(
    model: FittedModel,
    forecast: Forecast,
    result: RiskResult,
    portfolios: Sequence[PortfolioSpec] = (),
    cache: LossCache | None = None,
) -> LossProfiles:
    """The distributions behind a `result`. Positions are revalued from the `portfolios` and `cache` that gave it."""
    profiles = []
    for index, holdings in enumerate(result.portfolios[:_MOST_PORTFOLIOS]):
        if holdings.positions is None:
            loss = forecast.loss(np.array([holdings.exposures[asset] for asset in model.sample.assets]))
        else:
            book = build_book(portfolios[index], model.sample, forecast)
            loss = forecast.revalue(kept_book(portfolios[index], book, cache or LossCache(0)))
        levels = sorted({*_LEVELS, *(row.confidence for row in result.results)})
        measures = loss.measures(levels)
        asked = [row.es or row.var for row in result.results if row.portfolio == holdings.name]
        median = loss.measures([0.5])[0].var
        reach = (
            _MARGIN * (max(*asked, measures[levels.index(_EDGE_LEVEL)].var) - median) or max(abs(median), 1.0) * 1e-3
        )
        edges = np.linspace(median - reach, median + reach, _BINS + 1)
        profiles.append(
            LossProfile(
                portfolio=holdings.name,
                edges=edges.tolist(),
                probabilities=np.maximum(np.diff(loss.cdf(edges)), 0).tolist(),
                confidence=levels,
                var=[each.var for each in measures],
                es=[each.es for each in measures],
            )
        )
    return LossProfiles(profiles=profiles)

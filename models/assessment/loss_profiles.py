"""The shape of a forecast's loss distributions, kept beside its result so that a report can draw them."""

import numpy as np

from models.assessment.result import RiskResult
from models.methods.interface import FittedModel
from models.risk.loss import Forecast
from models.schema import Output

_MOST_PORTFOLIOS = 12
_BINS = 80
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


def loss_profiles(model: FittedModel, forecast: Forecast, result: RiskResult) -> LossProfiles:
    profiles = []
    for holdings in result.portfolios[:_MOST_PORTFOLIOS]:
        loss = forecast.loss(np.array([holdings.exposures[asset] for asset in model.sample.assets]))
        levels = sorted({*_LEVELS, *(row.confidence for row in result.results)})
        measures = loss.measures(levels)
        asked = [row.es or row.var for row in result.results if row.portfolio == holdings.name]
        median = loss.measures([0.5])[0].var
        reach = 1.15 * (max(*asked, measures[levels.index(0.9975)].var) - median) or max(abs(median), 1.0) * 1e-3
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

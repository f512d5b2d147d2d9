"""The shape of a forecast's loss distributions, kept beside its result so that a report can draw them."""

from collections.abc import Sequence

import numpy as np

from models.assessment.kept_losses import LossCache, kept_book
from models.assessment.result import RiskFigures, RiskResult
from models.methods.interface import FittedModel
from models.portfolios.exposures import build_book
from models.portfolios.spec import PortfolioSpec
from models.risk.loss import Forecast, Loss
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
    """Of up to twelve portfolios."""

    profiles: list[LossProfile]

    def add(self, loss: Loss, rows: Sequence[RiskFigures]) -> None:
        """The profile of one portfolio's loss, which gave these rows, if there is room for it."""
        if len(self.profiles) == _MOST_PORTFOLIOS:
            return
        levels = sorted({*_LEVELS, *(row.confidence for row in rows)})
        measures, median = loss.measures(levels), loss.measures([0.5])[0].var
        furthest = max(*(row.es or row.var for row in rows), measures[levels.index(_EDGE_LEVEL)].var)
        reach = _MARGIN * (furthest - median) or max(abs(median), 1.0) * 1e-3
        edges = np.linspace(median - reach, median + reach, _BINS + 1)
        profile = LossProfile(
            portfolio=rows[0].portfolio,
            edges=edges.tolist(),
            probabilities=np.maximum(np.diff(loss.cdf(edges)), 0).tolist(),
            confidence=levels,
            var=[each.var for each in measures],
            es=[each.es for each in measures],
        )
        self.profiles.append(profile)


def loss_profiles(
    model: FittedModel,
    forecast: Forecast,
    result: RiskResult,
    portfolios: Sequence[PortfolioSpec] = (),
    cache: LossCache | None = None,
) -> LossProfiles:
    """The distributions behind a `result` with time frozen. Positions are revalued from the `portfolios`.

    Only programs written for earlier releases call it. The service gives `LossProfiles.add` to `assess` instead.
    """
    found = LossProfiles(profiles=[])
    for index, holdings in enumerate(result.portfolios[:_MOST_PORTFOLIOS]):
        if holdings.positions is None:
            loss = forecast.loss(np.array([holdings.exposures[asset] for asset in model.sample.assets]))
        else:
            book = build_book(portfolios[index], model.sample, forecast)
            loss = forecast.revalue(kept_book(portfolios[index], book, cache or LossCache(0)))
        found.add(loss, [row for row in result.results if row.portfolio == holdings.name])
    return found

"""The weighted mean of several forecasts, taken quantile by quantile (Vincent's average).

VaR, ES and contributions are then each the weighted mean of the members', so contributions still add up.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from models.arrays import Array
from models.errors import naming
from models.notes import Note
from models.risk.book import Book, LinearBook
from models.risk.loss import Forecast, Intervals, Loss, RiskMeasures
from models.risk.settings import ForecastSettings, IntervalOptions

_EDGE = 1e-12
_LEVELS_PER_LOSS, _MOST_LEVELS = 12, 200
"""The distribution function is interpolated between this many levels for each loss asked about."""


@dataclass(frozen=True, eq=False)
class Member:
    name: str
    weight: float
    """The members' weights sum to 1."""
    forecast: Forecast
    replicated: bool
    """Whether the bootstrap with refits varies this member. If not, it has intervals of its own."""


class AverageForecast(Forecast):
    def __init__(self, members: Sequence[Member], outlook: ForecastSettings) -> None:
        self.members, self._outlook = members, outlook
        self.notes = tuple(dict.fromkeys(note for each in members for note in each.forecast.notes))
        drifts = [each.weight * each.forecast.drift for each in members if each.forecast.drift is not None]
        self.drift = np.sum(drifts, axis=0) if drifts else None

    def loss(self, exposures: Array) -> Loss:
        return self.revalue(LinearBook(exposures))

    def revalue(self, book: Book) -> Loss:
        losses = []
        for member in self.members:
            with naming(member.name):
                losses.append(member.forecast.revalue(book))
        return _AverageLoss(self.members, losses)

    def scenarios(self) -> Array:
        """The members' scenarios, mixed in proportion to their weights. Their VaR is near the average, not equal."""
        edges = np.round(self._outlook.scenarios * np.cumsum([0, *(each.weight for each in self.members)]))
        parts = []
        for member, count in zip(self.members, np.diff(edges).astype(int), strict=True):
            own = member.forecast.scenarios()
            parts.append(own[:, np.arange(count) * own.shape[1] // max(count, 1)])
        return np.random.default_rng(self._outlook.seed).permutation(np.hstack(parts), axis=1)

    @property
    def nbytes(self) -> int:
        return sum(each.forecast.nbytes for each in self.members)


class _AverageLoss(Loss):
    def __init__(self, members: Sequence[Member], losses: Sequence[Loss]) -> None:
        self._members, self._losses = members, losses
        self._weights = np.array([each.weight for each in members])

    @property
    def first_order(self) -> bool:
        return any(loss.first_order for loss in self._losses)

    def measures(self, confidences: Sequence[float]) -> list[RiskMeasures]:
        """ES is undefined if any member's is. Simulation errors are added, since the members share their draws."""
        own = np.array([loss.measures(confidences) for loss in self._losses], dtype=float)
        averages = np.tensordot(self._weights, own, 1).tolist()
        return [RiskMeasures(var, None if np.isnan(es) else es, *errors) for var, es, *errors in averages]

    def cdf(self, losses: Array) -> Array:
        """The level at which the average VaR equals each loss. It lies between the members' own levels."""
        bounds = logit(np.clip([loss.cdf(losses) for loss in self._losses], _EDGE, 1 - _EDGE))
        levels = np.linspace(bounds.min(), bounds.max(), min(_LEVELS_PER_LOSS * len(losses), _MOST_LEVELS))
        quantiles = [each.var for each in self.measures(expit(levels).tolist())]
        return expit(np.interp(losses, quantiles, levels))

    def contributions(self, confidence: float) -> tuple[Array, Array | None]:
        of_var, of_es = zip(*(loss.contributions(confidence) for loss in self._losses), strict=True)
        undefined = any(parts is None for parts in of_es)
        return self._weights @ np.array(of_var), None if undefined else self._weights @ np.array(of_es)

    def mean(self) -> float | None:
        means = [loss.mean() for loss in self._losses]
        return None if None in means else float(self._weights @ np.array(means))

    def spread(self) -> float | None:
        spreads = [loss.spread() for loss in self._losses]
        return None if None in spreads else float(self._weights @ np.array(spreads))

    def widened(
        self, intervals: list[Intervals], confidences: Sequence[float], options: IntervalOptions
    ) -> list[Intervals]:
        """Adds the weighted reach of the other members' own intervals, as if all members erred the same way."""
        ends = np.array(intervals, dtype=float)
        for member, loss in zip(self._members, self._losses, strict=True):
            if not member.replicated:
                estimates = np.array(loss.measures(confidences), dtype=float)[:, :2, None]
                ends += member.weight * (np.array(loss.intervals(confidences, options), dtype=float) - estimates)
        known = np.where(np.isnan(ends), None, ends).tolist()  # type: ignore[call-overload]
        return [Intervals(tuple(var), tuple(es)) for var, es in known]

    def bounds_lower_var(self, confidence: float) -> bool:
        return any(loss.bounds_lower_var(confidence) for loss in self._losses)

    def notes(self, confidences: Sequence[float], measures: Sequence[RiskMeasures]) -> list[Note]:
        found = (note for loss in self._losses for note in loss.notes(confidences, loss.measures(confidences)))
        return list(dict.fromkeys(found))

    def interval_notes(self) -> list[Note]:
        return list(dict.fromkeys(note for loss in self._losses for note in loss.interval_notes()))

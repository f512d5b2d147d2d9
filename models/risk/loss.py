"""What a forecast and a loss distribution offer, whatever the method, and intervals from their replicates."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from models.arrays import Array
from models.notes import Note
from models.risk.book import Book, LinearBook
from models.risk.settings import IntervalOptions
from models.tails.inference import Interval

_NEGLIGIBLE = 1e-30
"""A share of the largest exposure that changes no figure."""


class RiskMeasures(NamedTuple):
    """VaR and ES at one level, positive for a loss, with the standard errors that simulation adds."""

    var: float
    es: float | None
    """None when the tail has no mean."""
    var_mc_error: float = 0.0
    es_mc_error: float = 0.0

    def moved(self, shift: float, factor: float) -> "RiskMeasures":
        """The measures of shift + factor · L, for a positive factor."""
        es = None if self.es is None else shift + factor * self.es
        return RiskMeasures(shift + factor * self.var, es, factor * self.var_mc_error, factor * self.es_mc_error)


class Intervals(NamedTuple):
    """Confidence intervals of VaR and ES at one level. An end that cannot be estimated is None."""

    var: Interval
    es: Interval

    def moved(self, shift: float, factor: float) -> "Intervals":
        """The intervals of shift + factor · L, for a positive factor."""
        ends = [None if end is None else shift + factor * end for end in (*self.var, *self.es)]
        return Intervals((ends[0], ends[1]), (ends[2], ends[3]))

    def shifted(self, var: float, es: float) -> "Intervals":
        """Each interval moved by its own amount."""
        return Intervals(self.moved(var, 1).var, self.moved(es, 1).es)


class Loss(ABC):
    """The distribution of one portfolio's loss over the horizon, in the unit of its exposures."""

    @abstractmethod
    def measures(self, confidences: Sequence[float]) -> list[RiskMeasures]:
        """VaR = inf{x : F(x) ≥ c}, and ES, the mean of the worst 1 - c (Acerbi and Tasche 2002)."""

    @abstractmethod
    def cdf(self, losses: Array) -> Array:
        """The probability of a loss no greater than each of these."""

    @abstractmethod
    def contributions(self, confidence: float) -> tuple[Array, Array | None]:
        """Each position's part in VaR and in ES."""

    def mean(self) -> float | None:
        """The expected loss E[L], or None if the method does not give one."""
        return None

    def spread(self) -> float | None:
        """The standard deviation of the loss, or None if the method does not give one."""
        return None

    def intervals(self, confidences: Sequence[float], options: IntervalOptions) -> list[Intervals]:
        """Implemented by the losses of every model whose `refits_for_intervals` is false."""
        raise NotImplementedError

    def widened(
        self, intervals: list[Intervals], confidences: Sequence[float], options: IntervalOptions
    ) -> list[Intervals]:
        """Intervals from the bootstrap with refits, with any uncertainty added that the replicas do not have."""
        return intervals

    @property
    def first_order(self) -> bool:
        """Whether a curved book was valued by its first derivatives alone."""
        return False

    def bounds_lower_var(self, confidence: float) -> bool:
        """Whether the tail bounds make VaR materially lower, and not ES alone."""
        return False

    def notes(self, confidences: Sequence[float], measures: Sequence[RiskMeasures]) -> list[Note]:
        """What qualifies these `measures`. Each note is written to follow the portfolio's name."""
        return []

    def interval_notes(self) -> list[Note]:
        """What qualifies the intervals, when they are asked for."""
        return []


class FirstOrderLoss(Loss):
    """The loss of any book under a forecast that knows only linear ones: L = -a·r, with its first derivatives a.

    What time alone costs the book is added in full.
    """

    def __init__(self, forecast: "Forecast", book: Book) -> None:
        self._forecast, self._book, self._linear = forecast, book, forecast.loss(book.exposures)
        self._carry = float(book.time_losses.sum())

    @property
    def first_order(self) -> bool:
        return True

    def measures(self, confidences: Sequence[float]) -> list[RiskMeasures]:
        return [each.moved(self._carry, 1) for each in self._linear.measures(confidences)]

    def cdf(self, losses: Array) -> Array:
        return self._linear.cdf(losses - self._carry)

    def mean(self) -> float | None:
        return None if (mean := self._linear.mean()) is None else mean + self._carry

    def spread(self) -> float | None:
        return self._linear.spread()

    def contributions(self, confidence: float) -> tuple[Array, Array | None]:
        """Each position's exposures times the factors' contributions per unit of exposure (Tasche 2008).

        A factor in which the positions cancel is given a negligible exposure, so that it has such a ratio too.
        """
        net, own = self._book.exposures, self._book.position_exposures
        net = np.where(net == 0, _NEGLIGIBLE * (np.abs(net).max() or 1), net)
        var, es = self._forecast.loss(net).contributions(confidence)
        carry = self._book.time_losses
        return own @ (var / net) + carry, None if es is None else own @ (es / net) + carry

    def intervals(self, confidences: Sequence[float], options: IntervalOptions) -> list[Intervals]:
        return [each.moved(self._carry, 1) for each in self._linear.intervals(confidences, options)]

    def notes(self, confidences: Sequence[float], measures: Sequence[RiskMeasures]) -> list[Note]:
        return self._linear.notes(confidences, measures)

    def interval_notes(self) -> list[Note]:
        return self._linear.interval_notes()


class Forecast(ABC):
    """The assets' joint distribution over the horizon. Every portfolio and level shares one."""

    notes: tuple[Note, ...] = ()
    drift: Array | None = None
    """Each asset's expected log return over the horizon, apart from any shocks given."""

    @abstractmethod
    def loss(self, exposures: Array) -> Loss:
        """The loss of a book that is linear in the assets, with these exposures."""

    def revalue(self, book: Book) -> Loss:
        """The loss of any book: in full where the forecast has scenarios, and otherwise to first order."""
        return self.loss(book.exposures) if isinstance(book, LinearBook) else FirstOrderLoss(self, book)

    @abstractmethod
    def scenarios(self) -> Array:
        """Equally likely moves over the horizon, one row per asset: simple returns, or differences."""

    @property
    @abstractmethod
    def nbytes(self) -> int: ...

    def standalone(self, exposures: Array, asset: int) -> Loss:
        """The loss of one position."""
        return self.revalue(LinearBook(exposures).select([asset]))


def percentile_intervals(
    replicates: Sequence[Sequence[RiskMeasures]],
    levels: int,
    options: IntervalOptions,
    estimates: Sequence[RiskMeasures] | None = None,
) -> list[Intervals]:
    """Equal-tailed percentile intervals, from each bootstrap sample's measures at every level.

    Fitted tails come out too thin on average, in the estimate and again in each replicate of it. So with `estimates`,
    an interval of positive values is moved back by twice the replicates' bias, taken in logs between its ends.
    There are none when more than a fifth of the samples could not be fitted.
    """
    assert options.interval is not None
    if len(replicates) < 0.8 * options.bootstrap_samples:
        return [Intervals((None, None), (None, None))] * levels
    values = np.array([[(m.var, np.inf if m.es is None else m.es) for m in sample] for sample in replicates])
    beyond = max(int((len(values) + 1) * (1 - options.interval) / 2 + 1e-9), 1) - 1
    inner = np.sort(values, axis=0)[beyond : len(values) - beyond]

    def ends(level: int, measure: int) -> Interval:
        kept = inner[:, level, measure]
        low, high, estimate = float(kept[0]), float(kept[-1]), estimates[level][measure] if estimates else None
        if estimate and estimate > 0 and low > 0 and high < np.inf:
            back = float(np.exp(-2 * np.log(kept / estimate).mean()))
            low, high = min(low * back, estimate), max(high * back, estimate)
        return (low if np.isfinite(low) else None), (high if np.isfinite(high) else None)

    return [Intervals(ends(level, 0), ends(level, 1)) for level in range(levels)]


def null_reason(measures: RiskMeasures, intervals: Intervals | None) -> str | None:
    """Why ES or an end of an interval is null, if one is."""
    if measures.es is None:
        return "The fitted tail has a shape of 1 or more, so it has no mean and ES is undefined."
    if intervals and None in (*intervals.var, *intervals.es):
        return "The sample is too small, or the level too far from its fitted tail, to give every end of the intervals."
    return None


def allow_for_skew(plain: Intervals, estimate: RiskMeasures, coverage: float, degrees: float = math.inf) -> Intervals:
    """Turns a plain interval of ES, of width 2 z s, into ES + e (exp(±t s/e) - 1), in the units of the losses.

    The standard error s grows in proportion to the mean excess e = ES - VaR, so a sample that missed the large losses
    understates both. The error of ln e does not depend on e, and this is the delta method's interval for ln e.
    t is Student's quantile with the `degrees` of freedom of s. Where e is below s, as when the worst losses are tied,
    s takes its place. An interval that lacks an end is left as it is, and so is that of VaR.
    """
    (low, high), (var_low, _) = plain.es, plain.var
    if low is None or high is None or estimate.es is None or low == high:
        return plain
    level = (1 + coverage) / 2
    error = (high - low) / (2 * float(ndtri(level)))
    excess = max(estimate.es - estimate.var, error)
    reach = float(stdtrit(degrees, level)) * error / excess
    low, high = (estimate.es + excess * math.expm1(side * reach) for side in (-1, 1))
    if var_low is not None:  # ES is never below VaR
        low = max(low, min(var_low, estimate.var))
    return Intervals(plain.var, (low, high))


def replica_intervals(
    replicates: Sequence[Sequence[RiskMeasures]], estimates: Sequence[RiskMeasures], options: IntervalOptions
) -> list[Intervals]:
    """At each level, from refitted models: percentile intervals, corrected for bias and then for the skew of ES."""
    assert options.interval is not None
    plain = percentile_intervals(replicates, len(estimates), options, estimates)
    return [allow_for_skew(each, estimate, options.interval) for each, estimate in zip(plain, estimates, strict=True)]

"""Intervals of ES that allow for the skew of a tail mean."""

import math
from collections.abc import Sequence

from scipy.special import ndtri, stdtrit

from models.risk.loss import Intervals, RiskMeasures, percentile_intervals
from models.risk.settings import IntervalOptions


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

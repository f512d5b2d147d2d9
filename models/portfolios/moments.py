"""The means and covariances of past simple returns, on which rules are solved."""

import numpy as np
from scipy.stats import rankdata

from models.arrays import Array
from models.copulas.incomplete.estimation import complete_uniforms
from models.data.sample import Sample
from models.notes import Note, info
from models.numerics.shrinkage import shrinkage_weight, shrunk_covariance


def mean_returns(sample: Sample) -> Array:
    """Each asset's mean simple return a day. A return after a closure counts for all the days that it covers."""
    moves = sample.moves()
    return moves.sum(axis=1) / np.maximum(sample.calendar.spans.sum(axis=0), 1)


def return_covariance(sample: Sample, long_only: bool = False) -> tuple[Array, tuple[Note, ...]]:
    """The covariance of one-day simple returns, shrunk as far as they are few for their assets.

    A ban on shorts is itself a shrinkage of the covariance (Jagannathan and Ma 2003), so for `long_only` weights it is
    shrunk only if it is singular, with no more returns than assets.

    On own calendars each variance is that of all the asset's returns, per day that they cover. The correlations come
    from rows in which all but its one-day returns are drawn from the fitted dependence. A constant price has none.
    """
    observed, calendar, notes = sample.moves(), sample.calendar, []
    varying = np.flatnonzero(np.ptp(observed, axis=1) > 0)
    whole, moves = np.zeros((len(observed),) * 2), observed[varying]
    assets, days = moves.shape
    if not assets:
        return whole, ()
    if calendar.has_gaps:
        moves = _completed(np.where(calendar.one_day.T[varying], moves, np.nan))
        message = "min_variance drew the returns of closed days, and of the days after, from the fitted dependence."
        notes.append(info("rule_rows_completed", message))
    if shrinkage_weight(assets, days) and not (long_only and days > assets):
        covariance = shrunk_covariance(moves - moves.mean(axis=1, keepdims=True))
        message = "min_variance used a shrunk covariance, because the returns are few for this many assets."
        notes.append(info("correlation_shrunk", message))
    else:
        covariance = np.atleast_2d(np.cov(moves))
    if calendar.has_gaps:
        spans, drawn = calendar.spans.T, covariance.diagonal()
        variances = ((observed - mean_returns(sample)[:, None] * spans) ** 2).sum(axis=1) / (spans.sum(axis=1) - 1)
        ratios = np.sqrt(variances[varying] / np.where(drawn > 0, drawn, 1))
        covariance = covariance * np.outer(ratios, ratios)
    if assets == len(whole):
        return covariance, tuple(notes)
    whole[np.ix_(varying, varying)] = covariance
    return whole, tuple(notes)


def _completed(own: Array) -> Array:
    """Each NaN becomes the quantile of the asset's own returns at a rank drawn given the rest of its day."""
    known = ~np.isnan(own)
    ranks = complete_uniforms(rankdata(own, axis=1, nan_policy="omit") / (known.sum(axis=1, keepdims=True) + 1))
    completed = own.copy()
    for row, seen, drawn in zip(completed, known, ranks, strict=True):
        row[~seen] = np.quantile(row[seen], drawn[~seen], method="weibull")
    return completed

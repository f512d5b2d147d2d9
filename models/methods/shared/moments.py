"""Means and covariances of changes, from whole rows or from each asset's own calendar."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from models.arrays import Array
from models.copulas.correlation import fewest_for_correlation
from models.copulas.incomplete.estimation import estimate_dependence
from models.copulas.interface import clip
from models.data.sample import Sample
from models.diagnostics.ewma import ewma_covariance
from models.methods.histories import own_columns, paired
from models.numerics.shrinkage import is_wide, shrunk_covariance

_TINY = 1e-150
"""Stands in for a volatility of zero as a divisor."""


class Covariance(NamedTuple):
    """A covariance of one row's changes."""

    matrix: Array
    shrunk: tuple[int, ...] = ()
    """The assets whose correlations were shrunk."""


def own_means(sample: Sample) -> Array:
    """The mean of each asset's own changes."""
    return sample.returns.sum(axis=0) / sample.calendar.counts


def sample_covariance(sample: Sample, shrinkage: bool) -> Covariance:
    """With divisor n - 1. Given gaps, variances are of own changes and correlations of one-day changes, by EM."""
    if sample.calendar.has_gaps:
        return _incomplete_covariance(sample, shrinkage)
    if shrinkage and is_wide(len(sample.assets), len(sample)):
        return Covariance(shrunk_covariance((sample.returns - own_means(sample)).T), tuple(range(len(sample.assets))))
    return Covariance(np.atleast_2d(np.cov(sample.returns, rowvar=False)))


def _incomplete_covariance(sample: Sample, shrinkage: bool) -> Covariance:
    rows = paired(sample, columns := own_columns(sample))
    moving = np.flatnonzero(np.nanstd(rows, axis=1) > 0)
    rows, correlation, shrunk = rows[moving], np.eye(len(columns)), []
    if len(moving) > 1:
        scores = (rows - np.nanmean(rows, axis=1, keepdims=True)) / np.nanstd(rows, axis=1, keepdims=True)
        singular = (~np.isnan(rows)).sum(axis=1).min() < fewest_for_correlation(len(moving))
        fitted = estimate_dependence(clip(ndtr(scores)), student=False, shrinkage=shrinkage or bool(singular))
        correlation[np.ix_(moving, moving)], shrunk = fitted.correlation.matrix, moving[list(fitted.shrunk)].tolist()
    spreads = np.array([own.std(ddof=1) for own in columns])
    return Covariance(correlation * np.outer(spreads, spreads), tuple(shrunk))


def weighted_covariance(sample: Sample, whole: Array, decay: float, shrinkage: bool) -> Covariance:
    """The EWMA covariance of the sample's `whole` rows (days × assets).

    On own calendars it gives only the correlations. Each variance is then the EWMA of the asset's own changes, with
    weights that sum to 1, so that neither a closed day nor a short history lowers it.
    """
    found = Covariance(ewma_covariance(whole, decay))
    if shrinkage and is_wide(len(sample.assets), len(sample)):
        weights = (1 - decay) * decay ** np.arange(len(whole) - 1.0, -1, -1)
        matrix = shrunk_covariance(whole.T * np.sqrt(weights * (len(whole) - 1)))
        found = Covariance(matrix, tuple(range(len(sample.assets))))
    if not sample.calendar.has_gaps:
        return found
    variances = [ewma_covariance(own[:, None], decay).item() / (1 - decay ** len(own)) for own in own_columns(sample)]
    ratios = np.sqrt(variances) / np.maximum(np.sqrt(found.matrix.diagonal()), _TINY)
    return found._replace(matrix=found.matrix * ratios[:, None] * ratios)

"""The weights of least variance, and of least Expected Shortfall."""

import math

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.optimize import nnls

from models.arrays import Array
from models.deadline import check_deadline
from models.portfolios.constraints import WeightConstraints
from models.progress import Progress, no_progress

_MANY_ASSETS = 50
"""From this many assets on, the general solver takes far longer than a search among the few that are held."""
_ENTERING = 30
"""The assets that may join in one round."""
_MOST_ROUNDS = 50
_TOLERANCE = 1e-10
"""How far an asset's covariance with the portfolio may fall short of the portfolio's variance, as a share of it."""


def minimum_variance(mandate: WeightConstraints, covariance: Array) -> Array:
    """Minimise wᵀΣw (Markowitz 1952).

    Without shorts, the optimum that ignores the other limits is tried first. If it meets them, it is theirs too.
    """
    if len(covariance) >= _MANY_ASSETS and mandate.is_long_only:
        weights = long_only_weights(covariance)
        if weights is not None and mandate.admits(weights):
            return weights
    typical = float(max(covariance.diagonal().min(), 1e-6 * covariance.diagonal().max())) or 1.0
    return mandate.solve(covariance / typical, np.zeros(len(covariance)))


def long_only_weights(covariance: Array) -> Array | None:
    """Minimise wᵀΣw with Σw = 1 and w ≥ 0. None if the covariance of the assets tried is singular.

    The weights are proportional to the x ≥ 0 that minimises xᵀΣx/2 - Σx, which is a non-negative least-squares
    problem in the Cholesky factor of Σ. It is solved on a few assets. Any other with (Σx)ᵢ < 1 would lower the
    variance, so the best of those join the ones held. When none is left, x is the optimum over all the assets.
    """
    tried = np.argsort(covariance.diagonal(), kind="stable")[:_ENTERING]
    for _ in range(_MOST_ROUNDS):
        try:
            factor = cholesky(covariance[np.ix_(tried, tried)])
            sizes = nnls(factor, solve_triangular(factor, np.ones(len(tried)), trans="T"))[0]
        except (LinAlgError, RuntimeError):  # nnls raises the second if it does not converge
            return None
        held, sizes = tried[sizes > 0], sizes[sizes > 0]
        gains = 1 - sizes @ covariance[held]
        if gains.max() <= _TOLERANCE:
            return np.bincount(held, sizes / sizes.sum(), len(covariance)).astype(float)
        best = np.argsort(-gains, kind="stable")[:_ENTERING]
        tried = np.union1d(held, best[gains[best] > _TOLERANCE])
    return None


def highest_mean(mandate: WeightConstraints, means: Array) -> float:
    return float(means @ mandate.solve(None, -means / (np.abs(means).max() or 1.0)))


def minimum_es(
    mandate: WeightConstraints, scenarios: Array, confidence: float, progress: Progress = no_progress
) -> Array:
    """Minimise v + Σ (Lₛ - v)₊/(S p) over w and v (Rockafellar and Uryasev 2000); one row of scenarios per asset.

    Scenarios far beyond v enter as one linear term and those far short of it not at all, which can only lower the
    objective. Each one found on the wrong side of v gets its own variable, until none is: the optimum is exact.
    """
    assets, count = scenarios.shape
    tail = max(count * (1 - confidence), 1.0)
    unit = float(np.median(scenarios[:, :4096].std(axis=1))) or 1.0
    weights = minimum_variance(mandate, np.atleast_2d(np.cov(scenarios[:, :8192])))
    ranks = np.empty(count, np.int64)
    ranks[np.argsort(weights @ scenarios)] = np.arange(count)
    band = math.ceil(0.3 * tail) + 4 * assets + 10
    beyond, undecided = ranks < tail - band, np.abs(ranks - tail) <= band
    while True:
        progress(0.0)
        check_deadline()
        held = sparse.csc_array(-scenarios[:, undecided].T / unit)
        size = held.shape[0]
        excess = -sparse.eye_array(size)
        rows = sparse.block_array([[held, -np.ones((size, 1)), excess], [None, None, excess]], format="csc")
        linear = [-scenarios[:, beyond].sum(axis=1) / unit, [tail - np.count_nonzero(beyond)], np.ones(size)]
        solution = mandate.solve(None, np.concatenate(linear) / tail, rows)
        weights = solution[:assets]
        over = -weights @ scenarios / unit - solution[assets]
        misplaced = np.where(undecided, 0, np.where(beyond, -over, over))
        if misplaced.max() <= 1e-7:
            return weights
        worst = np.argsort(misplaced)[-2 * band :]
        undecided[worst[misplaced[worst] > 0]] = True
        beyond &= ~undecided

"""The long-only weights of least variance, which hold few assets however many there are to choose from."""

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.optimize import nnls

from models.arrays import Array

_ENTERING = 30
"""The assets that may join in one round."""
_MOST_ROUNDS = 50
_TOLERANCE = 1e-10
"""How far an asset's covariance with the portfolio may fall short of the portfolio's variance, as a share of it."""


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

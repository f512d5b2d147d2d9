"""Gamma variables by inversion: the Student copula's mixing variable and the Clayton copula's frailty."""

from functools import lru_cache

import numpy as np
from scipy.special import gammainccinv, gammaincinv, ndtr

from models.arrays import Array
from models.numerics.tabulated import Table

_LAST_SCORE = 6.4
"""Just past the normal score of a clipped uniform."""


def log_gamma_quantile(scores: Array, shape: float) -> Array:
    """ln G⁻¹(Φ(score)) for the unit-scale gamma distribution G, with shape ≥ 1/28 and |score| ≤ 6.4."""
    return _table(shape)(scores)


@lru_cache(maxsize=256)
def _table(shape: float) -> Table:
    def log_quantile(scores: Array) -> Array:
        lower = scores < 0
        return np.log(np.append(gammaincinv(shape, ndtr(scores[lower])), gammainccinv(shape, ndtr(-scores[~lower]))))

    return Table(log_quantile, -_LAST_SCORE, _LAST_SCORE, 16 if shape > 0.5 else 48)

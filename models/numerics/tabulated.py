"""Smooth functions of one variable, such as the gamma quantile, tabulated so that a value costs nanoseconds."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import gammainccinv, gammaincinv, ndtr

from models.arrays import Array
from models.numerics.compiled import vector_kernel

_DEGREE = 6
_NODES = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_NODES, increasing=True)).T
_LAST_SCORE = 6.4
"""Just past the normal score of a clipped uniform."""


class Table:
    """Polynomials of degree 6 on equal pieces of [low, high], through each piece's Chebyshev-Lobatto points.

    The pieces share their ends, so the table is continuous. Outside the range it keeps the value at the nearer end.
    """

    def __init__(self, function: Callable[[Array], Array], low: float, high: float, pieces: int) -> None:
        self._low = float(low)
        self._scale = pieces / (high - low)
        places = np.append((np.arange(pieces)[:, None] + _NODES[:-1]).ravel(), pieces)
        values = function(low + places / self._scale)
        values = values[_DEGREE * np.arange(pieces)[:, None] + np.arange(_DEGREE + 1)]
        self._coefficients = (values - values[:, :1]) @ _TO_COEFFICIENTS
        self._coefficients[:, 0] = values[:, 0]

    def __call__(self, x: Array) -> Array:
        """NaN stays NaN."""
        values = np.array(x, dtype=np.float64, order="C")
        _evaluate(values.reshape(-1, copy=False), self._coefficients, self._low, self._scale)
        return values


@vector_kernel
def _evaluate(x: Array, coefficients: Array, low: float, scale: float) -> None:
    pieces = len(coefficients)
    for i in range(len(x)):
        place = (x[i] - low) * scale
        place = 0.0 if place < 0 else place
        place = float(pieces) if place > pieces else place
        piece = np.uint32(place if place < pieces - 1 else pieces - 1.0)
        t = place - piece
        c = coefficients[piece]
        x[i] = c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * (c[5] + t * c[6])))))


def log_gamma_quantile(scores: Array, shape: float) -> Array:
    """ln G⁻¹(Φ(score)) for the unit-scale gamma distribution G, with shape ≥ 1/28 and |score| ≤ 6.4."""
    return _table(shape)(scores)


@lru_cache(maxsize=256)
def _table(shape: float) -> Table:
    def log_quantile(scores: Array) -> Array:
        lower = scores < 0
        return np.log(np.append(gammaincinv(shape, ndtr(scores[lower])), gammainccinv(shape, ndtr(-scores[~lower]))))

    return Table(log_quantile, -_LAST_SCORE, _LAST_SCORE, 16 if shape > 0.5 else 48)

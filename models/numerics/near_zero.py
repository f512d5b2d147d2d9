"""ln(1 + x) and eˣ − 1 of whole arrays. NumPy's own take four times as long on a processor without AVX-512."""

import math
from collections.abc import Callable

import numpy as np

from models.arrays import Array
from models.numerics import elementary
from models.numerics.compiled import inlined, kernel


def log1p(x: Array) -> Array:
    return _log1p(np.ravel(x)).reshape(np.shape(x))


def expm1(x: Array) -> Array:
    return _expm1(np.ravel(x)).reshape(np.shape(x))


@kernel
def _log1p(x: Array) -> Array:
    return _of_each(x, elementary.log1p, np.log1p)


@kernel
def _expm1(x: Array) -> Array:
    return _of_each(x, elementary.expm1, np.expm1)


@inlined
def _of_each(x: Array, fast: Callable[[float], float], exact: Callable[[float], float]) -> Array:
    """The first loop vectorises. The second mends the values that lie outside the fast function's range."""
    result = np.empty(len(x))
    for i in range(len(x)):
        result[i] = fast(x[i])
    for i in range(len(x)):
        if not math.isfinite(result[i]):
            result[i] = exact(x[i])
    return result

"""The standard Student distribution for large arrays, from polynomials fitted for each df in about 0.05 ms.

For df from 2 to infinity (the normal), the smaller tail probability has a relative error below 1e-9, and a
quantile x an error below 1e-9 max(1, |x|). SciPy answers for the few values
with a tail probability under 0.0002, or past ±7.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import betaln, ndtr, ndtri, stdtr, stdtrit

from models.arrays import Array
from models.numerics.compiled import inlined, vector_kernel
from models.numerics.elementary import log

_FAR = 2e-4
"""The tail probability at which the polynomials end."""
_TERMS = 24
_SOFTNESS = 6.0
"""The constant in y = x/√(x² + 6), which maps the line to (−1, 1)."""
_LAST_DEPTH = -math.log(4 * _FAR * (1 - _FAR))
_NODES = np.cos(np.pi * (np.arange(_TERMS) + 0.5) / _TERMS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1))
_TO_POWERS = np.array([np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, _TERMS - 1 - k)) for k in range(_TERMS)]).T


def student_cdf(x: Array, df: float) -> Array:
    """P(T ≤ x) = ½ + y P(y²), with y = x/√(x² + 6)."""
    values = np.require(x, np.float64, ["C", "W"]).ravel()
    series, last = _cdf_series(float(df))
    result = _cdf(values, series, last)
    far = np.flatnonzero(np.isnan(result))
    result[far] = ndtr(values[far]) if df == math.inf else stdtr(df, values[far])
    return result.reshape(np.shape(x))


def student_quantile(u: Array, df: float) -> Array:
    """The x with P(T ≤ x) = u, as (2u - 1) P(w) with w = -ln(4u(1 - u)), the form of Giles's inverse error function."""
    values = np.require(u, np.float64, ["C", "W"]).ravel()
    result = _quantile(values, _quantile_series(float(df)))
    far = np.flatnonzero(np.isnan(result))
    result[far] = _exact_quantile(values[far], df)
    return result.reshape(np.shape(u))


def student_log_density(x: Array, df: float) -> Array:
    """ln f(x) = −ln(√df B(df/2, ½)) − (df + 1)/2 ln(1 + x²/df), for finite df."""
    return -(math.log(df) / 2 + betaln(df / 2, 0.5)) - (df + 1) / 2 * np.log1p(x * x * (1 / df))


def _exact_quantile(u: Array, df: float) -> Array:
    return ndtri(u) if df == math.inf else np.where(u == 0, -np.inf, stdtrit(df, u))


@lru_cache(maxsize=4096)
def _cdf_series(df: float) -> tuple[Array, float]:
    """P's coefficients, and the y² at which it ends."""
    edge = min(float(_exact_quantile(np.array(_FAR), df)) ** 2, 49.0)
    last = edge / (edge + _SOFTNESS)
    y = np.sqrt(last * (_NODES + 1) / 2)
    return _through((0.5 - stdtr(df, -y * np.sqrt(_SOFTNESS / (1 - y * y)))) / y), last


@lru_cache(maxsize=4096)
def _quantile_series(df: float) -> Array:
    depth = _LAST_DEPTH * (_NODES + 1) / 2
    width = np.sqrt(-np.expm1(-depth))
    return _through(-_exact_quantile(np.exp(-depth) / (2 + 2 * width), df) / width)


def _through(values: Array) -> Array:
    """The coefficients of the polynomial with these values at the nodes. Two steps keep the rounding small."""
    return _TO_POWERS @ (_TO_SERIES @ values)


@inlined
def _sum(c: Array, t: float) -> float:
    """Σ cₖ tᵏ, written out so that the loop around it vectorises."""
    s = t * t
    even = c[12] + s * (c[14] + s * (c[16] + s * (c[18] + s * (c[20] + s * c[22]))))
    odd = c[13] + s * (c[15] + s * (c[17] + s * (c[19] + s * (c[21] + s * c[23]))))
    even = c[0] + s * (c[2] + s * (c[4] + s * (c[6] + s * (c[8] + s * (c[10] + s * even)))))
    odd = c[1] + s * (c[3] + s * (c[5] + s * (c[7] + s * (c[9] + s * (c[11] + s * odd)))))
    return even + t * odd


@vector_kernel
def _cdf(x: Array, series: Array, last: float) -> Array:
    """NaN beyond the series."""
    result, scale = np.empty(len(x)), 2 / last
    for i in range(len(x)):
        y = x[i] / np.sqrt(x[i] * x[i] + _SOFTNESS)
        value = 0.5 + y * _sum(series, y * y * scale - 1)
        result[i] = value if (y * y < last) & (abs(x[i]) < 1e3) else math.nan
    return result


@vector_kernel
def _quantile(u: Array, series: Array) -> Array:
    """NaN beyond the series."""
    result = np.empty(len(u))
    for i in range(len(u)):
        result[i] = -log(4 * u[i] * (1 - u[i]))
    for i in range(len(u)):
        value = (2 * u[i] - 1) * _sum(series, result[i] * (2 / _LAST_DEPTH) - 1)
        result[i] = value if result[i] < _LAST_DEPTH else math.nan
    return result

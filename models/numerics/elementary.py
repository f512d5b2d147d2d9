"""A logarithm and an exponential that vectorise inside compiled loops, where the C library's do not."""

import math

import numpy as np

from models.numerics.compiled import inlined

_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
"""√½ as the bits of a double."""
_LN2 = math.log(2)
_WIDEST_EXPONENT = 700.0


@inlined
def log(x: float) -> float:
    """ln x to within 3 units in the last place, for normal x > 0; NaN for any other.

    x = 2ᵏ m with m in [√½, √2), and ln m = 2 atanh((m - 1)/(m + 1)) by its series.
    """
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF_BITS) >> 52
    m = np.int64(bits - (power << 52)).view(np.float64)
    s = (m - 1) / (m + 1)
    q = s * s
    series = 1 / 11 + q * (1 / 13 + q * (1 / 15 + q * (1 / 17 + q * (1 / 19))))
    series = 1 + q * (1 / 3 + q * (1 / 5 + q * (1 / 7 + q * (1 / 9 + q * series))))
    return np.int32(power) * _LN2 + 2 * s * series if (x > 2.3e-308) & (x < math.inf) else math.nan


@inlined
def log1p(x: float) -> float:
    """ln(1 + x), with the rounding of 1 + x put back, which a `vector_kernel` would simplify away."""
    rounded = 1 + x
    return log(rounded) + (x - (rounded - 1)) / rounded


@inlined
def exp(x: float) -> float:
    """eˣ to a relative error of 1e-15 (1 + |x|), for |x| < 700."""
    power_of_two, rest = _split_exponential(x)
    return power_of_two * (1 + rest)


@inlined
def expm1(x: float) -> float:
    """eˣ − 1 to a relative error of 1e-15 (1 + |x|). It is infinite above 700."""
    power_of_two, rest = _split_exponential(x)
    value = rest if power_of_two == 1 else power_of_two * (1 + rest) - 1
    return -1.0 if x < -_WIDEST_EXPONENT else math.inf if x > _WIDEST_EXPONENT else value


@inlined
def _split_exponential(x: float) -> tuple[float, float]:
    """2ᵏ and eʳ − 1 by its series, where eˣ = 2ᵏ eʳ and |r| ≤ ln(2)/2."""
    power = np.floor(x * (1 / _LN2) + 0.5)
    r = x - power * _LN2
    series = 1 / 3628800 + r * (1 / 39916800 + r * (1 / 479001600 + r * (1 / 6227020800)))
    series = 1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * series))
    series = 1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720 + r * series))))
    return np.int64((np.int64(np.int32(power)) + 1023) << 52).view(np.float64), r * (1 + r * series)

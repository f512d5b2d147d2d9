"""A logarithm and an exponential that vectorise inside compiled loops, where the C library's do not."""

import math

import numpy as np

from models.numerics.compiled import inlined

_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
"""√½ as the bits of a double."""
_LN2 = math.log(2)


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
    """eˣ to a relative error of 1e-15 (1 + |x|), for |x| < 700: 2ᵏ eʳ with |r| ≤ ln(2)/2, and eʳ by its series."""
    power = np.floor(x * (1 / _LN2) + 0.5)
    r = x - power * _LN2
    series = 1 + r * (1 / 7) * (
        1 + r * (1 / 8) * (1 + r * (1 / 9) * (1 + r * (1 / 10) * (1 + r * (1 / 11) * (1 + r * (1 / 12)))))
    )
    series = 1 + r * (
        1 + r * (1 / 2) * (1 + r * (1 / 3) * (1 + r * (1 / 4) * (1 + r * (1 / 5) * (1 + r * (1 / 6) * series))))
    )
    return series * np.int64((np.int64(np.int32(power)) + 1023) << 52).view(np.float64)

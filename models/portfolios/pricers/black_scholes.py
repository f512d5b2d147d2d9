"""European options, by the formulas of Black and Scholes (1973), Merton (1973) and Black (1976)."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray
from scipy.special import erfcx, ndtr

from models.arrays import Array, Integers
from models.numerics.compiled import inlined, vector_kernel
from models.numerics.elementary import exp, log
from models.portfolios.curves import WIDEST_EXPONENT, discount_factor
from models.portfolios.market import MovingRate, Span
from models.portfolios.pricers.priced import Derivatives

_TINY = 1e-100
"""A price or a volatility that a scenario takes to zero stays here, where the formula gives its limit."""
_FARTHEST = 35.0
"""The normal density counts as 0 beyond so many standard deviations."""
_TAIL_CENTRE, _TAIL_DEGREE = 5.0, 21
"""The normal tail is a polynomial of this odd degree in (x - centre)/(x + centre), to a relative error of 1e-13."""


class OptionTerms(NamedTuple):
    """One entry per option."""

    units: Array
    signs: Array
    """ω: 1 for a call, and -1 for a put."""
    strikes: Array
    years: Array
    rows: Integers
    spots: Array
    dividend_yields: Array
    on_future: NDArray[np.bool_]
    """Then the dividend yield is the interest rate, in every scenario."""


class BlackScholes(NamedTuple):
    """V = ω(S e^(-qT) Φ(ωd₁) - K e^(-rT) Φ(ωd₂)), with d₁ = (ln(S/K) + (r - q)T)/(σ√T) + σ√T/2 and d₂ = d₁ - σ√T."""

    terms: OptionTerms
    volatility: MovingRate
    rate: MovingRate

    def derivatives(self) -> Derivatives:
        """S ∂V/∂S = ω S e^(-qT) Φ(ωd₁), ∂V/∂σ = S e^(-qT) φ(d₁) √T and ∂V/∂r = ω T K e^(-rT) Φ(ωd₂).

        On a future ∂V/∂r = -T V.
        """
        (units, signs, strikes, years, rows, spots, dividend_yields, on_future), volatility, rate = self
        spots = spots * _discount_factors(np.where(on_future, rate.today, dividend_yields), years)
        strikes = strikes * _discount_factors(rate.today, years)
        spread = np.maximum(volatility.today * np.sqrt(years), _TINY)
        d1 = np.log(spots / strikes) / spread + spread / 2
        delta = signs * spots * ndtr(signs * d1)
        vega = spots * np.exp(-(d1**2) / 2) * np.sqrt(years / (2 * math.pi))
        rho = years * (signs * strikes * ndtr(signs * (d1 - spread)) - on_future * delta)
        parts = [Derivatives(np.arange(len(rows)), rows, units * delta)]
        for given, derivative in ((volatility, vega), (rate, rho)):
            moving = np.flatnonzero(given.slopes)
            parts.append(Derivatives(moving, given.rows[moving], (units * derivative * given.slopes)[moving]))
        return Derivatives.joined(parts)


def _discount_factors(rates: Array, years: Array) -> Array:
    return np.exp(np.clip(-rates * years, -WIDEST_EXPONENT, WIDEST_EXPONENT))


def _tail_coefficients() -> Array:
    """Those of (x + c) Φ(-x) exp(x²/2) in t = (x - c)/(x + c), the highest power first. It is smooth on all x ≥ 0."""

    def scaled_tail(t: Array) -> Array:
        x = _TAIL_CENTRE * (1 + t) / (1 - t)
        return (x + _TAIL_CENTRE) * erfcx(x / math.sqrt(2)) / 2

    return Chebyshev.interpolate(scaled_tail, _TAIL_DEGREE).convert(kind=Polynomial).coef[::-1].astype(float)


_TAIL = _tail_coefficients()


@inlined
def _signed_tail(d: float) -> float:
    """(1 if d > 0, else 0) - Φ(d), times exp(d²/2). Unlike the C library's erfc, it vectorises."""
    inverse = 1 / (abs(d) + _TAIL_CENTRE)
    t, odd, even = 1 - 2 * _TAIL_CENTRE * inverse, 0.0, 0.0
    for k in range(0, _TAIL_DEGREE, 2):  # two chains of Horner's rule, which the processor runs side by side
        odd, even = odd * (t * t) + _TAIL[k], even * (t * t) + _TAIL[k + 1]
    return (odd * t + even) * (inverse if d > 0 else -inverse)


@vector_kernel
def european_prices(
    moves: Array, span: Span, members: Integers, terms: OptionTerms, volatility: MovingRate, rate: MovingRate
) -> Array:
    """The price of one unit of each of these options, in the `span` of the scenarios.

    Since S φ(d₁) = K φ(d₂), both tails share one exponential. Several short loops run faster than one long one.
    """
    count = span[1] - span[0]
    prices, spots, strikes = np.empty((len(members), count)), np.empty(count), np.empty(count)
    d1, d2 = np.empty(count), np.empty(count)
    for place, k in enumerate(members):
        own, sign, strike, years = prices[place], terms.signs[k], terms.strikes[k], terms.years[k]
        spread, widening = volatility.today[k] * math.sqrt(years), volatility.slopes[k] * math.sqrt(years)
        spot_move, rate_move = moves[terms.rows[k], span[0] : span[1]], moves[rate.rows[k], span[0] : span[1]]
        volatility_move, level, slope = moves[volatility.rows[k], span[0] : span[1]], rate.today[k], rate.slopes[k]
        if slope:
            for s in range(count):
                strikes[s] = strike * discount_factor(-(level + slope * rate_move[s]) * years)
        else:
            strikes[:] = strike * discount_factor(-level * years)
        spot = terms.spots[k] * discount_factor(-terms.dividend_yields[k] * years)
        for s in range(count):
            spots[s] = spot * (1 + spot_move[s])
        if terms.on_future[k]:
            for s in range(count):
                spots[s] *= strikes[s] / strike
        for s in range(count):
            d1[s] = log(max(spots[s], _TINY) / strikes[s])
        for s in range(count):
            moved_spread = max(spread + widening * volatility_move[s], _TINY)
            d1[s] = sign * (d1[s] / moved_spread + moved_spread / 2)
            d2[s] = d1[s] - sign * moved_spread
        for s in range(count):
            own[s] = exp(-d1[s] * d1[s] / 2) if abs(d1[s]) < _FARTHEST else 0.0
        for s in range(count):
            own[s] *= _signed_tail(d1[s]) - _signed_tail(d2[s])
        for s in range(count):
            delivered = spots[s] * ((1.0 if d1[s] > 0 else 0.0) - own[s])
            own[s] = sign * (delivered - (strikes[s] if d2[s] > 0 else 0.0))
    return prices

"""A European option, by the formula of Black and Scholes (1973) and Merton (1973)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from pydantic import Field, field_validator
from scipy.special import erfcx, ndtr

from models.arrays import Array, Integers
from models.numerics.compiled import inlined, vector_kernel
from models.numerics.elementary import exp, log
from models.portfolios.instruments.columns import Columns
from models.portfolios.instruments.interface import (
    AnnualRate,
    Derivatives,
    FactorFields,
    Instrument,
    Multiplier,
    Priced,
    Size,
    Span,
    fraction_up_to,
)
from models.portfolios.market import Market
from models.schema import Name

_HIGHEST_VOLATILITY = 5
_TINY = 1e-100
"""A price or a volatility that a scenario takes to zero stays here, where the formula gives its limit."""
_WIDEST_EXPONENT = 150.0
"""Discount factors stay between e⁻¹⁵⁰ and e¹⁵⁰, so that no product of them overflows."""
_FARTHEST = 35.0
"""The normal density counts as 0 beyond so many standard deviations."""
_TAIL_CENTRE, _TAIL_DEGREE = 5.0, 21
"""The normal tail is a polynomial of this odd degree in (x - centre)/(x + centre), to a relative error of 1e-13."""


class Option(Instrument):
    """Worth quantity × multiplier × scale × the Black-Scholes-Merton price. It is exercised at expiry only."""

    factor_fields: ClassVar[FactorFields] = {"asset": ("price", "fx"), "volatility": ("volatility",), "rate": ("rate",)}
    end_field = "expiry"

    type: Literal["option"] = "option"
    """Selects this type of position."""
    asset: Name
    """The underlying: a price or an exchange rate."""
    right: Literal["call", "put"]
    """A `call` is the right to buy, and a `put` the right to sell."""
    strike: Annotated[float, Field(ge=1e-18, le=1e18)]
    """In the asset's quoted units."""
    expiry: date
    """The day of exercise."""
    quantity: Size
    """Contracts held; negative if written."""
    multiplier: Multiplier = 1
    """Units of the asset in one contract."""
    volatility: Annotated[float | Name, fraction_up_to(_HIGHEST_VOLATILITY)]
    """Implied and annual: a fraction, which stays fixed, or the name of a volatility factor."""
    rate: Annotated[float | Name, fraction_up_to(1)] = 0.0
    """The continuous interest rate: a fraction, or the name of a rate factor."""
    dividend_yield: AnnualRate = 0
    """Continuous, as a fraction. For an exchange rate it is the interest rate of the base currency."""

    @field_validator("volatility")
    @classmethod
    def _positive(cls, volatility: float | str) -> float | str:
        if not isinstance(volatility, str) and volatility <= 0:
            raise ValueError("it must be above 0")
        return volatility

    @classmethod
    def price(cls, positions: Columns, market: Market, exchange_rates: Array) -> Priced:
        """V = ω(S e^(-qT) Φ(ωd₁) - K e^(-rT) Φ(ωd₂)), with ω = 1 for a call and -1 for a put.

        d₁ = (ln(S/K) + (r - q)T)/(σ√T) + σ√T/2 and d₂ = d₁ - σ√T. The derivatives are S ∂V/∂S = ω S e^(-qT) Φ(ωd₁),
        ∂V/∂σ = S e^(-qT) φ(d₁) √T and ∂V/∂r = ω T K e^(-rT) Φ(ωd₂).
        """
        rows = market.rows(positions["asset"])
        years = market.years_to(positions.days("expiry"))
        volatility = _input(positions["volatility"], market)
        for index in np.flatnonzero(volatility.today > _HIGHEST_VOLATILITY).tolist():
            problem = (
                f"its factor stands at {volatility.today[index]:.0%}. If it is in percent, give it the scale 0.01."
            )
            raise positions.mistake(index, "doubtful_unit", "volatility", problem)
        terms = _Terms(
            units=positions.numbers("quantity") * positions.numbers("multiplier") * market.scales[rows],
            signs=np.array([1.0 if right == "call" else -1.0 for right in positions["right"]]),
            strikes=positions.numbers("strike"),
            years=years,
            rows=rows,
            spots=market.quotes[rows] * np.exp(_bounded(-positions.numbers("dividend_yield") * years)),
        )
        rate = _input(positions["rate"], market)
        unmoved, everyone = np.zeros((len(market.quotes), 1)), np.arange(len(rows))
        values = _gains(unmoved, (0, 1), everyone, terms, volatility, rate, np.zeros(len(rows)))[:, 0]
        return _PricedOptions(values, _derivatives(terms, volatility, rate), terms, volatility, rate)

    def cost(self) -> float:
        return 10


class _Terms(NamedTuple):
    units: Array
    signs: Array
    strikes: Array
    years: Array
    rows: Integers
    spots: Array
    """S e^(-qT): the price without the dividends up to expiry."""


class _Input(NamedTuple):
    """A fraction that is today + slope × the move in its row. A fixed one has the slope 0."""

    today: Array
    slopes: Array
    rows: Integers


def _input(given: Sequence[float | str], market: Market) -> _Input:
    row_of = market.row_of
    found = np.array([row_of[each] if isinstance(each, str) else -1 for each in given])
    named, rows = found >= 0, np.maximum(found, 0)
    fixed, scales = np.array([0.0 if isinstance(each, str) else each for each in given]), market.scales[rows]
    today = np.where(named, market.quotes[rows] * scales, fixed)
    return _Input(today, np.where(named, market.per_move[rows] * scales, 0.0), rows)


def _bounded(exponents: Array) -> Array:
    return np.clip(exponents, -_WIDEST_EXPONENT, _WIDEST_EXPONENT)


def _derivatives(terms: _Terms, volatility: _Input, rate: _Input) -> Derivatives:
    units, signs, strikes, years, rows, spots = terms
    discounted, spread = strikes * np.exp(_bounded(-rate.today * years)), volatility.today * np.sqrt(years)
    spread = np.maximum(spread, _TINY)
    d1 = np.log(spots / discounted) / spread + spread / 2
    vega = spots * np.exp(-(d1**2) / 2) * np.sqrt(years / (2 * math.pi))
    rho = signs * years * discounted * ndtr(signs * (d1 - spread))
    parts = [(np.arange(len(rows)), rows, units * signs * spots * ndtr(signs * d1))]
    for given, derivative in ((volatility, vega), (rate, rho)):
        moving = np.flatnonzero(given.slopes)
        parts.append((moving, given.rows[moving], (units * derivative * given.slopes)[moving]))
    return Derivatives(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class _PricedOptions(Priced):
    terms: _Terms
    volatility: _Input
    rate: _Input

    def gains(self, moves: Array, span: Span, members: Integers) -> Array:
        return _gains(moves, span, members, self.terms, self.volatility, self.rate, self.values)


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


@inlined
def _discount(strike: float, years: float, rate: _Input, k: int, moves: Array, span: Span, strikes: Array) -> None:
    level, slope, move = rate.today[k], rate.slopes[k], moves[rate.rows[k], span[0] : span[1]]
    for s in range(len(move) if slope else 1):
        strikes[s] = strike * exp(min(max(-(level + slope * move[s]) * years, -_WIDEST_EXPONENT), _WIDEST_EXPONENT))
    if not slope:
        fixed = strikes[0]
        for s in range(len(strikes)):
            strikes[s] = fixed


@vector_kernel
def _gains(
    moves: Array, span: Span, members: Integers, terms: _Terms, volatility: _Input, rate: _Input, values: Array
) -> Array:
    """Since S φ(d₁) = K φ(d₂), both tails share one exponential. Several short loops run faster than one long one."""
    count = span[1] - span[0]
    gains, strikes, d1, d2 = np.empty((len(members), count)), np.empty(count), np.empty(count), np.empty(count)
    for place, k in enumerate(members):
        own, units, sign, spot, value = gains[place], terms.units[k], terms.signs[k], terms.spots[k], values[k]
        root = math.sqrt(terms.years[k])
        spread, widening = volatility.today[k] * root, volatility.slopes[k] * root
        spot_move, volatility_move = (
            moves[terms.rows[k], span[0] : span[1]],
            moves[volatility.rows[k], span[0] : span[1]],
        )
        _discount(terms.strikes[k], terms.years[k], rate, k, moves, span, strikes)
        for s in range(count):
            d1[s] = log(max(spot * (1 + spot_move[s]), _TINY) / strikes[s])
        for s in range(count):
            moved_spread = max(spread + widening * volatility_move[s], _TINY)
            d1[s] = sign * (d1[s] / moved_spread + moved_spread / 2)
            d2[s] = d1[s] - sign * moved_spread
        for s in range(count):
            own[s] = exp(-d1[s] * d1[s] / 2) if abs(d1[s]) < _FARTHEST else 0.0
        for s in range(count):
            own[s] *= _signed_tail(d1[s]) - _signed_tail(d2[s])
        for s in range(count):
            delivered = spot * (1 + spot_move[s]) * ((1.0 if d1[s] > 0 else 0.0) - own[s])
            own[s] = units * sign * (delivered - (strikes[s] if d2[s] > 0 else 0.0)) - value
    return gains

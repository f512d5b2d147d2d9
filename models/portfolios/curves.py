"""Yield curves: the rates at their quoted points, between those points, and bootstrapped from par yields."""

import math
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, Self

import numpy as np

from models.arrays import Array, Integers
from models.data.period import DAYS_PER_YEAR
from models.numerics.compiled import inlined, vector_kernel
from models.numerics.elementary import exp, log
from models.portfolios.schedules import months_after

LEAST_GROWTH = 1e-6
"""1 + y/f stays above this, whatever a scenario does to the yield y."""
_LEAST_DISCOUNT, _MOST_DISCOUNT = 1e-12, 1e12
"""A bootstrapped discount factor stays between these, whatever a scenario does to the curve."""
WIDEST_EXPONENT = 150.0
"""Any other stays between e⁻¹⁵⁰ and e¹⁵⁰, so that no product of them overflows."""
_SHORT = 0.49
"""A shorter tenor has no coupon before its end."""


class Curve(NamedTuple):
    """The rates of one yield curve, by rising tenor."""

    rows: Integers
    tenors: Array
    currency: str | None
    is_par: bool


class Interpolation(NamedTuple):
    """For each of some tenors, the two points on either side and their weights."""

    points: Integers
    weights: Array

    @classmethod
    def of(cls, known: Array, wanted: Array) -> Self:
        """Linear between the `known` tenors, and flat beyond their ends."""
        place = np.interp(wanted, known, np.arange(len(known)))
        below = np.floor(place)
        points = np.column_stack([below, np.ceil(place)]).astype(np.int64)
        return cls(points, np.column_stack([1 - (place - below), place - below]))


@dataclass(frozen=True, eq=False)
class TermStructure:
    """The rates at some times to payment, as they follow from the factors in `rows`."""

    rows: Integers
    years: Array
    par_yields: Interpolation | None = None
    """Where the par yield for each of `years` lies among the factors, if the rates are bootstrapped."""

    @classmethod
    def quoted(cls, curve: Curve | None) -> Self:
        """The curve's own rates. Without a curve they are 0."""
        return cls(curve.rows, curve.tenors) if curve else cls(np.empty(0, np.int64), np.zeros(1))

    @classmethod
    def zero(cls, curve: Curve | None, today: date, longest: float) -> Self:
        """Continuous zero rates, for payments up to `longest` years from today.

        A par curve gives them at its tenors below six months, and from there at every half year.
        """
        if not curve or not curve.is_par:
            return cls.quoted(curve)
        count = math.floor(2 * longest) + 2
        short = np.unique(np.maximum(curve.tenors[curve.tenors < _SHORT], 1 / DAYS_PER_YEAR))
        days = np.array([(months_after(today, 6 * half) - today).days for half in range(1, count + 1)])
        tenors = np.append(short, np.arange(1, count + 1) / 2)
        years = np.append(short, days / DAYS_PER_YEAR)
        return cls(curve.rows, years, Interpolation.of(curve.tenors, tenors))

    def rates(self, factors: Array) -> Array:
        """From the factors' levels as fractions. Both have a column per scenario."""
        if not len(self.rows):
            return np.zeros((1, factors.shape[1]))
        return factors if self.par_yields is None else _bootstrap(factors, self.par_yields, self.years)

    def sound_until(self, rates: Array) -> float:
        """The years up to which these `rates` hold. Beyond, par yields admit no discount factor above zero."""
        failed = np.flatnonzero(np.abs(rates * self.years) > -math.log(2 * _LEAST_DISCOUNT))
        return math.inf if self.par_yields is None or not len(failed) else float(np.append(0, self.years)[failed[0]])


@inlined
def discount_factor(exponent: float) -> float:
    """exp(exponent), within the bounds."""
    return exp(min(max(exponent, -WIDEST_EXPONENT), WIDEST_EXPONENT))


@vector_kernel
def _bootstrap(quoted: Array, par_yields: Interpolation, years: Array) -> Array:
    """A bond that pays half of its par yield yₙ every half year is worth 1, so Dₙ = (1 - ½yₙ Σᵢ₌₁ⁿ⁻¹ Dᵢ)/(1 + ½yₙ).

    The zero rate is -ln(Dₙ)/tₙ. Below six months D = (1 + ½y)^(-2t).
    """
    rates, annuity = np.empty((len(years), quoted.shape[1])), np.zeros(quoted.shape[1])
    for n in range(len(years)):
        below, above = quoted[par_yields.points[n, 0]], quoted[par_yields.points[n, 1]]
        by_below, by_above, own, time = par_yields.weights[n, 0] / 2, par_yields.weights[n, 1] / 2, rates[n], years[n]
        for s in range(len(own)):
            own[s] = max(1 + by_below * below[s] + by_above * above[s], LEAST_GROWTH)
        if time < _SHORT:
            for s in range(len(own)):
                own[s] = 2 * log(own[s])
        else:
            for s in range(len(own)):
                discount = min(max((1 - (own[s] - 1) * annuity[s]) / own[s], _LEAST_DISCOUNT), _MOST_DISCOUNT)
                annuity[s] += discount
                own[s] = -log(discount) / time
    return rates

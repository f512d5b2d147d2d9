"""What the right to exercise early adds to an option, from a trinomial lattice.

One lattice gives that premium at every price of the underlying. It is solved at today's volatility and rate, and at
those points of a fixed grid around them that the scenarios reach. Between the points it is interpolated. The premium
is the American less the European price on the same lattice, so most of the lattice's error cancels.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from models.arrays import Array, Integers
from models.deadline import check_deadline
from models.numerics.compiled import inlined, vector_kernel
from models.numerics.elementary import log
from models.portfolios.market import MovingRate, Scenarios, Span
from models.portfolios.pricers.black_scholes import BlackScholes, OptionTerms, european_prices

_SPACING, _SIDE = 0.125, 56
"""The premium is kept at so many prices on each side of the strike, so many standard deviations apart."""
_VOLATILITY_STEP, _VOLATILITY_SIDE = 0.2, 15
"""The grid of volatilities, in logs."""
_RATE_STEP, _RATE_SIDE = 0.0025, 60
_MOST_REFINEMENT = 4
_OPTIONS_AT_ONCE = 128
_TINY = 1e-100


@dataclass(frozen=True, eq=False)
class EarlyExercise:
    """The `Pricer` of what American options are worth above European ones. That is 0 for the others."""

    options: BlackScholes
    american: NDArray[np.bool_]
    """Which options are American and have not expired."""

    @property
    def factors(self) -> Integers:
        inputs = [np.where(each.slopes != 0, each.rows, -1) for each in (self.options.volatility, self.options.rate)]
        return np.where(self.american[:, None], np.column_stack([self.options.terms.rows, *inputs]), -1)

    def values(self, scenarios: Scenarios, members: Integers) -> Array:
        values, places = np.zeros((len(members), scenarios.count)), np.flatnonzero(self.american[members])
        for first in range(0, len(places), _OPTIONS_AT_ONCE):
            check_deadline()
            own = places[first : first + _OPTIONS_AT_ONCE]
            given = (scenarios.moves, scenarios.span, members[own], *self.options)
            values[own] = self.options.terms.units[members[own], None] * _premiums(*given, european_prices(*given))
        return values


@vector_kernel
def _solve(premiums: Array, deviation: float, interest: float, payout: float, refinement: int) -> None:
    """The premiums of a put with the strike 1, given σ√T, rT and qT.

    The nodes drift with ln S, and move up or down by √3 standard deviations of a step with the probability 1/6 each.
    """
    premiums[:] = 0
    if interest <= 0 and interest <= payout:  # waiting never costs anything
        return
    side, steps = _SIDE * refinement, round(3 * (refinement / _SPACING) ** 2)
    drift, discount = interest - payout - deviation**2 / 2, math.exp(-interest / steps)
    prices = np.exp(np.minimum(deviation * _SPACING / refinement * np.arange(-side, side + 1), 300.0))
    american = np.maximum(1 - prices * math.exp(min(drift, 300.0)), 0.0)
    european, held, plain = american.copy(), np.empty(len(prices)), np.empty(len(prices))
    for step in range(1, steps + 1):
        left = step / steps
        growth = math.exp(min(drift * (1 - left), 300.0))
        for j in range(len(prices) - 2):
            waiting = discount / 6 * (american[j] + 4 * american[j + 1] + american[j + 2])
            held[j + 1] = max(waiting, 1 - growth * prices[j + 1])
            plain[j + 1] = discount / 6 * (european[j] + 4 * european[j + 1] + european[j + 2])
        for edge in (0, len(prices) - 1):
            plain[edge] = max(math.exp(-interest * left) - growth * prices[edge] * math.exp(-payout * left), 0.0)
            held[edge] = max(plain[edge], 1 - growth * prices[edge])
        american, held, european, plain = held, american, plain, european
    for j in range(len(premiums)):
        premiums[j] = american[j * refinement] - european[j * refinement]


@inlined
def _solve_at(
    grid: Array, i: int, j: int, k: int, terms: OptionTerms, volatility: MovingRate, rate: MovingRate
) -> None:
    """Option k's lattice at the grid's volatility i and rate j.

    A call is a put with the price and strike, and the two rates, swapped.
    """
    years = terms.years[k]
    deviation = volatility.today[k] * math.sqrt(years) * math.exp((i - _VOLATILITY_SIDE) * _VOLATILITY_STEP)
    interest = (rate.today[k] + (j - _RATE_SIDE) * _RATE_STEP) * years
    payout = interest if terms.on_future[k] else terms.dividend_yields[k] * years
    if terms.signs[k] > 0:
        interest, payout = payout, interest
    # The faster interest accrues beside volatility, the closer to the strike is exercise, and the finer the lattice.
    refinement = 1 + int(min(2 * max(interest, interest - payout, 0.0) / deviation, _MOST_REFINEMENT - 1))
    _solve(grid[i, j], deviation, interest, payout, refinement)


@inlined
def _interpolated(grid: Array, width: float, j: int, place: float) -> float:
    """At the grid's rate j: linear between its volatilities, and Catmull and Rom's cubic between its prices."""
    low, at = int(width), int(place)
    share, part, high = width - low, place - at, low + (width > low)
    a = (1 - share) * grid[low, j, at - 1] + share * grid[high, j, at - 1]
    b = (1 - share) * grid[low, j, at] + share * grid[high, j, at]
    c = (1 - share) * grid[low, j, at + 1] + share * grid[high, j, at + 1]
    d = (1 - share) * grid[low, j, at + 2] + share * grid[high, j, at + 2]
    return b + part / 2 * (c - a + part * (2 * a - 5 * b + 4 * c - d + part * (3 * (b - c) + d - a)))


@vector_kernel
def _premiums(
    moves: Array,
    span: Span,
    members: Integers,
    terms: OptionTerms,
    volatility: MovingRate,
    rate: MovingRate,
    european: Array,
) -> Array:
    """Beyond the lattice an option is worth its European price or its payoff, whichever is more."""
    count = span[1] - span[0]
    premiums = np.zeros((len(members), count))
    grid = np.empty((2 * _VOLATILITY_SIDE + 1, 2 * _RATE_SIDE + 1, 2 * _SIDE + 1))
    places, widths, heights = np.empty(count), np.empty(count), np.empty(count)  # the scenarios, on the grid's axes
    for member, k in enumerate(members):
        own, plain = premiums[member], european[member]
        sign, strike, spot = terms.signs[k], terms.strikes[k], terms.spots[k]
        deviation = volatility.today[k] * math.sqrt(terms.years[k])
        widening = volatility.slopes[k] / volatility.today[k]
        spot_move, rate_move = moves[terms.rows[k], span[0] : span[1]], moves[rate.rows[k], span[0] : span[1]]
        volatility_move, rate_slope = moves[volatility.rows[k], span[0] : span[1]], rate.slopes[k] / _RATE_STEP
        for s in range(count):
            ratio = max(1 + widening * volatility_move[s], _TINY)
            moneyness = -sign * log(max(spot * (1 + spot_move[s]) / strike, _TINY))
            places[s] = _SIDE + moneyness / (deviation * ratio * _SPACING)
            widths[s] = _VOLATILITY_SIDE + min(max(log(ratio) / _VOLATILITY_STEP, -_VOLATILITY_SIDE), _VOLATILITY_SIDE)
            heights[s] = _RATE_SIDE + min(max(rate_slope * rate_move[s], -_RATE_SIDE), _RATE_SIDE)
        needed = np.zeros(grid.shape[:2], np.bool_)
        for s in range(count):
            i, j = int(widths[s]), int(heights[s])
            wider, higher = i + (widths[s] > i), j + (heights[s] > j)
            needed[i, j] = needed[wider, j] = needed[i, higher] = needed[wider, higher] = True
        for i, j in np.argwhere(needed):
            _solve_at(grid, i, j, k, terms, volatility, rate)
        for s in range(count):
            if 1 <= places[s] < 2 * _SIDE - 1:
                lower = int(heights[s])
                own[s] = _interpolated(grid, widths[s], lower, places[s])
                if heights[s] > lower:
                    own[s] += (heights[s] - lower) * (_interpolated(grid, widths[s], lower + 1, places[s]) - own[s])
        for s in range(count):
            price = spot * (1 + spot_move[s])
            own[s] = max(own[s] * (price if sign > 0 else strike), sign * (price - strike) - plain[s], 0.0)
    return premiums

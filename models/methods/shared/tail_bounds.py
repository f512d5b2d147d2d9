"""The bounds within which simulated changes are held."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from models.arrays import Array
from models.data.sample import Sample
from models.numerics.compiled import vector_kernel
from models.numerics.elementary import expm1
from models.risk.settings import ForecastSettings

_BOUND_MOVES = 1.5
"""The bound is at least this multiple of the largest move seen."""
_SHOCK_DAYS = 20
"""For how many days today's volatility adds to the bound."""


def tail_bounds(sample: Sample, volatilities: Array, fixed: Mapping[int, float], outlook: ForecastSettings) -> Array:
    """For each asset, a row with its lowest and highest change over the horizon.

    `gain_bound` holds every rise, beyond any shock in `fixed`. Differences have no floor, so it holds their falls too.
    """
    bounds, scale, differenced = [], outlook.volatility_scale, set(sample.convention.differenced)
    for asset, volatility in enumerate(volatilities.tolist()):
        shock = fixed.get(asset, 0.0)
        reach = scale * gain_bound(sample.column(asset), volatility / scale, outlook.horizon)
        bounds.append((min(shock, 0) - reach if asset in differenced else -math.inf, max(shock, 0) + reach))
    return np.array(bounds)


def gain_bound(returns: Array, volatility: float, horizon: int) -> float:
    """The most that an asset's simulated log return over the horizon may be.

    With a Pareto upper tail exp(r) has no finite mean, so a short position's ES would hinge on single draws. The
    bound is 1.5 times the largest move within h days in the sample, or k √(h s² + min(h, 20) σ²) if that is more,
    with s the sample's standard deviation and σ today's volatility. k = 3 + 5/h^¼ is 8 for one day, and less for
    sums, whose tails are thinner. The bound never falls as h grows.
    """
    return _gain_bound(np.ascontiguousarray(returns, np.float64), float(volatility), horizon)


@vector_kernel
def _gain_bound(returns: Array, volatility: float, horizon: int) -> float:
    mean, variance = returns.mean(), 0.0
    for t in range(len(returns)):
        variance += (returns[t] - mean) ** 2 / len(returns)
    moves, largest, bound = np.zeros(len(returns)), np.zeros(len(returns)), 0.0
    for days in range(1, horizon + 1):
        later = returns[days - 1 :]
        for t in range(len(later)):
            moves[t] += later[t]
            largest[t] = max(largest[t], abs(moves[t]))
        spread = math.sqrt(days * variance + min(days, _SHOCK_DAYS) * volatility**2)
        bound = max(bound, (3 + 5 / days**0.25) * spread)
    for t in range(len(returns)):
        bound = max(bound, _BOUND_MOVES * largest[t])
    return bound


@vector_kernel
def fill_moves(
    bounds: Array, terms: Array, values: Array, first: int, moves: Array, held_back: NDArray[np.bool_]
) -> Array:
    """Writes the moves of the changes a + b × values, cut back to `tail_bounds`, to the columns from `first` on.

    Every array has a row per asset, and those of `terms` are (a, b). It marks in `held_back` the changes that it cut,
    and returns each row's sum of changes. The moves are those of `ReturnConvention.to_moves`, taken while a row is
    in the processor's cache: the rows with a lower bound are differences, and the others log returns.
    """
    sums = np.empty(len(values))
    for asset in range(len(values)):
        low, high, shift, factor = bounds[asset, 0], bounds[asset, 1], terms[asset, 0], terms[asset, 1]
        own, row, marks = values[asset], moves[asset, first:], held_back[asset, first:]
        total, cut = 0.0, 0
        for i in range(len(own)):
            change = shift + factor * own[i]
            cut += (change < low) | (change > high)
            row[i] = change = low if change < low else high if change > high else change
            total += change
        sums[asset] = total
        for i in range(len(own) if cut else 0):
            marks[i] |= (row[i] == low) | (row[i] == high)
        for i in range(len(own) if low == -math.inf else 0):
            row[i] = expm1(row[i])
    return sums

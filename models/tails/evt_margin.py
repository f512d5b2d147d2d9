"""The semi-parametric margin: generalised Pareto tails around an empirical or kernel centre."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from models.arrays import Array
from models.notes import Note
from models.numerics.compiled import inlined, kernel, vector_kernel
from models.numerics.elementary import exp, log
from models.specs import MarginSpec
from models.tails.gpd import ParetoTail, fit_tail
from models.tails.thresholds import automatic_threshold, threshold_at

_KERNEL_KNOTS = 1025
_CELLS_PER_KNOT = 4
"""Enough that most knots are alone in their cell."""


@dataclass(frozen=True, eq=False)
class EvtMargin:
    """F(z) = (N_L/N) S_L(-z) below the centre and 1 - (N_R/N) S_R(z) above it. The lower tail is that of -z."""

    lower: ParetoTail
    upper: ParetoTail
    knots: Array
    """The centre's quantiles at evenly spaced probabilities, from one threshold to the other."""
    observations: int
    type: Literal["evt"] = "evt"

    @property
    def rates(self) -> tuple[float, float]:
        return self.lower.exceedances / self.observations, self.upper.exceedances / self.observations

    @property
    def reach(self) -> float:
        """The least tail probability that the sample supports."""
        return 1 / (self.observations + 1)

    @property
    def notes(self) -> list[Note]:
        return self.lower.notes("the lower tail") + self.upper.notes("the upper tail")

    def cdf(self, z: Array) -> Array:
        """P(Z ≤ z), linear between the knots. A value that several knots share takes the middle of theirs."""
        low, high = self.rates
        z = np.ascontiguousarray(z, np.float64)
        u = low + (1 - low - high) / (len(self.knots) - 1) * _positions_in_centre(self.knots, z)
        below, above = np.flatnonzero(z < self.knots[0]), np.flatnonzero(z > self.knots[-1])
        u[below], u[above] = low * self.lower.survival(-z[below]), 1 - high * self.upper.survival(z[above])
        return u

    def quantile(self, u: Array) -> Array:
        """For u strictly between 0 and 1."""
        low, high = self.rates
        u = np.ascontiguousarray(u)
        z = interpolate_knots(self.knots, u, low, 1 - high)
        _add_excesses(z, u, low, high, self.lower.shape, -self.lower.scale, self.upper.shape, self.upper.scale)
        return z


def in_order(function: Callable[[Array], Array], z: Array) -> Array:
    """A function of ascending values, applied to values in any order."""
    order, result = np.argsort(z), np.empty(len(z))
    result[order] = function(z.take(order))
    return result


@kernel
def knot_positions(knots: Array, z: Array) -> Array:
    """Where each of the ascending z falls among the knots, from 0 to len - 1: linear between, the middle of a tie."""
    positions = np.empty(len(z))
    below = reached = 0  # how many knots are below z, and how many are not above it
    for i in range(len(z)):
        while below < len(knots) and knots[below] < z[i]:
            below += 1
        while reached < len(knots) and knots[reached] <= z[i]:
            reached += 1
        positions[i] = _position(knots, z[i], below, reached)
    return positions


@inlined
def _position(knots: Array, z: float, below: int, reached: int) -> float:
    if reached > below:
        return (below + reached - 1) / 2
    if below == 0 or below == len(knots):
        return float(max(below - 1, 0))
    return below - (knots[below] - z) / (knots[below] - knots[below - 1])


@kernel
def _positions_in_centre(knots: Array, z: Array) -> Array:
    """`knot_positions` for z in any order. A centre's knots are spread fairly evenly, so equal cells replace a sort."""
    cells = _CELLS_PER_KNOT * len(knots)
    per_unit = cells / max(knots[-1] - knots[0], 1e-300)
    before = np.zeros(cells + 2, np.int32)  # how many knots lie in earlier cells
    for knot in knots:
        before[int((knot - knots[0]) * per_unit) + 1] += 1
    for cell in range(cells + 1):
        before[cell + 1] += before[cell]
    positions = np.zeros(len(z))
    for i in range(len(z)):
        if knots[0] <= z[i] <= knots[-1]:
            cell = int((z[i] - knots[0]) * per_unit)
            below, reached = np.int64(before[cell]), np.int64(before[cell + 1])
            if reached - below == 1:
                below, reached = below + (knots[below] < z[i]), below + (knots[below] <= z[i])
            elif reached > below:
                own = knots[below:reached]
                below, reached = below + np.searchsorted(own, z[i]), below + np.searchsorted(own, z[i], "right")
            positions[i] = _position(knots, z[i], int(below), int(reached))
    return positions


@vector_kernel
def interpolate_knots(knots: Array, u: Array, low: float, high: float) -> Array:
    """Linear between knots spread evenly from `low` to `high`; the nearer end outside."""
    per_probability, top = (len(knots) - 1) / max(high - low, 1e-300), len(knots) - 1 - 1e-9
    z = np.empty(len(u))
    for i in range(len(u)):
        position = (u[i] - low) * per_probability
        position = position if position > 0 else 0.0
        z[i] = position if position < top else top
    for i in range(len(u)):
        k = np.int64(z[i])
        z[i] = knots[np.uint64(k)] + (z[i] - k) * (knots[np.uint64(k + 1)] - knots[np.uint64(k)])
    return z


@vector_kernel
def _add_excesses(
    z: Array, u: Array, low: float, high: float, xi_low: float, beta_low: float, xi_high: float, beta_high: float
) -> None:
    """z += β growth(ξ, depth in the tail). The tails' values are gathered first, so that their loops vectorise."""
    places, tails, count = np.empty(len(u), np.uint64), np.empty(len(u)), np.uint64(0)
    for i in range(len(u)):
        places[count], tails[count] = i, u[i]
        count += np.uint64((u[i] < low) | (u[i] > 1 - high))
    tails, log_low, log_high = tails[:count], math.log(low), math.log(high)
    excesses = np.empty(len(tails))
    for k in range(len(tails)):
        depth = (log_low if tails[k] < low else log_high) - log(tails[k] if tails[k] < low else 1 - tails[k])
        excesses[k] = depth if depth > 0 else 0.0
    for k in range(len(tails)):
        xi, depth = xi_low if tails[k] < low else xi_high, excesses[k]
        grown = (exp(xi * depth) - 1) / xi if abs(xi) > 1e-7 else depth
        excesses[k] = (beta_low if tails[k] < low else beta_high) * grown
    for k in range(len(tails)):
        z[places[k]] += excesses[k]


def fit_evt_margin(spec: MarginSpec, z: Array, kept: EvtMargin | None = None) -> EvtMargin:
    """With `kept`, an automatic threshold keeps that margin's share of the sample."""
    ordered = np.sort(z)
    tails = []
    for side, (name, descending) in enumerate((("lower", -ordered), ("upper", ordered[::-1]))):
        if spec.tail_share is None:
            assert spec.thresholds is not None
            threshold = spec.thresholds[1] if side else -spec.thresholds[0]
        elif spec.tail_share != "auto":
            threshold = threshold_at(descending, spec.tail_share)
        else:
            threshold = threshold_at(descending, kept.rates[side]) if kept else automatic_threshold(descending)
        tails.append(fit_tail(descending[descending > threshold], threshold, f"the {name} tail"))
    lower, upper = tails
    ends = -lower.threshold, upper.threshold
    knots = ordered[lower.exceedances : len(z) - upper.exceedances]
    if spec.centre == "kernel" and ends[0] < ends[1]:
        knots = _kernel_knots(ordered, *ends)
    elif len(knots) < 2 or (knots[0], knots[-1]) != ends:
        knots = np.concatenate([ends[:1], knots, ends[1:]])
    return EvtMargin(lower, upper, knots, len(z))


def _kernel_knots(ordered: Array, low: float, high: float) -> Array:
    """Quantiles of a binned Gaussian-kernel density between the thresholds, with Silverman's bandwidth."""
    quartiles = ordered[3 * len(ordered) // 4] - ordered[len(ordered) // 4]
    bandwidth = 0.9 * min(ordered.std(), quartiles / 1.34 or math.inf) * len(ordered) ** -0.2
    edges = np.linspace(low, high, 2 * _KERNEL_KNOTS)
    width = edges[1] - edges[0]
    reach = min(math.ceil(6 * bandwidth / width), 4 * len(edges))
    counts = np.diff(np.searchsorted(ordered, low + width * np.arange(-reach, len(edges) + reach)))
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) * width / bandwidth) ** 2)
    mass = np.concatenate([[0], np.cumsum(np.convolve(counts, bell, "valid") + 1e-9)])
    return np.interp(np.linspace(0, mass[-1], _KERNEL_KNOTS), mass, edges)

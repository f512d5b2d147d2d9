"""Perron's (1997) unit-root test against a trend that breaks once, at a date that is estimated.

With DUₜ = 1(t > b), Dₜ = 1(t = b + 1) and DTₜ = (t − b) DUₜ, the statistic is the least t-ratio of ρ over the breaks b
in the middle 70% of the sample:

    intercept   Δyₜ = μ + βt + θDUₜ + δDₜ + ρyₜ₋₁ + Σ cᵢΔyₜ₋ᵢ + εₜ
    both        the same with γDTₜ
    trend       Δỹₜ = ρỹₜ₋₁ + Σ cᵢΔỹₜ₋ᵢ + εₜ, where ỹ is the residual of y on 1, t and DT

The lags are chosen once, by BIC, without a break. Cross products for all breaks come from running sums.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.special import ndtr, ndtri

from models.arrays import Array, Dates, Integers
from models.diagnostics.hypothesis import SeriesTestResult, undefined
from models.diagnostics.perron_table import PROBABILITIES, QUANTILES, SIZES
from models.diagnostics.unit_roots import TOO_REGULAR, choose_lags, lagged_columns, last_t_ratio

Break = Literal["intercept", "trend", "both"]
Products = Callable[[Integers], Array]

BREAKS: tuple[Break, ...] = ("intercept", "trend", "both")
TRIM = 0.15
"""The share of the sample at each end in which no break is sought."""
MOST_LAGS = 12
"""Bounds the size of the regression, which is solved once for every break."""

_BREAKS_AT_ONCE = 512
"""Bounds the memory of the stacked cross-product matrices."""


def perron(y: Array, dates: Dates | None, kind: Break) -> SeriesTestResult:
    """The test of the levels `y`, oldest first. A very negative statistic rejects the unit root.

    The p-value is interpolated in the simulated table, and stays between 0.001 and 0.999.
    """
    if len(y) < SIZES[0]:
        return undefined(f"The test needs {SIZES[0]} observations; there are {len(y)}.")
    try:
        statistic, last, lags = least_t_ratio(y, kind)
    except np.linalg.LinAlgError:
        return undefined(TOO_REGULAR)
    # The quantiles are interpolated in 1/√n, and the p-value on the normal scale.
    inverse_roots = -1 / np.sqrt(SIZES)
    quantiles = [float(np.interp(-1 / np.sqrt(len(y)), inverse_roots, row)) for row in np.transpose(QUANTILES[kind])]
    p_value = float(ndtr(np.interp(statistic, quantiles, ndtri(PROBABILITIES))))
    critical = [round(quantiles[PROBABILITIES.index(level)], 3) for level in (0.01, 0.05, 0.1)]
    place = {"break_observation": last + 1, "break_date": None if dates is None else dates[last].item()}
    return SeriesTestResult.of(statistic, p_value, lags, critical).model_copy(update=place)


def least_t_ratio(y: Array, kind: Break) -> tuple[float, int, int]:
    """The statistic, the index of the last observation before its break, and the lags."""
    time = np.arange(len(y), dtype=np.float64)
    y = y - y.mean()
    lags = choose_lags(y, "trend", MOST_LAGS)
    centred = time - time.mean()
    y = y - centred * (centred @ y) / (centred @ centred)
    edge = max(int(TRIM * len(y)), lags + 4)
    breaks = np.arange(edge, len(y) - edge)
    products = _additive(y, lags) if kind == "trend" else _innovational(y, lags, kind == "both")
    blocks = np.split(breaks, range(_BREAKS_AT_ONCE, len(breaks), _BREAKS_AT_ONCE))
    ratios = np.concatenate([last_t_ratio(products(block), len(y) - lags - 1) for block in blocks])
    return float(ratios.min()), int(breaks[ratios.argmin()]), lags


def _with_breaks(fixed: Array, steps: int) -> Products:
    """For each c: cross products of the ramp (i − c)₊, the steps 1(i ≥ c), 1(i ≥ c + 1), …, and the fixed columns."""
    rows, first = len(fixed), 1 + steps
    tails = np.cumsum(fixed[::-1], axis=0)[::-1]
    ramps = np.cumsum(tails[::-1], axis=0)[::-1]
    constant, shifts = fixed.T @ fixed, np.arange(steps)

    def products(starts: Integers) -> Array:
        after = (rows - starts).astype(np.float64)
        found = np.empty((len(starts), first + len(constant), first + len(constant)))
        found[:, first:, first:] = constant
        found[:, 0, 0] = (after - 1) * after * (2 * after - 1) / 6
        found[:, 0, 1:first] = found[:, 1:first, 0] = ((after * (after - 1))[:, None] - shifts * (shifts - 1)) / 2
        found[:, 1:first, 1:first] = after[:, None, None] - np.maximum.outer(shifts, shifts)
        found[:, 0, first:] = ramps[starts + 1]
        found[:, 1:first, first:] = tails[starts[:, None] + shifts]
        found[:, first:, :first] = found[:, :first, first:].transpose(0, 2, 1)
        return found

    return products


def _innovational(y: Array, lags: int, with_ramp: bool) -> Products:
    """Two steps a day apart span DU and D."""
    lagged, level, change = lagged_columns(y, lags)
    trend = np.vander(np.linspace(-1, 1, len(level)), 2)
    products, first = _with_breaks(np.column_stack([trend, lagged, level, change]), 2), int(not with_ramp)
    return lambda breaks: products(breaks - lags)[:, first:, first:]


def _additive(y: Array, lags: int) -> Products:
    """`y` is free of 1 and t already, so ỹ = y − γ(DT − a − ct), with a + ct the fit of DT on them."""
    time = np.arange(len(y)) - (len(y) - 1) / 2
    detrending = _with_breaks(np.column_stack([np.ones(len(y)), time, y]), 0)
    lagged, level, change = lagged_columns(y, lags)
    products = _with_breaks(np.column_stack([np.ones(len(level)), time[lags:-1], lagged, level, change]), lags + 1)
    size = lags + 2
    dummies = [*range(2, size), 0, 1]  # of the lagged changes, the level and the change

    def detrended_products(breaks: Integers) -> Array:
        squares, by_one, by_time, by_y = detrending(breaks)[:, 0].T
        a, c = by_one / len(y), by_time / (time @ time)
        gamma = by_y / (squares - a * by_one - c * by_time)
        weights = np.zeros((len(breaks), 2 * size + 2, size))
        weights[:, size + 2 :] = np.eye(size)
        weights[:, dummies, np.arange(size)] = -gamma[:, None]
        weights[:, size] = (gamma * c)[:, None]
        weights[:, size, lags], weights[:, size + 1, lags] = gamma * a, gamma * c
        return weights.transpose(0, 2, 1) @ products(breaks - lags) @ weights

    return detrended_products

"""A volatility filter with a fast and a slow component, which needs no optimiser.

With x the series and m the mean of |x|, the scale of day t is σₜ = 0.1 m + 0.5 fₜ + 0.4 sₜ, where

    fₜ₊₁ = 0.8 fₜ + 0.2 (|xₜ| - g xₜ)    and    sₜ₊₁ = 0.98 sₜ + 0.02 |xₜ|

both start at m. σ is a mean absolute move in the units of x, not a standard deviation: one large move raises it less
than it would raise a variance. The constants were chosen by out-of-sample scores (docs/accuracy.md).
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.signal import lfilter

from models.arrays import Array
from models.notes import Note, warning

_LEVEL, _FAST, _SLOW = 0.1, 0.5, 0.4
_FAST_DECAY, _SLOW_DECAY = 0.8, 0.98
_ASYMMETRIES = np.linspace(-0.8, 0.8, 5)
"""The candidates for g. Above 0, a loss raises the scale more than a gain of the same size."""
_COLLAPSED = 0.15
"""A scale below this share of m is close to its floor, which only a series that has stopped moving reaches."""


@dataclass(frozen=True, eq=False)
class TwoScaleFilter:
    """xₜ = ρ xₜ₋₁ + σₜ zₜ. The components run beside the series, with one more entry for the coming day."""

    residuals: Array
    """z, less its mean, so that no drift is forecast."""
    next_mean: float
    level: float
    fast: Array
    slow: Array

    @classmethod
    def of(cls, series: Array) -> Self:
        """g is the candidates' mean, weighted by their Laplace likelihoods; ρ is the autocorrelation of x/σ."""
        sizes = np.abs(series)
        level = float(sizes.mean())
        slow, trend = _smoothed(sizes, _SLOW_DECAY, level), _smoothed(series, _FAST_DECAY, 0.0)
        candidates = _smoothed(sizes, _FAST_DECAY, level) - _ASYMMETRIES[:, None] * trend
        scales = _scale(level, candidates, slow)[:, :-1]
        likelihoods = -np.log(scales).sum(axis=1) - len(series) * np.log((sizes / scales).mean(axis=1))
        fast = np.average(candidates, axis=0, weights=np.exp(likelihoods - likelihoods.max()))
        scale = _scale(level, fast, slow)[:-1]
        standardised = series / scale - np.mean(series / scale)
        ar1 = float(standardised[1:] @ standardised[:-1] / (standardised @ standardised))
        residuals = (series - ar1 * np.append(0.0, series[:-1])) / scale
        return cls(residuals - residuals.mean(), ar1 * float(series[-1]), level, fast, slow)

    @property
    def scales(self) -> Array:
        """σ of each day of the series."""
        return _scale(self.level, self.fast, self.slow)[:-1]

    def scale_over(self, horizon: int, day: int | None = None) -> float:
        """√Σσ² over the coming days, each at its expected σ. `day` starts from that past day's components instead."""
        fast, slow = (float(each[-1 if day is None else day]) for each in (self.fast, self.slow))
        total = 0.0
        for _ in range(horizon):
            scale = _LEVEL * self.level + _FAST * fast + _SLOW * slow
            total += scale**2
            fast, slow = fast + (1 - _FAST_DECAY) * (scale - fast), slow + (1 - _SLOW_DECAY) * (scale - slow)
        return math.sqrt(total)

    def notes(self) -> list[Note]:
        if self.scale_over(1) > _COLLAPSED * self.level:
            return []
        message = "its value has all but stopped moving, so VaR is far below its usual size. Check for stale prices."
        return [warning("volatility_collapsed", message)]


def _scale(level: float, fast: Array, slow: Array) -> Array:
    return _LEVEL * level + _FAST * fast + _SLOW * slow


def _smoothed(values: Array, decay: float, start: float) -> Array:
    """The exponential moving average before each value, and after the last."""
    return np.append(start, lfilter([1 - decay], [1, -decay], values, zi=[decay * start])[0])

"""Null distributions by simulation: where and how deep right forecasts are exceeded.

Under right forecasts the daily probability transforms are independent and uniform, whatever the model. So one set of
histories serves every series of the same length and level.
"""

from dataclasses import dataclass

import numpy as np

from models.arrays import Array, Integers
from models.cache import ByteCache
from models.validation.series import Flags

MOST_SIMULATED = 1500
"""With more exceptions than this, a test's limiting distribution is used."""

_MOST_DRAWS = 1999
"""With the observed series that makes 2,000, so a test at 5% has exactly that size."""
_MOST_VALUES = 600_000
"""Bounds the time and memory of one simulation: draws × values in each."""
_TIE = 1e-7
"""Statistics this close, relative to their size, are equal but for rounding."""


@dataclass(frozen=True)
class ExceptionHistories:
    """The exceptions of `count` series of `days` days, in order of series and then of day."""

    count: int
    days: int
    series: Integers
    day: Integers
    depth: Array
    """(pit - c) / (1 - c): 0 at VaR, 1 at the far end of the tail, and uniform under right forecasts."""

    @classmethod
    def observed(cls, pit: Array, confidence: float) -> "ExceptionHistories":
        """The one history of a real series, whose exceptions are the days with pit > confidence."""
        day = np.flatnonzero(pit > confidence)
        return cls(1, len(pit), np.zeros_like(day), day, (pit[day] - confidence) / (1 - confidence))

    @property
    def firsts(self) -> Flags:
        """Which exceptions are the first of their series."""
        return np.diff(self.series, prepend=-1) > 0

    def total(self, values: Array | None = None, among: Integers | None = None) -> Array:
        """Per series, the sum of `values` (by default 1) over its exceptions, or over those at positions `among`."""
        return np.bincount(self.series if among is None else self.series[among], values, self.count).astype(float)

    def pairs(self, gap: int) -> tuple[Integers, Integers]:
        """Positions of the earlier and of the later of every two exceptions that are `gap` days apart."""
        place = self.series * (self.days + gap) + self.day
        later = np.flatnonzero(np.diff(place) <= gap) + 1
        earlier = np.searchsorted(place, place[later] - gap)
        found = place[earlier] == place[later] - gap
        return earlier[found], later[found]


_histories = ByteCache[ExceptionHistories](32 << 20)


def draws_for(values_each: float) -> int:
    """1,999 draws, or fewer where each is large."""
    return int(min(_MOST_DRAWS, _MOST_VALUES / max(values_each, 1)))


def simulate_under_null(days: int, confidence: float, seed: int) -> ExceptionHistories:
    """Series in which each day is an exception with probability 1 - confidence, independently."""
    if (known := _histories.get((days, confidence, seed))) is not None:
        return known
    rate, random = 1 - confidence, np.random.default_rng([seed, 0])
    count = draws_for(days * rate)
    expected = count * days * rate
    # Geometric waits, laid end to end over all the series. Ten standard deviations to spare reach the last day.
    place = np.cumsum(random.geometric(rate, int(expected + 10 * expected**0.5) + 50)) - 1
    series, day = np.divmod(place[place < count * days], days)
    histories = ExceptionHistories(count, days, series, day, random.random(len(day)))
    return _histories.put((days, confidence, seed), histories, 3 * day.nbytes + 1000)


def upper_p_value(statistic: float, null: Array) -> float:
    """(1 + draws at least as large) / (1 + draws). Ties count against rejection, so the size is at most nominal."""
    return (1 + int(np.count_nonzero(null >= statistic - _TIE * (1 + abs(statistic))))) / (1 + len(null))


def ranked_p_values(null: Array) -> Array:
    """The `upper_p_value` of each draw against all the others."""
    smaller = np.searchsorted(np.sort(null), null - _TIE * (1 + np.abs(null)))
    return (len(null) - smaller) / (1 + len(null))

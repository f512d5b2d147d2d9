"""The e-value test of VaR and ES together (Wang, Wang and Ziegel). It alone may be watched every day."""

import numpy as np

from models.arrays import Array
from models.diagnostics.hypothesis import SIGNIFICANCE, TestResult, computed, not_computed
from models.validation.series import Flags, ForecastSeries

ALARM = 1 / SIGNIFICANCE
"""Under right forecasts, the chance that wealth ever reaches this is at most 5% (Ville's inequality)."""

_MOST_STAKED = 0.5
"""The largest share of wealth that is bet on one day."""
_LARGEST = 1e100
"""Bounds a day's e-value and the wealth that is reported, so that both stay finite."""


def daily_wealth(forecasts: ForecastSeries) -> Array:
    """M after each day, where M = M (1 - b + b E) starts from 1 and E = (L - VaR)+ / (p (ES - VaR)).

    E has mean 1 under right forecasts, and more when ES is too low. The stake b = sum(E - 1) / sum((E - 1)²) over
    earlier days is held in [0, 1/2]. Nothing is bet outside `betting_days`.
    """
    gain, playable = np.zeros(forecasts.days), betting_days(forecasts)
    played = forecasts.take(playable)
    if played.es is not None:
        fair_excess = played.rate * (played.es - played.var)
        gain[playable] = np.clip(played.loss - played.var, 0, _LARGEST * fair_excess) / fair_excess - 1
    sums, squares = np.cumsum(gain)[:-1], np.cumsum(gain**2)[:-1]
    stake = np.zeros(forecasts.days)
    stake[1:] = np.clip(sums / np.where(squares > 0, squares, 1), 0, _MOST_STAKED)
    return np.exp(np.minimum(np.cumsum(np.log1p(stake * gain)), np.log(_LARGEST)))


def e_value(forecasts: ForecastSeries) -> TestResult:
    """The statistic is the highest wealth so far, and the p-value is its inverse. It rejects an ES that is too low."""
    if not betting_days(forecasts).any():
        return not_computed("The test needs a day with ES above VaR.")
    highest = daily_wealth(forecasts).max()
    return computed(highest, 1 / highest)


def betting_days(forecasts: ForecastSeries) -> Flags:
    """The days with a positive ES above VaR."""
    positive = forecasts.positive_es
    return positive if forecasts.es is None else positive & (forecasts.es > forecasts.var)

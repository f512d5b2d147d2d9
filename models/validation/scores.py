"""Daily scores of forecasts. Lower is better, and the true VaR and ES have the lowest expected score."""

import numpy as np

from models.arrays import Array
from models.validation.series import ForecastSeries


def quantile_losses(forecasts: ForecastSeries) -> Array:
    """(c - 1{L <= VaR}) (L - VaR) at confidence c, in the units of the losses (Koenker and Bassett 1978)."""
    excess = forecasts.loss - forecasts.var
    return np.where(excess > 0, forecasts.confidence, -forecasts.rate) * excess


def fz0_obstacle(forecasts: ForecastSeries) -> str | None:
    """Why FZ0 is undefined, if it is. No day is left out: a model would gain by failing on its worst days."""
    if forecasts.es is None:
        return "No ES was given."
    if unusable := int(np.count_nonzero(~forecasts.positive_es)):
        return f"FZ0 needs a positive ES, which {unusable} of the {forecasts.days} days lack."
    return None


def fz0_losses(forecasts: ForecastSeries) -> Array:
    """(L - VaR)+ / (p ES) + VaR / ES + ln ES - 1 (Patton, Ziegel and Chen 2019); differences have no unit."""
    es = forecasts.es
    assert es is not None
    return (np.maximum(forecasts.loss - forecasts.var, 0) / forecasts.rate + forecasts.var) / es + np.log(es) - 1

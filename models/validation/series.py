"""A series of forecasts beside the losses that followed: what a verdict is passed on."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from models.arrays import Array, Dates
from models.data.period import Period, period_of

Flags = NDArray[np.bool_]

_LEAST_ES = 1e-100
"""Dividing by less could overflow."""


@dataclass(frozen=True)
class ForecastSeries:
    """One entry a day, oldest first. Losses, VaR and ES share a unit and are positive when money is lost."""

    confidence: float
    loss: Array
    var: Array
    es: Array | None = None
    """NaN on days when it is undefined."""
    pit: Array | None = None
    """The forecast distribution function at the loss. Only values above `confidence` need be accurate."""
    dates: Dates | None = None
    var_interval: Array | None = None
    """Lower and upper ends, shape (days, 2); NaN for an end that is missing."""
    es_interval: Array | None = None
    horizon: int = 1
    """Days that each loss spans. Above 1, what is called a day here is one such period."""
    overlapping: bool = False
    """Whether the periods start one day apart, rather than each at the end of the last."""

    @property
    def stride(self) -> int:
        """Entries this far apart have losses that do not overlap."""
        return self.horizon if self.overlapping else 1

    @property
    def period(self) -> Period:
        """The unit of `horizon`. Entries that do not overlap are a whole horizon apart."""
        if self.dates is None or self.overlapping:
            return period_of(self.dates)
        return period_of(self.dates[:1] + (self.dates - self.dates[:1]) // self.horizon)

    @property
    def days(self) -> int:
        """The number n of forecasts."""
        return len(self.loss)

    @property
    def rate(self) -> float:
        """The probability p of an exception under right forecasts."""
        return 1 - self.confidence

    @property
    def hits(self) -> Flags:
        """The exceptions: days with loss > VaR."""
        return self.loss > self.var

    @property
    def positive_es(self) -> Flags:
        """The days with an ES that can be divided by."""
        return np.zeros(self.days, bool) if self.es is None else self.es > _LEAST_ES

    @property
    def has_pit(self) -> bool:
        """Whether pit is known on every day."""
        return self.pit is not None and not np.isnan(self.pit).any()

    def take(self, rows: slice | Flags) -> "ForecastSeries":
        """The forecasts of some days."""
        arrays = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return ForecastSeries(**{**vars(self), **arrays})

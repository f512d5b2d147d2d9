"""The returns that a model is fitted to."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Literal

import numpy as np

from models.arrays import Array, Dates
from models.data.changes import LOG_RETURNS, ReturnConvention
from models.data.period import Period, period_of
from models.errors import InputError
from models.notes import Note, name_some

Kind = Literal["prices", "log_returns", "simple_returns"]
Unit = Literal["fraction", "percent"]


@dataclass(frozen=True, eq=False)
class Sample:
    """Finite fractional log returns on the assets' common dates, oldest first, one column per asset."""

    assets: tuple[str, ...]
    returns: Array
    dates: Dates | None = None
    """The day on which each return ends, as datetime64[D]."""
    prices: Array | None = None
    """The price at the end of each return, when the data was prices."""
    kind: Kind = "log_returns"
    unit: Unit = "fraction"
    """With `kind`, how the data was given, and so how later observations are read."""
    notes: tuple[Note, ...] = ()
    first_span: int = 0
    """The calendar days that the first return covers; 0 if that is unknown."""

    def __post_init__(self) -> None:
        # Sums round differently in another memory order, and a stored model must give the same numbers.
        object.__setattr__(self, "returns", np.ascontiguousarray(self.returns))

    def __len__(self) -> int:
        return len(self.returns)

    @property
    def as_of(self) -> date | None:
        return None if self.dates is None else self.dates[-1].item()

    @cached_property
    def period(self) -> Period:
        return period_of(self.dates)

    @property
    def convention(self) -> ReturnConvention:
        return LOG_RETURNS

    def moves(self) -> Array:
        """Each row's simple returns as a scenario: one row per asset."""
        return self.convention.to_moves(np.ascontiguousarray(self.returns.T))

    def column(self, index: int) -> Array:
        """One asset's returns, contiguous in memory."""
        return np.array(self.returns[:, index])

    def position(self, asset: str) -> int:
        if asset not in self.assets:
            raise InputError("unknown_asset", f"{asset} is not among the assets: {name_some(self.assets, 20)}.")
        return self.assets.index(asset)

    def rows(self, start: int, stop: int) -> "Sample":
        return replace(
            self,
            returns=self.returns[start:stop],
            dates=None if self.dates is None else self.dates[start:stop],
            prices=None if self.prices is None else self.prices[start:stop],
            first_span=0 if start else self.first_span,
        )

"""The returns that a model is fitted to."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Literal

import numpy as np

from models.arrays import Array, Dates, Integers
from models.data.changes import ReturnConvention
from models.data.factors import PRICE, Factor, convention_of
from models.data.period import Period, period_of
from models.errors import InputError
from models.notes import Note, info, name_some, notes_by_asset

Kind = Literal["prices", "log_returns", "simple_returns"]
Unit = Literal["fraction", "percent"]
Align = Literal["common", "own"]

# On its own calendar, an asset needs this many one-day changes, and a value in this many latest rows.
FEWEST_CHANGES = 20
LONGEST_SILENCE = 10


@dataclass(frozen=True, eq=False)
class WeekendReturns:
    """Log returns of days that are no rows of the sample. Each will join its asset's next return. NaN marks none."""

    dates: Dates
    returns: Array


@dataclass(frozen=True, eq=False)
class Sample:
    """Finite changes, oldest first, one column per asset.

    A change is a fractional log return, or a difference in quoted units for a rate or a level. The rows are the assets'
    common dates, unless there are `spans`.
    """

    assets: tuple[str, ...]
    returns: Array
    dates: Dates | None = None
    """The day on which each return ends, as datetime64[D]."""
    prices: Array | None = None
    """The quote at the end of each row, when the data was prices: carried over closed days, NaN before a listing."""
    kind: Kind = "log_returns"
    unit: Unit = "fraction"
    """With `kind`, how the data was given, and so how later observations are read."""
    notes: tuple[Note, ...] = ()
    first_span: int = 0
    """The calendar days that the first row covers; 0 if that is unknown."""
    factors: tuple[Factor, ...] = ()
    """What each asset is; empty if all are plain prices."""
    spans: Integers | None = None
    """On own calendars, the rows that each change covers: 0 on a closed day, whose return is 0, and more after it."""
    left_out: dict[str, str] = field(default_factory=dict)
    """The assets that `usable` removed, with the reasons."""
    waiting: WeekendReturns | None = None
    """Returns that an update must add to those that it brings."""

    def __post_init__(self) -> None:
        # Sums round differently in another memory order, and a stored model must give the same numbers.
        object.__setattr__(self, "returns", np.ascontiguousarray(self.returns))

    def __len__(self) -> int:
        return len(self.returns)

    @property
    def as_of(self) -> date | None:
        """The last day."""
        return None if self.dates is None else self.dates[-1].item()

    @cached_property
    def period(self) -> Period:
        """The time that one row covers."""
        return period_of(self.dates)

    @cached_property
    def convention(self) -> ReturnConvention:
        """Which assets change by log returns and which by differences."""
        return convention_of(self.factors)

    def factor(self, index: int) -> Factor:
        """What one asset is."""
        return self.factors[index] if self.factors else PRICE

    def moves(self) -> Array:
        """Each row's simple returns and differences as a scenario: one row per asset."""
        return self.convention.to_moves(np.ascontiguousarray(self.returns.T))

    def own_changes(self) -> Array:
        """`returns` with NaN on each asset's closed days."""
        return self.returns if self.spans is None else np.where(self.spans > 0, self.returns, np.nan)

    def column(self, index: int) -> Array:
        """One asset's own changes, without its closed days, contiguous in memory."""
        return np.array(self.returns[self._open_rows(index), index])

    def column_dates(self, index: int) -> Dates | None:
        """The days on which the changes of `column` end."""
        return None if self.dates is None else self.dates[self._open_rows(index)]

    def _open_rows(self, index: int) -> slice | np.ndarray:
        return slice(None) if self.spans is None else self.spans[:, index] > 0

    def position(self, asset: str) -> int:
        """The asset's column."""
        if asset not in self.assets:
            self.check_usable([asset])
            raise InputError("unknown_asset", f"{asset} is not among the assets: {name_some(self.assets, 20)}.")
        return self.assets.index(asset)

    def rows(self, start: int, stop: int) -> "Sample":
        """The same assets from row `start` to just before row `stop`."""
        return replace(
            self,
            returns=self.returns[start:stop],
            dates=None if self.dates is None else self.dates[start:stop],
            prices=None if self.prices is None else self.prices[start:stop],
            first_span=0 if start else self.first_span,
            spans=None if self.spans is None else self.spans[start:stop],
            waiting=self.waiting if stop >= len(self) else None,
        )

    def columns(self, indices: Sequence[int]) -> "Sample":
        """The same rows of these assets."""
        kept = list(indices)
        return replace(
            self,
            assets=tuple(self.assets[index] for index in kept),
            returns=self.returns[:, kept],
            prices=None if self.prices is None else self.prices[:, kept],
            factors=self.factors and tuple(self.factors[index] for index in kept),
            spans=None if self.spans is None else self.spans[:, kept],
            waiting=self.waiting and replace(self.waiting, returns=self.waiting.returns[:, kept]),
        )

    @cached_property
    def unusable(self) -> dict[str, str]:
        """The assets that cannot be modelled or held after the last row, with the reasons. It includes `left_out`."""
        reasons = dict(self.left_out)
        if self.spans is None:
            return reasons
        counts, silent = (self.spans == 1).sum(axis=0), self.spans[-LONGEST_SILENCE:].sum(axis=0) == 0
        for index in np.flatnonzero(silent | (counts < FEWEST_CHANGES)):
            reasons[self.assets[index]] = (
                f"it has no value in the last {self.period.spell(LONGEST_SILENCE)}"
                if silent[index] and counts[index]
                else f"it has {counts[index]} of the {FEWEST_CHANGES} one-{self.period.name} changes that a model needs"
            )
        return reasons

    def check_usable(self, held: Iterable[str]) -> None:
        """Refuse to hold an unusable asset."""
        if found := [asset for asset in held if asset in self.unusable]:
            others = f" The same goes for {name_some(found[1:])}." if found[1:] else ""
            raise InputError(
                "unusable_asset",
                f"{found[0]} cannot be held, because {self.unusable[found[0]]}. Send more of its values, or take it "
                f"out of the portfolio.{others}",
            )

    def usable(self) -> "Sample":
        """The sample without its unusable assets, and with a note on them."""
        reasons = {asset: self.unusable[asset] for asset in self.assets if asset in self.unusable}
        if not reasons:
            return self
        if len(reasons) == len(self.assets):
            first = self.assets[0]
            raise InputError(
                "too_few_returns",
                f"No asset can be modelled. {first}: {reasons[first]}. Send more values, or widen the period.",
            )
        kept = self.columns([index for index, asset in enumerate(self.assets) if asset not in reasons])
        notes = notes_by_asset(
            (asset, info("asset_left_out", f"it was left out, because {reason}.")) for asset, reason in reasons.items()
        )
        return replace(kept, left_out=self.unusable, notes=(*self.notes, *notes))

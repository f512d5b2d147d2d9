"""The returns that a model is fitted to, and the days on which each asset has one."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from models.arrays import Array, Dates, Integers
from models.data.changes import ReturnConvention
from models.data.factors import PRICE, Factor, convention_of
from models.data.period import Period, period_of
from models.errors import InputError
from models.notes import Note, info, name_some, notes_by_asset

Kind = Literal["prices", "log_returns", "simple_returns"]
Unit = Literal["fraction", "percent"]
Align = Literal["common", "own"]
Flags = NDArray[np.bool_]

# On its own calendar, an asset needs this many one-day changes, and a value in this many latest rows.
FEWEST_CHANGES = 20
LONGEST_SILENCE = 10


@dataclass(frozen=True, eq=False)
class WeekendReturns:
    """Log returns of days that are no rows of the sample. Each will join its asset's next return. NaN marks none."""

    dates: Dates
    returns: Array


@dataclass(frozen=True, eq=False)
class Calendar:
    """When each asset has a change, on either alignment. Its tables are rows × assets, and are only read."""

    align: Align
    spans: Integers
    """The rows that each change covers: 0 where there is none, and more than 1 after a closure."""

    @cached_property
    def has_gaps(self) -> bool:
        """Whether any asset lacks a one-day change in any row."""
        return self.align == "own" and bool((self.spans != 1).any())

    @cached_property
    def open(self) -> Flags:
        """Where an asset has a change."""
        return self.spans > 0 if self.has_gaps else np.broadcast_to(True, self.spans.shape)

    @cached_property
    def one_day(self) -> Flags:
        """Where a change covers exactly its own row."""
        return self.spans == 1 if self.has_gaps else self.open

    @cached_property
    def counts(self) -> Integers:
        """The number of each asset's changes."""
        return self.open.sum(axis=0) if self.has_gaps else np.full(self.spans.shape[1], len(self.spans))

    @cached_property
    def silent(self) -> Flags:
        """For each asset, whether it has no change in the latest rows."""
        return np.asarray(~self.open[-LONGEST_SILENCE:].any(axis=0))

    @cached_property
    def awaited(self) -> Flags:
        """The rows after an asset's last change."""
        return ~np.logical_or.accumulate(self.open[::-1])[::-1]

    @cached_property
    def closed(self) -> Flags:
        """Where an asset's move is left to its next change. That excludes the time before a listing, and a silence."""
        first_change = self.open.argmax(axis=0)
        first_value = first_change - self.spans[first_change, np.arange(len(first_change))]
        listed = np.arange(len(self.spans))[:, None] > first_value
        return ~self.open & listed & ~(self.awaited & self.silent)


@dataclass(frozen=True, eq=False)
class Sample:
    """The changes of some assets, oldest first. `take_sample` makes one from prices, gaps included.

    Made by hand, it needs only `assets` and `returns`: `Sample(("SP500", "WTI"), np.diff(np.log(prices), axis=0))`.

    Raises InputError if a change is not finite, the shapes disagree, a name repeats or the dates do not ascend.
    """

    assets: tuple[str, ...]
    """The names of the columns."""
    returns: Array
    """Rows × assets: fractional log returns (0.01 for 1%), or differences in quoted units for a rate or a level."""
    dates: Dates | None = None
    """The day on which each return ends, as datetime64[D]. Without dates, rows are taken as trading days."""
    prices: Array | None = None
    """The quote at the end of each row, when the data was prices: carried over closed days, NaN before a listing."""
    kind: Kind = "log_returns"
    """What the data was at its source, and so what an update sends. It does not change how `returns` is read."""
    unit: Unit = "fraction"
    """The unit of returns at their source, likewise."""
    notes: tuple[Note, ...] = ()
    """What was dropped or is doubtful. A model passes them on with its figures."""
    first_span: int = 0
    """The calendar days that the first row covers; 0 if that is unknown."""
    factors: tuple[Factor, ...] = ()
    """What each asset is; empty if all are plain prices."""
    spans: Integers | None = None
    """Only on own calendars, where a closed day has a return of 0: the `Calendar.spans`. Read it through `calendar`."""
    left_out: dict[str, str] = field(default_factory=dict)
    """The assets that `usable` removed, with the reasons."""
    waiting: WeekendReturns | None = None
    """Returns that an update must add to those that it brings."""
    rolling: bool = False
    """Whether it is a window of a monitor or a backtest, which goes on when a series stops arriving or moving."""
    checked: bool = False
    """Whether the values have passed a dataset's checks. If so, neither the sample nor `fit` checks them again."""

    def __post_init__(self) -> None:
        # Sums round differently in another memory order, and a stored model must give the same numbers.
        object.__setattr__(self, "returns", np.ascontiguousarray(self.returns, np.float64))
        if not self.checked:
            self._check()

    def _check(self) -> None:
        shape = self.returns.shape
        if len(shape) != 2 or shape[1] != len(self.assets) or len(self.factors) not in (0, shape[1]):
            raise InputError(
                "unequal_lengths", "returns needs a column for each of assets, and factors an entry for each."
            )
        if any(table is not None and table.shape != shape for table in (self.prices, self.spans)):
            raise InputError("unequal_lengths", f"prices and spans need the shape of returns, {shape}.")
        if len(set(self.assets)) < len(self.assets):
            raise InputError("repeated_asset", "assets has a name more than once.")
        if self.dates is not None:
            object.__setattr__(self, "dates", dates := np.asarray(self.dates, "datetime64[D]"))
            if len(dates) != len(self) or not (dates[1:] > dates[:-1]).all():
                raise InputError("unordered_rows", "dates needs one day for each row, each later than the one before.")
        if not np.isfinite(self.returns).all():
            row, column = np.argwhere(~np.isfinite(self.returns))[0]
            raise InputError(
                "not_finite",
                f"{self.assets[column]} has the return {self.returns[row, column]} in row {row}. Leave that row out, "
                "or make the sample with take_sample, which allows missing values.",
            )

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
    def calendar(self) -> Calendar:
        """When each asset has a change."""
        if self.spans is None:
            return Calendar("common", np.broadcast_to(np.int64(1), self.returns.shape))
        return Calendar("own", self.spans)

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
        return np.where(self.calendar.open, self.returns, np.nan) if self.calendar.has_gaps else self.returns

    @cached_property
    def volatilities(self) -> Array:
        """The standard deviation of each asset's own changes."""
        returns, days, ones = self.returns, self.calendar.counts, np.ones(len(self))  # a closed day's change is 0
        return np.sqrt(np.maximum(ones @ (returns * returns) / days - (ones @ returns / days) ** 2, 0))

    def column(self, index: int) -> Array:
        """One asset's own changes, without its closed days, contiguous in memory."""
        return np.array(self.returns[self._open_rows(index), index])

    def column_dates(self, index: int) -> Dates | None:
        """The days on which the changes of `column` end."""
        return None if self.dates is None else self.dates[self._open_rows(index)]

    def _open_rows(self, index: int) -> slice | np.ndarray:
        return self.calendar.open[:, index] if self.calendar.has_gaps else slice(None)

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
    def curve_points(self) -> dict[str, list[int]]:
        """The columns of each yield curve, by rising tenor. A rate without a tenor is no point of its curve."""
        tenors = {index: factor.tenor for index, factor in enumerate(self.factors) if factor.tenor is not None}
        curves: dict[str, list[int]] = {self.factors[index].curve or "": [] for index in tenors}
        for index in sorted(tenors, key=tenors.__getitem__):
            curves[self.factors[index].curve or ""].append(index)
        return curves

    @cached_property
    def silent(self) -> tuple[str, ...]:
        """The assets that have no value in the latest rows.

        They stay usable, at their last risk, in a `rolling` sample, and as points of a curve that goes on.
        """
        return tuple(self.assets[index] for index in np.flatnonzero(self.calendar.silent))

    @cached_property
    def unusable(self) -> dict[str, str]:
        """The assets that cannot be modelled or held after the last row, with the reasons. It includes `left_out`."""
        reasons = dict(self.left_out)
        if self.calendar.align == "common":
            return reasons
        counts, silent = self.calendar.one_day.sum(axis=0), self.calendar.silent
        stopped = silent & (not self.rolling)
        for points in self.curve_points.values():
            stopped[points] &= silent[points].all()
        for index in np.flatnonzero(stopped | (counts < FEWEST_CHANGES)):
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
                f"{found[0]} cannot be held, because {self.unusable[found[0]]}. Take it out of the portfolio, or if it "
                f"still trades, send more of its values.{others}",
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
        return replace(kept, left_out=self.unusable, notes=(*self.notes, *left_out_notes(reasons)))


def left_out_notes(reasons: Mapping[str, str]) -> list[Note]:
    """Notes on the assets that a sample leaves out."""
    return notes_by_asset(
        (asset, info("asset_left_out", f"it was left out, because {reason}.")) for asset, reason in reasons.items()
    )

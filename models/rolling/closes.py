"""Which dates are closes, and the window of returns at each. Nothing after a close has any effect on it.

Closes are counted from 0, the first on which a return ends.
"""

from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from itertools import pairwise

import numpy as np

from models.arrays import Array
from models.data.own_calendars import days_as_they_came
from models.data.panel import Panel
from models.data.quality.checks import reviewed
from models.data.sample import FEWEST_CHANGES, LONGEST_SILENCE, Align, Flags, Sample
from models.data.sampling import rows_between, take_sample
from models.data.values import log_returns
from models.errors import InputError
from models.notes import warning

_KEPT_WINDOWS = 3


class Closes(ABC):
    """A run of closes."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def date_of(self, close: int) -> date | None:
        """None if the data has no dates."""

    def window(
        self, close: int, length: int | None, assets: Sequence[str] | None = None, review: bool = False
    ) -> Sample:
        """The last `length` returns, or all: of these assets, or of those that can be modelled.

        With `review` its notes include the checks of quality. The latest windows are kept, so that all who ask for
        one share what it has worked out.
        """
        key = close, length, assets and tuple(assets), review
        if (window := self._latest.get(key)) is None:
            window = reviewed(self.window(close, length, assets)) if review else self._cut(close, length, assets)
            self._latest[key] = window
            if len(self._latest) > _KEPT_WINDOWS:
                del self._latest[next(iter(self._latest))]
        return window

    @cached_property
    def _latest(self) -> dict[object, Sample]:
        return {}

    @abstractmethod
    def _cut(self, close: int, length: int | None, assets: Sequence[str] | None) -> Sample: ...

    @abstractmethod
    def moves(self, window: Sample, start: int, end: int, length: int | None) -> Array:
        """How the assets of the `window` at the close `start` had moved by the close `end`, whose window has `length`.

        A closed asset has no move, and has it all when it reopens.
        """


@dataclass(frozen=True, eq=False)
class SampleCloses(Closes):
    """The rows of one sample. They serve where the calendar never changes, and cost next to nothing."""

    sample: Sample

    def __len__(self) -> int:
        return len(self.sample)

    def date_of(self, close: int) -> date | None:
        return None if self.sample.dates is None else self.sample.dates[close].item()

    def _cut(self, close: int, length: int | None, assets: Sequence[str] | None) -> Sample:
        rows = replace(self.sample.rows(0 if length is None else max(close + 1 - length, 0), close + 1), notes=())
        if assets is not None:
            return rows.columns([rows.position(asset) for asset in assets])
        with suppress(InputError):  # if none is usable, the window's fit fails and says so
            return rows.usable()
        return rows

    def moves(self, window: Sample, start: int, end: int, length: int | None) -> Array:
        moves = self.sample.convention.to_moves(self.sample.returns[start + 1 : end + 1].sum(axis=0))
        if window.assets == self.sample.assets:
            return moves
        by_asset = dict(zip(self.sample.assets, moves, strict=True))
        return np.array([by_asset[asset] for asset in window.assets])


@dataclass(frozen=True, eq=False)
class PanelCloses(Closes):
    """The dates of a panel, each judged by the values up to it, as if they had come day by day."""

    panel: Panel
    align: Align
    joins_after: Mapping[str, date] = field(default_factory=dict)
    """For series that were added later: each counts only after this date."""
    leaves_after: Mapping[str, date] = field(default_factory=dict)
    """For series that were removed: the last date on which each counts."""

    def __len__(self) -> int:
        return len(self.dates)

    def date_of(self, close: int) -> date:
        return self.dates[close]

    @cached_property
    def dates(self) -> list[date]:
        """Those of the closes."""
        assert self.panel.dates is not None
        found: list[date] = []
        for after, until in pairwise(sorted({date.min, *self._spans[0], *self._spans[1], date.max})):
            members = self._members(after + timedelta(1))
            present = self._present[:, members]
            if self.align == "own":
                counted = days_as_they_came(present, self.panel.dates)
            else:
                counted = np.asarray((present | self._stopped[:, members]).all(axis=1) & present.any(axis=1))
            found += [day for day in self.panel.dates[counted].tolist() if after < day <= until]
        return found[self.panel.kind == "prices" :]

    def are_rows_of(self, sample: Sample) -> bool:
        """Whether `SampleCloses` of this sample, which ends with the panel, would give the same windows."""
        return sample.dates is not None and sample.dates.tolist() == self.dates[-len(sample) :]

    def last_by(self, day: date) -> int:
        """The last close on or before a date; -1 if there is none."""
        return bisect_right(self.dates, day) - 1

    def next_priced(self, day: date) -> int:
        """The close by which every series has had a value after a date, or else the number of closes."""
        assert self.panel.dates is not None
        after = rows_between(self.panel, None, day)[1]
        later = self._present[after:, self._present[:after].any(axis=0)]
        if not later.size or not later.any(axis=0).all():
            return len(self)
        return bisect_left(self.dates, self.panel.dates[after + later.argmax(axis=0).max()].item())

    @cached_property
    def _present(self) -> Flags:
        return ~np.isnan(self.panel.values)

    @cached_property
    def _spans(self) -> tuple[list[date], list[date]]:
        """For each series, the date after which it counts, and the last date on which it does.

        On common dates an added series waits until it can be modelled, so that a stray value stops no day.
        """
        assert self.panel.dates is not None
        needed, joins = FEWEST_CHANGES + 1 if self.align == "common" else 1, []
        for column, asset in enumerate(self.panel.assets):
            if (after := self.joins_after.get(asset, date.min)) > date.min:
                valued = self.panel.dates[self._present[:, column]]
                after = max(after, (valued[needed - 1] - 1).item()) if len(valued) >= needed else date.max
            joins.append(after)
        return joins, [self.leaves_after.get(asset, date.max) for asset in self.panel.assets]

    def _members(self, day: date) -> list[int]:
        return [
            column for column, (joins, leaves) in enumerate(zip(*self._spans, strict=True)) if joins < day <= leaves
        ]

    @cached_property
    def _stopped(self) -> Flags:
        """Where a series has been silent for too long to hold up the common dates, and for longer than ever before."""
        if self._present.all():
            return ~self._present
        rows = np.cumsum(self._present.any(axis=1), dtype=np.int32)[:, None]
        latest = np.maximum.accumulate(np.where(self._present, rows, 0), axis=0)
        silence = np.where(latest > 0, rows - latest, 0)
        ended = np.vstack([silence[:1], silence[:-1] * self._present[1:]])
        return np.asarray(silence > np.maximum(np.maximum.accumulate(ended, axis=0), LONGEST_SILENCE))

    def panel_until(self, day: date) -> Panel:
        """The values up to a date, of the series that count on it."""
        assert self.panel.dates is not None
        stop = rows_between(self.panel, None, day)[1]
        panel = replace(self.panel, dates=self.panel.dates[:stop], values=self.panel.values[:stop])
        members = self._members(day)
        return panel if len(members) == len(panel.assets) else panel.select([panel.assets[each] for each in members])

    def _cut(self, close: int, length: int | None, assets: Sequence[str] | None) -> Sample:
        return self.window_on(self.dates[close], length, assets)

    def window_on(self, day: date, length: int | None, assets: Sequence[str] | None = None) -> Sample:
        """As `window`, for any date, and without the checks of quality."""
        panel, align = self._with_stopped_series(day)
        try:
            rows = take_sample(panel, assets, None, None, length, align, keep_all=True, review=False, rolling=True)
        except InputError as error:
            if error.code != "too_few_returns" or length is None:
                raise
            return self.window_on(day, None, assets)
        try:
            return rows if assets is not None else rows.usable()
        except InputError:
            if length is None:
                raise
        window = self.window_on(day, None)
        message = (
            f"A window of {length} returns holds too few to model any asset, so the model sees all that there are. "
            f"Set window to {FEWEST_CHANGES} or more."
        )
        return replace(window, notes=(*window.notes, warning("window_too_short", message)))

    def _with_stopped_series(self, day: date) -> tuple[Panel, Align]:
        """On common dates, a series that has stopped keeps its own calendar within the dates of the others."""
        panel = self.panel_until(day)
        if self.align == "own" or not len(panel):
            return panel, self.align
        members = self._members(day)
        if not (stopped := self._stopped[len(panel) - 1, members]).any():
            return panel, "common"
        common = self._present[: len(panel), members][:, ~stopped].all(axis=1, keepdims=True)
        return replace(panel, values=np.where(common, panel.values, np.nan)), "own"

    def moves(self, window: Sample, start: int, end: int, length: int | None) -> Array:
        if window.prices is not None:
            return self.moves_between(window, self.window(end, length))
        first, stop = (rows_between(self.panel, None, self.dates[close])[1] for close in (start, end))
        returns = log_returns(self.panel.select(window.assets), np.arange(first, stop))
        return window.convention.to_moves(np.nansum(returns, axis=0))

    def moves_between(self, window: Sample, later: Sample) -> Array:
        """From the last prices of one window to those of a later one. An asset that has left it has not moved."""
        assert window.prices is not None and later.prices is not None
        before, quotes = window.prices[-1], dict(zip(later.assets, later.prices[-1], strict=True))
        after = [quotes.get(asset, quote) for asset, quote in zip(window.assets, before, strict=True)]
        return window.convention.to_moves(window.convention.changes_between(np.column_stack([before, after]))[:, 0])

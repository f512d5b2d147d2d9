"""Which dates are closes, and the window of returns at each. Nothing after a close has any effect on it.

Closes are counted from 0, the first on which a return ends.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.arrays import Array
from models.data.actions import Action
from models.data.quality.checks import reviewed
from models.data.sample import Sample
from models.errors import InputError

_KEPT_WINDOWS = 3


class Moves(NamedTuple):
    """How each asset moved from one close to a later one, whatever splits lay between."""

    traded: Array
    total: Array
    """With dividends. It is `traded` itself if there were none."""
    next_day: date | None = None
    """The date of the later close, if no other lies between the two."""


class Closes(ABC):
    """A run of closes. Unless a subclass says otherwise, there are no corporate actions."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def date_of(self, close: int) -> date | None:
        """None if the data has no dates."""

    @abstractmethod
    def first_from(self, day: date) -> int:
        """The first close on or after a date, or else the number of closes."""

    def closes_with_actions(self, after: int, until: int) -> list[int]:
        """Those after one and up to another at which a split, a rename or a delisting takes effect."""
        return []

    def actions_at(self, close: int) -> Sequence[Action]:
        """The splits, renames and delistings that take effect at a close, under their assets' names at it."""
        return ()

    def new_names(self, written: int, close: int) -> dict[str, str]:
        """For each name that may be written at one close, its asset's name at another, where that differs."""
        return {}

    def renamed(self, assets: tuple[str, ...], written: int, close: int) -> tuple[str, ...]:
        """The assets of one close, under their names at another."""
        names = self.new_names(written, close)
        return tuple(names.get(asset, asset) for asset in assets) if names else assets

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
            for stale in list(self._latest)[:-_KEPT_WINDOWS]:
                self._latest.pop(stale, None)  # trade checks on other threads share these closes
        return window

    @cached_property
    def _latest(self) -> dict[object, Sample]:
        return {}

    @abstractmethod
    def _cut(self, close: int, length: int | None, assets: Sequence[str] | None) -> Sample: ...

    @abstractmethod
    def moves(self, window: Sample, start: int, end: int, length: int | None) -> Moves:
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

    def first_from(self, day: date) -> int:
        return len(self) if self.sample.dates is None else int(np.searchsorted(self.sample.dates, np.datetime64(day)))

    def _cut(self, close: int, length: int | None, assets: Sequence[str] | None) -> Sample:
        rows = replace(self.sample.rows(0 if length is None else max(close + 1 - length, 0), close + 1), notes=())
        if assets is not None:
            return rows.columns([rows.position(asset) for asset in assets])
        with suppress(InputError):  # if none is usable, the window's fit fails and says so
            return rows.usable()
        return rows

    def moves(self, window: Sample, start: int, end: int, length: int | None) -> Moves:
        moves = self.sample.convention.to_moves(self.sample.returns[start + 1 : end + 1].sum(axis=0))
        if window.assets != self.sample.assets:
            by_asset = dict(zip(self.sample.assets, moves, strict=True))
            moves = np.array([by_asset[asset] for asset in window.assets])
        return Moves(moves, moves, self.date_of(end) if end == start + 1 else None)

"""The closes of a panel of prices, as if its dates had come one by one: with listings, actions and gaps."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from models.data.actions import Action, Dividend, Rename
from models.data.adjustment import delisted, delisting_reasons, terms_between
from models.data.own_calendars import days_as_they_came
from models.data.panel import Panel
from models.data.renames import first_name, names_on, renamed
from models.data.sample import FEWEST_CHANGES, LONGEST_SILENCE, Align, Flags, Sample
from models.data.sampling import rows_between, take_sample
from models.data.values import log_returns
from models.errors import InputError
from models.notes import warning
from models.rolling.closes import Closes, Moves


class _Membership(NamedTuple):
    """A series counts on the dates after one, and up to another."""

    after: date
    until: date


@dataclass(frozen=True, eq=False)
class PanelCloses(Closes):
    """The dates of a panel, each judged by the values up to it, as if they had come day by day."""

    panel: Panel
    """With its corporate actions, so each asset has its first name."""
    align: Align
    joins_after: Mapping[str, date] = field(default_factory=dict)
    """For series that were added later, by first name: each counts only after this date."""
    leaves_after: Mapping[str, date] = field(default_factory=dict)
    """For series that were removed, by any name: the last date on which each counts."""

    def __len__(self) -> int:
        return len(self.dates)

    def date_of(self, close: int) -> date:
        return self.dates[close]

    @cached_property
    def dates(self) -> list[date]:
        """Those of the closes."""
        assert self.panel.dates is not None
        found: list[date] = []
        for after, until in pairwise(sorted({date.min, date.max}.union(*self._memberships))):
            members = self._members(after + timedelta(1))
            present = self._present[:, members]
            if self.align == "own":
                counted = days_as_they_came(present, self.panel.dates)
            else:
                counted = np.asarray((present | self._stopped[:, members]).all(axis=1) & present.any(axis=1))
            found += [day for day in self.panel.dates[counted].tolist() if after < day <= until]
        return found[1:] if self.panel.kind == "prices" else found  # no return ends on the first price

    def first_from(self, day: date) -> int:
        return bisect_left(self.dates, day)

    def are_rows_of(self, sample: Sample) -> bool:
        """Whether `SampleCloses` of this sample, which ends with the panel, would give the same windows."""
        curves = [sample.calendar.open[:, points] for points in sample.curve_points.values()]
        has_partial_curves = any((quoted.any(axis=1) != quoted.all(axis=1)).any() for quoted in curves)
        if self.panel.actions or has_partial_curves:  # either makes a row's prices depend on where its window ends
            return False
        same_dates = sample.dates is not None and sample.dates.tolist() == self.dates[-len(sample) :]
        return same_dates and sample.assets == self.panel.assets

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
    def _memberships(self) -> list[_Membership]:
        """Each series' own. On common dates an added one waits until it can be modelled, so a stray stops no day."""
        assert self.panel.dates is not None
        needed = FEWEST_CHANGES + 1 if self.align == "common" else 1
        removed = {first_name(self.panel, name): day for name, day in self.leaves_after.items()}
        ends = {asset: day - timedelta(1) for asset, day in delisted(self.panel, self.panel.last_date).items()}
        found = []
        for column, asset in enumerate(self.panel.assets):
            if (after := self.joins_after.get(asset, date.min)) > date.min:
                valued = self.panel.dates[self._present[:, column]]
                after = max(after, (valued[needed - 1] - 1).item()) if len(valued) >= needed else date.max
            found.append(_Membership(after, min(removed.get(asset, date.max), ends.get(asset, date.max))))
        return found

    def _members(self, day: date) -> list[int]:
        """The columns of the series that count on a date."""
        return [column for column, (after, until) in enumerate(self._memberships) if after < day <= until]

    @cached_property
    def _stopped(self) -> Flags:
        """Where a series has been silent for too long to hold up the common dates, and twice as long as ever before."""
        if self._present.all():
            return ~self._present
        rows = np.cumsum(self._present.any(axis=1), dtype=np.int32)[:, None]
        latest = np.maximum.accumulate(np.where(self._present, rows, 0), axis=0)
        silence = np.where(latest > 0, rows - latest, 0)
        ended_silences = np.vstack([silence[:1], silence[:-1] * self._present[1:]])
        longest_before = np.maximum.accumulate(ended_silences, axis=0)
        return np.asarray(silence > np.maximum(2 * longest_before, LONGEST_SILENCE))

    @cached_property
    def _renames(self) -> list[Rename]:
        return [action for action in self.panel.actions if isinstance(action, Rename)]

    def _names_at(self, close: int) -> dict[str, str]:
        """Before the first close no rename has taken effect, and after the last all have."""
        day = date.min if close < 0 else self.dates[close] if close < len(self) else date.max
        return names_on(self._renames, day)

    def name_at(self, first: str, close: int) -> str:
        """An asset's name at a close."""
        return self._names_at(close).get(first, first)

    def new_names(self, written: int, close: int) -> dict[str, str]:
        """A name means the asset that bears it when it is written, or else one that did before or will later."""
        if not self._renames:
            return {}
        then, now = self._names_at(written), self._names_at(close)
        first_names = {name: each.asset for each in self._renames for name in (each.asset, each.to)}
        first_names |= {then.get(first, first): first for first in self.panel.assets}
        return {name: new for name, first in first_names.items() if (new := now.get(first, first)) != name}

    @cached_property
    def _actions(self) -> dict[int, list[Action]]:
        found: dict[int, list[Action]] = {}
        for action in self.panel.actions:
            if not isinstance(action, Dividend):
                close = self.first_from(action.date)
                found.setdefault(close, []).append(action.on(self.name_at(action.asset, close)))
        return found

    def closes_with_actions(self, after: int, until: int) -> list[int]:
        return [close for close in self._actions if after < close <= until]

    def actions_at(self, close: int) -> Sequence[Action]:
        return self._actions.get(close, ())

    def cut_at(self, day: date) -> Panel:
        """The values and actions up to a date."""
        assert self.panel.dates is not None
        stop = rows_between(self.panel, None, day)[1]
        last = min(day, self.panel.last_date)
        actions = tuple(action for action in self.panel.actions if action.date <= last)
        return replace(self.panel, dates=self.panel.dates[:stop], values=self.panel.values[:stop], actions=actions)

    def panel_until(self, day: date) -> Panel:
        """The values and actions up to a date, of the series that count on it, under that day's names."""
        panel, members = self.cut_at(day), self._members(day)
        if len(members) < len(panel.assets):
            panel = panel.select([panel.assets[column] for column in members])
        return renamed(panel, day)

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
        if self.panel.actions:
            rows = replace(rows, left_out=delisting_reasons(renamed(self.cut_at(day), day), day))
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

    def moves(self, window: Sample, start: int, end: int, length: int | None) -> Moves:
        if window.prices is not None:
            moves = self.moves_between(window, self.window(end, length))
            return moves if end == start + 1 else moves._replace(next_day=None)
        first, stop = (rows_between(self.panel, None, self.dates[close])[1] for close in (start, end))
        returns = log_returns(self.panel.select(window.assets), np.arange(first, stop))
        summed = window.convention.to_moves(np.nansum(returns, axis=0))
        return Moves(summed, summed)

    def moves_between(self, window: Sample, later: Sample) -> Moves:
        """From the last prices of one window to those of the next. An asset that has just left it has not moved."""
        assert window.prices is not None and later.prices is not None and window.as_of and later.as_of
        before, quotes = window.prices[-1], dict(zip(later.assets, later.prices[-1], strict=True))
        changed = terms_between(self.panel, window.as_of, later.as_of)
        after, dividends = before.copy(), np.zeros(len(before))
        for column, asset in enumerate(window.assets):
            if (terms := changed.get(asset)) is None:
                after[column] = quotes.get(asset, before[column])
            elif (price := quotes.get(terms.name, terms.final_price)) is not None:
                after[column], dividends[column] = terms.ratio * price, terms.dividend
        per_move = window.convention.per_move(before)
        traded = np.nan_to_num((after - before) / per_move)
        total = traded + np.nan_to_num(dividends / per_move) if dividends.any() else traded
        return Moves(traded, total, later.as_of)

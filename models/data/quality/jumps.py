"""Tells bad ticks, splits and changes of currency from real crashes."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.arrays import Array
from models.data.quality.history import History
from models.notes import Note, info, warning


class _Size(NamedTuple):
    """A log return, in robust standard deviations of the returns around it and as it is."""

    deviations: float
    move: float

    def reaches(self, least: "_Size") -> bool:
        return self.deviations >= least.deviations and self.move >= least.move


_NOTED = _Size(8, 0.02)
_JUMP = _Size(10, 0.02)
# Suspect however many assets share it.
_ENORMOUS = _Size(10, 0.4)
# Suspect if it is undone within days, though other assets share it. Crashes have smaller rebounds.
_SHARED_TICK = _Size(10, 0.2)
# Suspect if the other assets do not share it.
_LONE = _Size(25, 0.1)
# Suspect in the latest returns, if the asset has no earlier jump like it: by itself, and with the other assets.
_NEW_LONE = _Size(8, 0.05)
_NEW_SHARED = _Size(10, 0.1)

# The neighbours of a move, without the next one, which may undo it.
_AROUND = np.r_[-30:0, 2:30]
_FEWEST_NEIGHBOURS = 5
# Of a normal distribution, to its median absolute value.
_DEVIATIONS_PER_MEDIAN = 1.5
_MOST_JUMPS = 40
_MOST_TOLD = 3
_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 50, 100, 1000])
# An asset shares a jump if it moves by this many times its mean move.
_SHARING_MOVE = 3


class Market:
    """All the assets under review: a crash moves several of them, and a fault in the data one."""

    def __init__(self, returns: Array) -> None:
        self._returns = returns

    @cached_property
    def _mean_moves(self) -> Array:
        return np.array([np.nansum(np.abs(each)) / max(np.isfinite(each).sum(), 1) for each in self._returns.T])

    def shares(self, row: int, column: int) -> bool:
        """Whether a third of the other assets move sharply in that row too."""
        moves = np.abs(self._returns[row])
        moves[column] = np.nan
        sharp = np.count_nonzero(moves > _SHARING_MOVE * self._mean_moves)
        return bool(sharp and 3 * sharp >= np.isfinite(moves).sum())


def jump_notes(history: History, market: Market, column: int) -> list[Note]:
    """A warning on the jumps that look like faults, and information on the others."""
    returns = history.returns
    suspect: dict[int, str] = {}
    real: dict[int, str] = {}
    reversals, largest = set(), 0.0
    for index, size in _jumps(np.abs(returns)):
        if index in reversals:
            continue
        shared = market.shares(int(history.rows[index]), column)
        undone = np.flatnonzero(np.abs(returns[index + 1 : index + 4] + returns[index]) < 0.25 * size.move)
        unprecedented = history.is_recent(index) and 0.75 * size.move > largest
        if len(undone) and size.reaches(_SHARED_TICK if shared else _JUMP):
            reversals.add(index + 1 + int(undone[0]))
            suspect[index] = " and back, like a bad tick"
        elif ratio := _split_ratio(size):
            suspect[index] = f", like a split or a change of unit of {ratio:g} to 1"
        elif size.reaches(_ENORMOUS) or (not shared and size.reaches(_LONE)):
            suspect[index] = ""
        elif unprecedented and size.reaches(_NEW_SHARED if shared else _NEW_LONE):
            suspect[index] = ", like a change of currency or source"
        elif size.reaches(_JUMP):
            real[index] = ""
        largest = max(largest, size.move)
    notes = []
    if suspect:
        message = (
            f"the price moves far more than usual: {_listed(history, suspect)}. "
            "If that is not real, send corrected prices or null, or leave that period out."
        )
        notes.append(warning("suspect_jump", message))
    if real:
        notes.append(
            info("large_move", f"the price moves far more than usual: {_listed(history, real)}. That is taken as real.")
        )
    return notes


def _jumps(sizes: Array) -> Iterator[tuple[int, _Size]]:
    """The moves that stand out from their neighbours, oldest first."""
    moves = sizes[sizes > 0]
    if len(moves) < 3:
        return
    small = (len(moves) - 1) // 3
    large = np.flatnonzero(sizes > max(_NOTED.move, 12 * np.partition(moves, small)[small]))
    if not len(large):
        return
    large = np.sort(large[np.argsort(-sizes[large])[:_MOST_JUMPS]])
    places = large[:, None] + _AROUND
    around = sizes.take(places, mode="clip") * ((places >= 0) & (places < len(sizes)))
    around.sort(axis=1)
    counts = np.count_nonzero(around, axis=1)
    medians = around[np.arange(len(large)), -1 - counts // 2]
    if (few := counts < _FEWEST_NEIGHBOURS).any():
        medians[few] = np.median(moves)
    deviations = sizes[large] / (_DEVIATIONS_PER_MEDIAN * medians)
    for place in np.flatnonzero(deviations >= _NOTED.deviations):
        yield int(large[place]), _Size(deviations[place], sizes[large[place]])


def _split_ratio(size: _Size) -> float | None:
    """The usual ratio of a split that explains the jump, give or take an ordinary day's move."""
    ratio = float(_SPLITS[np.abs(np.log(_SPLITS) - size.move).argmin()])
    tolerance = min(0.02 + 2 * size.move / size.deviations, 0.06)
    return ratio if size.reaches(_JUMP) and abs(np.log(ratio) - size.move) < tolerance else None


def _listed(history: History, remarks: dict[int, str]) -> str:
    """The largest jumps, and always the latest if it is recent."""
    last = max(remarks)
    order = sorted(remarks, key=lambda i: (not (i == last and history.is_recent(i)), -abs(history.returns[i])))
    told = [f"{np.expm1(min(history.returns[i], 50)):+.1%} {history.where(i)}{remarks[i]}" for i in order[:_MOST_TOLD]]
    return "; ".join(told) + (f"; and {len(order) - _MOST_TOLD} more" if len(order) > _MOST_TOLD else "")

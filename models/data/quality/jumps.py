"""Finds the changes that stand out from their neighbours, and tells faults and splits from real crashes."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from models.arrays import Array, Integers
from models.data.factors import Factor
from models.data.quality.history import RECENT, Histories, History, mean_moves
from models.data.quality.splits import RATIOS, nearest_ratio, split_advice
from models.data.values import YIELD_TYPES
from models.notes import Note, info, warning


class Size(NamedTuple):
    """A change, in robust standard deviations of the changes around it and as a log return (see `_weights`)."""

    deviations: float
    move: float

    def reaches(self, least: "Size") -> bool:
        """Whether it is at least as large in both respects."""
        return self.deviations >= least.deviations and self.move >= least.move


class Outlier(NamedTuple):
    """One change of one asset."""

    asset: int
    place: int
    """Among the asset's own changes."""
    size: Size


_NOTED = Size(8, 0.02)
# A rate's change counts as the return of a bond of this duration, so the least jump is half a percentage point.
_DURATION = 4

# A move's neighbours lie this far on either side, without the next one, which may undo it.
_REACH = 30
_FEWEST_NEIGHBOURS = 5
# Of a normal distribution, to its median absolute value.
_DEVIATIONS_PER_MEDIAN = 1.5
# Only changes of this many times the lower tercile of an asset's moves are examined, and only the largest of those.
_CANDIDATE_MOVE = 12
_MOST_JUMPS = 40


def _weights(histories: Histories) -> Array:
    """What makes each asset's changes comparable to log returns. A level's are divided by its mean absolute value."""
    weights = np.ones(len(histories.factors))
    for asset, factor in enumerate(histories.factors):
        if factor.type in YIELD_TYPES:
            weights[asset] = _DURATION * factor.scale
        elif factor.type == "level" and histories.prices is not None:
            levels = np.abs(histories.prices[histories.present[asset], asset])
            weights[asset] = 1 / levels.mean() if levels.any() else 1
    return weights


def find_outliers(histories: Histories) -> list[Outlier]:
    """The moves that stand out from their neighbours, by asset and then oldest first."""
    padded = np.zeros((len(histories.changes), histories.changes.shape[1] + 2 * _REACH))
    sizes = np.abs(histories.changes, out=padded[:, _REACH:-_REACH])
    sizes *= _weights(histories)[:, None]
    candidates = [_candidates(own) for own in sizes]
    assets, places = np.repeat(np.arange(len(sizes)), list(map(len, candidates))), np.concatenate(candidates)
    deviations = sizes[assets, places] / (_DEVIATIONS_PER_MEDIAN * _median_neighbours(padded, assets, places))
    noted = deviations >= _NOTED.deviations
    columns = (each[noted].tolist() for each in (assets, places, deviations, sizes[assets, places]))
    return [Outlier(asset, place, Size(*size)) for asset, place, *size in zip(*columns, strict=True)]


def _candidates(sizes: Array) -> Integers:
    """The places of one asset's largest moves, ascending."""
    moves = sizes[sizes > 0]
    if len(moves) < 3:
        return np.empty(0, np.int64)
    moves.partition(tercile := (len(moves) - 1) // 3)
    (large,) = (sizes > max(_NOTED.move, _CANDIDATE_MOVE * moves[tercile])).nonzero()
    return large if len(large) <= _MOST_JUMPS else np.sort(large[np.argsort(-sizes[large])[:_MOST_JUMPS]])


def _median_neighbours(padded: Array, assets: Integers, places: Integers) -> Array:
    """The median of the moves around each place, zeros aside; of all the asset's moves, where there are few."""
    around = sliding_window_view(padded, 2 * _REACH, axis=1)[assets, places]
    around[:, _REACH : _REACH + 2] = 0
    around.sort(axis=1)
    counts = np.count_nonzero(around, axis=1)
    medians = around[np.arange(len(places)), -1 - counts // 2]
    for few in np.flatnonzero(counts < _FEWEST_NEIGHBOURS):
        own = padded[assets[few]]
        medians[few] = np.median(own[own > 0])
    return medians


_JUMP = Size(10, 0.02)
# Suspect however many assets share it.
_ENORMOUS = Size(10, 0.4)
# Suspect if it is undone within days, though other assets share it. Crashes have smaller rebounds.
_SHARED_TICK = Size(10, 0.2)
# Suspect if the other assets do not share it.
_LONE = Size(25, 0.1)
# Suspect in the latest returns, if the asset has no earlier jump like it: by itself, and with the other assets.
_NEW_LONE = Size(8, 0.05)
_NEW_SHARED = Size(10, 0.1)
# Rates, levels and volatilities jump by their nature, so one of theirs must be this large to be suspect by itself.
_BEYOND_ANY_SPIKE = Size(50, 0.1)

# A jump is undone if one of the next three changes leaves less than this share of it. A real spike fades less exactly.
_REMAINDER = 0.25
_REMAINDER_OF_SPIKE = 0.1
# A change of this share of a jump, in the three days before it, speaks for a real move.
_FORESHOCK = 1 / 3
_MOST_TOLD = 3
# In logs: a suspect jump may be a split if it is this far below, or above, what the other assets imply.
_LEAST_SPLIT, _LEAST_REVERSE_SPLIT = 0.25, 0.55
# In logs: a larger move stays suspect for as long as it is in the window.
_BEYOND_ANY_CRASH = 0.6
_DAYS_TO_UNDO = 3
# On either side of a jump, for the regression on the other assets.
_BETA_ROWS = 125
_POWERS_OF_TEN = np.array([10, 100, 1000])
# An asset shares a jump if it moves by this many times its mean move.
_SHARING_MOVE = 3
_ROUNDING = 1e-12


class MarketMoves:
    """All the assets under review: a crash moves several of them, and a fault in the data one."""

    def __init__(self, returns: Array, assets: Sequence[str] = ()) -> None:
        self._returns, self._least = returns, _SHARING_MOVE * mean_moves(returns)
        self._weights = 1 / np.where(self._least > 0, self._least, np.inf)
        self.assets, self.rows = assets, len(returns)

    def implied(self, row: int, column: int) -> float:
        """The asset's move in a row as the others imply it, by regression on their mean in the rows around."""
        first = max(row - _BETA_ROWS, 0)
        own = np.nan_to_num(self._returns[first : row + _BETA_ROWS, column])
        others = self._sums[first : row + _BETA_ROWS] - own * self._weights[column]
        that_day, others[row - first] = others[row - first], 0
        squares = others @ others
        return float(that_day * (others @ own) / squares) if len(own) > RECENT and squares > _ROUNDING else 0.0

    @cached_property
    def _sums(self) -> Array:
        """Of each row's moves, each as a multiple of a sharp move of its asset."""
        return np.asarray(np.nansum(self._returns * self._weights, axis=1))

    def shares(self, row: int, column: int) -> bool:
        """Whether a third of the other assets move sharply in that row too."""
        moves = np.abs(self._returns[row])
        moves[column] = np.nan
        sharp = np.count_nonzero(moves > self._least)
        return bool(sharp and 3 * sharp >= np.count_nonzero(np.isfinite(moves)))


class _Fault(NamedTuple):
    """What is suspect about a jump."""

    remark: str = ""
    lasting: bool = True
    """Whether a daily review goes on warning of it. A jump that is only surprising may as well be news."""
    reversal: int | None = None
    """The change that undoes a bad tick."""
    ratio: float | None = None
    """That of the split which it may be."""


def jump_notes(
    histories: Histories, market: MarketMoves, first_column: int, rolling: bool = False
) -> Iterator[tuple[int, Note]]:
    """A warning on the jumps that look like faults, and information on the others.

    The first of the histories is the market's column `first_column`. A `rolling` window is reviewed every day, so a
    jump that is only surprising is taken as real once it has stood for a few days.
    """
    for asset, jumps in groupby(find_outliers(histories), key=lambda jump: jump.asset):
        history, factor, column = histories[asset], histories.factors[asset], first_column + asset
        quotes = None if histories.prices is None else histories.prices[:, asset]
        suspect: dict[int, _Fault] = {}
        real: dict[int, _Fault] = {}
        largest = 0.0
        for _, index, size in jumps:
            if any(fault.reversal == index for fault in suspect.values()):
                continue
            if factor.type in ("price", "fx") or quotes is None:
                fault = _price_fault(history, index, size, largest, market, column)
            else:
                fault = _spike_fault(history, index, size, _log_ratio(history, index, factor, quotes))
            if fault and (fault.lasting or not rolling or history.rows[index] >= market.rows - _DAYS_TO_UNDO):
                suspect[index] = fault
            elif fault or size.reaches(_JUMP):
                real[index] = _Fault()
            largest = max(largest, size.move)
        found = f"the {'price' if factor.type == 'fx' else factor.type} moves far more than usual"
        if suspect:
            advice = "If the move is not real, send corrected prices or null, or leave that period out."
            if market.assets and quotes is not None and factor.type == "price":
                advice = " ".join([*_split_advice(market.assets[column], history, suspect), advice])
            message = f"{found}: {_listed(history, factor, suspect)}. {advice}"
            yield asset, warning("suspect_jump", message, dates=history.days(suspect))
        if real:
            message = f"{found}: {_listed(history, factor, real)}. That is taken as real."
            yield asset, info("large_move", message, dates=history.days(real))


def _split_advice(asset: str, history: History, faults: dict[int, _Fault]) -> list[str]:
    """The action to send for each of the latest jumps that may be a split, latest first. It needs dates."""
    dated = list(zip(history.days(faults), faults.values(), strict=False))[-_MOST_TOLD:]
    return [split_advice(asset, day, fault.ratio) for day, fault in reversed(dated) if fault.ratio]


def _price_fault(
    history: History, index: int, size: Size, largest: float, market: MarketMoves, column: int
) -> _Fault | None:
    """What a price's jump looks like, or None if it looks real. `largest` is its largest earlier jump."""
    row, move = int(history.rows[index]), float(history.returns[index])
    shared, reversal = market.shares(row, column), _reversal(history, index, _REMAINDER)
    if reversal is not None and size.reaches(_SHARED_TICK if shared else _JUMP):
        restored = abs(history.returns[index : reversal + 1].sum()) < _REMAINDER * size.move
        return _Fault(" and back, like a bad tick", restored or size.move > _BEYOND_ANY_CRASH, reversal)
    residual = move - market.implied(row, column) if size.move > _LEAST_SPLIT / 2 else move
    split = None if -_LEAST_SPLIT < residual < _LEAST_REVERSE_SPLIT else nearest_ratio(residual)
    lasting = size.move > _BEYOND_ANY_CRASH or (split is not None and history.is_recent(index))
    own = Size(size.deviations * abs(residual) / size.move, abs(residual))
    if ratio := _usual_ratio(size, size.move, RATIOS) or _usual_ratio(own, own.move, RATIOS):
        return _Fault(f", like a split or a change of unit of {ratio:g} to 1", lasting, ratio=split)
    if size.reaches(_ENORMOUS) or (not shared and size.reaches(_LONE)):
        return _Fault(lasting=lasting, ratio=split)
    unprecedented = history.is_recent(index) and 0.75 * size.move > largest
    if unprecedented and not _follows_turmoil(history, index) and size.reaches(_NEW_SHARED if shared else _NEW_LONE):
        return _Fault(", like a change of currency or source", lasting=False, ratio=split)
    return None


def _follows_turmoil(history: History, index: int) -> bool:
    """Whether one of the last few changes was a good part of this one. Real moves cluster, and faults do not."""
    before = np.abs(history.returns[max(index - _DAYS_TO_UNDO, 0) : index])
    return bool(before.max(initial=0) > _FORESHOCK * abs(history.returns[index]))


def _spike_fault(history: History, index: int, size: Size, log_ratio: float) -> _Fault | None:
    """As `_price_fault`, for a rate, a level or a volatility."""
    reversal = _reversal(history, index, _REMAINDER_OF_SPIKE)
    if reversal is not None and size.reaches(_JUMP):
        return _Fault(" and back, like a bad tick", reversal=reversal)
    if ratio := _usual_ratio(size, log_ratio, _POWERS_OF_TEN):
        return _Fault(f", like a change of unit of {ratio:g} to 1")
    return _Fault() if size.reaches(_BEYOND_ANY_SPIKE) else None


def _reversal(history: History, index: int, remainder: float) -> int | None:
    """The first of the next three changes that leaves less than the share `remainder` of this one."""
    jump, *later = history.returns[index : index + 1 + _DAYS_TO_UNDO].tolist()
    return next((at for at, back in enumerate(later, index + 1) if abs(jump + back) < remainder * abs(jump)), None)


def _log_ratio(history: History, index: int, factor: Factor, quotes: Array) -> float:
    """|ln(after / before)| of a change; 0 if the quote changes sign."""
    if not factor.differenced:
        return abs(history.returns[index])
    after = quotes[history.rows[index]]
    before = after - history.returns[index]
    return abs(np.log(after / before)) if after * before > 0 else 0


def _usual_ratio(size: Size, log_ratio: float, ratios: np.ndarray) -> float | None:
    """The one of the ratios that explains the jump, give or take an ordinary day's move."""
    if not size.reaches(_JUMP):
        return None
    misses = np.abs(np.log(ratios) - log_ratio)
    tolerance = min(0.02 + 2 * log_ratio / size.deviations, 0.06)
    return float(ratios[misses.argmin()]) if misses.min() < tolerance else None


def _listed(history: History, factor: Factor, faults: dict[int, _Fault]) -> str:
    """The largest jumps, and always the latest if it is recent."""
    last = max(faults)
    order = sorted(faults, key=lambda i: (not (i == last and history.is_recent(i)), -abs(history.returns[i])))
    told = []
    for index in order[:_MOST_TOLD]:
        change = history.returns[index]
        move = f"{change:+.4g}" if factor.differenced else f"{np.expm1(min(change, 50)):+.1%}"
        told.append(f"{move} {history.where(index)}{faults[index].remark}")
    return "; ".join(told) + (f"; and {len(order) - _MOST_TOLD} more" if len(order) > _MOST_TOLD else "")

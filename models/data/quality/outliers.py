"""Finds the changes that stand out from their neighbours, in all assets at once."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from models.arrays import Array, Integers
from models.data.quality.history import Histories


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
        if factor.type == "rate":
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

"""How far history supports the response of other factors to a shock.

A model of daily changes, applied to a shock many times their size, can send a factor where it has never been: the VIX
to 400 when shares fall by 30%. So an expected change is held to the largest rise or fall between any two days of the
sample. If the shock itself is beyond all that its own factor did in that time, the bound widens in proportion.
"""

from collections.abc import Sequence

import numpy as np

from models.arrays import Array, Integers
from models.data.sample import Sample
from models.notes import Note, notes_by_asset, warning

_MARGIN = 1.5
"""Prices, rates and levels may go this many times as far as they have gone."""
_VOLATILITY_WIDENING = 3.0
"""The most by which a volatility's bound widens, since a volatility reverts to its mean."""
_VOLATILITY_FLOOR = 0.8
"""A volatility falls at most to this share of its lowest level."""
_STILL = 1e-9


def supported_changes(sample: Sample, changes: Array, given: Integers, others: Integers) -> Array:
    """The expected changes of the `others`, held to their bounds. `changes` has a row per factor, a column per case.

    A volatility's rise is measured in points, since the same ratio is far rarer from a high level than from a low one.
    """
    paths = _paths(sample, others)
    widening = _widening(sample, changes[given], given, (sample.returns[:, others] != 0).argmax(axis=0))
    daily = np.abs(sample.returns[:, others]).max(axis=0) + _STILL  # for a series that only ever went one way
    falls, rises = (np.maximum(_largest_rises(sign * paths)[0], daily)[:, None] for sign in (-1, 1))
    low, high = -_MARGIN * falls * widening, _MARGIN * rises * widening
    if volatile := [row for row, factor in enumerate(others) if sample.factor(factor).type == "volatility"]:
        levels = np.exp(paths[:, volatile] - paths[-1, volatile])  # as multiples of today's
        rises = _largest_rises(levels)[0][:, None] * np.minimum(widening[volatile], _VOLATILITY_WIDENING)
        low[volatile], high[volatile] = np.log(_VOLATILITY_FLOOR * levels.min(axis=0))[:, None], np.log1p(rises)
    return np.clip(changes[others], low, high)


def bound_response(sample: Sample, changes: Array, given: Sequence[int]) -> tuple[Array, tuple[Note, ...]]:
    """One expected change per factor, with all but the `given` held to their bounds, and a warning on those cut."""
    others, bounded = np.setdiff1d(np.arange(len(changes)), given), changes.copy()
    bounded[others] = supported_changes(sample, changes[:, None], np.array(given), others)[:, 0]
    message = (
        "the expected move is beyond what the sample supports, so it was held to a bound taken from the largest move "
        "on record. The loss depends on that bound. Give the move as a shock, or widen the model's window."
    )
    cut = np.flatnonzero(bounded != changes)
    return bounded, tuple(
        notes_by_asset((sample.assets[row], warning("expected_move_bounded", message)) for row in cut)
    )


def _paths(sample: Sample, factors: Integers) -> Array:
    """The summed changes, from 0 before the first row: a column per factor."""
    return np.vstack([np.zeros(len(factors)), np.cumsum(sample.returns[:, factors], axis=0)])


def _largest_rises(paths: Array) -> Array:
    """For each row and column, the largest rise from any day to a later one, in the rows from that one on."""
    backwards = paths[::-1]
    return np.maximum.accumulate(np.maximum.accumulate(backwards) - backwards)[::-1]


def _widening(sample: Sample, shocks: Array, given: Integers, first_rows: Integers) -> Array:
    """How many times the shocks exceed their own factors' largest moves since each of these rows; at least 1."""
    paths, (starts, places) = _paths(sample, given), np.unique(first_rows, return_inverse=True)
    rises, falls = (np.maximum(_largest_rises(sign * paths)[starts, :, None], _STILL) for sign in (1, -1))
    ratios = [np.maximum(shocks / rise, -shocks / fall).max(axis=0) for rise, fall in zip(rises, falls, strict=True)]
    return np.maximum(ratios, 1.0).reshape(len(starts), shocks.shape[1])[places]

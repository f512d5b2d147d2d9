"""How factors are expected to move given others, by least squares on a model's sample."""

import numpy as np
from numpy.typing import NDArray

from models.arrays import Array, Integers
from models.data.sample import Sample
from models.deadline import check_deadline

_ROWS_PER_REGRESSOR = 10
"""With fewer, least squares fits noise, and the slopes are shrunk."""


def regress(sample: Sample, targets: Integers, regressors: Integers) -> tuple[Array, Array]:
    """The intercepts α and the slopes β, a row for each target, of E[y | x] = α + β·x in one-day changes.

    On own calendars a target uses the days on which it and all the regressors have a one-day change. If those are
    under half of its days it uses them all, with the regressors' changes as they were realised.
    """
    one_day = np.ones(sample.returns.shape, np.bool_) if sample.spans is None else sample.spans == 1
    paired = one_day[:, regressors].all(axis=1)
    intercepts, slopes = np.zeros(len(targets)), np.zeros((len(targets), len(regressors)))
    for alike in _alike_columns(one_day[:, targets]):
        check_deadline()
        own = one_day[:, targets[alike[0]]]
        rows = sample.returns[own & paired if 2 * (own & paired).sum() >= own.sum() else own]
        if len(rows):
            x, y = rows[:, regressors], rows[:, targets[alike]]
            slopes[alike] = _slopes(x - x.mean(axis=0), y - y.mean(axis=0))
            intercepts[alike] = y.mean(axis=0) - slopes[alike] @ x.mean(axis=0)
    return intercepts, slopes


def completed(sample: Sample, changes: Array, wanted: Integers) -> Array:
    """Periods' changes, a column each, with the NaN of the `wanted` factors replaced by β·x, and other NaN by 0.

    The intercept is left out: a past mean would build up over a long period, and says little about it.
    """
    missing, found = np.isnan(changes), np.nan_to_num(changes)
    for alike in _alike_columns(missing):
        lacking = missing[:, alike[0]]
        targets, regressors = wanted[lacking[wanted]], np.flatnonzero(~lacking)
        if len(targets) and len(regressors):
            found[np.ix_(targets, alike)] = regress(sample, targets, regressors)[1] @ found[np.ix_(regressors, alike)]
    return found


def _slopes(x: Array, y: Array) -> Array:
    """(XᵀX + λI)⁻¹Xᵀy on standardised X. λ is 0, or on a wide sample the number of regressors (ridge regression)."""
    spreads = x.std(axis=0)
    spreads[spreads == 0] = 1
    x = x / spreads
    rows, count = x.shape
    penalty = count if rows < _ROWS_PER_REGRESSOR * count else 0
    return np.linalg.lstsq(x.T @ x + penalty * np.eye(count), x.T @ y)[0].T / spreads


def _alike_columns(flags: NDArray[np.bool_]) -> list[Integers]:
    """The numbers of the columns, grouped where the columns are equal."""
    groups: dict[bytes, list[int]] = {}
    for number, column in enumerate(flags.T):
        groups.setdefault(column.tobytes(), []).append(number)
    return [np.array(numbers) for numbers in groups.values()]

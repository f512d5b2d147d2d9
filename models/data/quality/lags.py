"""Finds quotes that are dated a day after they trade, and markets that close hours before the others."""

from collections.abc import Iterator, Sequence

import numpy as np

from models.arrays import Array
from models.notes import Note, info, name_some, warning

_MOST_REFERENCES = 64
_FEWEST_ROWS = 40
# Returns are clipped at this many times their mean size, so that no single day decides.
_CLIP = 3
# A correlation counts if it exceeds both of these.
_LEAST_CORRELATION = 0.15
_LEAST_STANDARD_ERRORS = 4.5
# A market that closes earlier still shares part of the day: Tokyo's correlation with New York's same day is about 0.3
# of that with the day before. Below this share a series is taken to be misdated. A daily check is stricter.
_MISDATED, _MISDATED_DAILY = 0.2, 0.14
# Single precision is enough for a correlation, and twice as fast. Squares of larger changes would overflow in it.
_LARGEST_CHANGE = 1e15


def lag_notes(assets: Sequence[str], returns: Array, rolling: bool = False) -> Iterator[tuple[str, Note]]:
    """Assets that follow the previous day of at least a third of the assets that they are related to."""
    if len(assets) < 2 or len(returns) < _FEWEST_ROWS:
        return
    scores, present = _clipped_scores(returns)
    others = np.unique(np.linspace(0, len(assets) - 1, _MOST_REFERENCES).astype(int))

    def correlations(own: slice, theirs: slice) -> tuple[Array, Array]:
        """Of each asset in the rows `own` with each reference in the rows `theirs`, and their standard errors."""
        products = scores[:, own] @ scores[others, theirs].T
        if present is None:
            pairs = np.full_like(products, scores[:, own].shape[1])
        else:
            pairs = np.maximum(present[:, own] @ present[others, theirs].T, 1)
        return np.clip(products / pairs, -1, 1), 1 / np.sqrt(pairs)

    same, _ = correlations(slice(None), slice(None))
    late, error = correlations(slice(1, None), slice(-1))
    floor = np.maximum(_LEAST_CORRELATION, _LEAST_STANDARD_ERRORS * error)
    itself = np.arange(len(assets))[:, None] == others
    follows = (np.abs(late) > np.maximum(floor, np.abs(same) + error)) & ~itself
    related = (follows | (np.abs(same) > floor)) & ~itself
    lagging = follows.any(axis=1) & (3 * follows.sum(axis=1) >= related.sum(axis=1))
    for row in np.flatnonzero(lagging):
        leaders = sorted(np.flatnonzero(follows[row]), key=lambda other: -abs(late[row, other]))
        found = (
            f"it follows the previous day of {name_some([assets[others[other]] for other in leaders], 3)} more than "
            f"the same day (correlation {late[row, leaders[0]]:.2f} against {same[row, leaders[0]]:.2f} for the first)"
        )
        shared = np.abs(same[row, ~lagging[others]]).max(initial=0) / abs(late[row, leaders[0]])
        if shared >= (_MISDATED_DAILY if rolling else _MISDATED):
            message = f"{found}, as a market that closes earlier does. Daily changes understate how they move together."
            yield assets[int(row)], info("lagged_series", message)
        else:
            how = "" if rolling else ', with "shift": -1 in POST /v1/datasets/combine'
            message = (
                f"{found}, which misstates a portfolio's risk. If it is dated a day after it trades, as official "
                f"rates often are, date it a day earlier{how}."
            )
            yield assets[int(row)], warning("lagged_series", message)


def _clipped_scores(returns: Array) -> tuple[np.ndarray, np.ndarray | None]:
    """Standardised returns, a row per asset and 0 where it has none; and 1 where it has one, unless all are there."""
    scores = np.empty(returns.shape[::-1], np.float32)
    np.clip(returns.T, -_LARGEST_CHANGE, _LARGEST_CHANGE, out=scores)
    missing = np.isnan(scores)
    scores[missing] = 0
    counts = np.maximum(len(returns) - missing.sum(axis=1, keepdims=True), 1).astype(np.float32)
    bound = _CLIP * np.abs(scores).sum(axis=1, keepdims=True) / counts
    np.clip(scores, -bound, bound, out=scores)
    scores -= scores.sum(axis=1, keepdims=True) / counts
    scores[missing] = 0
    scores /= np.maximum(np.sqrt(np.einsum("ij,ij->i", scores, scores)[:, None] / counts), 1e-12)
    return scores, (~missing).astype(np.float32) if missing.any() else None

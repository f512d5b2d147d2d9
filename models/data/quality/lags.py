"""Finds quotes that are dated a day after they trade."""

from collections.abc import Iterator, Sequence

import numpy as np

from models.arrays import Array
from models.notes import Note, name_some, warning

_MOST_REFERENCES = 64


def lag_notes(assets: Sequence[str], returns: Array) -> Iterator[tuple[str, Note]]:
    """Assets that follow the previous day of at least a third of the assets that they are related to."""
    if len(assets) < 2 or len(returns) < 40:
        return
    series = np.array(returns.T, order="C")
    missing = np.isnan(series)
    series[missing] = 0
    present = (~missing).astype(np.float32)
    counts = np.maximum(present.sum(axis=1, keepdims=True), 1)
    bound = 3 * np.abs(series).sum(axis=1, keepdims=True) / counts  # so that no single day decides
    np.clip(series, -bound, bound, out=series)
    series -= series.sum(axis=1, keepdims=True) / counts
    series *= present
    scores = (series / np.maximum(np.sqrt((series**2).sum(axis=1, keepdims=True) / counts), 1e-12)).astype(np.float32)
    others = np.unique(np.linspace(0, len(assets) - 1, _MOST_REFERENCES).astype(int))

    def correlations(own: slice, theirs: slice) -> tuple[Array, Array]:
        pairs = np.maximum(present[:, own] @ present[others, theirs].T, 1)
        return np.clip(scores[:, own] @ scores[others, theirs].T / pairs, -1, 1), 1 / np.sqrt(pairs)

    same, _ = correlations(slice(None), slice(None))
    late, error = correlations(slice(1, None), slice(-1))
    floor, itself = np.maximum(0.15, 4.5 * error), np.arange(len(assets))[:, None] == others
    follows = (np.abs(late) > np.maximum(floor, np.abs(same) + error)) & ~itself
    related = (follows | (np.abs(same) > floor)) & ~itself
    for row in np.flatnonzero(follows.any(axis=1) & (3 * follows.sum(axis=1) >= related.sum(axis=1))):
        leaders = sorted(np.flatnonzero(follows[row]), key=lambda other: -abs(late[row, other]))
        message = (
            f"it follows the previous day of {name_some([assets[others[other]] for other in leaders], 3)} more than "
            f"the same day (correlation {late[row, leaders[0]]:.2f} against {same[row, leaders[0]]:.2f} for the "
            "first), which misstates a portfolio's risk. If it is dated a day after it trades, as official rates "
            'often are, give it "shift": -1 in POST /v1/datasets/combine; if its market closes hours earlier, use '
            "prices taken at one time of day."
        )
        yield assets[int(row)], warning("lagged_series", message)

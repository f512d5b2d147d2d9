"""Finds rates and implied volatilities whose quotes do not suit their `scale`, which would misprice positions."""

from collections.abc import Iterator

import numpy as np

from models.data.quality.history import Histories
from models.notes import Note, warning

# As fractions, after the scale. Rates near zero exist, but they move by more than a tenth of a basis point.
_LOW_RATE = 0.002
_LEAST_RATE_MOVE = 1e-5
_HIGHEST_RATE = 1
_LOWEST_VOLATILITY = 0.015
_HIGHEST_VOLATILITY = 5
_FEWEST_MOVES = 10


def scale_notes(histories: Histories) -> Iterator[tuple[int, Note]]:
    """A warning on fractions taken as percent, and on percent or basis points taken as larger units."""
    for asset, factor in enumerate(histories.factors):
        if factor.type not in ("rate", "volatility") or histories.prices is None or not histories.counts[asset]:
            continue
        levels = np.abs(histories.prices[histories.present[asset], asset]) * factor.scale
        if factor.type == "rate":
            moves = np.abs(histories.changes[asset, histories.changes[asset] != 0]) * factor.scale
            tiny_moves = len(moves) >= _FEWEST_MOVES and np.median(moves) < _LEAST_RATE_MOVE
            small, large = levels.max() < _LOW_RATE and tiny_moves, np.median(levels) > _HIGHEST_RATE
        else:
            small, large = levels.max() < _LOWEST_VOLATILITY, np.median(levels) > _HIGHEST_VOLATILITY
        if small or large:
            message = (
                f"with the scale {factor.scale:g}, the values are too {'small' if small else 'large'} for a "
                f"{factor.type}. Set scale to 1 for fractions, 0.01 for percent or 0.0001 for basis points."
            )
            yield asset, warning("doubtful_scale", message)

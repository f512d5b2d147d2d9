"""Catches values that are not what their `kind` and `unit` say.

The tests rest on quantiles and shares, so that a crash or a bad tick in real returns does not trip them.
"""

import numpy as np

from models.arrays import Array
from models.data.panel import Panel
from models.data.sample import Unit
from models.errors import InputError
from models.notes import Note, notes_by_asset, warning

ENOUGH_TO_JUDGE = 20
# Bounds on the upper quartile of the absolute daily moves. Equities are near 0.015, the wildest coins near 0.06.
IMPOSSIBLE_MOVE = 0.15
DOUBTFUL_MOVE = 0.07
DOUBTFULLY_SMALL_MOVE = 3e-4
# Cash has returns that are always positive, but smaller than this.
IMPOSSIBLE_DAILY_INTEREST = 0.005


def check_units(panel: Panel) -> list[Note]:
    """Refuse returns that are plainly prices or percentages, and note those that may be.

    Each series is judged whole, so that a wild stretch of true returns is not taken for percentages.
    """
    if panel.kind == "prices":
        return []
    doubts = []
    for asset, column in zip(panel.assets, panel.values.T, strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        days_per_row = None
        if panel.dates is not None and len(rows) > 1:
            days_per_row = float(np.median(np.diff(panel.dates[rows]).astype(np.int64)))
        fractions = column[rows] / (100 if panel.unit == "percent" else 1)
        if note := check_returns(asset, fractions, panel.unit, days_per_row):
            doubts.append((asset, note))
    return notes_by_asset(doubts)


def check_returns(asset: str, returns: Array, unit: Unit, days_per_row: float | None) -> Note | None:
    """Refuse prices or percentages among fractional returns; a note when they are only doubtful."""
    moves = np.abs(returns[returns != 0])
    if not len(moves):
        return None
    enough = len(moves) >= ENOUGH_TO_JUDGE
    positive = float(np.mean(returns > 0)) >= 0.99
    steady_gain = 0.02 if days_per_row is None else min(IMPOSSIBLE_DAILY_INTEREST * days_per_row, 0.5)
    if positive and np.median(returns) > (steady_gain if enough else 0.5):
        raise InputError(
            "prices_as_returns",
            f"{asset} looks like prices, not returns: its values are positive, with a median of "
            f'{np.median(returns) * (100 if unit == "percent" else 1):.4g}. Send it with kind "prices".',
        )
    typical = float(np.quantile(moves, 0.75))
    stretch = float(np.sqrt(days_per_row or 1))
    beyond_total_loss = int(np.sum(returns < -1))
    brevity = max(1.0, float(np.sqrt(250 / len(moves))))  # a few weeks may all be wild
    too_large = typical > (IMPOSSIBLE_MOVE * stretch * brevity if enough else max(1, IMPOSSIBLE_MOVE * stretch))
    if unit == "fraction" and (too_large or beyond_total_loss >= max(6, 0.005 * len(returns))):
        raise InputError(
            "percent_as_fraction",
            f"{asset} looks like percentages, not fractions: a quarter of its moves exceed {typical:.3g}, which would "
            f'be {typical:.0%}. Send it with unit "percent"; if the moves are real, send the prices instead.',
        )
    if positive and enough:
        return warning("doubtful_unit", "its returns are almost never negative. Check that they are returns.")
    if unit == "fraction" and typical > (DOUBTFUL_MOVE if enough else IMPOSSIBLE_MOVE) * stretch:
        return warning("doubtful_unit", 'its moves are very large. If they are in percent, set unit "percent".')
    if unit == "percent" and enough and typical < DOUBTFULLY_SMALL_MOVE:
        return warning("doubtful_unit", "its moves are very small for percentages. Check the unit.")
    return None

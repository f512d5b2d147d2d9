"""Reads a panel's rows as quotes or as log returns, and refuses values that give no change."""

import numpy as np

from models.arrays import Array, Integers
from models.data.changes import LOG_RETURNS
from models.data.panel import Panel
from models.errors import InputError

# A log return beyond this multiplies a price by more than 10²¹.
_LARGEST_LOG_RETURN = 50

YIELD_TYPES = ("rate", "spread")
"""The types of factor that are quoted as annual rates. They move in steps, and may stand still."""

DECLARE_TYPE = (
    'If it can be zero or below, declare it in factors as {"type": "level"}, or as {"type": "rate"} if it is an '
    "interest rate (factor_type in an upload)."
)


def positive_prices(panel: Panel, rows: Integers) -> Array:
    """The quotes in these rows. Only a rate or a level may be zero or below."""
    prices = np.ascontiguousarray(panel.values[rows])
    if len(bad := np.argwhere(panel.convention.impossible(prices.T).T)):
        row, column = bad[0]
        raise non_positive_price(panel, rows[row], column)
    return prices


def non_positive_price(panel: Panel, row: int, column: int) -> InputError:
    """The refusal of a quote that has no logarithm."""
    return InputError(
        "non_positive_price",
        f"{panel.assets[column]} has the price {panel.values[row, column]:g} {panel.where(row)}, and a return needs "
        "prices above zero. Send null for a missing price, leave that period out, or change kind if these are "
        f"returns. {DECLARE_TYPE}",
    )


def impossible_returns(panel: Panel, fractions: Array) -> np.ndarray:
    """Which of these fractional returns, of the panel's kind, no positive prices give."""
    return fractions <= -1 if panel.kind == "simple_returns" else np.abs(fractions) > _LARGEST_LOG_RETURN


def log_returns(panel: Panel, rows: Integers) -> Array:
    """These rows of a panel of returns, as fractional log returns."""
    fractions = np.ascontiguousarray(panel.values[rows]) / (100 if panel.unit == "percent" else 1)
    simple = panel.kind == "simple_returns"
    if len(bad := np.argwhere(impossible_returns(panel, fractions))):
        row, column = bad[0]
        raise InputError(
            "impossible_return",
            f"{panel.assets[column]} has the return {panel.values[rows[row], column]:g} {panel.where(rows[row])}, "
            "which no positive prices give. Send null for a missing value, or correct kind and unit.",
        )
    return LOG_RETURNS.to_changes(fractions) if simple else fractions

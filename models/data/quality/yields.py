"""Recognises interest rates among series that were sent as prices."""

import re
from collections.abc import Sequence

import numpy as np

from models.arrays import Array
from models.data.factors import Factor
from models.notes import Note, notes_by_asset, warning

_TENOR = r"\d{1,2}(\.\d)?[ _-]?(y|yrs?|years?|m|mos?|months?|wk|weeks?)"
_RATE_NAME = re.compile(
    rf"^([a-z]{{2,4}}[ _-]?)?{_TENOR}$|^(dgs|dtb|dfii|gs|sveny)\d+(mo)?$|^\^(tnx|tyx|fvx|irx)$"
    r"|(?<!high)(?<!high[ _-])(?<![a-z])yields?$|libor|euribor|fedfunds|(?<![a-z])(sofr|sonia|estr|eonia)(?![a-z])"
    r"|(interest|swap|policy|funds)[ _-]?rate",
    re.IGNORECASE,
)
# In percent. A series named as a rate may be as high as the first; one judged by its values, as the second.
_HIGHEST_NAMED = 50
_HIGHEST = 10
# The mean daily change of a yield, in percentage points, and its least share of the level; currencies move less.
_CHANGE = (0.015, 0.1)
_LEAST_RELATIVE_CHANGE = 0.007
_ENOUGH = 60
# The least ratio of the changes at low levels to those at high ones.
_LEVEL_FREE = 0.9
# Neighbours on a curve: the correlation of their changes, and the ratio of those changes' sizes.
_CURVE_CORRELATION = 0.85
_CURVE_RATIO = 1.4


def yield_notes(assets: Sequence[str], prices: Array, factors: Sequence[Factor]) -> list[Note]:
    """A warning on the prices that are named like rates, form a curve, or move by as much at any level."""
    found, candidates = set(), []
    undeclared = np.array([factor.type == "price" for factor in factors])
    for column in np.flatnonzero(undeclared & ~(prices > _HIGHEST_NAMED).any(axis=0)).tolist():
        levels = prices[~np.isnan(prices[:, column]), column]
        if _RATE_NAME.search(assets[column]):
            found.add(column)
        if len(levels) >= _ENOUGH and _has_the_size_of_a_yield(levels):
            candidates.append(column)
            if _moves_alike_at_any_level(levels):
                found.add(column)
    found.update(candidates[place] for place in _on_a_curve(prices[:, candidates]))
    message = (
        "the values look like yields or interest rates, not prices. A relative change in a yield is not the return "
        "on a bond, so the figures would be wrong in size and sign. Declare them in factors as "
        '{"type": "rate"} (factor_type=rate in an upload) and hold bonds as positions, or send bond prices or a total '
        "return index instead."
    )
    return notes_by_asset((assets[column], warning("yields_as_prices", message)) for column in sorted(found))


def _has_the_size_of_a_yield(levels: Array) -> bool:
    change = np.abs(np.diff(levels)).mean()
    return bool(
        levels.max() < _HIGHEST and max(_CHANGE[0], _LEAST_RELATIVE_CHANGE * levels.mean()) < change < _CHANGE[1]
    )


def _moves_alike_at_any_level(levels: Array) -> bool:
    """A price at a third of its level moves by about a third as much; a yield moves by nearly as much as before."""
    changes, before = np.abs(np.diff(levels)), levels[:-1]
    low, high = np.quantile(before, (0.25, 0.75))
    lows, highs = before <= low, before >= high
    return bool(
        3 * before[lows].mean() < before[highs].mean() and changes[lows].mean() > _LEVEL_FREE * changes[highs].mean()
    )


def _on_a_curve(levels: Array) -> list[int]:
    """The columns in a group of three or more whose changes are alike in direction and size."""
    changes = np.diff(levels, axis=0)
    changes = changes[~np.isnan(changes).any(axis=1)]
    if changes.shape[1] < 3 or len(changes) < _ENOUGH - 1:
        return []
    products = changes.T @ changes
    sizes = np.sqrt(products.diagonal())
    near = (products > _CURVE_CORRELATION * np.outer(sizes, sizes)) & (
        np.maximum.outer(sizes, sizes) < _CURVE_RATIO * np.minimum.outer(sizes, sizes)
    )
    return np.flatnonzero(near[near.sum(axis=1) >= 3].any(axis=0)).tolist()

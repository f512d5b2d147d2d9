"""Recognises splits that were not declared, and prices that were sent again on other terms."""

import json
from datetime import date

import numpy as np

from models.arrays import Array
from models.data.panel import Panel
from models.notes import Note, notes_by_asset, warning

RATIOS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 50, 100, 1000])
"""The usual ones. A price alone cannot tell a smaller split from bad news."""
_ANY_RATIO = np.append([1.2, 1.25, 4 / 3, 2.5, 12, 40], RATIOS)
# In logs: a quantity is a ratio times the one before if it is this near, and a price that is sent again likewise.
_EXACT = 0.005
# Where shares have been traded too, the price must be this near the ratio, and the quantity within three times that.
_DAYS_MOVE = 0.05


def nearest_ratio(log_move: float, ratios: Array = RATIOS) -> float:
    """The new shares per old that come nearest to explaining a price's log return."""
    ratio = float(ratios[np.abs(np.log(ratios) - abs(log_move)).argmin()])
    return ratio if log_move < 0 else 1 / ratio


def split_advice(asset: str, day: date, ratio: float) -> str:
    """A sentence with the action to send."""
    action = {"type": "split", "asset": asset, "date": str(day), "ratio": float(f"{ratio:.10g}")}
    return (
        f"If it is a split, keep the prices as traded, check the ratio and send the action "
        f"{json.dumps(action, ensure_ascii=False)}."
    )


def undeclared_split(asset: str, day: date, price_ratio: float, quantity_ratio: float) -> list[Note]:
    """A warning if a price jumped on `day` while the quantity held moved the other way by a split's ratio.

    Each ratio is the new figure over the old, once declared actions are allowed for.
    """
    if not (price_ratio > 0 and quantity_ratio > 0):
        return []
    price, quantity = np.log(price_ratio), np.log(quantity_ratio)
    ratio = nearest_ratio(-quantity, _ANY_RATIO)
    shown_by_quantity = abs(np.log(ratio) - quantity) <= _EXACT and abs(price + quantity) <= abs(quantity) / 2
    if not shown_by_quantity:
        ratio = nearest_ratio(price)
        if abs(np.log(ratio) + price) > _DAYS_MOVE or abs(np.log(ratio) - quantity) > 3 * _DAYS_MOVE:
            return []
    message = (
        f"the price moved by {price_ratio - 1:+.1%} on {day} and the quantity held by {quantity_ratio - 1:+.1%}, as "
        f"in a split, so that day's loss and the risk may be false. {split_advice(asset, day, ratio)}"
    )
    return notes_by_asset([(asset, warning("undeclared_split", message, dates=[day]))])


def rescaled_notes(recorded: Panel, sent: Panel) -> list[Note]:
    """A warning on each series whose changed prices are all one multiple of those on record, unless that mends it."""
    known = set(recorded.assets)
    assets = [asset for asset in sent.assets if asset in known]
    recorded, sent = recorded.select(assets), sent.select(assets)
    assert recorded.dates is not None and sent.dates is not None
    dates = sent.dates
    _, old_rows, new_rows = np.intersect1d(recorded.dates, dates, assume_unique=True, return_indices=True)
    with np.errstate(all="ignore"):
        shifts = np.log(sent.values[new_rows] / recorded.values[old_rows])
    changed, found = np.isfinite(shifts) & (np.abs(shifts) > _EXACT), []
    for column in np.flatnonzero(changed.sum(axis=0) >= 2).tolist():
        places, asset = np.flatnonzero(changed[:, column]), assets[column]
        shift, last = float(np.median(shifts[places, column])), new_rows[places[-1]]
        alike = np.abs(shifts[places, column] - shift).max() < min(_EXACT, abs(shift) / 10)
        if not alike or _mends(recorded.values[: old_rows[places[0]] + 1, column], shift):
            continue
        message = (
            f"{len(places)} of the prices sent are all {np.exp(shift):.4g} times those on record, the last on "
            f"{dates[last]}. They look adjusted for a split or a dividend, or quoted in another unit. In place of the "
            "prices as traded, they make past values or returns false."
        )
        ratio = nearest_ratio(shift, _ANY_RATIO)
        if abs(np.log(ratio) + shift) < _EXACT and recorded.factor(column).type == "price":
            later = [*dates[last + 1 :], np.busday_offset(dates[-1], 1, roll="backward")]
            message += f" {split_advice(asset, later[0].item(), ratio)}"
        found.append((asset, warning("rescaled_prices", f"{message} Revise only if the record is what is wrong.")))
    return notes_by_asset(found)


def _mends(prices: Array, shift: float) -> bool:
    """Whether shifting the last of the prices, in logs, undoes a jump from the one before."""
    known = prices[prices > 0]
    if len(known) < 2 or abs(shift) <= _DAYS_MOVE:
        return False
    return bool(abs(np.log(known[-1] / known[-2]) + shift) < abs(shift) / 4)

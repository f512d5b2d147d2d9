"""Catches values that are not what their `kind`, `unit` or `scale` says.

The tests rest on quantiles and shares, so that a crash or a bad tick in real returns does not trip them.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from models.arrays import Array, Dates
from models.data.panel import Panel
from models.data.quality.history import Histories, mean_moves, where
from models.data.sample import Kind, Unit
from models.data.values import YIELD_TYPES
from models.errors import InputError
from models.notes import Note, name_some, notes_by_asset, warning

ENOUGH_TO_JUDGE = 20
# Bounds on the upper quartile of the absolute daily moves. Equities are near 0.015, the wildest coins near 0.06.
IMPOSSIBLE_MOVE = 0.15
DOUBTFUL_MOVE = 0.07
DOUBTFULLY_SMALL_MOVE = 3e-4
# Cash has returns that are always positive, but smaller than this.
IMPOSSIBLE_DAILY_INTEREST = 0.005
# New rows are refused if their median move is this many times the mean move of the rows before them.
WRONG_UNIT_MOVE = 25
# A change of unit is sought by comparing up to this many moves before a row with up to this many from it on.
_BEFORE, _AFTER = 60, 20
# The log of a ratio of their geometric means that no market gives. Percent and fractions differ by 100.
_LEAST_SHIFT = np.log(15)
_FEWEST_MOVES = 3
# As fractions, after the scale. Rates near zero exist, but they move by more than a tenth of a basis point.
_LOW_RATE = 0.002
_LEAST_RATE_MOVE = 1e-5
_HIGHEST_RATE = 1
_LOWEST_VOLATILITY = 0.015
_HIGHEST_VOLATILITY = 5
_FEWEST_RATE_MOVES = 10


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


def check_new_scale(assets: Sequence[str], old: Array, new: Array, kind: Kind, unit: Unit) -> None:
    """Refuse new returns that dwarf the old ones, as percentages do fractions. NaN marks a missing value."""
    typical = mean_moves(old)
    moves = np.abs(new[:, typical > 0]) / typical[typical > 0]
    moves = moves[moves > 0]
    if len(old) >= ENOUGH_TO_JUDGE and len(moves) >= _FEWEST_MOVES and np.median(moves) > WRONG_UNIT_MOVE:
        expected = "prices in the same unit as before" if kind == "prices" else f"{kind} with unit {unit}"
        raise InputError(
            "wrong_scale",
            f"The new values of {name_some(assets)} move {np.median(moves):.0f} times as much as the earlier ones. "
            f"Send {expected}; if the moves are real, send the whole series as a new dataset.",
        )


def unit_change_notes(assets: Sequence[str], returns: Array, dates: Dates | None) -> list[Note]:
    """Warn of returns that turn from percent into fractions, or back, partway through.

    One asset needs three moves to show it. Three assets or more show it in their latest row, by changing together.
    """
    found, latest = {}, {}
    for asset, column in zip(assets, np.abs(returns.T, order="C"), strict=True):
        rows = np.flatnonzero(column > 0)
        if len(rows) <= ENOUGH_TO_JUDGE:
            continue
        shifts, counts = _shifts_of_scale(column[rows])
        if len(large := np.flatnonzero(np.abs(shifts[: 1 - _FEWEST_MOVES]) > _LEAST_SHIFT)):
            evidence = np.abs(shifts[large]) - _least_shift(counts[large])
            if evidence.max() > 0:
                best = large[evidence.argmax()]
                found[asset] = _unit_changed(shifts[best], dates, rows[ENOUGH_TO_JUDGE + best])
                continue
        if rows[-1] == len(returns) - 1:
            latest[asset] = shifts[-1]
    if len(latest) >= _FEWEST_MOVES:
        shift = float(np.median(list(latest.values())))
        if abs(shift) > _least_shift(_FEWEST_MOVES):
            found |= dict.fromkeys(latest, _unit_changed(shift, dates, len(returns) - 1))
    return notes_by_asset(found.items())


def _shifts_of_scale(moves: Array) -> tuple[Array, np.ndarray]:
    """The mean of ln |move| from each move on, less that before it, and how many moves the first mean has."""
    sums = np.zeros(len(moves) + 1)
    np.cumsum(np.log(moves), out=sums[1:])
    at = np.arange(ENOUGH_TO_JUDGE, len(moves))
    first, stop = np.maximum(at - _BEFORE, 0), np.minimum(at + _AFTER, len(moves))
    middle, counts = sums[ENOUGH_TO_JUDGE:-1], stop - at
    return (sums[stop] - middle) / counts - (middle - sums[first]) / (at - first), counts


def _least_shift(counts: np.ndarray | int) -> Array:
    """Few moves can be small by chance, so they must differ by more."""
    return np.asarray(_LEAST_SHIFT + _FEWEST_MOVES / counts)


def _unit_changed(shift: float, dates: Dates | None, row: int) -> Note:
    size, cause = (
        ("larger", "percentages follow fractions") if shift > 0 else ("smaller", "fractions follow percentages")
    )
    message = (
        f"the returns become far {size} {where(dates, row)} or near it, as when {cause}. Send all of them in one unit."
    )
    return warning("unit_changed", message)


def scale_notes(histories: Histories) -> Iterator[tuple[int, Note]]:
    """A warning on fractions taken as percent, and on percent or basis points taken as larger units."""
    for asset, factor in enumerate(histories.factors):
        if factor.type not in (*YIELD_TYPES, "volatility") or histories.prices is None or not histories.counts[asset]:
            continue
        levels = np.abs(histories.prices[histories.present[asset], asset]) * factor.scale
        if factor.type in YIELD_TYPES:
            moves = np.abs(histories.changes[asset, histories.changes[asset] != 0]) * factor.scale
            tiny_moves = len(moves) >= _FEWEST_RATE_MOVES and np.median(moves) < _LEAST_RATE_MOVE
            small, large = levels.max() < _LOW_RATE and tiny_moves, np.median(levels) > _HIGHEST_RATE
        else:
            small, large = levels.max() < _LOWEST_VOLATILITY, np.median(levels) > _HIGHEST_VOLATILITY
        if small or large:
            message = (
                f"with the scale {factor.scale:g}, the values are too {'small' if small else 'large'} for a "
                f"{factor.type}. Set scale to 1 for fractions, 0.01 for percent or 0.0001 for basis points."
            )
            yield asset, warning("doubtful_scale", message)

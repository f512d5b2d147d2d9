"""Tells bad ticks, splits and changes of currency from real crashes."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from models.arrays import Array
from models.data.factors import Factor
from models.data.quality.history import Histories, History, mean_moves
from models.data.quality.outliers import Size, find_outliers
from models.notes import Note, info, warning

_JUMP = Size(10, 0.02)
# Suspect however many assets share it.
_ENORMOUS = Size(10, 0.4)
# Suspect if it is undone within days, though other assets share it. Crashes have smaller rebounds.
_SHARED_TICK = Size(10, 0.2)
# Suspect if the other assets do not share it.
_LONE = Size(25, 0.1)
# Suspect in the latest returns, if the asset has no earlier jump like it: by itself, and with the other assets.
_NEW_LONE = Size(8, 0.05)
_NEW_SHARED = Size(10, 0.1)
# Rates, levels and volatilities jump by their nature, so one of theirs must be this large to be suspect by itself.
_BEYOND_ANY_SPIKE = Size(50, 0.1)

# A jump is undone if one of the next three changes leaves less than this share of it. A real spike fades less exactly.
_REMAINDER = 0.25
_REMAINDER_OF_SPIKE = 0.1
_MOST_TOLD = 3
_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 50, 100, 1000])
_POWERS_OF_TEN = np.array([10, 100, 1000])
# An asset shares a jump if it moves by this many times its mean move.
_SHARING_MOVE = 3


class Market:
    """All the assets under review: a crash moves several of them, and a fault in the data one."""

    def __init__(self, returns: Array) -> None:
        self._returns, self._least = returns, _SHARING_MOVE * mean_moves(returns)

    def shares(self, row: int, column: int) -> bool:
        """Whether a third of the other assets move sharply in that row too."""
        moves = np.abs(self._returns[row])
        moves[column] = np.nan
        sharp = np.count_nonzero(moves > self._least)
        return bool(sharp and 3 * sharp >= np.count_nonzero(np.isfinite(moves)))


def jump_notes(histories: Histories, market: Market, first_column: int) -> Iterator[tuple[int, Note]]:
    """A warning on the jumps that look like faults, and information on the others.

    The first of the histories is the market's column `first_column`.
    """
    for asset, jumps in groupby(find_outliers(histories), key=lambda jump: jump.asset):
        history, factor = histories[asset], histories.factors[asset]
        quotes = None if histories.prices is None else histories.prices[:, asset]
        suspect: dict[int, str] = {}
        real: dict[int, str] = {}
        reversals, largest = set(), 0.0
        for _, index, size in jumps:
            if index in reversals:
                continue
            if factor.type in ("price", "fx") or quotes is None:
                shared = market.shares(int(history.rows[index]), first_column + asset)
                remark, reversal = _price_fault(history, index, size, largest, shared=shared)
            else:
                remark, reversal = _spike_fault(history, index, size, _log_ratio(history, index, factor, quotes))
            reversals.add(reversal)
            if remark is not None:
                suspect[index] = remark
            elif size.reaches(_JUMP):
                real[index] = ""
            largest = max(largest, size.move)
        noun = "price" if factor.type in ("price", "fx") else factor.type
        found = f"the {noun} moves far more than usual"
        if suspect:
            advice = "If that is not real, send corrected prices or null, or leave that period out."
            message = f"{found}: {_listed(history, factor, suspect)}. {advice}"
            yield asset, warning("suspect_jump", message, dates=history.days(suspect))
        if real:
            message = f"{found}: {_listed(history, factor, real)}. That is taken as real."
            yield asset, info("large_move", message, dates=history.days(real))


def _price_fault(
    history: History, index: int, size: Size, largest: float, *, shared: bool
) -> tuple[str | None, int | None]:
    """What a price's jump looks like, or None if it looks real; and the return that undoes a bad tick."""
    reversal = _reversal(history, index, _REMAINDER)
    if reversal is not None and size.reaches(_SHARED_TICK if shared else _JUMP):
        return " and back, like a bad tick", reversal
    if ratio := _usual_ratio(size, size.move, _SPLITS):
        return f", like a split or a change of unit of {ratio:g} to 1", None
    if size.reaches(_ENORMOUS) or (not shared and size.reaches(_LONE)):
        return "", None
    unprecedented = history.is_recent(index) and 0.75 * size.move > largest
    if unprecedented and size.reaches(_NEW_SHARED if shared else _NEW_LONE):
        return ", like a change of currency or source", None
    return None, None


def _spike_fault(history: History, index: int, size: Size, log_ratio: float) -> tuple[str | None, int | None]:
    """As `_price_fault`, for a rate, a level or a volatility."""
    reversal = _reversal(history, index, _REMAINDER_OF_SPIKE)
    if reversal is not None and size.reaches(_JUMP):
        return " and back, like a bad tick", reversal
    if ratio := _usual_ratio(size, log_ratio, _POWERS_OF_TEN):
        return f", like a change of unit of {ratio:g} to 1", None
    return "" if size.reaches(_BEYOND_ANY_SPIKE) else None, None


def _reversal(history: History, index: int, remainder: float) -> int | None:
    """The first of the next three changes that leaves less than the share `remainder` of this one."""
    jump, *later = history.returns[index : index + 4].tolist()
    return next((at for at, back in enumerate(later, index + 1) if abs(jump + back) < remainder * abs(jump)), None)


def _log_ratio(history: History, index: int, factor: Factor, quotes: Array) -> float:
    """|ln(after / before)| of a change; 0 if the quote changes sign."""
    if not factor.differenced:
        return abs(history.returns[index])
    after = quotes[history.rows[index]]
    before = after - history.returns[index]
    return abs(np.log(after / before)) if after * before > 0 else 0


def _usual_ratio(size: Size, log_ratio: float, ratios: np.ndarray) -> float | None:
    """The one of the ratios that explains the jump, give or take an ordinary day's move."""
    if not size.reaches(_JUMP):
        return None
    misses = np.abs(np.log(ratios) - log_ratio)
    tolerance = min(0.02 + 2 * log_ratio / size.deviations, 0.06)
    return float(ratios[misses.argmin()]) if misses.min() < tolerance else None


def _listed(history: History, factor: Factor, remarks: dict[int, str]) -> str:
    """The largest jumps, and always the latest if it is recent."""
    last = max(remarks)
    order = sorted(remarks, key=lambda i: (not (i == last and history.is_recent(i)), -abs(history.returns[i])))
    told = []
    for index in order[:_MOST_TOLD]:
        change = history.returns[index]
        move = f"{change:+.4g}" if factor.differenced else f"{np.expm1(min(change, 50)):+.1%}"
        told.append(f"{move} {history.where(index)}{remarks[index]}")
    return "; ".join(told) + (f"; and {len(order) - _MOST_TOLD} more" if len(order) > _MOST_TOLD else "")

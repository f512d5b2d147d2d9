"""Appends a day's observations to a model's sample."""

from dataclasses import replace

import numpy as np

from models.arrays import Array
from models.data.panel import Panel
from models.data.sample import Sample
from models.data.sampling import log_returns, positive_prices
from models.errors import InputError
from models.notes import Note, info, name_some, notes_by_asset, warning

# New returns, in standard deviations of the sample: one such move is noted, a median this large is refused.
SUSPECT_MOVE = 10
WRONG_UNIT_MOVE = 25


def extend_sample(sample: Sample, new: Panel) -> Sample:
    """The sample with later rows appended. They must be complete, and all after the sample's last date."""
    _check_follows(sample, new)
    notes = _gap(sample, new)
    if others := [asset for asset in new.assets if asset not in sample.assets]:
        notes.append(info("ignored_assets", f"An update's {name_some(others)} is not in the model."))
    new = replace(new, assets=sample.assets, values=new.values[:, new.positions(sample.assets)])
    if len(missing := np.argwhere(np.isnan(new.values))):
        row, column = missing[0]
        raise InputError(
            "incomplete_rows",
            f"{new.assets[column]} has no value {new.where(row)}: an update needs every asset in every row.",
        )
    rows = np.arange(len(new))
    prices = None
    if sample.prices is None:
        returns = log_returns(new, rows)
    else:
        prices = np.vstack([sample.prices, positive_prices(new, rows)])
        returns = np.diff(np.log(prices[-len(new) - 1 :]), axis=0)
    notes += _judge_new_returns(sample, new, returns)
    return replace(
        sample,
        returns=np.vstack([sample.returns, returns]),
        dates=None if sample.dates is None or new.dates is None else np.concatenate([sample.dates, new.dates]),
        prices=prices,
        notes=tuple(dict.fromkeys([*sample.notes, *notes])),
    )


def _check_follows(sample: Sample, new: Panel) -> None:
    if (new.kind, new.unit) != (sample.kind, sample.unit):
        raise InputError("wrong_kind", f"The model takes {sample.kind} with unit {sample.unit}.")
    if not len(new):
        raise InputError("too_few_rows", "An update needs at least one row.")
    if absent := [asset for asset in sample.assets if asset not in new.assets]:
        raise InputError("incomplete_rows", f"series lacks {name_some(absent)}: an update needs every asset.")
    if sample.dates is None:
        if new.dates is not None:
            raise InputError("no_dates", "The model's data has no dates: leave dates out.")
    elif new.dates is None:
        raise InputError("no_dates", f"The model's data has dates: send dates after {sample.as_of}.")
    elif new.dates[0] <= sample.dates[-1]:
        raise InputError(
            "stale_rows" if new.dates[-1] <= sample.dates[-1] else "overlapping_rows",
            f"{new.dates[0]} is not after the model's last date, {sample.as_of}: send later rows only.",
        )


def _gap(sample: Sample, new: Panel) -> list[Note]:
    if sample.dates is None or new.dates is None or len(sample) < 2:
        return []
    steps = np.diff(np.concatenate([sample.dates[-1:], new.dates])).astype(np.int64)
    if steps.max() <= 1.5 * np.quantile(np.diff(sample.dates).astype(np.int64), 0.99):
        return []
    message = f"{steps.max()} days pass before {new.dates[steps.argmax()]} in an update, and count as one period."
    return [warning("long_gap", message)]


def _judge_new_returns(sample: Sample, new: Panel, returns: Array) -> list[Note]:
    moves = np.abs(returns) / np.maximum(sample.returns.std(axis=0), 1e-12)
    if moves.size >= 3 and np.median(moves) > WRONG_UNIT_MOVE:
        raise InputError(
            "wrong_scale",
            f"The new values of {name_some(new.assets)} move {np.median(moves):.0f} times as much as the model's data. "
            f"Send {sample.kind} with unit {sample.unit}; if the moves are real, fit a new model.",
        )
    jumps = []
    for column in np.flatnonzero(moves.max(axis=0) > SUSPECT_MOVE):
        row = int(moves[:, column].argmax())
        message = (
            f"an update moves it by {moves[row, column]:.0f} standard deviations {new.where(row)}. Check the value."
        )
        jumps.append((new.assets[column], warning("suspect_jump", message)))
    return notes_by_asset(jumps)

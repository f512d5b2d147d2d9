"""Appends a day's observations to a model's sample."""

from dataclasses import replace

import numpy as np

from models.data.panel import Panel, check_not_future
from models.data.quality.checks import reviewed
from models.data.quality.units import check_new_scale
from models.data.sample import Sample
from models.data.sampling import log_returns, positive_prices
from models.errors import InputError
from models.notes import info, name_some

# Notes that later rows make untrue.
_OUTDATED = ("latest_dates_dropped", "ignored_assets")


def extend_sample(sample: Sample, new: Panel) -> Sample:
    """The sample with later rows appended, reviewed as for a fit. They must be complete, and after its last date."""
    _check_follows(sample, new)
    dates = None if sample.dates is None or new.dates is None else np.concatenate([sample.dates, new.dates])
    check_not_future(dates)
    notes = [note for note in dict.fromkeys(sample.notes) if note.code not in _OUTDATED]
    if others := [asset for asset in new.assets if asset not in sample.assets]:
        notes.append(
            info(
                "ignored_assets",
                f"The update's values of {name_some(others)} were ignored: the model has no such asset.",
            )
        )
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
        returns = sample.convention.changes_between(prices[-len(new) - 1 :].T).T
    check_new_scale(sample.assets, sample.returns, returns, sample.kind, sample.unit)
    returns = np.vstack([sample.returns, returns])
    return reviewed(replace(sample, returns=returns, dates=dates, prices=prices, notes=tuple(notes)))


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

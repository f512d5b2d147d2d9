"""Appends a day's observations to a model's sample."""

from dataclasses import replace

import numpy as np

from models.data.own_calendars import later_sample
from models.data.panel import Panel, check_not_future
from models.data.quality.checks import reviewed
from models.data.quality.units import check_new_scale
from models.data.sample import Sample
from models.data.values import log_returns, positive_prices
from models.errors import InputError
from models.notes import info, name_some, notes_by_asset

# Notes that later rows make untrue.
_OUTDATED = ("latest_dates_dropped", "ignored_assets", "unusable_asset")


def extend_sample(sample: Sample, new: Panel) -> Sample:
    """The sample with later rows appended, reviewed as for a fit.

    On common dates the rows must be complete. On own calendars they may have gaps, and lack assets altogether.
    """
    _check_follows(sample, new)
    check_not_future(_joined(sample.dates, new.dates))
    notes = [note for note in dict.fromkeys(sample.notes) if note.code not in _OUTDATED]
    known = {*sample.assets, *sample.left_out}
    if others := [asset for asset in new.assets if asset not in known]:
        message = f"The update's values of {name_some(others)} were ignored: the model has no such asset."
        notes.append(info("ignored_assets", message))
    later = (_complete_rows if sample.spans is None else later_sample)(sample, _in_columns_of(sample, new))
    _check_scale(sample, later)
    longer = replace(
        sample,
        returns=np.vstack([sample.returns, later.returns]),
        dates=_joined(sample.dates, later.dates),
        prices=_joined(sample.prices, later.prices),
        spans=_joined(sample.spans, later.spans),
        waiting=later.waiting,
    )
    notes += notes_by_asset(
        (asset, info("unusable_asset", f"it cannot be held for now, as {reason}."))
        for asset, reason in longer.unusable.items()
        if asset not in sample.left_out
    )
    return reviewed(replace(longer, notes=tuple(notes)))


def _joined(old: np.ndarray | None, new: np.ndarray | None) -> np.ndarray | None:
    return None if old is None or new is None else np.concatenate([old, new])


def _in_columns_of(sample: Sample, new: Panel) -> Panel:
    """The new rows with the sample's assets and factors. An absent asset has no values."""
    columns = {asset: column for column, asset in enumerate(new.assets)}
    padded = np.column_stack([new.values, np.full(len(new), np.nan)])
    values = padded[:, [columns.get(asset, -1) for asset in sample.assets]]
    return replace(new, assets=sample.assets, values=values, factors=sample.factors)


def _complete_rows(sample: Sample, new: Panel) -> Sample:
    if len(missing := np.argwhere(np.isnan(new.values))):
        row, column = missing[0]
        raise InputError(
            "incomplete_rows",
            f"{new.assets[column]} has no value {new.where(row)}: an update needs every asset in every row, "
            "unless the model was fitted with align: own.",
        )
    rows = np.arange(len(new))
    if sample.prices is None:
        return Sample(sample.assets, log_returns(new, rows), new.dates)
    quotes = np.vstack([sample.prices[-1:], positive_prices(new, rows)])
    return Sample(sample.assets, sample.convention.changes_between(quotes.T).T, new.dates, quotes[1:])


def _check_scale(sample: Sample, later: Sample) -> None:
    """Rates are not judged: one that has stood still for months may rightly move by many times its mean change."""
    judged = [index for index in range(len(sample.assets)) if sample.factor(index).type != "rate"]
    if len(judged) < len(sample.assets):
        sample, later = sample.columns(judged), later.columns(judged)
    check_new_scale(sample.assets, sample.own_changes(), later.own_changes(), sample.kind, sample.unit)


def _check_follows(sample: Sample, new: Panel) -> None:
    if (new.kind, new.unit) != (sample.kind, sample.unit):
        raise InputError("wrong_kind", f"The model takes {sample.kind} with unit {sample.unit}.")
    if not len(new):
        raise InputError("too_few_rows", "An update needs at least one row.")
    sent = set(new.assets)
    if sample.spans is None and (absent := [asset for asset in sample.assets if asset not in sent]):
        raise InputError(
            "incomplete_rows",
            f"series lacks {name_some(absent)}: an update needs every asset, unless the model was fitted with "
            "align: own.",
        )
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

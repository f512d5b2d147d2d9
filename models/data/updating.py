"""Appends a day's observations to a model's sample."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from models.data.actions import Action, Dividend, Rename, in_order
from models.data.adjustment import ShareTerms, adjusted, delisted, terms_between, total_return, with_actions
from models.data.curve_shape import with_curves_in_shape
from models.data.own_calendars import later_sample
from models.data.panel import Panel, Series, all_dates, check_not_future, join_series
from models.data.quality.checks import reviewed
from models.data.quality.units import check_new_scale
from models.data.sample import Sample
from models.data.values import YIELD_TYPES, log_returns, positive_prices
from models.errors import InputError
from models.notes import info, name_some, notes_by_asset

# Notes that later rows make untrue.
_OUTDATED = ("latest_dates_dropped", "weekend_prices_left_out", "ignored_assets", "unusable_asset")


def extend_sample(sample: Sample, new: Panel, actions: Sequence[Action] = ()) -> Sample:
    """The sample with later rows appended, reviewed as for a fit.

    On common dates the rows must be complete. On own calendars they may have gaps, and lack assets altogether.
    Prices come as traded. `actions` are all those declared: the sample is taken to allow for those up to its last day.
    """
    _check_follows(sample, new)
    check_not_future(_joined(sample.dates, new.dates))
    sample, later = _through_actions(sample, new, actions)
    _check_scale(sample, later)
    notes = [note for note in dict.fromkeys(sample.notes) if note.code not in _OUTDATED]
    said = {note.code for note in notes}
    notes += [note for note in later.notes if note.code not in said]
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
    return reviewed(replace(with_curves_in_shape(longer), notes=tuple(notes)))


def check_new_actions(sample: Sample, new: Sequence[Action], known: Sequence[Action]) -> None:
    """Refuse an update's actions on other assets, and those on days that the sample has without them."""
    renames = [action for action in (*known, *new) if isinstance(action, Rename)]
    names = {*sample.assets, *(rename.to for rename in renames), *(action.asset for action in known)}
    for action in new:
        if action.asset not in names:
            raise action.refusal(f"names no asset of the model: {name_some(sample.assets, 20)}.", "unknown_asset")
        if action.date <= (sample.as_of or date.min) and action not in known:
            raise action.refusal(
                f"is not after the model's last date, {sample.as_of}. Append it to the dataset, and fit a new model."
            )


def _later_rows(sample: Sample, new: Panel) -> Sample:
    """The new rows as changes that follow the sample's."""
    _check_complete(sample, new)
    following = _complete_rows if sample.calendar.align == "common" else later_sample
    later, known = following(sample, _in_columns_of(sample, new)), {*sample.assets, *sample.left_out}
    if not (others := [asset for asset in new.assets if asset not in known]):
        return later
    message = f"The update's values of {name_some(others)} were ignored: the model has no such asset."
    return replace(later, notes=(info("ignored_assets", message), *later.notes))


def _through_actions(sample: Sample, new: Panel, actions: Sequence[Action]) -> tuple[Sample, Sample]:
    """The sample and its `_later_rows`, both in the names and shares of the last of those."""
    if not (due := _actions_due(sample, actions)):
        return sample, _later_rows(sample, new)
    earlier, traded, reinvested = _on_new_terms(sample, new, due)
    later = _later_rows(earlier, traded)
    if later.as_of and any(later.as_of < action.date <= new.last_date for action in due):
        # Last rows on a weekend are left out, so their actions must wait for the next update too.
        return _through_actions(sample, new, [action for action in actions if action.date <= later.as_of])
    return earlier, replace(later, returns=_later_rows(earlier, reinvested).returns)


def _actions_due(sample: Sample, actions: Sequence[Action]) -> list[Action]:
    """Those on the sample's assets that it does not yet allow for, under the names that the assets have in it."""
    if not actions:
        return []
    if sample.prices is None or sample.dates is None or sample.as_of is None:
        raise InputError("bad_action", "actions need a model of prices with dates.")
    columns, due = {asset: column for column, asset in enumerate(sample.assets)}, []
    renames = [action for action in in_order(actions) if isinstance(action, Rename)]
    for rename in reversed(renames):  # the assets' earlier names
        if rename.date <= sample.as_of and rename.to in columns:
            columns.setdefault(rename.asset, columns[rename.to])
    for rename in renames:  # and their later ones
        if rename.date > sample.as_of and rename.asset in columns:
            columns.setdefault(rename.to, columns[rename.asset])
    # A dividend waits for its asset's next price.
    priced = sample.dates[-1 - sample.calendar.open[::-1].argmax(axis=0)].tolist()
    for action in actions:
        column = columns.get(action.asset)
        if column is not None and action.date > (priced[column] if isinstance(action, Dividend) else sample.as_of):
            due.append(action.on(sample.assets[column]))
    return due


def _on_new_terms(sample: Sample, new: Panel, due: Sequence[Action]) -> tuple[Sample, Panel, Panel]:
    """The sample and the new rows in the names and shares of the last row, and those rows with dividends reinvested."""
    assert sample.prices is not None and sample.dates is not None
    quotes = np.where(sample.calendar.open, sample.prices, np.nan)
    series = [Series(asset, sample.dates, values) for asset, values in zip(sample.assets, quotes.T, strict=True)]
    series += [Series(asset, new.dates, values) for asset, values in zip(new.assets, new.values.T, strict=True)]
    declared = dict(zip(sample.assets, sample.factors, strict=False))
    sent = with_actions(join_series("prices", "fraction", series, all_dates(series)).declaring(declared), due)
    day, whole = sent.last_date, adjusted(sent)
    if ended := delisted(whole, day):
        raise InputError(
            "bad_action",
            f"{name_some(list(ended))} has been delisted by {day}, and an update cannot take an asset out of a model. "
            "Append the rows and the action to the dataset, and fit a new model.",
        )
    changed = terms_between(sent, sample.dates[-1].item(), day)
    terms = [changed.get(asset, ShareTerms(asset)) for asset in sample.assets]
    sample = replace(
        sample, assets=tuple(each.name for each in terms), prices=sample.prices / [each.ratio for each in terms]
    )
    rows = replace(whole, dates=new.dates, values=whole.values[len(sample) :], actions=())
    return sample, rows, replace(rows, values=total_return(whole).values[len(sample) :])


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
    judged = [index for index in range(len(sample.assets)) if sample.factor(index).type not in YIELD_TYPES]
    if len(judged) < len(sample.assets):
        sample, later = sample.columns(judged), later.columns(judged)
    check_new_scale(sample.assets, sample.own_changes(), later.own_changes(), sample.kind, sample.unit)


def _check_complete(sample: Sample, new: Panel) -> None:
    sent = set(new.assets)
    if sample.calendar.align == "common" and (absent := [asset for asset in sample.assets if asset not in sent]):
        raise InputError(
            "incomplete_rows",
            f"series lacks {name_some(absent)}: an update needs every asset, unless the model was fitted with "
            "align: own.",
        )


def _check_follows(sample: Sample, new: Panel) -> None:
    if (new.kind, new.unit) != (sample.kind, sample.unit):
        raise InputError("wrong_kind", f"The model takes {sample.kind} with unit {sample.unit}.")
    if not len(new):
        raise InputError("too_few_rows", "An update needs at least one row.")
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

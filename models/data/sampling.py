"""From a panel's values to the returns that a model sees."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from models.arrays import Array, Integers
from models.data.changes import LOG_RETURNS
from models.data.common_dates import dropped_dates, most_missing
from models.data.panel import Panel, check_not_future
from models.data.quality.checks import reviewed
from models.data.quality.units import check_units
from models.data.sample import Sample
from models.errors import InputError
from models.notes import name_some


def take_sample(
    panel: Panel,
    assets: Sequence[str] | None = None,
    start: date | None = None,
    end: date | None = None,
    window: int | None = None,
) -> Sample:
    """Log returns on the assets' common dates, from `start` to `end` inclusive, then the last `window` of them.

    A return covers all the time since the common date before it. The notes are about those assets on those dates.
    """
    panel = panel.select(assets)
    doubts = check_units(panel)
    sample, origin = common_returns(panel, start, end, window)
    check_not_future(sample.dates)
    first_span = 0 if sample.dates is None or origin is None else int((sample.dates[0] - origin).astype(np.int64))
    return reviewed(replace(sample, notes=(*sample.notes, *doubts), first_span=first_span))


def common_returns(
    panel: Panel, start: date | None = None, end: date | None = None, window: int | None = None
) -> tuple[Sample, np.datetime64 | None]:
    """The sample without a review of its quality, and the date of the first row that it rests on."""
    chosen = panel.assets
    first, stop = rows_between(panel, start, end)
    common = np.flatnonzero(~np.isnan(panel.values[:stop]).any(axis=1))
    lead = int(panel.kind == "prices")  # a return of prices needs the row before it
    ends = common[lead:][common[lead:] >= first]
    if not len(ends):
        raise InputError(
            "too_few_returns",
            f"A sample needs returns and {_shortage(panel, first, stop, 0)}. "
            "Widen start and end, or choose other assets.",
        )
    if window is not None:
        if window > len(ends):
            raise InputError(
                "too_few_returns",
                f"window asks for {window} returns but {_shortage(panel, first, stop, len(ends))}. "
                "Lower window, or choose other assets or dates.",
            )
        ends = ends[-window:]
    rows = common[-len(ends) - lead :]
    dates = None if panel.dates is None else panel.dates[ends]
    notes = dropped_dates(panel, min(first, int(rows[0])) if window is None else int(rows[0]), stop)
    origin = None if panel.dates is None else panel.dates[rows[0]]
    if panel.kind == "prices":
        prices = positive_prices(panel, rows)
        returns = panel.convention.changes_between(prices.T).T
        return Sample(chosen, returns, dates, prices[1:], panel.kind, panel.unit, tuple(notes)), origin
    return Sample(
        chosen, _compounded(panel, common, len(ends)), dates, None, panel.kind, panel.unit, tuple(notes)
    ), origin


def rows_between(panel: Panel, start: date | None, end: date | None) -> tuple[int, int]:
    if panel.dates is None:
        if start or end:
            raise InputError("no_dates", "start and end need a dataset with dates: use window instead.")
        return 0, len(panel)
    if start and end and start > end:
        raise InputError("empty_period", f"start {start} is after end {end}.")
    first = 0 if start is None else np.searchsorted(panel.dates, np.datetime64(start))
    stop = len(panel) if end is None else np.searchsorted(panel.dates, np.datetime64(end), side="right")
    return int(first), int(stop)


def _shortage(panel: Panel, first: int, stop: int, count: int) -> str:
    """How many returns there are, and which assets keep that number down."""
    missing = np.isnan(panel.values[first:stop])
    culprits = name_some(most_missing(panel, missing[~missing.all(axis=1)]))
    found = f"the assets have {count} in common"
    return (
        f"{found}, for missing values of {culprits}" if culprits else f"there {'is' if count == 1 else 'are'} {count}"
    )


def _compounded(panel: Panel, common: Integers, count: int) -> Array:
    """The log returns of the last `count` common rows, each with those of the rows dropped just before it."""
    first = common[-count - 1] + 1 if count < len(common) else common[0]
    returns = np.nan_to_num(log_returns(panel, np.arange(first, common[-1] + 1)), copy=False)
    if len(returns) == count:
        return returns
    return np.add.reduceat(returns, np.append(0, common[-count:-1] + 1 - first), axis=0)


def positive_prices(panel: Panel, rows: Integers) -> Array:
    prices = np.ascontiguousarray(panel.values[rows])
    if len(bad := np.argwhere(panel.convention.impossible(prices.T).T)):
        row, column = bad[0]
        raise InputError(
            "non_positive_price",
            f"{panel.assets[column]} has the price {prices[row, column]:g} {panel.where(rows[row])}, and a return "
            "needs prices above zero. Send null for a missing price, leave that period out, or change kind if "
            "these are returns.",
        )
    return prices


def _fractions(panel: Panel, rows: Integers) -> Array:
    return np.ascontiguousarray(panel.values[rows]) / (100 if panel.unit == "percent" else 1)


def impossible_returns(panel: Panel, fractions: Array) -> np.ndarray:
    return fractions <= -1 if panel.kind == "simple_returns" else np.abs(fractions) > 50


def log_returns(panel: Panel, rows: Integers) -> Array:
    fractions = _fractions(panel, rows)
    simple = panel.kind == "simple_returns"
    if len(bad := np.argwhere(impossible_returns(panel, fractions))):
        row, column = bad[0]
        raise InputError(
            "impossible_return",
            f"{panel.assets[column]} has the return {panel.values[rows[row], column]:g} {panel.where(rows[row])}, "
            "which no positive prices give. Send null for a missing value, or correct kind and unit.",
        )
    return LOG_RETURNS.to_changes(fractions) if simple else fractions

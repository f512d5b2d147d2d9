"""From a panel's values to the returns that a model sees."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from models.arrays import Array, Integers
from models.data.panel import Panel
from models.data.quality import review
from models.data.sample import Sample
from models.data.units import check_units
from models.errors import InputError
from models.notes import Note, info, name_some


def take_sample(
    panel: Panel,
    assets: Sequence[str] | None = None,
    start: date | None = None,
    end: date | None = None,
    window: int | None = None,
) -> Sample:
    """Log returns on the assets' common dates, from `start` to `end` inclusive, then the last `window` of them.

    The notes are about those assets on those dates.
    """
    panel = panel.select(assets)
    doubts = check_units(panel)
    sample, origin = common_returns(panel, start, end, window)
    spans = None
    if sample.dates is not None:
        days = np.diff(sample.dates, prepend=sample.dates[0] if origin is None else origin).astype(np.float64)
        spans = np.broadcast_to(days[:, None], sample.returns.shape) if panel.kind == "prices" else None
    notes = (*sample.notes, *doubts, *review(sample.assets, sample.returns, sample.dates, spans))
    return replace(sample, notes=notes)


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
            f"There are 0 returns on the dates that {name_some(chosen)} have in common: "
            "widen start and end, or choose other assets.",
        )
    if window is not None:
        if window > len(ends):
            raise InputError(
                "too_few_returns",
                f"window asks for {window} returns but there are {len(ends)}: lower it or leave it out.",
            )
        ends = ends[-window:]
    rows = common[-len(ends) - lead :]
    dates = None if panel.dates is None else panel.dates[ends]
    notes = dropped_dates(panel, min(first, int(rows[0])) if window is None else int(rows[0]), stop)
    origin = None if panel.dates is None else panel.dates[rows[0]]
    if panel.kind == "prices":
        prices = positive_prices(panel, rows)
        returns = np.diff(np.log(prices), axis=0)
        return Sample(chosen, returns, dates, prices[1:], panel.kind, panel.unit, tuple(notes)), origin
    return Sample(chosen, log_returns(panel, rows), dates, None, panel.kind, panel.unit, tuple(notes)), origin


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


def dropped_dates(panel: Panel, first: int, stop: int, fate: str = "were left out") -> list[Note]:
    missing = np.isnan(panel.values[first:stop])
    dropped = np.flatnonzero(missing.any(axis=1))
    if not len(dropped):
        return []
    counts = missing.sum(axis=0)
    worst = [f"{panel.assets[i]} ({counts[i]})" for i in np.argsort(-counts, kind="stable") if counts[i]]
    message = (
        f"{len(dropped)} of {stop - first} rows {fate} for missing values of {name_some(worst)}; "
        f"the first {panel.where(first + dropped[0])}, the last {panel.where(first + dropped[-1])}."
    )
    return [info("dropped_dates", message)]


def positive_prices(panel: Panel, rows: Integers) -> Array:
    prices = np.ascontiguousarray(panel.values[rows])
    if len(bad := np.argwhere(prices <= 0)):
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
    return np.log1p(fractions) if simple else fractions

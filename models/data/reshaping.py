"""New series from stored ones: inverted, converted, shifted and continued."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from models.arrays import Array
from models.data.factors import PRICE
from models.data.panel import Panel, Series, all_dates, join_series
from models.data.period import weekdays
from models.data.quality.splits import rescaled_notes
from models.data.quality.units import check_new_scale
from models.data.sample import Kind, Unit
from models.errors import InputError
from models.notes import Note, info, name_some

_FIRST_DAY, _LAST_DAY = np.datetime64("0001-01-01"), np.datetime64("9999-12-31")


def invert(series: Series, kind: Kind, unit: Unit) -> Series:
    """The series of the reciprocal price."""
    return replace(series, values=_from_growth(_reciprocal(_growth(series, kind, unit), kind), kind, unit))


def convert(series: Series, rate: Series, kind: Kind, unit: Unit, *, signed: bool = False) -> Series:
    """The series of price × rate, on the dates that have both. Nothing is carried forward.

    A `signed` series is a level, which may be zero or below.
    """
    own, other = series.values if signed else _growth(series, kind, unit), _growth(rate, kind, unit)
    dates = all_dates([series, rate])
    if series.dates is not None and rate.dates is not None:
        dates, left, right = np.intersect1d(series.dates, rate.dates, assume_unique=True, return_indices=True)
        if not len(dates):
            raise InputError("no_common_dates", f"{series.name} and the rate {rate.name} have no date in common.")
        if kind != "prices" and max(left[-1] - left[0], right[-1] - right[0]) >= len(dates):
            raise InputError(
                "unequal_dates",
                f"The returns of {series.name} and {rate.name} cover different days, so they cannot be compounded: "
                "convert prices instead.",
            )
        own, other = own[left], other[right]
    with np.errstate(over="ignore"):
        return Series(
            series.name, dates, _from_growth(own + other if kind == "log_returns" else own * other, kind, unit)
        )


def shift(series: Series, steps: int, *, calendar: bool) -> Series:
    """Each value dated `steps` later: calendar days, or the series' own dates, which loses values at one end."""
    if not steps:
        return series
    if calendar:
        if series.dates is None:
            raise InputError("no_dates", f"{series.name} has no dates to shift by calendar days.")
        dates = series.dates + steps
        if dates[0] < _FIRST_DAY or dates[-1] > _LAST_DAY:
            raise InputError("bad_shift", f"The shift takes {series.name} out of the years 1 to 9999.")
        return replace(series, dates=dates)
    if abs(steps) >= len(series.values):
        raise InputError("bad_shift", f"{series.name} has {len(series.values)} values, too few to shift by {steps}.")
    values = np.roll(series.values, steps)
    values[slice(steps) if steps > 0 else slice(steps, None)] = np.nan
    if series.dates is None:
        return replace(series, values=values)
    return Series(series.name, series.dates[~np.isnan(values)], values[~np.isnan(values)])


def drop_weekends(series: Series, kind: Kind, unit: Unit) -> Series:
    """Weekdays only. A weekend's returns are compounded into the next weekday's, as dropping its prices would do."""
    if series.dates is None:
        raise InputError("no_dates", f"drop_weekends needs dates, and {series.name} has none.")
    kept = np.flatnonzero(weekdays(series.dates) < 5)
    values = series.values[kept]
    if kind != "prices" and len(kept):
        starts, growth = np.append(0, kept[:-1] + 1), _growth(series, kind, unit)[: kept[-1] + 1]
        compounded = _from_growth(
            (np.add if kind == "log_returns" else np.multiply).reduceat(growth, starts), kind, unit
        )
        values = np.where(starts == kept, values, compounded)
    return Series(series.name, series.dates[kept], values)


def with_empty_series(panel: Panel, assets: Sequence[str]) -> Panel:
    """The panel with further prices that have no values yet."""
    values = np.hstack([panel.values, np.full((len(panel), len(assets)), np.nan)]) if assets else panel.values
    factors = panel.factors and (*panel.factors, *[PRICE] * len(assets))
    return replace(panel, assets=(*panel.assets, *assets), values=values, factors=factors)


def append_rows(old: Panel, new: Panel, *, revise: bool) -> tuple[Panel, list[Note]]:
    """The old rows and the new. A stored value may be sent again, but changes only with `revise`."""
    columns = old.positions(new.assets)
    if (old.dates is None) != (new.dates is None):
        advice = "has no dates: leave dates out" if old.dates is None else "has dates: send a date for each row"
        raise InputError("no_dates", f"The dataset {advice}.")
    if np.isnan(new.values).all():
        raise InputError("too_few_rows", "There is no value to append.")
    if old.kind != "prices":
        check_new_scale(new.assets, old.values[:, columns], new.values, old.kind, old.unit)
    notes = []
    if absent := [asset for asset in old.assets if asset not in set(new.assets)]:
        notes.append(info("missing_assets", f"The new rows have no values of {name_some(absent)}.", absent))
    if old.dates is None or new.dates is None:
        added = np.full((len(new), len(old.assets)), np.nan)
        added[:, columns] = new.values
        return replace(old, values=np.vstack([old.values, added])), notes
    dates = np.union1d(old.dates, new.dates)
    stored = [Series(asset, old.dates, values) for asset, values in zip(old.assets, old.values.T, strict=True)]
    values = join_series(old.kind, old.unit, stored, dates).values
    places = np.ix_(np.searchsorted(dates, new.dates), np.array(columns))
    before = values[places]
    if len(changed := np.argwhere((before < new.values) | (before > new.values))):
        row, column = changed[0]
        change = f"{new.assets[column]} {new.where(row)} from {before[row, column]} to {new.values[row, column]}"
        rescaled = rescaled_notes(old, new) if old.kind == "prices" else []
        if not revise:
            advice = f". {rescaled[0].message}" if rescaled else ": leave that out, or set revise to true."
            raise InputError("changed_value", f"The new rows change {change}{advice}")
        notes += rescaled
        revised = [new.assets[place] for place in np.unique(changed[:, 1])]
        count = "One value was revised:" if len(changed) == 1 else f"{len(changed)} values were revised, the first"
        notes.append(info("revised_values", f"{count} {change}.", revised))
    values[places] = np.where(np.isnan(new.values), before, new.values)
    return replace(old, dates=dates, values=values), notes


def _growth(series: Series, kind: Kind, unit: Unit) -> Array:
    """Prices and log returns as they are; simple returns as the factors by which the price grows."""
    if kind == "log_returns":
        return series.values
    growth = series.values if kind == "prices" else 1 + series.values / (100 if unit == "percent" else 1)
    if len(bad := np.flatnonzero(growth <= 0)):
        where = f"in row {bad[0] + 1}" if series.dates is None else f"on {series.dates[bad[0]]}"
        raise InputError(
            "non_positive_price",
            f"{series.name} is {series.values[bad[0]]:g} {where}, and only prices above zero can be inverted, "
            "converted or compounded. Send null for a missing value.",
        )
    return growth


def _reciprocal(growth: Array, kind: Kind) -> Array:
    with np.errstate(over="ignore"):
        return -growth if kind == "log_returns" else 1 / growth


def _from_growth(growth: Array, kind: Kind, unit: Unit) -> Array:
    return (growth - 1) * (100 if unit == "percent" else 1) if kind == "simple_returns" else growth

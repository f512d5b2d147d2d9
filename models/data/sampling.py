"""From a panel's values to the returns that a model sees."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from models.arrays import Array, Integers
from models.data.adjustment import adjusted, delisting_reasons, total_return
from models.data.common_dates import dropped_dates, most_missing
from models.data.curve_shape import with_curves_in_shape
from models.data.own_calendars import model_days, own_sample
from models.data.panel import Panel, check_not_future
from models.data.quality.checks import reviewed
from models.data.quality.units import check_units
from models.data.sample import Align, Sample, left_out_notes
from models.data.values import log_returns, positive_prices
from models.errors import InputError
from models.notes import name_some


def take_sample(
    panel: Panel,
    assets: Sequence[str] | None = None,
    start: date | None = None,
    end: date | None = None,
    window: int | None = None,
    align: Align = "common",
    keep_all: bool = False,
    review: bool = True,
    rolling: bool = False,
) -> Sample:
    """The assets' changes from `start` to `end` inclusive, then the last `window` rows of them.

    Under `common` the rows are the dates that all assets have. Under `own` they are the dates that any has, and assets
    that are unusable at the end are left out, unless `keep_all`. The notes are about those assets on those dates.
    Without `review` they leave out the checks of quality, which take most of the time.
    `rolling` marks the window of a monitor or a backtest. The panel's corporate actions count up to the last row.
    """

    def take(chosen: Panel) -> Sample:
        doubts = check_units(chosen)
        sample, origin = (own_returns if align == "own" else common_returns)(chosen, start, end, window)
        check_not_future(sample.dates)
        first_span = 0 if sample.dates is None or origin is None else int((sample.dates[0] - origin).astype(np.int64))
        return replace(sample, notes=(*sample.notes, *doubts), first_span=first_span, rolling=rolling)

    sample = _through_actions(panel, assets, end, keep_all, take) if panel.actions else take(panel.select(assets))
    sample = with_curves_in_shape(sample)
    sample = sample if keep_all else sample.usable()
    return reviewed(sample) if review else sample


def _through_actions(
    panel: Panel, assets: Sequence[str] | None, end: date | None, keep_all: bool, take: Callable[[Panel], Sample]
) -> Sample:
    """The sample that `take` would make of these assets, had their prices been adjusted all along.

    Its changes include dividends, and its prices are as traded, in the shares of its last day. `assets` are named as on
    `end`. Those delisted by then are left out, unless `keep_all`.
    """
    day = min(end or date.max, panel.last_date)
    named = adjusted(panel, day)
    chosen, reasons = assets or named.assets, {} if keep_all else delisting_reasons(named, day)
    gone = {asset: reasons[asset] for asset in chosen if asset in reasons}
    if not (listed := [asset for asset in chosen if asset not in gone]):
        raise InputError("too_few_returns", f"{name_some(chosen)}: no asset is still listed on {day}. Set end earlier.")
    sample = take(total_return(named.select(listed)))
    # The sample may end before `day`, and then has the names and shares of that earlier day.
    traded = adjusted(panel.select([panel.assets[column] for column in named.positions(listed)]), sample.as_of)
    notes = (*sample.notes, *left_out_notes(gone))
    return replace(sample, assets=traded.assets, prices=take(traded).prices, left_out=gone, notes=notes)


def common_returns(
    panel: Panel, start: date | None = None, end: date | None = None, window: int | None = None
) -> tuple[Sample, np.datetime64 | None]:
    """The sample on common dates without a review of its quality, and the date of the first row that it rests on.

    A return covers all the time since the common date before it.
    """
    first, stop = rows_between(panel, start, end)
    common = np.flatnonzero(~np.isnan(panel.values[:stop]).any(axis=1))
    ends = _last_rows(panel, common, first, window, lambda count: _shortage(panel, first, stop, count))
    rows = common[-len(ends) - (panel.kind == "prices") :]
    dates = None if panel.dates is None else panel.dates[ends]
    notes = tuple(dropped_dates(panel, min(first, int(rows[0])) if window is None else int(rows[0]), stop))
    origin = None if panel.dates is None else panel.dates[rows[0]]
    if panel.kind == "prices":
        quotes = positive_prices(panel, rows)
        returns, prices = panel.convention.changes_between(quotes.T).T, quotes[1:]
    else:
        returns, prices = _compounded(panel, common, len(ends)), None
    sample = Sample(
        panel.assets, returns, dates, prices, panel.kind, panel.unit, notes, factors=panel.factors, checked=True
    )
    return sample, origin


def own_returns(
    panel: Panel, start: date | None = None, end: date | None = None, window: int | None = None
) -> tuple[Sample, np.datetime64 | None]:
    """As `common_returns`, with each asset on its own calendar. Nothing after `end` has any effect."""
    first, stop = rows_between(panel, start, end)
    present = ~np.isnan(panel.values[:stop])
    days = np.flatnonzero(model_days(present, None if panel.dates is None else panel.dates[:stop]))
    ends = _last_rows(panel, days, first, window, _there_are)
    origin = None if panel.dates is None else panel.dates[days[-len(ends) - (panel.kind == "prices")]]
    return own_sample(panel, days, len(ends), stop), origin


def _last_rows(
    panel: Panel, days: Integers, first: int, window: int | None, shortage: Callable[[int], str]
) -> Integers:
    """Those of the rows `days` on which the sample's returns end. `shortage` words a count that is too low."""
    ends = days[int(panel.kind == "prices") :]  # a return of prices needs the row before it
    ends = ends[ends >= first]
    if not len(ends):
        raise InputError(
            "too_few_returns", f"A sample needs returns and {shortage(0)}. Widen start and end, or choose other assets."
        )
    if window is not None and window > len(ends):
        raise InputError(
            "too_few_returns",
            f"window asks for {window} returns but {shortage(len(ends))}. "
            "Lower window, or choose other assets or dates.",
        )
    return ends if window is None else ends[-window:]


def rows_between(panel: Panel, start: date | None, end: date | None) -> tuple[int, int]:
    """The first row from `start` on, and the row after the last one up to `end`."""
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
    if not culprits:
        return _there_are(count)
    return f"the assets have {count} in common, for missing values of {culprits} (align: own keeps each asset's dates)"


def _there_are(count: int) -> str:
    return f"there {'is' if count == 1 else 'are'} {count}"


def _compounded(panel: Panel, common: Integers, count: int) -> Array:
    """The log returns of the last `count` common rows, each with those of the rows dropped just before it."""
    first = common[-count - 1] + 1 if count < len(common) else common[0]
    returns = np.nan_to_num(log_returns(panel, np.arange(first, common[-1] + 1)), copy=False)
    if len(returns) == count:
        return returns
    return np.add.reduceat(returns, np.append(0, common[-count:-1] + 1 - first), axis=0)

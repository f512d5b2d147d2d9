"""Each asset on its own calendar: which days count, and the change since an asset's previous value."""

from dataclasses import replace
from itertools import compress

import numpy as np

from models.arrays import Array, Dates, Integers
from models.data.panel import Panel
from models.data.period import weekdays
from models.data.sample import Flags, Kind, Sample, WeekendReturns
from models.data.values import log_returns, non_positive_price, positive_prices
from models.errors import InputError
from models.notes import Note, info, name_some, notes_by_asset, warning

_WEEKEND = (5, 6)
_WEEK = np.timedelta64(7, "D")


def model_days(present: Flags, dates: Dates | None) -> Flags:
    """The rows on which any asset has a value, without Saturdays and Sundays unless every asset trades on them.

    An asset trades on Saturdays if it has a value on at least half of the Saturdays on which any asset has one,
    from its first value to a week after its last. Sundays are judged apart, since some markets open on those only.
    """
    counted = np.asarray(present.any(axis=1))
    if dates is None:
        return counted
    for weekday in _WEEKEND:
        rows = np.flatnonzero(counted & (weekdays(dates) == weekday))
        if len(rows):
            counted[rows] = _trading(present, dates, rows, np.array([len(dates) - 1])).all()
    return counted


def days_as_they_came(present: Flags, dates: Dates) -> Flags:
    """For each row, whether `model_days` counts it when it is the last."""
    counted = np.asarray(present.any(axis=1))
    for weekday in _WEEKEND:
        if len(rows := np.flatnonzero(counted & (weekdays(dates) == weekday))):
            counted[rows] = _trading(present, dates, rows, rows).all(axis=1)
    return counted


def _trading(present: Flags, dates: Dates, rows: Integers, ends: Integers) -> Flags:
    """Ends × assets: whether each trades on the weekday of `rows`, as judged from the data up to each row of `ends`."""
    places = np.arange(len(dates), dtype=np.int32)[:, None]
    latest = np.maximum.accumulate(np.where(present, places, -1), axis=0)[ends]
    seen = np.searchsorted(rows, ends, "right")
    until = np.minimum(np.searchsorted(dates[rows], dates[latest] + _WEEK), seen[:, None])
    chances = until - np.searchsorted(dates[rows], dates[present.argmax(axis=0)])
    return np.asarray((2 * present[rows].cumsum(axis=0)[seen - 1] >= chances) | (latest < 0))


def own_sample(panel: Panel, days: Integers, count: int, stop: int) -> Sample:
    """The changes on the last `count` of the panel's rows `days`. No row from `stop` on is read."""
    present = ~np.isnan(panel.values[:stop])[days]
    earlier, rows = present[:-count], days[-count:]
    # Each asset's latest value before the sample, as a place in `days`; -1 if it has none.
    before = np.full(len(panel.assets), -1)
    if len(earlier):
        before = np.where(earlier.any(axis=0), len(earlier) - 1 - earlier[::-1].argmax(axis=0), -1)
    places = np.arange(len(earlier), len(days))[:, None]
    latest = np.maximum.accumulate(np.vstack([before, np.where(present[-count:], places, -1)]), axis=0)
    # A first price gives no change. A first return is taken to cover one row.
    spans = np.where(latest[:-1] < 0, int(panel.kind != "prices"), places - latest[:-1]) * present[-count:]
    sources = np.where(latest < 0, -1, days[latest])
    prices = waiting = None
    if panel.kind == "prices":
        quotes = _quotes_in(panel, sources)
        returns, prices = np.nan_to_num(panel.convention.changes_between(quotes.T).T), quotes[1:]
    else:
        returns, waiting = _returns_between(panel, sources, stop)
    dates = None if panel.dates is None else panel.dates[rows]
    return Sample(
        panel.assets,
        returns,
        dates,
        prices,
        panel.kind,
        panel.unit,
        notes=(*_weekend_notes(panel, rows, stop), *unused_price_notes(panel, int(rows[-1]), stop)),
        factors=panel.factors,
        spans=spans,
        waiting=waiting,
        checked=True,
    )


def _weekend_notes(panel: Panel, rows: Integers, stop: int) -> list[Note]:
    """Say if a series keeps the weekends of others from counting among these `rows`."""
    if panel.dates is None or rows[-1] - rows[0] < len(rows):
        return []
    present, dates = ~np.isnan(panel.values[:stop]), panel.dates[:stop]
    traders, deciders = np.zeros((2, len(panel.assets)), np.bool_)
    for weekday in _WEEKEND:
        weekend = np.flatnonzero(present.any(axis=1) & (weekdays(dates) == weekday))
        if len(dropped := np.setdiff1d(weekend[weekend > rows[0]], rows)):
            (trading,) = _trading(present, dates, weekend, np.array([stop - 1]))
            traders |= trading & present[dropped].any(axis=0)
            deciders |= ~trading
    if not traders.any():
        return []
    names = list(compress(panel.assets, traders))
    message = (
        f"Weekends do not count as days, because some series, such as {panel.assets[int(deciders.argmax())]}, have no "
        f"values then. The weekend moves of {name_some(names)} join the next weekday's, which raises their daily risk."
    )
    return [info("weekends_left_out", message, names)]


def unused_price_notes(panel: Panel, last: int, stop: int) -> list[Note]:
    """Warn of the assets that moved in the rows after `last`, the model's last day, and before `stop`."""
    if panel.dates is None or last + 1 >= stop:
        return []
    later = panel.values[last + 1 : stop]
    moved = ~np.isnan(later) & (later != (panel.values[last] if panel.kind == "prices" else 0))
    message = (
        f"the values after {panel.dates[last]} are left out, because not all assets trade on weekends. They will "
        "join the next weekday's move. To use them now, model the assets that trade on weekends by themselves."
    )
    note = warning("weekend_prices_left_out", message)
    return notes_by_asset((asset, note) for asset in compress(panel.assets, moved.any(axis=0)))


def _quotes_in(panel: Panel, sources: Integers) -> Array:
    """For each asset, its quote in the panel's rows `sources`; NaN for the row -1."""
    quotes = np.where(sources < 0, np.nan, np.take_along_axis(panel.values, sources, axis=0))
    if len(bad := np.argwhere(panel.convention.impossible(quotes.T).T)):
        row, column = bad[0]
        raise non_positive_price(panel, sources[row, column], column)
    return quotes


def _returns_between(panel: Panel, sources: Integers, stop: int) -> tuple[Array, WeekendReturns | None]:
    """Each asset's log returns summed from just after one of its rows `sources` to the next, and those left over."""
    rows = np.arange(sources[0].min() + 1, stop)
    used = np.where(np.arange(stop)[:, None] > sources[0], panel.values[:stop], np.nan)
    dates = None if panel.dates is None else panel.dates[rows]
    given = log_returns(replace(panel, values=used), rows)
    returns, left_over = np.zeros((len(sources) - 1, len(panel.assets))), np.full_like(given, np.nan)
    for column, (own, ends) in enumerate(zip(given.T, sources[1:].T, strict=True)):
        known = np.flatnonzero(~np.isnan(own))
        targets = np.searchsorted(ends, rows[known])
        returns[:, column] = np.bincount(targets, own[known], len(sources))[:-1]
        late = known[targets == len(ends)]
        left_over[late, column] = own[late]
    waits = ~np.isnan(left_over).all(axis=1)
    return returns, WeekendReturns(dates[waits], left_over[waits]) if dates is not None and waits.any() else None


def later_sample(sample: Sample, new: Panel) -> Sample:
    """The rows that follow `sample`, from a panel of later values with the same assets."""
    valued = np.array(sample.calendar.open)
    if sample.prices is None:
        known, added = np.where(valued, 0.0, np.nan), log_returns(new, np.arange(len(new)))
    else:
        valued |= np.diff(~np.isnan(sample.prices), axis=0, prepend=False)  # a first price has no change
        known, added = np.where(valued, sample.prices, np.nan), positive_prices(new, np.arange(len(new)))
    dates = None if sample.dates is None or new.dates is None else np.concatenate([sample.dates, new.dates])
    counted = model_days(np.vstack([valued, ~np.isnan(added)]), dates)
    counted[: len(sample)] = True
    if not (count := int(counted[len(sample) :].sum())):
        raise _no_new_day(new)
    values = np.vstack([known, added])
    if (waiting := sample.waiting) and dates is not None:
        unsent = waiting.dates < dates[len(sample)]  # later ones have been sent again
        places = np.searchsorted(dates, waiting.dates[unsent])
        dates, counted = np.insert(dates, places, waiting.dates[unsent]), np.insert(counted, places, False)
        values = np.insert(values, places, waiting.returns[unsent], axis=0)
    kind: Kind = "log_returns" if sample.prices is None else "prices"
    whole = Panel(kind, "fraction", sample.assets, dates, values, sample.factors)
    return own_sample(whole, np.flatnonzero(counted), count, len(whole))


def _no_new_day(new: Panel) -> InputError:
    if np.isnan(new.values).all():
        return InputError("too_few_rows", f"The update has no value of the model's assets: {name_some(new.assets)}.")
    return InputError(
        "weekend_rows",
        "Not all of the model's assets trade on weekends, so these moves join Monday's: send them with Monday's row.",
    )

"""Fits, updates and appends get the same checks."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from models.data.dataset_review import dataset_notes
from models.data.panel import Panel, check_dataset, check_not_future
from models.data.reshaping import append_rows
from models.data.sampling import take_sample
from models.data.updating import extend_sample
from models.errors import InputError
from tests.service.prices import log_returns

DAYS = np.busday_offset("2020-01-01", np.arange(600))
OLD = 570


def prices(dates=DAYS):
    return Panel("prices", "fraction", ("A", "B", "C"), dates.copy(), 100 * np.exp(np.cumsum(log_returns(), axis=0)))


def returns(unit):
    return Panel("log_returns", unit, ("A", "B", "C"), DAYS, log_returns() * (100 if unit == "percent" else 1))


def part(panel, start, stop=None):
    return replace(panel, dates=panel.dates[start:stop], values=panel.values[start:stop])


def warnings(notes):
    return [note for note in notes if note.severity == "warning"]


def frozen(panel):
    panel.values[OLD:, 1] = panel.values[OLD - 1, 1]
    return panel


def scaled(panel, factor):
    panel.values[OLD:, 1] *= factor
    return panel


def weekly_at_the_end():
    return prices(np.append(DAYS[:OLD], DAYS[OLD - 1] + 7 * np.arange(1, 31)))


def daily_after_months():
    months = (np.datetime64("1970-01") + np.arange(OLD)).astype("datetime64[D]")
    return prices(np.append(months, months[-1] + np.arange(1, 31)))


@pytest.mark.parametrize(
    ("panel", "code", "assets"),
    [
        (frozen(prices()), "stale_prices", "B"),
        (frozen(returns("fraction")), "stale_prices", "B"),
        (scaled(prices(), 0.5), "suspect_jump", "B"),
        (scaled(prices(), 1 / 1.2), "suspect_jump", "B"),
        (scaled(returns("percent"), 0.01), "unit_changed", "B"),
        (weekly_at_the_end(), "frequency_changed", "ABC"),
        (daily_after_months(), "frequency_changed", "ABC"),
    ],
    ids=["frozen prices", "frozen returns", "split", "euros for dollars", "fractions", "weekly rows", "daily rows"],
)
def test_a_fault_gets_one_warning_however_the_rows_arrive(panel, code, assets):
    fitted = warnings(take_sample(panel).notes)
    assert [(note.code, note.assets) for note in fitted] == [(code, tuple(assets))]
    chain = before = take_sample(part(panel, 0, OLD))
    assert not warnings(before.notes)
    for day in range(OLD, len(panel)):
        chain = extend_sample(chain, part(panel, day, day + 1))
    assert chain.notes == extend_sample(before, part(panel, OLD)).notes == take_sample(panel).notes
    appended, _ = append_rows(part(panel, 0, OLD), part(panel, OLD), revise=False)
    assert warnings(dataset_notes(appended)) == fitted


def test_one_row_of_fractions_among_percentages_is_caught_when_all_assets_have_it():
    panel = returns("percent")
    panel.values[-1] = 0.005
    longer = extend_sample(take_sample(part(panel, 0, -1)), part(panel, -1))
    assert [(note.code, note.assets) for note in longer.notes] == [("unit_changed", ("A", "B", "C"))]


def test_percentages_after_fractions_are_refused_in_updates_and_appends():
    old, new = part(returns("fraction"), 0, OLD), replace(part(returns("percent"), OLD), unit="fraction")
    with pytest.raises(InputError, match="times as much"):
        extend_sample(take_sample(old), new)
    with pytest.raises(InputError, match="times as much"):
        append_rows(old, new, revise=False)


def test_a_feed_is_called_frozen_from_its_third_day():
    panel = frozen(prices())
    assert [len(warnings(take_sample(part(panel, 0, OLD + days)).notes)) for days in (2, 3)] == [0, 1]


def test_an_update_that_skips_a_week_is_warned_of():
    longer = extend_sample(take_sample(part(prices(), 0, OLD)), part(prices(), OLD + 5, OLD + 6))
    assert [note.code for note in warnings(longer.notes)] == ["long_gap"]


def test_an_update_ends_the_warning_that_the_latest_rows_were_lost():
    ragged = prices()
    ragged.values[OLD - 1, 0] = np.nan
    sample = take_sample(part(ragged, 0, OLD))
    assert [note.code for note in warnings(sample.notes)] == ["latest_dates_dropped"]
    assert not warnings(extend_sample(sample, part(ragged, OLD)).notes)


def test_tomorrow_is_the_latest_date_of_daily_rows():
    check_not_future(DAYS[:3], today=date(2020, 1, 2))
    with pytest.raises(InputError, match="2020-01-03 is in the future"):
        check_not_future(DAYS[:3], today=date(2020, 1, 1))


def test_the_month_under_way_may_be_dated_on_its_last_day():
    ends = np.array(["2020-01-31", "2020-02-29", "2020-03-31"], dtype="datetime64[D]")
    check_not_future(ends, today=date(2020, 3, 2))
    with pytest.raises(InputError, match="2020-03-31"):
        check_not_future(ends, today=date(2020, 2, 20))


def test_a_date_in_the_next_century_is_refused_everywhere():
    panel = prices(np.append(DAYS[:-1], np.datetime64("2105-10-01")))
    earlier = take_sample(part(panel, 0, -1))
    for check in (check_dataset, take_sample, lambda whole: extend_sample(earlier, part(whole, -1))):
        with pytest.raises(InputError, match="2105-10-01"):
            check(panel)

"""Samples in which each asset keeps its own dates."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from models.data.factors import Factor
from models.data.panel import Panel
from models.data.period import weekdays
from models.data.sampling import take_sample
from models.data.updating import extend_sample
from models.errors import InputError

MONDAY = np.datetime64("2021-01-04")


def walks(rows, count, seed=0):
    return 100 * np.exp(np.random.default_rng(seed).normal(0, 0.01, (rows, count)).cumsum(axis=0))


def panel_of(values, dates):
    return Panel("prices", "fraction", tuple("ABCDE"[: values.shape[1]]), dates, values)


def ragged(seed, kind="prices", dated=True):
    """A trades every day. The others close on weekends and holidays; D lists late, and E is delisted."""
    rng, dates, prices = np.random.default_rng(seed), MONDAY + np.arange(240), walks(240, 5, seed)
    prices[rng.random(prices.shape) < 0.08] = np.nan
    prices[weekdays(dates) >= 5, 1:] = prices[: rng.integers(60, 200), 3] = prices[rng.integers(90, 220) :, 4] = np.nan
    panel = panel_of(prices, dates if dated else None)
    if kind == "prices":
        return panel.declaring({"C": Factor(type="level")})
    growth = prices / pd.DataFrame(prices).ffill().shift().to_numpy()
    if kind == "log_returns":
        return replace(panel, kind=kind, values=np.log(growth))
    return replace(panel, kind=kind, unit="percent", values=100 * (growth - 1))


def part(panel, start, stop=None):
    rows = slice(start, stop)
    return replace(panel, dates=None if panel.dates is None else panel.dates[rows], values=panel.values[rows])


def everything(panel, **choices):
    return take_sample(panel, align="own", keep_all=True, **choices)


def assert_alike(found, expected):
    assert_allclose(found.returns, expected.returns, atol=1e-14)
    for name in ("spans", "dates", "prices"):
        assert_array_equal(getattr(found, name), getattr(expected, name))
    assert found.unusable == expected.unusable


def test_a_change_after_a_closure_spans_it_and_a_listing_starts_with_its_second_price():
    prices = np.array([[1, 10, np.nan], [2, np.nan, np.nan], [np.nan] * 3, [4, np.nan, 5], [8, 30, 10]])
    sample = everything(panel_of(prices, None))
    assert sample.spans.tolist() == [[1, 0, 0], [1, 0, 0], [1, 3, 1]]
    assert_allclose(np.exp(sample.returns), [[2, 1, 1], [2, 1, 1], [2, 3, 2]])
    assert_array_equal(sample.prices, [[2, 10, np.nan], [4, 10, 5], [8, 30, 10]])


@pytest.mark.parametrize("window", [None, 50])
def test_each_asset_has_its_own_weekday_changes_whatever_the_others_holidays(window):
    panel = ragged(0)
    sample = everything(panel, window=window)
    table = pd.DataFrame(panel.values, panel.dates)[weekdays(panel.dates) < 5].dropna(how="all")
    assert_array_equal(sample.dates, table.index[-(window or len(table) - 1) :])
    for column in table:
        own = table[column].dropna()
        changes = (own if column == 2 else np.log(own)).diff().dropna()[sample.dates[0] :]
        assert_allclose(sample.column(column), changes)
        assert_array_equal(sample.column_dates(column), changes.index)


@pytest.mark.parametrize("kind", ["log_returns", "simple_returns"])
def test_returns_give_the_sample_of_their_prices(kind):
    of_prices = everything(replace(ragged(1), factors=()), assets=["A", "B", "C"], window=150)
    of_returns = everything(ragged(1, kind), assets=["A", "B", "C"], window=150)
    assert_alike(of_returns, replace(of_prices, prices=None))


def test_weekends_count_if_every_asset_trades_on_them_despite_gaps_and_listings():
    prices = walks(140, 2)
    prices[:50, 1] = prices[[61, 62], 1] = np.nan
    assert len(everything(panel_of(prices, MONDAY + np.arange(140)))) == 139


def test_a_market_that_opens_on_sundays_keeps_them_beside_a_coin():
    dates, prices = MONDAY + np.arange(140), walks(140, 2)
    prices[np.isin(weekdays(dates), (4, 5)), 1] = np.nan
    assert set(weekdays(everything(panel_of(prices, dates)).dates)) == {0, 1, 2, 3, 4, 6}


def test_complete_data_gives_the_same_sample_under_either_alignment():
    panel = panel_of(walks(100, 3), np.busday_offset(MONDAY, np.arange(100)))
    own, common = everything(panel, window=60), take_sample(panel, window=60)
    assert_alike(replace(own, spans=None), common)
    assert (own.spans == 1).all() and (own.notes, own.first_span) == (common.notes, common.first_span)


@pytest.mark.parametrize("kind", ["prices", "log_returns"])
@pytest.mark.parametrize("seed", range(4))
def test_no_later_value_listing_or_delisting_changes_a_sample(seed, kind):
    panel = ragged(seed, kind)
    whole = everything(panel)
    for stop in np.random.default_rng(seed).integers(50, 240, 5):
        known = everything(part(panel, 0, stop))
        until = everything(panel, end=panel.dates[stop - 1].item())
        assert_alike(until, known)
        assert until.notes == known.notes
        assert_alike(whole.rows(0, len(known)), known)


@pytest.mark.parametrize(("kind", "dated"), [("prices", True), ("simple_returns", True), ("prices", False)])
@pytest.mark.parametrize("seed", range(3))
def test_a_chain_of_updates_ends_with_the_sample_of_a_fit(seed, kind, dated):
    panel = ragged(seed, kind, dated)
    sample = everything(part(panel, 0, 55))
    for start in range(55, 240, 5):  # the parts end on every day of the week
        sample = extend_sample(sample, part(panel, start, start + 5))
    fitted = everything(panel)
    assert_alike(sample, fitted)
    assert {note for note in sample.notes if note.code != "unusable_asset"} == set(fitted.notes)


def test_weekend_returns_that_are_sent_again_count_once():
    panel = ragged(2, "log_returns")
    until_sunday = everything(part(panel, 0, 70))
    assert_alike(extend_sample(until_sunday, part(panel, 68)), everything(panel))


def test_an_update_of_weekend_rows_alone_says_when_to_send_them():
    panel = ragged(2)
    with pytest.raises(InputError, match="with Monday's row"):
        extend_sample(everything(part(panel, 0, 68)), part(panel, 68, 70))


def test_an_asset_that_an_update_lacks_keeps_its_value_until_it_can_no_longer_be_held():
    panel = panel_of(walks(60, 2), None)
    sample = extend_sample(everything(part(panel, 0, 50)), part(panel, 50, 59).select(["A"]))
    assert sample.prices[-1, 1] == panel.values[49, 1] and not sample.unusable
    sample = extend_sample(sample, part(panel, 59).select(["A"]))
    assert sample.unusable == {"B": "it has no value in the last 10 days"}
    assert [note.assets for note in sample.notes if note.code == "unusable_asset"] == [("B",)]


def test_short_and_silent_assets_are_left_out_and_refused_by_name():
    prices = walks(100, 5)
    prices[:-21, 1] = prices[:-20, 2] = prices[-9:, 3] = prices[-10:, 4] = np.nan
    sample = take_sample(panel_of(prices, None), align="own")
    assert sample.assets == ("A", "B", "D")
    assert [note.assets for note in sample.notes if note.code == "asset_left_out"] == [("C",), ("E",)]
    with pytest.raises(InputError, match="C cannot be held, because it has 19 of the 20"):
        sample.position("C")
    with pytest.raises(InputError, match="No asset can be modelled"):
        take_sample(panel_of(prices, None), align="own", window=19)


def test_a_price_of_zero_is_refused_only_if_the_sample_rests_on_it():
    prices = walks(100, 2)
    prices[40, 1], prices[41:50, 1] = 0, np.nan
    assert len(everything(panel_of(prices, None), window=49)) == 49
    with pytest.raises(InputError, match=r'B has the price 0 in row 41.*"type": "level"'):
        everything(panel_of(prices, None), window=50)


def test_a_series_that_decides_that_weekends_do_not_count_is_named():
    panel = ragged(0)
    assert not everything(panel.select(["A"])).notes
    (note,) = (each for each in everything(panel.select(["A", "B"])).notes if each.code == "weekends_left_out")
    assert note.assets == ("A",) and "such as B" in note.message


@pytest.mark.parametrize("kind", ["prices", "log_returns"])
def test_a_weekends_last_values_warn_until_monday_comes(kind):
    def warned(sample):
        return [note.assets for note in sample.notes if note.code == "weekend_prices_left_out"]

    panel = ragged(2, kind)
    friday, sunday = (everything(part(panel, 0, stop)) for stop in (68, 70))
    assert (warned(friday), warned(sunday)) == ([], [("A",)])
    assert warned(extend_sample(sunday, part(panel, 70, 72))) == []
    assert warned(extend_sample(sunday, part(panel, 70, 77))) == [("A",)]


def test_a_rolling_window_keeps_a_series_that_has_stopped():
    prices = walks(100, 2)
    prices[-30:, 1] = np.nan
    sample = take_sample(panel_of(prices, None), align="own", rolling=True)
    assert (sample.assets, sample.silent, sample.prices[-1, 1]) == (("A", "B"), ("B",), prices[69, 1])

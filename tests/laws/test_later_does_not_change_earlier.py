"""No later price, listing, action, limit or setting changes an earlier day, and a backtest equals a monitor."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.models.monitoring.monitors import (
    FIRST,
    FUND,
    ONE_OF_EACH_METHOD,
    backtest,
    changed,
    day,
    days,
    every_factor,
    limit,
    prices,
    rows,
)


def assert_equal(series, monitored, tolerance):
    assert series.dates.tolist() == [row.date for row in monitored[1:]]
    assert series.loss[0, 0] == approx([row.loss for row in monitored[1:]], rel=1e-9, abs=1e-9)
    assert series.var[0, 0, 0] == approx([row.var for row in monitored[:-1]], rel=tolerance)
    assert series.es[0, 0, 0] == approx([row.es for row in monitored[:-1]], rel=tolerance)


@pytest.mark.parametrize("align", ["own", "common"])
@pytest.mark.parametrize("method", ONE_OF_EACH_METHOD)
def test_with_every_method_and_position_a_backtest_that_ends_early_equals_a_monitor_that_goes_on(method, align):
    seed = list(ONE_OF_EACH_METHOD).index(method)
    panel = changed(every_factor(5, seed), "NIKKEI", [FIRST - 40, FIRST + 1])
    settings = {"spec": ONE_OF_EACH_METHOD[method], "align": align, "refit_every": 2}
    then = changed(changed(panel, "SPX", slice(FIRST + 4, None), 0.7), "BP", slice(FIRST + 5, None), 0.5)
    monitored = rows(then, FUND, actions=[{"type": "split", "asset": "BP", "date": day(5), "ratio": 2}], **settings)
    earlier = [row for row in monitored if row.date <= day(3)]
    _, series = backtest(panel, FUND, len(earlier) - 1, end=day(3), reselect_every=2, **settings)
    assert_equal(series, earlier, 5e-3)


@pytest.mark.parametrize("align", ["own", "common"])
@pytest.mark.parametrize("time", ["frozen", "passes"])
def test_a_backtest_equals_a_monitor_through_actions_an_expiry_and_a_price_that_stops(align, time):
    panel = changed(changed(prices(22), "A", slice(FIRST + 2, None), 0.5), "C", slice(FIRST + 6, FIRST + 20))
    put = {"type": "option", "asset": "A", "right": "put", "strike": 110, "expiry": day(4), "quantity": 5}
    fund = {"positions": [put | {"volatility": 0.3}, *({"asset": asset, "quantity": 10} for asset in "ABC")]}
    actions = [
        {"type": "split", "asset": "A", "date": day(2), "ratio": 2},
        {"type": "dividend", "asset": "A", "date": day(3), "amount": 1},
        {"type": "rename", "asset": "A", "date": day(5), "to": "Z"},
        {"type": "delisting", "asset": "B", "date": day(21), "price": 60},
    ]
    settings = {"spec": {"method": "normal"}, "align": align, "refit_every": 7, "actions": actions, "time": time}
    monitored = rows(panel, fund, **settings)
    assert_equal(backtest(panel, fund, len(monitored) - 1, **settings)[1], monitored, 1e-6)


@pytest.mark.parametrize("horizon", [1, 20])
def test_a_weekday_stock_that_lists_later_leaves_the_coins_earlier_weekends(horizon):
    panel = prices(100)
    panel = replace(panel, dates=np.datetime64(day(0)) + np.arange(-FIRST, 101))
    panel = changed(panel, "C", ~np.is_busday(panel.dates) | (np.arange(len(panel)) < FIRST + 45))
    coins, settings = {"weights": {"A": 0.5, "B": 0.5}}, {"spec": {"method": "normal"}, "window": 150}
    monitored = rows(panel, coins, **settings)
    count = (len(monitored) - 1) // 20 * 20
    whole = backtest(panel, coins, count, end=monitored[count].date, horizon=horizon, **settings)[1]
    early = backtest(panel, coins, 40, end=monitored[40].date, horizon=horizon, **settings)[1]
    assert whole.var[..., : 40 // horizon] == approx(early.var, rel=1e-9)
    assert whole.loss[..., : 40 // horizon] == approx(early.loss, rel=1e-9)
    if horizon == 1:
        assert_equal(whole, monitored[: count + 1], 1e-6)


@pytest.mark.parametrize("align", ["own", "common"])
def test_later_positions_limits_and_settings_change_no_earlier_day(align):
    first = {"limits": [(day(0), [limit(300)])], "align": align, "spec": {"method": "normal"}}
    later = {
        "later": [(day(3), {"amounts": {"SPX": 1e6}})],
        "limits": [*first["limits"], (day(3), [limit(1e9)])],
        "settings": [(day(3), {"spec": {"method": "historical"}, "window": 100})],
    }
    found = days(every_factor(4), FUND, **first | later)
    assert found[:3] == days(every_factor(2), FUND, **first)
    assert [(each.fitted, each.uses[0].limit) for each in found] == [(day(0), 300)] * 3 + [(day(3), 1e9)] * 2
    fresh = rows(every_factor(4), {"amounts": {"SPX": 1e6}}, window=100, align=align)
    assert found[-1].rows[0].var == fresh[-1].var

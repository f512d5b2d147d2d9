"""Positions through splits, dividends, renames, delistings and expiries."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

from tests.models.monitoring.monitors import (
    FIRST,
    ONE_OF_EACH_METHOD,
    backtest,
    changed,
    day,
    days,
    engine,
    figures,
    prices,
    rows,
)

PRICES = prices(4)
A, B, _ = PRICES.values[FIRST:].T


def fund(shares=1.0, asset="A", **put):
    """In units of which `shares` make one of the adjusted prices."""
    option = {"type": "option", "asset": asset, "right": "put", "strike": 105 / shares, "expiry": day(60)}
    positions = [
        {"id": "stock", "asset": asset, "quantity": 1000 * shares},
        option | {"id": "put", "quantity": 600 * shares, "volatility": 0.3} | put,
        {"id": "future", "type": "future", "asset": asset, "quantity": -100 * shares},
        {"asset": "B", "quantity": 500},
    ]
    return {"positions": positions}


def action(kind, number=2, **fields):
    return {"type": kind, "asset": "A", "date": day(number), **fields}


@pytest.mark.parametrize("method", ONE_OF_EACH_METHOD)
def test_a_declared_split_and_rename_give_the_figures_of_prices_that_were_adjusted_all_along(method):
    traded = changed(PRICES, "A", slice(FIRST + 2), 1.5)
    new = np.where(np.arange(len(traded)) >= FIRST + 3, traded.values[:, 0], np.nan)
    traded = changed(traded, "A", slice(FIRST + 3, None))
    traded = replace(traded, assets=(*traded.assets, "Z"), values=np.column_stack([traded.values, new]))
    actions, settings = [action("split", ratio=1.5), action("rename", 3, to="Z")], {"spec": ONE_OF_EACH_METHOD[method]}
    expected = rows(PRICES, fund(), **settings)
    assert figures(rows(traded, fund(1 / 1.5), actions=actions, **settings)) == approx(figures(expected), 1e-4, 1e-3)
    series, plain = (
        backtest(*given, 4, actions=declared, refit_every=3, **settings)[1]
        for given, declared in [((traded, fund(1 / 1.5, "Z")), actions), ((PRICES, fund()), [])]
    )
    assert series.var == approx(plain.var, rel=1e-3) and series.loss == approx(plain.loss)


def test_a_rename_after_the_last_common_date_changes_nothing_in_a_backtest():
    panel = changed(PRICES, "B", FIRST + 4)
    found, plain = (
        backtest(panel, fund(), 3, align="common", actions=each)[1] for each in ([action("rename", 4, to="Z")], [])
    )
    assert found.var == approx(plain.var) and found.assets == plain.assets


def test_positions_sent_on_the_new_terms_are_no_trade():
    traded, later = changed(PRICES, "A", slice(FIRST + 2), 2), [(day(2), fund(asset="Z"))]
    found = rows(traded, fund(0.5), later, actions=[action("split", ratio=2), action("rename", to="Z")])
    assert figures(found) == approx(figures(rows(PRICES, fund()))) and found[2].var_change_positions == approx(0)


def test_a_split_that_was_not_declared_gets_the_action_to_send():
    found = days(changed(PRICES, "A", slice(FIRST + 2), 1.5), fund(1 / 1.5), [(day(2), fund())])
    (note,) = (note for note in found[2].data_warnings if note.code == "undeclared_split")
    assert f'{{"type": "split", "asset": "A", "date": "{day(2)}", "ratio": 1.5}}' in note.message


def test_holdings_receive_a_dividend_and_derivatives_do_not():
    traded = changed(PRICES, "A", slice(FIRST + 2, None), 0.95)
    paid, unpaid = (rows(traded, fund(), actions=actions)[2] for actions in ([action("dividend", amount=5)], []))
    assert paid.loss == approx(unpaid.loss - 1000 * 5) and paid.value == approx(unpaid.value)


@pytest.mark.parametrize("price", [0, 130])
@pytest.mark.parametrize("form", ["quantities", "positions"])
def test_a_delisted_holding_is_a_loss_at_its_final_price_and_then_cash(form, price):
    sizes = {"A": 1000, "B": 500}
    held = sizes if form == "quantities" else [{"asset": asset, "quantity": size} for asset, size in sizes.items()]
    found = rows(changed(PRICES, "A", slice(FIRST + 2, None)), {form: held}, actions=[action("delisting", price=price)])
    alone = rows(PRICES, {"quantities": {"B": 500}})
    assert found[2].loss == approx(1000 * (A[1] - price) + 500 * (B[1] - B[2]))
    assert [row.value for row in found[2:]] == approx(1000 * price + 500 * B[2:])
    assert [row.var for row in found[2:]] == approx([row.var for row in alone[2:]])
    assert found[2].var_change_positions == approx(alone[1].var - found[1].var)
    assert ["position_ended" in row.warnings for row in found] == [False, False, True, False, False]


def test_an_expiry_pays_cash_and_is_a_change_of_positions():
    found = rows(PRICES, fund(expiry=day(2)))
    without = rows(PRICES, {"positions": [each for each in fund()["positions"] if each.get("id") != "put"]})
    assert [row.value for row in found[2:]] == approx([row.value + 600 * (105 - A[2]) for row in without[2:]])
    assert found[2].var_change_positions == approx(without[1].var - found[1].var)
    record = engine(prices(60), fund(expiry=day(2)), window=30, refit_every=1).record
    assert record.outlasts_its_window(record.timeline.last_day_reached(day(2))), (
        "the cash rests on that day's price for good"
    )
    assert found[3].var_change_positions == 0 and "position_ended" in found[2].warnings


def test_a_bonds_price_fixes_its_spread_on_the_first_day_held():
    panel = prices(2, {"5Y": (3, {"type": "rate", "convention": "zero"})})
    bond = {"type": "bond", "notional": 1e6, "coupon": 0, "maturity": "2025-02-19", "price": 80}
    years = (np.datetime64("2025-02-19") - panel.dates[FIRST:]).astype(int) / 365
    rates = panel.values[FIRST:, 0] / 100
    spread = -np.log(0.8) / years[0] - rates[0]
    assert [row.value for row in rows(panel, {"positions": [bond]})] == approx(1e6 * np.exp(-(rates + spread) * years))


def test_a_derivative_that_expires_on_a_weekend_misses_mondays_move():
    panel = prices(8)
    monday = next(number for number in range(2, 8) if day(number).weekday() == 0)
    portfolio, (a, b, _) = fund(expiry=day(monday) - timedelta(2), strike=150), panel.values[FIRST + monday - 1 :].T
    found, lost = rows(panel, portfolio)[monday], 900 * (a[0] - a[1]) + 500 * (b[0] - b[1])
    assert (found.loss, found.value) == approx((lost, 1000 * a[1] + 500 * b[1] + 600 * (150 - a[0])))
    assert backtest(panel, portfolio, 8)[1].loss[0, 0, monday - 1] == approx(lost)
    (note,) = (note for note in days(panel, portfolio)[monday].portfolios["p"].notes if note.code == "position_ended")
    assert "settled at the prices of the close before" in note.message


def test_a_stress_limit_follows_a_rename():
    shock = {"name": "fall", "shocks": {"A": {"return": -0.3}}, "others": "unchanged"}
    limits = [(date.min, [{"portfolio": "p", "measure": "stress", "scenario": shock, "limit": None}])]
    found = days(PRICES, {"quantities": {"A": 10}}, limits=limits, actions=[action("rename", to="Z")])
    assert [each.uses[0].value for each in found] == approx(3 * A)


def test_limits_that_name_a_delisted_asset_say_what_to_change():
    shock = {"name": "fall", "shocks": {"A": {"return": -0.3}}}
    terms = [{"measure": "tracking_error"}, {"measure": "stress", "scenario": shock}]
    limits = [(date.min, [{"portfolio": "p", "limit": 1} | each for each in terms])]
    portfolio = {"quantities": {"B": 10}, "benchmark": {"weights": {"A": 1}}}
    last = days(PRICES, portfolio, limits=limits, actions=[action("delisting", price=90)])[-1]
    advice = [note.message.rsplit(". ", 1)[1] for note in last.limit_notes]
    assert advice == ["Send a benchmark without it.", "Take it out of the scenario."]


def test_the_nav_of_quantities_counts_what_a_delisting_paid():
    monitor = engine(PRICES, {"quantities": {"A": 10, "B": 20}}, actions=[action("delisting", price=90)])
    assert monitor.held(day(4))["p"].nav == approx(900 + 20 * B[4])


def test_positions_that_begin_with_a_split_are_taken_back_to_the_old_shares():
    monitor = engine(PRICES, {"quantities": {"A": 10}}, actions=[action("split", 5, ratio=4)])
    sent = monitor.held(day(4))["p"].model_copy(update={"quantities": {"A": 48}})
    assert monitor.carried(sent, day(5), day(4)).quantities == {"A": 12}


@pytest.mark.parametrize(("shock", "warned"), [({"change": -10}, [2]), ({"return": -0.1}, [])])
def test_a_shock_in_quoted_units_warns_on_the_day_of_a_split(shock, warned):
    scenario = {"name": "fall", "shocks": {"A": shock}}
    limits = [(date.min, [{"portfolio": "p", "measure": "stress", "scenario": scenario, "limit": None}])]
    traded = changed(PRICES, "A", slice(FIRST + 2), 2)
    found = days(traded, {"quantities": {"A": 10}}, limits=limits, actions=[action("split", ratio=2)])
    assert [k for k, each in enumerate(found) if "shock_before_split" in each.uses[0].warnings] == warned


def test_quantities_under_both_names_of_an_asset_add_up():
    found = rows(PRICES, {"quantities": {"A": 10, "Z": 5}}, actions=[action("rename", to="Z")])
    assert [row.value for row in found] == approx(15 * A)

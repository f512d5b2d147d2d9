"""Whatever makes a figure missing, old or partial is a warning on the row, in the day's notes and in the events."""

from datetime import date

import pytest

from models.backtest.result import summarise
from models.monitoring.record import Account, Dated
from tests.models.monitoring.monitors import (
    FIRST,
    FUND,
    ONE_OF_EACH_METHOD,
    backtest,
    changed,
    day,
    engine,
    every_factor,
    limit,
    lived,
    prices,
)
from tests.models.portfolios.desk import EVERY_TYPE

SHARES = {"amounts": {"A": 1e6, "B": 1e4}}


def raised(events, code):
    return [(event.date, event.data) for event in events if event.type == "data.warning" and event.data.code == code]


def assert_travels(monitor, code, on_days):
    found, events = lived(monitor)
    expected = [day(number) for number in on_days]
    assert [each.date for each in found if code in each.rows[0].warnings] == expected
    assert [each.date for each in found if code in {note.code for note in each.notes}] == expected
    assert [when for when, _ in raised(events, code)] == expected[:1]
    return found, raised(events, code)[0][1]


@pytest.mark.parametrize(("align", "first"), [("own", 1), ("common", 11)])
@pytest.mark.parametrize("method", ONE_OF_EACH_METHOD)
def test_a_price_that_stops_warns_on_every_day_and_keeps_its_risk(method, align, first):
    panel = changed(prices(12), "A", slice(FIRST + 1, None))
    monitor = engine(panel, SHARES, spec=ONE_OF_EACH_METHOD[method], align=align, scenarios=2048)
    found, note = assert_travels(monitor, "late_price", range(first, 13))
    assert (note.assets, note.dates) == (("A",), (day(1),))
    assert all(0.7 < each.rows[0].var / found[0].rows[0].var < 1.4 for each in found)


@pytest.mark.parametrize("position", EVERY_TYPE, ids=lambda position: position.get("type", "holding"))
def test_every_type_of_position_warns_when_any_one_of_its_factors_is_late(position):
    portfolio = {"currency": "USD", "positions": [position]}
    assets = lived(engine(every_factor(0), portfolio))[0][0].portfolios["p"].assets
    panel = changed(every_factor(1), assets[-1], FIRST + 1)
    assert assert_travels(engine(panel, portfolio), "late_price", [1])[1].assets == (assets[-1],)


DOUBTS = {
    "unmodelled": ({"later": [(day(1), FUND | {"unmodelled": [{"id": "swaption", "value": 5e3}]})]}, [1, 2]),
    "no_forecast": ({"later": [(day(1), {"amounts": {"UNKNOWN": 1}})]}, [1, 2]),
    "portfolio_unit_changed": ({"later": [(day(1), {"weights": {"SPX": 1}})]}, [1]),
    "position_ended": ({"actions": [{"type": "delisting", "asset": "BP", "date": day(1), "price": 0}]}, [1]),
    "undeclared_series": (
        {"later": [(day(1), {"amounts": {"BRK.B": 1}})], "series": {"undeclared": {"BRK.B"}}},
        [1, 2],
    ),
}


@pytest.mark.parametrize("align", ["own", "common"])
@pytest.mark.parametrize("code", DOUBTS)
def test_each_doubt_is_on_the_row_the_notes_and_the_feed(code, align):
    fields, on_days = DOUBTS[code]
    assert assert_travels(engine(every_factor(2), FUND, align=align, **fields), code, on_days)[1].portfolios == ("p",)


def test_a_window_too_short_for_any_model_says_that_it_took_all_the_data():
    monitor = engine(prices(2), SHARES, settings=[(day(1), {"window": 10})])
    assert_travels(monitor, "window_too_short", [1, 2])


def test_a_result_in_money_is_not_judged_against_a_var_in_fractions():
    accounts = {"p": Dated.of([(day(1), Account(1e6, -5e3))])}
    found, _ = assert_travels(engine(prices(2), {"rule": "equal"}, record={"accounts": accounts}), "pnl_in_money", [1])
    assert found[1].rows[0].actual_exception is None


def test_a_late_price_in_the_benchmark_warns_too():
    fund = SHARES | {"benchmark": {"weights": {"C": 1}}}
    assert_travels(engine(changed(prices(1), "C", FIRST + 1), fund), "late_price", [1])


def test_a_limit_that_can_no_longer_be_checked_does_not_read_as_a_recovery():
    later = [(day(2), {"amounts": {"UNKNOWN": 1}})]
    found, events = lived(engine(prices(3), SHARES, later, [(date.min, [limit(1, id="cap")])]))
    assert [each.uses[0].status for each in found] == ["breach", "breach", "unchecked", "unchecked"]
    assert [(when, note.limits) for when, note in raised(events, "unchecked_limit")] == [(day(2), ("cap",))]


def test_a_backtest_counts_the_days_on_which_a_held_price_was_late():
    plan, series = backtest(changed(prices(15), "A", slice(FIRST + 1, None)), SHARES, 15)
    (note,) = (note for note in summarise(plan, series).notes if note.code == "late_price")
    assert (note.severity, note.assets) == ("warning", ("A",)) and "on 14 of 15 days" in note.message

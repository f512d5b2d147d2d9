"""A monitor's days, against figures that are worked out here."""

import weakref
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from models.methods.monte_carlo import MonteCarloModel
from models.monitoring.alerts import Alerts, Raised, causes
from models.monitoring.days import Journal, Past
from models.monitoring.record import Account, Dated
from models.portfolios.spec import PortfolioSpec
from tests.models.monitoring.monitors import DATES, FIRST, changed, day, days, engine, limit, lived, prices, rows

MARKET = {
    "STOCK": (100, {"currency": "USD"}),
    "5Y": (3, {"type": "rate", "convention": "zero", "currency": "EUR"}),
    "EURUSD": (1.2, {"type": "fx", "base": "EUR", "quote": "USD"}),
}
PANEL = prices(3, MARKET)
EXPIRY, MATURITY = date(2020, 9, 18), date(2025, 2, 19)
FUND = {
    "currency": "EUR",
    "positions": [
        {"type": "bond", "notional": 3e6, "coupon": 0, "maturity": MATURITY},
        {"type": "option", "asset": "STOCK", "right": "call", "strike": 100, "expiry": EXPIRY, "quantity": 500}
        | {"volatility": 0.25},
        {"type": "cash", "currency": "USD", "amount": 2e4},
    ],
}
WINDOW = 200
"""So that 99% leaves exactly two days beyond VaR."""


def worth(today, stock, rate, dollars_per_euro):
    """Of the bond, the call and the cash, in euros."""
    spread = 0.25 * np.sqrt((EXPIRY - today).days / 365)
    high = np.log(stock / 100) / spread + spread / 2
    call = 500 * (stock * norm.cdf(high) - 100 * norm.cdf(high - spread))
    bond = 3e6 * np.exp(-rate / 100 * (MATURITY - today).days / 365)
    return np.array([bond, call / dollars_per_euro, 2e4 / dollars_per_euro])


def var_and_es(losses):
    ordered = np.sort(losses)
    return ordered[-3], ordered[-2:].mean()


def simulated(row):
    """The fund's loss at a row's close under each past day's changes: ratios of prices, and differences of the rate."""
    (stock, rate, fx), past = PANEL.values[row], PANEL.values[row - WINDOW : row + 1]
    ratios, differences = past[1:] / past[:-1], np.diff(past, axis=0)
    after = worth(DATES[row], stock * ratios[:, 0], rate + differences[:, 1], fx * ratios[:, 2]).sum(axis=0)
    return worth(DATES[row], stock, rate, fx).sum() - after


def test_a_bond_an_option_and_two_currencies_under_a_limit_on_es():
    cap = float(np.mean(var_and_es(simulated(FIRST))))
    found = days(PANEL, FUND, limits=[(date.min, [limit(cap, measure="es")])], window=WINDOW)
    assert found[0].uses[0].status == "breach", "VaR is below the limit, and ES above"
    for row, today in enumerate(found, FIRST):
        whole, (var, es) = today.rows[0], var_and_es(simulated(row))
        assert (whole.value, whole.var, whole.es) == approx((worth(DATES[row], *PANEL.values[row]).sum(), var, es))
        assert (today.uses[0].value, whole.limit_use) == approx((es, es / cap))
        if row > FIRST:
            before, after = (worth(DATES[row - 1], *PANEL.values[each]).sum() for each in (row - 1, row))
            assert whole.loss == approx(before - after)
            assert whole.var_change_market == approx(var - var_and_es(simulated(row - 1))[0])


@pytest.mark.parametrize("time", ["frozen", "passes"])
def test_the_days_loss_is_explained_by_position_by_class_of_risk_and_by_time(time):
    monitor, old, new = engine(PANEL, FUND, time=time), PANEL.values[FIRST + 2], PANEL.values[FIRST + 3]
    assert (day(3) - day(2)).days == 3, "a weekend"
    found, start = monitor.explain("p", day(3)), worth(day(2), *old)
    by_position = start - worth(day(3) if time == "passes" else day(2), *new)
    assert list(found.positions.values()) == approx(by_position)
    assert found.loss == rows(PANEL, FUND, time=time)[3].loss == approx(by_position.sum())
    for column, name in enumerate(["price", "rate", "fx"]):
        alone = np.where(np.arange(3) == column, new, old)
        assert found.risk_classes[name] == approx((start - worth(day(2), *alone)).sum())
    assert found.time_loss == approx((start - worth(day(3), *old)).sum())
    assert sum(found.risk_classes.values()) == approx(found.loss) and abs(found.risk_classes["interaction"]) < 20


def historical_var(panel, row, amounts):
    past = panel.values[row - WINDOW : row + 1]
    return var_and_es(-(past[1:] / past[:-1] - 1) @ amounts)[0]


@pytest.mark.parametrize(("joins_after", "model_row"), [(date.min, FIRST), (day(0), FIRST + 1)])
def test_the_change_from_new_positions_is_taken_on_the_latest_model_that_has_their_assets(joins_after, model_row):
    panel, later = prices(1), [(day(1), {"amounts": {"A": 1e6, "C": 2e6}})]
    series = {"joins_after": [date.min, date.min, joins_after]}
    row = rows(panel, {"amounts": {"A": 1e6}}, later, window=WINDOW, series=series)[1]
    added = historical_var(panel, model_row, [1e6, 0, 2e6]) - historical_var(panel, model_row, [1e6, 0, 0])
    assert row.var_change_positions == approx(added) and added > 0


def test_a_change_of_unit_leaves_each_row_in_its_own_and_compares_nothing():
    before, row, after = rows(prices(2), {"amounts": {"A": 1e6}}, [(day(1), {"weights": {"A": 1}})])
    assert [each.unit for each in (before, row, after)] == ["money", "fraction", "fraction"]
    assert (row.loss, row.previous_var, row.var_change_positions) == (
        None,
        None,
        None,
    ) and after.previous_var == row.var


def test_an_exception_names_the_positions_that_lost_most_and_accounts_are_judged_apart():
    panel = changed(changed(prices(2), "A", slice(FIRST + 1, None), 0.9), "B", slice(FIRST + 1, None), 0.8)
    accounts = {"p": Dated.of([(day(1), Account(2e6, 5.0)), (day(2), Account(pnl=-1e5))])}
    monitor = engine(panel, {"amounts": {"A": 1e6, "B": 1e6}}, record={"accounts": accounts})
    found, events = lived(monitor)
    (event,) = (each for each in events if each.type == "var.exception")
    falls = 1e6 * (1 - panel.values[FIRST + 1] / panel.values[FIRST])
    assert list(event.data.largest_losses.items()) == [("B", approx(falls[1])), ("A", approx(falls[0]))]
    judged = [(row.nav, row.actual_loss, row.exception, row.actual_exception) for each in found for row in each.rows]
    assert judged == [(2e6, None, None, None), (2e6, -5, True, False), (2e6, 1e5, False, True)]
    journal = Journal(Past())
    for each in found:
        journal.finish(each)
    assert [(s.exceptions, s.actual_days, s.actual_exceptions) for s in journal.standings()] == [(1, 2, 1)]


def test_any_run_of_days_and_any_portfolio_can_be_computed_alone():
    def positions(asset):
        spec = PortfolioSpec(name=asset, amounts={asset: 1e6})
        return Dated.of([(date.min, spec), (day(5), spec.model_copy(update={"amounts": {asset: 2e6}}))])

    def monitor():
        record = {"positions": {asset: positions(asset) for asset in "AB"}}
        panel, limits = changed(prices(7), "A", slice(FIRST + 6, None)), [(date.min, [limit(1, portfolio="B")])]
        return engine(panel, {"rule": "equal"}, limits=limits, record=record, spec={}, refit_every=4)

    dates = [day(number) for number in range(8)]
    whole = list(monitor().compute(dates))
    assert list(monitor().compute(dates[5:])) == whole[5:]
    (alone,) = monitor().compute(dates[-1:], only={"B"}, past=Past(whole[-2].rows))
    assert {row.portfolio for row in alone.rows} == {"B"} and alone.over(whole[-1]) == whole[-1]


def test_portfolios_with_alike_names_each_raise_their_own_warning():
    names = [f"Fund: {asset}" for asset in "ABC"]
    positions = {
        name: Dated.of([(date.min, PortfolioSpec(name=name, amounts={"A": 1})), (day(number), lost)])
        for number, name in enumerate(names, 1)
        for lost in [PortfolioSpec(name=name, amounts={"UNKNOWN": 1})]
    }
    events = lived(engine(prices(4), {"rule": "equal"}, record={"positions": positions}))[1]
    found = [(event.date, event.data.portfolios) for event in events if event.type == "data.warning"]
    assert found == [(day(number), (name,)) for number, name in enumerate(names, 1)]


def test_a_restated_day_tells_which_of_its_stored_events_still_hold():
    def closed(panel):
        monitor, journal = engine(panel, {"amounts": {"A": 1e6}}, limits=[(date.min, [limit(1)])]), Journal(Past())
        return journal.closed(list(map(journal.finish, monitor.compute([day(0), day(1)])))[-1])

    alerts = Alerts(Raised())
    alerts.new_day(closed(changed(prices(1), "A", FIRST + 1, 0.1)))
    mended = closed(prices(1)).causes
    holds = {
        each.type: bool(causes(each.type, each.data.model_dump(mode="json")) & mended) for each in alerts.found[1:]
    }
    assert holds == {"var.exception": False, "limit.breach": True, "data.warning": False, "model.rejected": False}


@pytest.mark.parametrize("align", ["own", "common"])
def test_neither_a_constant_nor_a_stray_series_stops_days_or_refits(align):
    panel = prices(6)
    values = np.column_stack([panel.values[:, 0], np.ones(len(panel)), np.full(len(panel), np.nan)])
    values[FIRST + 1, 2] = 7
    series, settings = {"joins_after": [date.min, date.min, day(0)]}, {"spec": {}, "refit_every": 3, "align": align}
    found = days(replace(panel, values=values), {"amounts": {"A": 1e6, "B": 1e6}}, series=series, **settings)
    assert [each.fitted for each in found] == [day(0)] * 3 + [day(3)] * 3 + [day(6)]


def test_a_corrected_price_reaches_no_day_after_the_last_that_the_record_names():
    settings = {"spec": {"method": "normal"}, "window": 30, "refit_every": 7}
    right, wrong = prices(50), changed(prices(50), "A", FIRST + 3, 1.01)
    differing = [
        a.date for a, b in zip(*(rows(p, {"rule": "equal"}, **settings) for p in (right, wrong)), strict=True) if a != b
    ]
    assert (
        day(33)
        < differing[-1]
        <= engine(right, {"rule": "equal"}, **settings).timeline.last_day_reached(day(3))
        < day(45)
    )


def test_one_close_at_a_time_holds_its_scenarios(monkeypatch):
    drawn, alive, draw = weakref.WeakSet(), [], MonteCarloModel.forecast

    def forecast(*arguments):
        alive.append(len(drawn))
        drawn.add(made := draw(*arguments))
        return made

    monkeypatch.setattr(MonteCarloModel, "forecast", forecast)
    traded = [(day(2), {"quantities": {"STOCK": 2}})]
    found = rows(PANEL, {"quantities": {"STOCK": 1}}, traded, spec={"method": "monte_carlo"})
    assert found[2].var_change_positions == approx(found[1].var)
    assert alive == [0] * len(found)

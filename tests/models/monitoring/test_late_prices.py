"""A late price is a warning, and a usual holiday is none."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from models.data.panel import Panel
from models.monitoring.alerts import Alerts, Raised
from models.rolling.late_prices import late_prices_in
from models.rolling.panel_closes import PanelCloses
from tests.models.monitoring.monitors import FIRST, changed, day, engine, prices, rows

DATES = np.arange("2015-01-01", "2019-12-31", dtype="datetime64[D]")
DATES = DATES[np.is_busday(DATES)]
MONTH_DAY = np.array([str(date)[5:] for date in DATES])
GOLDEN_WEEK = (MONTH_DAY >= "10-01") & (MONTH_DAY <= "10-07")


def late(on, **missing):
    """Two assets that close for a week each October, and one that closes each July."""
    closed = {
        "SHANGHAI": GOLDEN_WEEK,
        "SHENZHEN": GOLDEN_WEEK,
        "NEW_YORK": (MONTH_DAY >= "07-03") & (MONTH_DAY <= "07-05"),
    }
    values = np.exp(np.random.default_rng(0).normal(0, 0.01, (len(DATES), 3)).cumsum(axis=0))
    for column, (asset, holidays) in enumerate(closed.items()):
        values[holidays | np.isin(DATES, np.array(missing.get(asset, []), "datetime64[D]")), column] = np.nan
    closes = PanelCloses(Panel("prices", "fraction", tuple(closed), DATES, values), "own")
    notes = late_prices_in(closes.window_on(np.datetime64(on).item(), 1000))
    return [asset for note in notes for asset in note.assets]


def test_a_usual_holiday_is_not_late_but_one_that_goes_on_is():
    longer = ["2019-10-08", "2019-10-09"]
    assert late("2019-10-01") == late("2019-10-07") == []
    assert late("2019-10-08", SHANGHAI=longer, SHENZHEN=longer) == ["SHANGHAI", "SHENZHEN"]


def test_a_price_is_late_at_once_if_an_asset_with_its_holidays_has_one():
    assert late("2019-03-05", SHANGHAI=["2019-03-05"]) == ["SHANGHAI"]
    assert late("2019-03-05", SHANGHAI=["2019-03-05"], SHENZHEN=["2019-03-05"]) == []


def test_earlier_slips_are_not_taken_for_holidays():
    slips = ["2016-02-02", "2017-05-09", "2018-08-14", "2018-11-20", "2019-03-05"]
    assert late("2019-03-05", SHANGHAI=slips) == ["SHANGHAI"]


def test_a_missing_tenor_moves_with_its_neighbours():
    curve = {tenor: (2, {"type": "rate", "convention": "zero"}) for tenor in ("2Y", "5Y", "10Y", "30Y")}
    panel = prices(15, curve)
    moved = panel.values[FIRST:] - panel.values[FIRST]
    filled = panel.values.copy()
    filled[FIRST:, 1] = 2 + 5 / 8 * moved[:, 0] + 3 / 8 * moved[:, 2]
    filled[FIRST:, 3] = 2 + moved[:, 2]
    gaps = changed(changed(panel, "5Y", slice(FIRST + 1, None)), "30Y", slice(FIRST + 1, None))
    bonds = {
        "positions": [{"type": "bond", "notional": 1e6, "coupon": 0.02, "maturity": f"{y}-06-15"} for y in (2025, 2049)]
    }
    for found, expected in zip(rows(gaps, bonds), rows(replace(panel, values=filled), bonds), strict=True):
        assert (found.value, found.loss) == approx((expected.value, expected.loss))


def test_a_price_that_an_open_day_still_waits_for_is_not_late():
    panel = changed(changed(prices(2), "A", FIRST + 2), "B", slice(FIRST + 1, None))
    found = [rows(panel, {"amounts": {asset: 1}}, record={"open_date": day(2)})[-1].warnings for asset in "AB"]
    assert [sorted({"open_day", "late_price"} & set(each)) for each in found] == [
        ["open_day"],
        ["late_price", "open_day"],
    ]


def test_a_position_that_the_model_has_lost_is_left_out_and_the_rest_keeps_its_var():
    panel = changed(prices(15), "A", slice(FIRST + 1, None))
    last = rows(panel, {"amounts": {"A": 1e6, "B": 1e6}}, window=30)[-1]
    assert last.var == rows(panel, {"amounts": {"B": 1e6}}, window=30)[-1].var and "unmodelled" in last.warnings


@pytest.mark.parametrize("align", ["own", "common"])
def test_prices_that_give_no_rows_are_a_warning(align):
    panel = changed(prices(3), "A", FIRST + 3)
    if align == "own":
        panel = replace(panel, dates=np.append(panel.dates[:-1], panel.dates[-2] + 1))  # a Saturday
    monitor, alerts = engine(panel, {"rule": "equal"}, align=align), Alerts(Raised())
    notes = monitor.record.timeline.waiting_notes()
    assert monitor.record.timeline.days[-1] == day(2) and notes[0].severity == "warning"
    alerts.waiting(day(3), notes)
    alerts.waiting(day(4), notes)
    assert [alert.data.assets for alert in alerts.found] == ([("A",)] if align == "common" else [])


@pytest.mark.parametrize(("open_date", "code"), [(None, "late_price"), (day(2), "open_day")])
def test_an_explanation_says_that_a_price_is_missing(open_date, code):
    monitor = engine(changed(prices(2), "A", FIRST + 2), {"rule": "equal"}, record={"open_date": open_date})
    assert [[note.code for note in monitor.explain("p", day(k)).notes] for k in (1, 2)] == [[], [code]]

"""A monitor's dated record over HTTP: limits and settings by date, series, actions, accounts and past days."""

import csv

import numpy as np
import pytest
from pytest import approx

from tests.service.client import codes, problem
from tests.service.desks import DATA, DAYS, FIRM, Desk, day, limit
from tests.service.prices import prices, rows

ZINC, ALUM, LEAD = (np.array(quotes) for quotes in DATA["series"].values())
VALUE = 100 * ZINC - 50 * ALUM
TIN = prices(days=200, assets=("TIN",), seed=9)
CSV = {"Content-Type": "text/csv"}


def table(desk, part, **query):
    desk.settled()
    return list(
        csv.DictReader(desk.api.get(f"{desk.path}/{part}", params={"format": "csv", **query}).text.splitlines())
    )


def test_a_restated_day_keeps_its_limits_and_settings_and_any_day_can_be_forecast_again(api):
    desk = Desk(api, limits=[limit(50)])
    desk.send(rows(DATA, 150, 153))
    desk.change(limits=[limit(500)], spec={"method": "historical"}, window=60)
    assert desk.settled()["limits"][0]["limit"] == 500
    desk.hold("firm", quantities={"LEAD": 7})
    desk.send(rows(DATA, 153, 155))
    before = desk.history()
    desk.send(day(140, "ALUM", times=1.01), revise=True)
    after = desk.history()
    assert [row["var"] / row["limit_use"] for row in after] == approx([50] * 4 + [500] * 2)
    assert [row["revision"] for row in after[:4]] == [2] * 4 and after[-1] == before[-1]
    losses = -7 * LEAD[154] * (LEAD[95:155] / LEAD[94:154] - 1)
    assert after[-1]["var"] == approx(np.sort(losses)[-7])
    for row, method in ((after[2], "normal"), (after[-1], "historical")):
        job = api.wait("/v1/forecasts", api.submit(f"{desk.path}/forecasts", date=row["date"]))
        assert (job["result"]["results"][0]["var"], job["as_of"]) == (approx(row["var"], rel=1e-9), row["date"])
        assert api.read(f"/v1/models/{job['result']['model_id']}")["result"]["method"] == method
    assert api.get(f"/v1/forecasts/{job['id']}/report").status_code == 200
    assert desk.read("portfolios/firm", date=DAYS[152])["quantities"] == FIRM["quantities"]
    assert desk.read("portfolios/firm")["quantities"] == {"LEAD": 7}
    assert api.refusal(f"{desk.path}/forecasts", date=DAYS[170])["code"] == "no_such_day"
    (patch,) = [each for each in api.read("/v1/audit", monitor=desk.name)["items"] if each["method"] == "PATCH"]
    assert (patch["before"]["window"], patch["after"]["window"]) == (100, 60) and "scenarios" not in patch["after"]


def test_new_settings_force_a_refit_unless_they_are_taken_back_in_time(api):
    changed, unchanged = Desk(api, refit_every=50), Desk(api, refit_every=50)
    for desk, windows in ((changed, [80]), (unchanged, [80, 100])):
        for window in windows:
            desk.change(window=window)
        desk.send(rows(DATA, 150, 152))
    fitted = [api.read(f"/v1/models/{desk.settled()['model_id']}")["as_of"] for desk in (changed, unchanged)]
    assert fitted == [DAYS[150], DAYS[149]]


def test_prices_are_read_back_as_they_were_sent(api):
    desk = Desk(api)
    desk.act(type="split", asset="ZINC", date=DAYS[150], ratio=2)
    desk.send(day(150, "ZINC", times=0.5))
    found = desk.read("prices", start=DAYS[149], assets=["ALUM", "ZINC"])
    assert found == {"dates": DAYS[149:151], "series": {"ALUM": [ALUM[149], None], "ZINC": [ZINC[149], ZINC[150] / 2]}}
    assert [float(row["LEAD"]) for row in table(desk, "prices", end=DAYS[2])] == LEAD[:3].tolist()
    for query in ({"date": DAYS[150]}, {}):
        assert desk.read("portfolios/firm", **query)["quantities"] == {"ZINC": 200, "ALUM": -50}


def test_a_correction_withdraws_a_false_exception_and_undoing_it_brings_the_event_back(api):
    desk = Desk(api, portfolios=[{"name": "firm", "amounts": {"ZINC": 1}}])
    for quote, revise in ((0.8 * ZINC[149], False), (ZINC[149], True)):
        desk.send({"dates": DAYS[150:152], "series": {"ZINC": [quote, 1.001 * quote]}}, revise=revise)
    assert desk.raised("var.exception") == [DAYS[150]]
    (place,) = [place for place, event in enumerate(desk.events()) if event["type"] == "var.exception"]
    restated = [event["data"] for event in desk.events() if event["type"] == "history.computed"][-1]
    assert desk.events()[place]["withdrawn"] and place in restated["withdrawn"]
    desk.send({"dates": [DAYS[150]], "series": {"ZINC": [0.8 * ZINC[149]]}}, revise=True)
    assert desk.raised("var.exception") == [DAYS[150]] and not desk.events()[place]["withdrawn"]


def test_a_restatement_names_the_exceptions_and_breaches_that_it_brings_to_light(api):
    desk = Desk(api, portfolios=[{"name": "firm", "amounts": {"ZINC": 1}}], limits=[limit(0.5) | {"unit": "nav"}])
    desk.send({"dates": DAYS[150:153], "series": {"ZINC": [ZINC[149]] * 3}})
    desk.send({"dates": [DAYS[150]], "series": {"ZINC": [0.8 * ZINC[149]]}}, revise=True)
    api.ok("POST", f"{desk.path}/accounts", json={"portfolio": "firm", "dates": [DAYS[151]], "nav": [1e-4]})
    desk.send({"dates": [DAYS[150]], "series": {"ZINC": [0.79 * ZINC[149]]}}, revise=True)
    desk.settled()
    assert [event["data"]["found"] for event in desk.events() if event["type"] == "history.computed"] == [
        [],
        [{"type": "var.exception", "date": DAYS[150], "portfolio": "firm"}],
        [{"type": "limit.breach", "date": DAYS[151], "portfolio": "firm"}],
        [],
    ]


def test_prices_that_are_all_one_factor_off_are_named_as_such(api):
    desk, adjusted = Desk(api), {"dates": DAYS[145:151], "series": {"ZINC": (ZINC[145:151] / 4).tolist()}}
    assert "split" in api.refusal(f"{desk.path}/prices", 409, **adjusted)["detail"]
    assert codes(desk.send(adjusted, revise=True)) == ["rescaled_prices"]
    assert "rescaled_prices" in codes(desk.settled())
    assert "rescaled_prices" in [event["data"].get("code") for event in desk.events()]


def test_a_limit_in_money_refuses_weights_until_it_is_taken_out(api):
    desk = Desk(api, limits=[limit(50)])
    refused = api.put(f"{desk.path}/portfolios/firm", json={"weights": {"ZINC": 1}})
    assert problem(refused, 409)["code"] == "unit_changed"
    desk.change(limits=[])
    desk.hold("firm", weights={"ZINC": 1})
    desk.send(day(150))
    assert desk.column("unit") == ["money", "fraction"] and desk.column("var_change_positions") == [None, None]


def test_positions_far_ahead_are_refused_or_stay_out_of_the_trade_check_and_can_be_taken_back(api):
    desk, far = Desk(api), {"json": {"quantities": {"LEAD": 1}}}
    assert problem(api.put(f"{desk.path}/portfolios/firm?from=2204-01-02", **far), 422)["code"] == "future_date"
    assert codes(desk.hold("firm", DAYS[170], **far["json"])) == ["scheduled_positions"]
    var = desk.column("var")[-1]
    assert api.submit(f"{desk.path}/risk")["results"][0]["var"] == approx(var)
    api.ok("DELETE", f"{desk.path}/portfolios/firm?from={DAYS[170]}")
    desk.send(rows(DATA, 150, 172))
    assert desk.column("value") == approx(VALUE[149:172])


def test_a_series_is_deleted_once_no_portfolio_needs_it_and_the_days_that_held_it_stay(api):
    desk = Desk(api, align="common")
    assert "firm" in problem(api.delete(f"{desk.path}/series/ALUM"), 409)["detail"]
    assert api.delete(f"{desk.path}/series/TIN").status_code == 404
    desk.hold("firm", quantities={"ZINC": 100})
    desk.send(day(150))
    before = desk.history()
    assert api.delete(f"{desk.path}/series/ALUM").status_code == 202
    assert desk.send(day(151, "ZINC", "LEAD"))["open_date"] is None
    *earlier, last = desk.history(revision="all")
    assert earlier == before and last["loss"] == approx(100 * (ZINC[150] - ZINC[151]))


def test_revise_corrects_the_factors_of_a_series_that_came_without_any(api):
    desk = Desk(api, dataset=rows(DATA, 0, 150) | {"factors": {"ZINC": {"scale": 0.01}}})
    desk.send(rows(TIN, 0, 150))
    desk.hold("firm", quantities={"TIN": 1})
    desk.send({"dates": [DAYS[150]], "series": day(150)["series"] | rows(TIN, 150, 151)["series"]})
    assert "undeclared_series" in desk.column("warnings")[-1]
    in_pence = rows(TIN, 150, 151) | {"factors": {"TIN": {"scale": 0.01}}}
    assert api.refusal(f"{desk.path}/prices", 409, **in_pence)["code"] == "conflicting_factors"
    desk.send(in_pence, revise=True)
    last = desk.history()[-1]
    assert last["value"] == approx(TIN["series"]["TIN"][150] / 100) and "undeclared_series" not in last["warnings"]


@pytest.mark.parametrize("late", [False, True])
def test_a_new_ticker_is_awaited_and_held_in_place_of_the_old(api, late):
    desk, plain = Desk(api), Desk(api)
    rename = {"type": "rename", "asset": "ZINC", "date": DAYS[150], "to": "ZN"}
    quotes = rows(DATA, 150, 152)
    plain.send(quotes)
    if not late:
        desk.act(**rename)
        desk.hold("firm", quantities={"ZN": 100, "ALUM": -50})
    quotes["series"]["ZN"] = quotes["series"].pop("ZINC")
    assert desk.send(quotes)["open_date"] == (DAYS[151] if late else None)
    assert desk.act(**rename)["open_date"] is None
    for name in ("value", "var", "loss"):
        assert desk.column(name) == approx(plain.column(name))


def test_positions_may_still_hold_an_asset_that_was_delisted(api):
    desk = Desk(api)
    desk.act(type="delisting", asset="ALUM", date=DAYS[150], price=0)
    assert desk.send(day(150, "ZINC"))["open_date"] is None
    desk.hold("firm", quantities={"ZINC": 1, "ALUM": 5})
    desk.send(day(151, "ZINC"))
    assert desk.column("value")[1:] == approx([100 * ZINC[150], ZINC[151]])


def test_a_refused_action_keeps_nothing_of_its_call(api):
    desk = Desk(api)
    split = {"type": "split", "asset": "ZINC", "date": DAYS[160], "ratio": 2}
    for wrong, named in (
        ({"type": "split", "asset": "TIN", "ratio": 2}, "TIN"),
        ({"type": "split", "asset": "ALUM", "ratio": 0}, "ALUM"),
        ({"type": "dividend", "asset": "ALUM", "amount": 1e4}, "ALUM"),
        ({"type": "rename", "asset": "ALUM", "to": "LEAD"}, "LEAD"),
    ):
        assert named in str(api.refusal(f"{desk.path}/actions", actions=[split, wrong | {"date": DAYS[149]}]))
    assert desk.read("actions")["items"] == []
    desk.act(**split)
    desk.act(**split)
    (kept,) = table(desk, "actions")
    assert kept["id"] in api.refusal(f"{desk.path}/actions", 409, actions=[split | {"ratio": 3}])["detail"]
    assert desk.column("revision", revision="all") == [1]


def test_accounts_restate_their_own_days_and_are_judged_beside_the_hypothetical_losses(api):
    desk = Desk(api)
    desk.send(rows(DATA, 150, 155))
    desk.account([151, 152], nav=[9000, 9100], pnl=[-1e5, 3])
    desk.account([152, 153], pnl=[None, 4])
    found = [(row["nav"], row["actual_loss"], row["actual_exception"]) for row in desk.history(start=DAYS[151])]
    assert found == [
        (9000, 1e5, True),
        (9100, None, None),
        (approx(VALUE[153]), -4, False),
        (approx(VALUE[154]), None, None),
    ]
    assert [revision > 1 for revision in desk.column("revision")] == [False, False, True, True, True, False]
    (actual,) = desk.read("verdict", pnl="actual")["results"]
    assert (actual["days"], actual["exceptions"], desk.read("verdict")["results"][0]["days"]) == (2, 1, 5)
    assert api.refusal(f"{desk.path}/accounts", portfolio="x", dates=DAYS[:1], nav=[1])["code"] == "unknown_portfolio"
    assert "nav" in str(api.refusal(f"{desk.path}/accounts", portfolio="firm", dates=DAYS[:1], nav=[0]))


def test_accounts_come_as_a_file(api):
    desk = Desk(api)
    desk.send(day(150))
    text = f"Date;NAV;P&L\n{DAYS[149]};1.200,50;-12,5\n{DAYS[150]};;7\n"
    api.ok("POST", f"{desk.path}/accounts?portfolio=firm", content=text, headers=CSV)
    assert (desk.column("nav"), desk.column("actual_loss")) == ([1200.5, approx(VALUE[150])], [12.5, -7])
    api.ok("POST", f"{desk.path}/accounts", content=f"date,portfolio,nav,pnl\n{DAYS[150]},firm,900,\n", headers=CSV)
    assert (desk.column("nav")[1], desk.column("actual_loss")[1]) == (900, -7)
    negative = api.post(f"{desk.path}/accounts?portfolio=firm", content=f"date,nav\n{DAYS[149]},-1\n", headers=CSV)
    assert "nav" in problem(negative, 422)["detail"]


def test_a_days_loss_is_explained_by_position(api):
    desk = Desk(api)
    desk.send(rows(DATA, 150, 152))
    found = desk.read("explanation", portfolio="firm", date=DAYS[150])
    expected = {"ZINC": 100 * (ZINC[149] - ZINC[150]), "ALUM": -50 * (ALUM[149] - ALUM[150])}
    assert found["positions"] == approx(expected) and found["loss"] == approx(desk.column("loss")[1])
    assert float(table(desk, "explanation", portfolio="firm")[0]["loss"]) == approx(VALUE[150] - VALUE[151])
    assert api.get(f"{desk.path}/explanation?portfolio=nobody").status_code == 404


def late_events(desk):
    desk.settled()
    return [(event["date"], event["withdrawn"]) for event in desk.events() if event["data"].get("code") == "late_price"]


@pytest.mark.parametrize("undo", ["send", "erase", None])
def test_a_late_price_on_a_date_without_rows_is_withdrawn_only_once_it_is_mended(api, undo):
    desk, quotes = Desk(api, align="common"), day(150)
    desk.send(quotes | {"series": quotes["series"] | {"ZINC": [None]}})
    assert late_events(desk) == [(DAYS[150], False)]
    desk.send(day(148, "ALUM", times=1.001), revise=True)
    assert late_events(desk) == [(DAYS[150], False)]
    if undo == "send":
        desk.send(day(150, "ZINC"))
    elif undo == "erase":
        desk.erase(150, *DATA["series"])
    else:
        desk.send(day(151))
    assert late_events(desk) == [(DAYS[150], undo is not None)]


def test_the_last_series_of_a_monitor_cannot_be_delisted(api):
    desk = Desk(api, assets=["ZINC"], portfolios=[{"name": "firm", "quantities": {"ZINC": 10}}])
    desk.send(day(150, "ZINC"))
    ended = {"type": "delisting", "asset": "ZINC", "date": DAYS[150], "price": 0}
    assert "without a series" in api.refusal(f"{desk.path}/actions", actions=[ended])["detail"]

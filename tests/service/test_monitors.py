"""Monitors over HTTP: rows, revisions, open days, new series, limits, events and checks before a trade."""

import csv
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm

from service.errors import BusyError, StorageFullError
from service.monitors.price_writes import send_prices
from service.monitors.requests import PricesRequest
from service.storage.creation import Caller
from service.storage.database import Service
from tests.service.client import codes, problem
from tests.service.desks import DATA, DAYS, FIRM, QUICK, Desk, day, limit
from tests.service.prices import as_csv, prices, rows

ZINC, ALUM, LEAD = (np.array(quotes) for quotes in DATA["series"].values())
VALUE = 100 * ZINC - 50 * ALUM
TREE = [{"asset": "ZINC", "quantity": 10, "book": "metals/zinc"}, {"asset": "LEAD", "quantity": 5, "book": "metals"}]


@pytest.fixture(scope="module")
def desk(api):
    """Days 149 to 160, which no test changes."""
    limits = [limit(1e6), limit(1e-3, "tree", book="metals/zinc"), limit(1, "nobody")]
    desk = Desk(api, portfolios=[FIRM, {"name": "tree", "positions": TREE}], limits=limits)
    desk.send(rows(DATA, 150, 161))
    desk.settled()
    return desk


def test_rows_hold_the_days_value_and_loss_beside_the_forecast_of_the_day_before(desk):
    firm = desk.history(portfolio="firm")
    assert [row["value"] for row in firm] == approx(VALUE[149:161])
    assert [row["loss"] for row in firm] == [None, *map(approx, -np.diff(VALUE[149:161]))]
    assert [row["previous_var"] for row in firm] == [None, *(row["var"] for row in firm[:-1])]
    assert desk.column("loss", book="metals/zinc")[1:] == approx(-10 * np.diff(ZINC[149:161]))
    assert desk.column("book", start=DAYS[160]) == [None, None, "metals", "metals/zinc"]


def test_a_refit_day_equals_a_forecast_and_its_model_is_kept_from_deletion(api, live, desk):
    alone = api.run(
        "/v1/forecasts",
        dataset=rows(DATA, 0, 158),
        spec=QUICK["spec"],
        window=100,
        align="own",
        portfolios=[FIRM],
        confidence=[0.9],
    )
    assert desk.column("var", portfolio="firm")[8] == approx(alone["result"]["results"][0]["var"], rel=1e-12)
    model = f"/v1/models/{desk.settled()['model_id']}"
    assert api.read(model)["as_of"] == DAYS[157]
    assert [each["as_of"] for each in api.read("/v1/models", name=desk.name, order="as_of")["items"]][:1] == [DAYS[157]]
    assert api.get(f"{model}/report").status_code == 200
    assert problem(api.delete(model), 409)["code"] == "in_use"
    assert live.sql("SELECT needed FROM uses WHERE used_id = %s", model[-36:]) == [(True,)]


def test_pages_and_csv_give_every_row_once(api, desk):
    found, query = [], {"limit": 7}
    while query:
        page = api.read(f"{desk.path}/history", **query)
        found, query = found + page["items"], page["next_cursor"] and {"limit": 7, "cursor": page["next_cursor"]}
    table = list(csv.DictReader(api.get(f"{desk.path}/history?format=csv").text.splitlines()))
    assert [row["var"] for row in found] == desk.column("var") == [float(row["var"]) for row in table]
    assert problem(api.get(f"{desk.path}/history?cursor=x"), 422)["code"] == "bad_cursor"


def test_each_day_raises_its_own_breaches_and_exceptions(desk):
    assert desk.raised("limit.breach") == DAYS[149:161] and desk.raised("limit.warning") == []
    assert desk.raised("var.exception") == [row["date"] for row in desk.history() if row["exception"]] != []
    assert desk.column("limit_use", portfolio="firm") == approx(np.array(desk.column("var", portfolio="firm")) / 1e6)
    assert "unmatched_limit" in codes(desk.settled())


def test_the_verdict_counts_the_exceptions_of_whole_portfolios(api, desk):
    firm, tree = api.read(f"{desk.path}/verdict")["results"]
    assert (firm["portfolio"], tree["portfolio"], firm["days"]) == ("firm", "tree", 11)
    assert firm["exceptions"] == desk.column("exception", portfolio="firm").count(True)
    assert api.read(f"{desk.path}/verdict", start=DAYS[152], end=DAYS[155])["results"][0]["days"] == 4


def test_an_exception_says_how_far_into_the_forecast_tail_it_lies(api):
    desk = Desk(api)
    desk.send({"dates": DAYS[150:152], "series": {"ZINC": [ZINC[149], 0.98 * ZINC[149]], "ALUM": [ALUM[149]] * 2}})
    _, calm, row = desk.history()
    assert (calm["pit"], row["exception"]) == (None, True)
    z, tail_mean = norm.ppf(0.9), norm.pdf(norm.ppf(0.9)) / 0.1
    spread = (row["previous_es"] - row["previous_var"]) / (tail_mean - z)
    assert row["pit"] == approx(norm.cdf(z + (row["loss"] - row["previous_var"]) / spread))
    assert api.read(f"{desk.path}/verdict")["results"][0]["tests"]["du_escanciano"]["p_value"] is not None


def test_limits_before_a_trade_are_judged_for_one_day_unstressed(api, desk):
    var = desk.column("var", portfolio="firm")[-1]
    plain = api.submit(f"{desk.path}/risk")
    assert (plain["results"][0]["var"], plain["fitted_as_of"], plain["parameter_age"]) == (approx(var), DAYS[157], 3)
    assert [(each["portfolio"], each["status"]) for each in plain["limits"]] == [("firm", "ok"), ("tree", "breach")]
    doubled = {"name": "firm", "quantities": {"ZINC": 200, "ALUM": -100}}
    other = {"horizon": 10, "confidence": [0.99], "stress": {"volatility_scale": 2}}
    (use,) = api.submit(f"{desk.path}/risk", portfolios=[doubled], **other)["limits"]
    assert use["value"] == approx(2 * var)


def test_stress_tests_replay_prices_from_before_the_window(api, desk):
    answer = api.submit(f"{desk.path}/stress-tests", scenarios=[{"name": "early", "start": DAYS[2], "end": DAYS[9]}])
    gain = 100 * ZINC[160] * (ZINC[9] / ZINC[2] - 1) - 50 * ALUM[160] * (ALUM[9] / ALUM[2] - 1)
    assert answer["results"][0]["loss"] == approx(-gain)


def test_a_refused_write_keeps_nothing(api, desk):
    before, path = desk.history(revision="all"), f"{desk.path}/prices"
    clash = rows(DATA, 160, 162)
    clash["series"]["LEAD"][0] *= 2
    assert api.refusal(path, 409, **clash)["code"] == "conflicting_prices"
    assert api.refusal(path, **day(161, times=-1))["code"] == "non_positive_price"
    assert api.refusal(path, dates=[str(date.today() + timedelta(3))], series={"ZINC": [1.0]})["code"] == "future_date"
    assert problem(api.put(f"{desk.path}/portfolios/x", json={"amounts": {"TIN": 1}}), 422)["code"] == "unknown_asset"
    wrong_level = api.patch(desk.path, json={"limits": [limit(1, confidence=0.99)]})
    assert problem(wrong_level, 422)["code"] == "unknown_confidence"
    assert api.refusal("/v1/monitors", 409, **desk.request)["code"] == "name_taken"
    desk.send({"dates": DAYS[159:161], "series": {"ZINC": [None, ZINC[160]]}})
    assert desk.history(revision="all") == before


def test_a_full_database_and_a_full_queue_refuse_prices(live, desk):
    with live.service() as service:
        for setting, error in (({"max_database_bytes": 1}, StorageFullError), ({"max_queued_jobs": 0}, BusyError)):
            limited = Service(service.engine, service.settings.model_copy(update=setting))
            with pytest.raises(error):
                send_prices(limited, Caller("tests"), desk.name, PricesRequest(**day(161)))


def test_a_repeated_idempotency_key_does_not_undo_a_later_correction(api):
    desk = Desk(api)
    typo = {"json": day(150, times=1.01) | {"revise": True}, "headers": {"Idempotency-Key": desk.name}}
    api.ok("POST", f"{desk.path}/prices", **typo)
    desk.send(day(150), revise=True)
    api.ok("POST", f"{desk.path}/prices", **typo)
    assert desk.column("value", revision="all") == approx([VALUE[149], 1.01 * VALUE[150], VALUE[150]])
    reused = api.post(f"{desk.path}/prices", json=day(151), headers=typo["headers"])
    assert problem(reused, 409)["code"] == "idempotency_key_reused"


def test_a_trade_splits_the_change_in_var_and_an_earlier_one_restates_its_portfolio_alone(api):
    desk = Desk(api, portfolios=[FIRM, {"name": "other", "rule": "equal"}])
    desk.hold("firm", quantities={"ZINC": 300, "ALUM": -150})
    desk.send(rows(DATA, 150, 153))
    first, traded, *_ = desk.history(portfolio="firm")
    assert traded["var_change_positions"] == approx(2 * first["var"])
    assert traded["var_change_market"] == approx(traded["var"] - 3 * first["var"])
    desk.hold("firm", DAYS[149], quantities={"LEAD": 1})
    assert desk.column("value", portfolio="firm") == approx([LEAD[149], *(3 * VALUE[150:153])])
    assert desk.column("revision", portfolio="firm") == [2, 2, 1, 1]
    assert desk.column("revision", portfolio="other") == [1] * 4
    api.ok("DELETE", f"{desk.path}/portfolios/other")
    desk.send(day(153))
    assert desk.column("date", portfolio="other") == DAYS[149:153]
    assert [each["name"] for each in desk.settled()["request"]["portfolios"]] == ["firm"]


def test_a_day_is_open_until_its_prices_are_in_or_a_later_day_arrives(api):
    desk = Desk(api)
    assert desk.send(day(150, "ZINC"))["open_date"] == DAYS[150]
    assert "open_day" in desk.history()[-1]["warnings"] and desk.raised("day.computed") == []
    assert api.read(f"{desk.path}/verdict")["results"] == []
    assert desk.send({"dates": [DAYS[150]], "series": {"ALUM": [None]}})["open_date"] is None
    assert desk.column("loss")[-1] == approx(100 * (ZINC[149] - ZINC[150]))
    desk.send(day(151, "ZINC"))
    desk.send(day(152))
    assert desk.raised("day.computed") == DAYS[150:153] and desk.column("revision", revision="all") == [1] * 4
    desk.send(day(151, "ALUM"))
    assert desk.column("revision") == [1, 1, 2, 2] and desk.raised("history.computed") == [DAYS[149], DAYS[152]]


def test_an_erased_day_leaves_the_history_and_can_be_sent_again(api):
    desk = Desk(api)
    desk.send(day(150))
    desk.send(day(170))
    desk.send({"dates": [DAYS[170]], "series": {asset: [None] for asset in DATA["series"]}}, revise=True)
    assert desk.column("date") == DAYS[149:151] and desk.column("date", revision="first")[-1] == DAYS[170]
    desk.hold("firm", quantities={"LEAD": 1})
    desk.send(day(151))
    assert desk.raised("day.computed") == [DAYS[150], DAYS[170], DAYS[151]]
    assert desk.column("value")[-1] == approx(LEAD[151])


def test_a_weekend_quote_makes_no_day(api):
    desk = Desk(api, known=153)
    saturday = date.fromisoformat(DAYS[152]) + timedelta(1)
    assert saturday.weekday() == 5
    desk.send({"dates": [str(saturday)], "series": {"ZINC": [1.02 * ZINC[152]]}})
    assert desk.settled()["as_of"] == DAYS[152]
    desk.send(day(153))
    assert desk.column("loss") == [None, approx(VALUE[152] - VALUE[153])]


def test_a_new_series_joins_by_a_refit_on_the_next_day_and_restates_nothing(api):
    desk, tin = Desk(api, refit_every=50), prices(days=200, assets=("TIN",), seed=9)
    desk.send(day(150))
    desk.send(rows(tin, 0, 151), factors={"TIN": {"scale": 2}})
    desk.hold("firm", quantities={"TIN": 1})
    for index in (151, 152):
        desk.send({"dates": [DAYS[index]], "series": day(index)["series"] | rows(tin, index, index + 1)["series"]})
    *_, before, joined, _ = desk.history()
    assert desk.column("revision", revision="all") == [1] * 4 and joined["value"] == approx(
        2 * tin["series"]["TIN"][151]
    )
    assert joined["var_change_positions"] + joined["var_change_market"] == approx(joined["var"] - before["var"])
    model = api.read(f"/v1/models/{desk.settled()['model_id']}")
    assert (model["as_of"], model["result"]["assets"][-1]) == (DAYS[151], "TIN")
    assert codes(Desk(api, assets=["ZINC", "ALUM"]).send(day(150))) == ["ignored_assets"]


def test_a_portfolio_whose_asset_stops_trading_keeps_its_var_and_is_reported_once(api):
    desk = Desk(api, portfolios=[FIRM, {"name": "lead", "amounts": {"LEAD": 1}}])
    quotes = rows(DATA, 150, 164)
    desk.send(quotes | {"series": quotes["series"] | {"LEAD": [None] * 14}})
    assert None not in desk.column("var")
    assert [event["date"] for event in desk.events() if event["data"].get("code") == "late_price"] == [DAYS[150]]


def test_a_run_of_exceptions_rejects_the_model_once_for_each_cause(api):
    desk = Desk(api, portfolios=[{"name": "zinc", "amounts": {"ZINC": 1}}], assets=["ZINC"], refit_every=50)
    desk.send({"dates": DAYS[150:158], "series": {"ZINC": (ZINC[149] * 0.97 ** np.arange(1, 9)).tolist()}})
    assert len(desk.raised("var.exception")) == 8 and desk.settled()["standings"][0]["zone"] == "red"
    red, bet = (event for event in desk.events() if event["type"] == "model.rejected")
    assert red["date"] == DAYS[150] and red["data"]["e_value"] < 20 <= bet["data"]["e_value"]


def test_an_e_value_of_20_rejects_the_model_once_however_the_days_are_sent(api):
    """A loss beyond ES starts the bet, and a vast one wins it. Two exceptions are too few for a red light."""
    quotes = ZINC[149] * np.cumprod([1, 1, 1, 1, 1, 0.978, 0.5, 1, 1])
    zinc = {"portfolios": [{"name": "zinc", "amounts": {"ZINC": 1}}], "assets": ["ZINC"], "refit_every": 50}
    for cuts in ([0, 9], [0, 6, 7, 8, 9]):
        desk = Desk(api, **zinc)
        for first, end in pairwise(cuts):
            desk.send({"dates": DAYS[150:][first:end], "series": {"ZINC": quotes[first:end].tolist()}})
            (standing,) = desk.settled()["standings"]
        assert desk.raised("model.rejected") == [DAYS[156]] and standing["zone"] != "red"
    (verdict,) = api.read(f"{desk.path}/verdict")["results"]
    assert standing["e_value"] == approx(verdict["tests"]["e_value"]["statistic"])


def test_prices_and_holdings_come_as_files(api):
    desk = Desk(api)
    api.ok(
        "PUT",
        f"{desk.path}/portfolios/firm",
        content=b"Ticker,Shares\nZINC,3\nLEAD,4\n",
        headers={"Content-Type": "text/csv"},
    )
    api.ok("POST", f"{desk.path}/prices", content=as_csv(rows(DATA, 150, 152)), headers={"Content-Type": "text/csv"})
    assert desk.column("value", book="")[1:] == approx((3 * ZINC + 4 * LEAD)[150:152])


def test_new_limits_restate_nothing_and_a_deleted_monitor_keeps_its_events(api):
    desk = Desk(api)
    var = desk.column("var")[0]
    assert api.ok("PATCH", desk.path, json={"limits": [limit(var / 0.9)]})["limits"][0]["status"] == "warning"
    assert desk.column("limit_use", revision="all") == [None]
    assert desk.name in [each["name"] for each in api.read("/v1/monitors", limit=1000)["items"]]
    api.ok("DELETE", desk.path)
    assert [event["type"] for event in desk.events()] == ["history.computed"]
    assert api.read("/v1/models", name=desk.name)["items"] == []


def test_after_a_failure_the_next_write_tries_again_and_no_day_is_lost(api):
    desk = Desk(api, prefix="rig.unlucky")
    desk.send(day(150))
    failed = desk.settled("failed")
    assert (failed["error"]["code"], failed["as_of"]) == ("no_convergence", DAYS[149])
    desk.send(day(150))
    assert desk.settled()["error"] is None
    assert desk.raised("day.computed") == [DAYS[150]] and desk.raised("monitor.failed") == [DAYS[149]]


def test_an_expired_position_drops_out_of_the_rows_and_of_the_check_before_a_trade(api):
    future = {"type": "future", "asset": "ALUM", "quantity": 20, "expiry": DAYS[151]}
    desk = Desk(api, portfolios=[{"name": "firm", "positions": [future, {"asset": "ZINC", "quantity": 1}]}])
    desk.send(rows(DATA, 150, 153))
    assert desk.column("loss", book="")[-1] == approx(ZINC[151] - ZINC[152])
    assert api.submit(f"{desk.path}/risk")["results"][0]["var"] == approx(desk.column("var", book="")[-1])

"""A fund's limits over HTTP: their history and summary, the trade check, and a forecast's tables."""

import csv
import io

import numpy as np
import pytest
from pytest import approx

from tests.service.client import codes, problem
from tests.service.desks import DATA, DAYS, FIRM, Desk, day, limit
from tests.service.prices import rows

ZINC, ALUM, _ = (np.array(quotes) for quotes in DATA["series"].values())
FUTURE = {"type": "future", "asset": "ALUM", "quantity": 50, "tags": {"sector": "Light"}}
POSITIONS = [{"asset": "ZINC", "quantity": 100}, FUTURE]
FUND = {"name": "firm", "positions": POSITIONS, "benchmark": {"weights": {"ZINC": 1}}}
LEVERAGE = (50 * ALUM / (100 * ZINC))[149:160]
LIMITS = [
    limit(float(np.median(LEVERAGE)) * 1.000001, id="leverage", measure="leverage"),
    limit(1e-6, id="week", horizon=5, unit="nav"),
    limit(None, id="relative", unit="benchmark"),
    limit(1e9, id="day"),
]


def table_of(api, path, **query):
    response = api.get(path, params={"format": "csv", **query})
    assert response.status_code == 200, response.text
    return list(csv.DictReader(io.StringIO(response.text)))


def checked(desk, **request):
    answer = desk.api.submit(f"{desk.path}/risk", **request)
    return {use["id"]: use for use in answer["limits"]}, answer


def warnings_of(answer):
    return {note["code"] for note in answer["notes"] if note["severity"] == "warning"}


@pytest.fixture(scope="module")
def desk(api):
    """Days 149 to 159, which no test changes."""
    desk = Desk(api, portfolios=[FUND], limits=LIMITS)
    desk.send(rows(DATA, 150, 160))
    desk.settled()
    return desk


def test_the_history_has_each_days_figure_and_the_run_of_a_breach(api, desk):
    assert [use["value"] for use in desk.read("limits", id="leverage")["items"]] == approx(LEVERAGE)
    week = table_of(api, f"{desk.path}/limits", id="week", start=DAYS[157])
    assert [(row["date"], row["days_in_breach"]) for row in week] == [(DAYS[148 + k], str(k)) for k in (9, 10, 11)]
    first = desk.read("limits", limit=3)
    assert desk.read("limits", limit=3, cursor=first["next_cursor"])["items"][0]["id"] == "day"


def test_the_summary_has_the_range_of_a_figure_and_the_exceptions(api, desk):
    summary = desk.read("summary")
    leverage = [summary["limits"][0][name] for name in ("min", "max", "mean", "median", "breach_days")]
    assert leverage == approx([LEVERAGE.min(), LEVERAGE.max(), LEVERAGE.mean(), np.median(LEVERAGE), 5])
    (counts,) = table_of(api, f"{desk.path}/summary", table="portfolios", start=DAYS[152])
    exceptions = desk.column("exception", book="", start=DAYS[152])
    assert (counts["days"], counts["exceptions"]) == ("8", str(sum(exceptions)))


def test_the_trade_check_judges_each_limit_on_its_own_terms_whatever_is_asked(desk):
    standing = {use["id"]: (approx(use["value"]), use["days_in_breach"]) for use in desk.settled()["limits"]}
    for request in ({}, {"horizon": 20, "confidence": [0.8], "stress": {"volatility_scale": 3}}):
        uses, _ = checked(desk, **request)
        assert {id: (use["value"], use["days_in_breach"]) for id, use in uses.items()} == standing


def test_a_trade_takes_the_funds_benchmark_and_one_in_another_unit_is_never_ok(desk):
    uses, _ = checked(desk, portfolios=[{"name": "firm", "positions": POSITIONS[:1]}])
    assert (uses["relative"]["value"], uses["leverage"]["value"]) == approx((1, 0))
    uses, answer = checked(desk, portfolios=[{"name": "firm", "weights": {"ZINC": 1}}])
    assert "day" not in uses and "unchecked_limit" in codes(answer)
    uses, _ = checked(desk, portfolios=[{"name": "firm", "positions": [FUTURE]}])
    assert [uses[id]["status"] for id in ("leverage", "week", "relative")] == ["unchecked"] * 3


def test_a_nav_that_turns_negative_leaves_a_limit_unchecked_until_the_accounts_give_one(api):
    desk = Desk(api, portfolios=[FUND], limits=LIMITS[:1])
    desk.hold("firm", positions=[FUTURE])
    desk.send(day(150))
    assert [use["status"] == "unchecked" for use in desk.read("limits")["items"]] == [False, True]
    assert desk.raised("data.warning")[-1] == DAYS[150]
    assert problem(api.patch(desk.path, json={"limits": LIMITS}), 422)["code"] == "no_nav"
    desk.account([150], nav=[1e4])
    assert desk.read("limits")["items"][1]["value"] == approx(50 * ALUM[150] / 1e4)
    assert checked(desk)[0]["leverage"]["value"] == approx(50 * ALUM[150] / 1e4)


def test_a_check_on_a_monitor_that_is_behind_never_looks_current(api, live):
    desk, shock = Desk(api, limits=[limit(1e9, id="day")]), {"name": "s", "shocks": {"ZINC": {"return": -0.1}}}
    desk.settled()
    usual = warnings_of(checked(desk)[1])
    own = f"(SELECT id FROM monitors WHERE name = '{desk.name}')"
    changes = {
        "monitor_stale": f"UPDATE monitor_rows SET computed_at = now() - interval '9 days' WHERE monitor_id = {own}",
        "monitor_updating": "UPDATE monitors SET accepted = accepted + 1, "
        f"""ledger = (ledger::jsonb || '{{"versions": []}}')::text WHERE id = {own}""",
        "monitor_failed": f"UPDATE monitors SET error_code = 'internal_error', error_detail = '' WHERE id = {own}",
    }
    for code, statement in changes.items():
        live.sql(f"{statement} RETURNING 1")
        uses, answer = checked(desk)
        assert code in warnings_of(answer) - usual and code in uses["day"]["warnings"]
        assert code in warnings_of(api.submit(f"{desk.path}/stress-tests", scenarios=[shock]))
    api.ok("DELETE", desk.path)


def test_a_forecast_on_a_past_period_and_its_tables(api):
    fields = {"dataset": DATA, "spec": {"method": "normal"}, "confidence": [0.9], "portfolios": [FUND]}
    period = {"start": DAYS[1], "end": DAYS[100]}
    forecast = api.run("/v1/forecasts", **fields, stress={"history": period}, group_by=["sector"])
    losses = -100 * ZINC[-1] * (ZINC[1:101] / ZINC[:100] - 1) - 50 * ALUM[-1] * (ALUM[1:101] / ALUM[:100] - 1)
    (row,), path = forecast["result"]["results"], f"/v1/forecasts/{forecast['id']}/table"
    assert row["var"] == approx(np.sort(losses)[89])
    again = api.submit(
        f"/v1/models/{forecast['result']['model_id']}/risk",
        portfolios=[FUND],
        confidence=[0.9],
        stress={"history": period},
    )
    assert again["results"][0]["var"] == row["var"]
    assert float(table_of(api, path)[0]["benchmark.ratio"]) == row["benchmark"]["ratio"]
    assert [each["group"] for each in table_of(api, path, table="groups")] == ["Light", "other"]
    assert float(table_of(api, path, table="portfolios")[0]["leverage"]) == approx(ALUM[-1] / ZINC[-1] / 2)
    assert [each["factor"] for each in table_of(api, path, table="factors")] == ["ZINC", "ALUM"]


def test_a_forecast_with_an_early_end_says_at_which_prices_it_valued_the_positions(api):
    fields = {"dataset": DATA, "spec": {"method": "normal"}, "portfolios": [FIRM]}
    early, whole = (api.run("/v1/forecasts", **fields, end=DAYS[last])["result"] for last in (150, -1))
    (note,) = [note for note in early["notes"] if note["code"] == "early_end"]
    assert DAYS[150] in note["message"] and "stress.history" in note["message"] and note["severity"] == "warning"
    assert "early_end" not in codes(whole)


def test_a_check_and_a_past_forecast_outlive_a_delisting_in_the_benchmark(api):
    desk = Desk(api, portfolios=[FIRM | {"benchmark": {"weights": {"ZINC": 1}}, "nav": 1e4}], limits=LIMITS[2:])
    desk.act(type="delisting", asset="ZINC", date=DAYS[150], price=1)
    desk.send(day(150))
    desk.settled()
    uses, answer = checked(desk)
    assert [use["status"] for use in uses.values()] == ["unchecked", "ok"]
    assert "benchmark_left_out" in warnings_of(answer)
    past = api.wait("/v1/forecasts", api.submit(f"{desk.path}/forecasts", date=DAYS[150]))["result"]
    assert past["results"][0]["var"] == approx(uses["day"]["value"]) and "benchmark_left_out" in warnings_of(past)


def test_the_trade_check_past_forecasts_and_limits_take_any_name_of_an_asset(api):
    desk, shock = Desk(api), {"name": "s", "shocks": {"ZINC": {"return": -0.1}}, "others": "unchanged"}
    desk.act(type="rename", asset="ZINC", date=DAYS[150], to="NEW")
    desk.send(day(150))
    changed = desk.change(limits=[limit(None, measure="stress", scenario=shock)])
    assert "unmatched_limit" not in codes(changed)
    assert desk.settled()["limits"][0]["value"] == approx(10 * ZINC[150])
    assert api.submit(f"{desk.path}/stress-tests", scenarios=[shock])["results"][0]["loss"] == approx(10 * ZINC[150])
    job = api.submit(f"{desk.path}/forecasts", date=DAYS[149], portfolios=[{"name": "p", "quantities": {"NEW": 1}}])
    assert api.wait("/v1/forecasts", job)["result"]["portfolios"][0]["value"] == approx(ZINC[149])


def test_a_check_on_the_eve_of_a_split_knows_which_shares_are_meant(api):
    desk = Desk(api)
    desk.act(type="split", asset="ZINC", date=DAYS[150], ratio=4)
    desk.hold("firm", quantities={"ZINC": 400})
    desk.settled()
    assert checked(desk)[1]["portfolios"][0]["value"] == approx(100 * ZINC[149])
    assert "split_pending" in warnings_of(checked(desk, portfolios=[FIRM])[1])


def test_late_accounts_that_lengthen_a_breach_raise_the_duty_to_report_it(api):
    fund = {"name": "firm", "amounts": {"ZINC": 100}, "nav": 1e6}
    desk = Desk(api, portfolios=[fund], limits=[{"portfolio": "firm", "rule": "sec_18f4_absolute"}])
    desk.send(rows(DATA, 150, 156))
    desk.account(range(150, 156), nav=[1.0] * 6)
    desk.settled()
    assert "breach_to_report" in [event["data"].get("code") for event in desk.events()]


def test_a_monitor_can_follow_the_advice_to_let_time_pass(api):
    call = {"type": "option", "asset": "ZINC", "right": "call", "expiry": DAYS[152], "quantity": 1, "volatility": 0.9}
    straddle = [call | {"strike": ZINC[150]}, call | {"strike": ZINC[150], "right": "put"}]
    desk = Desk(api, portfolios=[{"name": "firm", "positions": straddle}])
    desk.send(day(150))
    assert "time_matters" in warnings_of(desk.settled())
    desk.change(time="passes")
    desk.send(day(151))
    assert "time_matters" not in warnings_of(desk.settled())


def test_a_trade_in_a_series_that_came_without_its_currency_warns(api):
    data = rows(DATA, 0, 150) | {"kind": "prices", "factors": {asset: {"currency": "USD"} for asset in DATA["series"]}}
    desk = Desk(api, dataset=data)
    desk.send({"dates": DAYS[:151], "series": {"NEW": ZINC[:151].tolist()}})
    desk.send(day(150))
    desk.settled()
    assert "undeclared_series" in warnings_of(checked(desk, portfolios=[{"name": "t", "quantities": {"NEW": 1}}])[1])

"""A monitor's report and the home page say what its routes say."""

from datetime import date
from html import unescape
from uuid import uuid4
from weakref import WeakValueDictionary

import pytest

from api.reports.monitor.figures import movement, use_percent
from api.reports.monitor.overview import home_page
from api.reports.toolkit.blocks import Alert
from api.reports.toolkit.formats import day
from api.reports.toolkit.rendering import MonitorPanel
from api.reports.toolkit.selection import MonitorQuery
from api.routes import reports
from models.monitoring.limits import LimitUse
from service.monitor_reports import Digests
from service.monitors.overview import MonitorSummary
from service.settings import Settings
from service.storage.database import open_service
from tests.reports.desk import desk_after_a_fall, settled, small_monitor, weekdays
from tests.reports.reading import Reading, report, shown
from tests.service.client import problem
from tests.service.prices import prices, rows


@pytest.fixture(scope="module")
def desk(api):
    monitor = desk_after_a_fall(api)
    yield monitor
    api.ok("DELETE", f"/v1/monitors/{monitor['name']}")


def page_of(api, monitor, **query):
    return report(api, "/v1/monitors", {"id": monitor["name"]}, **query)


def latest(monitor, portfolio="firm", book=None, confidence=0.99):
    wanted = {"portfolio": portfolio, "book": book, "confidence": confidence}
    return next(row for row in monitor["latest"] if row.items() >= wanted.items())


def test_the_report_opens_with_var_the_breach_and_the_exception(api, desk):
    page, row = page_of(api, desk, portfolio="firm"), latest(desk)
    change = 100 * (row["var"] / row["previous_var"] - 1)
    assert f"The 99% VaR of firm is {row['var']:,.0f}, up {change:,.1f}% on the day. 1 limit is breached." in page.text
    assert f"lost {row['loss']:,.0f}, more than the VaR of {row['previous_var']:,.0f}" in page.text
    assert 'class="answer red"' in page.html
    assert "Taken together, the tests reject these forecasts" in page.text and "false-alarm rate is 5%" in page.text


def test_a_breach_is_not_hidden_by_looking_at_another_portfolio(api, desk):
    page = page_of(api, desk, portfolio="index", confidence=0.975)
    assert f"The 97.5% VaR of index is {100 * latest(desk, 'index', None, 0.975)['var']:.2f}%" in page.text
    assert "Breach The 99% VaR of firm" in page.text and "Books" not in page.tables
    assert list(page.tables["All portfolios"][0]) == ["firm", "index"]


def test_the_tables_hold_the_figures_of_the_history_the_verdict_and_the_limits(api, desk):
    tables, row, path = page_of(api, desk, portfolio="firm").tables, latest(desk), f"/v1/monitors/{desk['name']}"
    steps = [shown(step["VaR 99%"]) for step in tables["Why VaR moved"][0].values()]
    assert [row[name] for name in ("previous_var", "var_change_positions", "var_change_market", "var")] == steps
    history = api.read(f"{path}/history", portfolio="firm", book="", confidence=0.99)["items"]
    exceptions = {day(date.fromisoformat(each["date"])): each["loss"] for each in history if each["exception"]}
    assert exceptions == {when: shown(cells["Loss"]) for when, cells in tables["Exceptions"][0].items()}
    verdicts = api.read(f"{path}/verdict")["results"]
    assert [v["exceptions"] for v in verdicts if (v["portfolio"], v["confidence"]) == ("firm", 0.99)] == [
        len(exceptions)
    ]
    (books,), (limits, _breaches) = tables["Books"], tables["Limits"]
    assert list(books) == ["firm", "hedges", "metals", "base"]
    assert latest(desk, book="metals/base")["es"] == shown(books["base"]["ES 99%"])
    assert [(name, cells["Status"]) for name, cells in limits.items()] == [("firm", "breach"), ("firm, hedges", "ok")]
    assert 5000 - row["var"] == shown(limits["firm"]["Headroom"])


def test_a_first_day_and_an_open_day_say_what_they_lack(api):
    name, data = uuid4().hex, prices(300)
    api.submit("/v1/monitors", name=name, dataset=rows(data, 0, 299), spec={"method": "historical"})
    first = page_of(api, settled(api, name))
    assert "No forecast has been judged" in first.text and "on the day." not in first.text
    api.submit(f"/v1/monitors/{name}/prices", dates=data["dates"][-1:], series={"ZINC": [1.0]})
    assert "provisional" in (text := page_of(api, settled(api, name)).text) and "No forecast has been judged" in text
    assert problem(api.get(f"/v1/monitors/{name}/report?portfolio=none"), 422)["code"] == "unknown_portfolio"
    api.ok("DELETE", f"/v1/monitors/{name}")
    problem(api.get(f"/v1/monitors/{name}/report"), 404)


def test_the_home_page_opens_with_each_monitors_figures(api, desk):
    html, row = unescape(api.get("/", params={"cursor": desk["name"][:-1]}).text), latest(desk)
    cells = Reading(html).tables[desk["name"]][0]["firm"]
    assert [row["var"], row["es"]] == [shown(cells["VaR 99%"]), shown(cells["ES 99%"])]
    assert float(cells["Limit use"].rstrip("%")) == pytest.approx(100 * row["var"] / 5000, abs=0.1)
    assert html.index(day(date.fromisoformat(desk["as_of"]))) < html.index("Recent work")


def test_the_home_page_reads_a_monitor_again_only_when_it_has_changed(live, api, desk, monkeypatch):
    other = api.submit("/v1/monitors", name=f"{desk['name']}.2", dataset=prices(300), spec={"method": "historical"})
    settled(api, other["name"])
    with live.service() as service:
        read = []
        digests = Digests(lambda monitor: read.append(monitor.name) or monitor.name)
        names = list(digests.of_all(service.engine, date.today(), None))
        assert names == read and {desk["name"], other["name"]} <= set(names)
        api.ok(
            "PATCH",
            f"/v1/monitors/{other['name']}",
            json={"limits": [{"portfolio": "equal", "confidence": 0.99, "limit": 1}]},
        )
        settled(api, other["name"])
        read.clear()
        assert (list(digests.of_all(service.engine, date.today(), None)), read) == (names, [other["name"]])
        monkeypatch.setattr(reports, "MONITORS_PER_PAGE", 1)
        page = reports.get_home_page(service, desk["name"][:-1]).body.decode()
    api.ok("DELETE", f"/v1/monitors/{other['name']}")
    assert f"monitor-{other['name']}" not in page and f'href="?cursor={desk["name"]}"' in page


def test_the_home_page_holds_only_the_monitors_that_it_shows_however_many_there_are():
    alive, most_alive = WeakValueDictionary(), []

    def panels():
        for number in range(2000):
            alerts = [Alert("Breach" if number == 1999 else "Exception", "", "red")]
            alive[number] = panel = MonitorPanel(MonitorSummary.model_construct(name=f"{number:04}"), None, [], alerts)
            most_alive.append(len(alive))
            yield panel

    first, next_cursor, attention = home_page(panels(), None, 25)
    assert (first[0].monitor.name, next_cursor, attention.troubled) == ("1999", "0024", 2000)
    assert max(most_alive) < 30


def test_a_restated_day_keeps_its_limit_and_says_what_was_first_reported(api):
    name = uuid4().hex
    limits = [{"id": "desk", "portfolio": "fund", "confidence": 0.99, "limit": 1e4}]
    small_monitor(api, name, limits=limits)
    path, first = f"/v1/monitors/{name}", settled(api, name)
    dates = sorted({row["date"] for row in api.read(f"{path}/history")["items"]})
    api.ok("PATCH", path, json={"limits": [limits[0] | {"limit": 1e6}]})
    api.submit(f"{path}/prices", dates=dates[:1], series={"A": [80.0]}, revise=True)
    assert "No limit is breached" in page_of(api, settled(api, name)).text
    page = page_of(api, first, date=dates[0])
    assert page.tables["Limits"][0]["fund"]["Limit"] == "10,000" and "1 limit is breached" in page.text
    reported = api.read(f"{path}/history", revision="first", confidence=0.99)["items"][0]
    assert f"It first had a VaR of {reported['var']:,.0f}" in page.text
    api.ok("DELETE", path)


@pytest.mark.parametrize(
    ("query", "code"),
    [
        ("date=2021-01-04&start=2021-01-04", "invalid_request"),
        ("start=2021-02-01&end=2021-01-01", "invalid_request"),
        ("start=2031-01-01", "no_such_day"),
        ("end=0001-01-01", "no_such_day"),
        ("format=csv&table=none", "unknown_table"),
    ],
)
def test_a_view_that_a_monitor_lacks_is_refused(api, desk, query, code):
    assert problem(api.get(f"/v1/monitors/{desk['name']}/report?{query}"), 422)["code"] == code


def test_an_earlier_day_and_a_period_have_the_warnings_in_the_monitors_own_words(api):
    name = uuid4().hex
    small_monitor(api, name, days_ago=7, limits=[{"portfolio": "fund", "rule": "sec_18f4_absolute"}])
    path, later = f"/v1/monitors/{name}", weekdays(3)
    api.submit(f"{path}/prices", dates=later[:1], series={"A": [None], "B": [100.0]})
    then = settled(api, name)
    messages = {note["code"]: note["message"] for note in then["notes"] if note["severity"] == "warning"}
    assert {"late_price", "rule_needs_history"} <= set(messages)
    api.submit(f"{path}/prices", dates=later[1:], series={"A": [100.0, 101.0], "B": [101.0, 100.0]})
    morning, period = (page_of(api, settled(api, name), **{days: later[0]}).text for days in ("date", "start"))
    assert all(message in morning for message in messages.values())
    assert f"{messages['late_price']} This was so on {day(date.fromisoformat(later[0]))}." in period
    api.ok("DELETE", path)


def test_exceptions_that_a_ucits_fund_must_report_need_attention_and_limits_on_one_figure_differ(api):
    name, falls = uuid4().hex, dict.fromkeys(range(-25, 0, 5), 0.05)
    limits = [{"portfolio": "fund", "rule": f"{rule}_absolute", "warn_at": 0.1} for rule in ("ucits", "sec_18f4")]
    small_monitor(api, name, falls, limits=limits, start=weekdays(100)[0], refit_every=1000, confidence=[0.99])
    text = page_of(api, settled(api, name)).text
    assert "the traffic light is yellow" in text and "Weak model fund has had 5 exceptions" in text
    assert "20.00% of NAV (UCITS)" in text and "20.00% of NAV (SEC rule 18f-4)" in text
    api.ok("DELETE", f"/v1/monitors/{name}")


def test_var_is_split_among_the_positions_that_are_left_when_an_asset_has_stopped(api):
    name, data = uuid4().hex, prices(330)
    positions = [{"asset": asset, "amount": 1e6} for asset in ("ZINC", "LEAD")]
    fund = {"name": "fund", "positions": positions, "benchmark": {"weights": {"LEAD": 1}}}
    request = {"spec": {"method": "normal"}, "window": 40, "portfolios": [fund]}
    api.submit("/v1/monitors", name=name, dataset=rows(data, 0, 300), **request)
    later = rows(data, 300, None)
    api.submit(f"/v1/monitors/{name}/prices", dates=later["dates"], series=later["series"] | {"LEAD": [None] * 30})
    monitor = settled(api, name)
    left_out, parts, *_ = page_of(api, monitor).tables["What drives the risk and the loss"]
    assert list(left_out) == ["LEAD"] and latest(monitor, "fund")["var"] == shown(parts["ZINC"]["Part of VaR"])
    api.ok("DELETE", f"/v1/monitors/{name}")


def test_a_report_that_has_no_time_to_split_var_still_gives_the_figures_and_names_the_warnings(live, api):
    name, unmodelled = uuid4().hex, [{"id": "Warrant", "value": 1e4, "reason": "it has no prices"}]
    positions = [{"asset": asset, "amount": 1e6} for asset in "AB"]
    small_monitor(api, name, portfolios=[{"name": "fund", "positions": positions, "unmodelled": unmodelled}])
    settled(api, name)
    row = api.read(f"/v1/monitors/{name}/history", confidence=0.99, book="")["items"][0]
    with open_service(Settings(database_url=live.database_url, max_risk_seconds=1e-9)) as service:
        earlier, last = (
            Reading(reports.get_monitor_report(service, name, MonitorQuery(date=when)).body.decode())
            for when in (row["date"], None)
        )
    assert f"The 99% VaR of fund is {row['var']:,.0f}" in earlier.text and "the warning unmodelled" in earlier.text
    assert "VaR is not split among the positions" in last.text
    assert [set(table) for table in last.tables["What drives the risk and the loss"]] == [{"A", "B"}]
    api.ok("DELETE", f"/v1/monitors/{name}")


@pytest.mark.parametrize(("use", "text"), [(1, "100.0%"), (1 + 1e-12, "100.1%"), (0.99999, "99.9%"), (0.57, "57.0%")])
def test_a_limits_use_is_never_rounded_across_the_limit(use, text):
    assert use_percent(LimitUse.model_construct(use=use)) == text


@pytest.mark.parametrize(
    ("now", "before", "text"),
    [(110, 100, "up 10.0%"), (50, 100, "down 50.0%"), (100.01, 100, "unchanged"), (5, 0, "up"), (-2, -1, "down")],
)
def test_a_change_has_a_percentage_only_between_positive_figures(now, before, text):
    assert movement(now, before) == text

"""The pages in headless Chromium, on a phone's screen."""

import csv
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import date
from uuid import uuid4

import numpy as np
import pytest
import uvicorn
from playwright.sync_api import expect

from api.app import create_app
from api.reports.toolkit.formats import day
from service.operations.keys import create_key, revoke_key
from service.operations.schema import migrate
from service.settings import Settings
from service.storage.database import open_service
from tests.reports.desk import (
    FUND_DAYS,
    GROWTH,
    NEW_MODEL,
    OLD_FALL,
    desk_after_a_fall,
    euro_fund,
    settled,
    small_monitor,
    weekdays,
)
from tests.reports.reading import shown
from tests.reports.test_backtest_page import calm
from tests.service.client import Client, problem
from tests.service.live import new_database
from tests.service.prices import as_csv, prices

MARKUP = '"></title></text></svg><img src=x onerror=alert(1)><script>alert(1)</script>{{7*7}}&amp;'
NAMES = (MARKUP, r"$\frac{$ _a", "_日経平均株価", "W" * 200)
BOOKS = [{"name": name, "rule": "min_variance"} for name in NAMES]
VINE = {"copula": {"family": "vine", "families": ["gaussian"]}}


@pytest.fixture(scope="module")
def hostile(api):
    """A resource of each kind, in which every name is awkward."""
    data = {"name": MARKUP, "dataset_id": api.submit("/v1/datasets", **prices(assets=NAMES))["id"]}
    stress = {"given": {MARKUP: {"quantile": 0.01}}}
    normal = {"spec": {"method": "normal"}, "interval": 0.95, "contributions": True, "stress": stress}
    specs = {name: {"method": "historical"} for name in (MARKUP, NAMES[-1])}
    return {
        "models": api.run("/v1/models", **data, spec=VINE),
        "forecasts": api.run("/v1/forecasts", **data, **normal, portfolios=BOOKS),
        "backtests": api.run("/v1/backtests", **data, specs=specs, portfolios=BOOKS[::3], days=40, window=200),
        "tail-analyses": api.submit("/v1/tail-analyses", **data, portfolio=BOOKS[-1], assets=NAMES),
    }


@pytest.mark.parametrize("kind", ["models", "forecasts", "backtests", "tail-analyses"])
def test_a_report_is_self_contained_legible_and_keeps_names_as_text(live, visit, hostile, kind):
    url = f"{live.url}/v1/{kind}/{hostile[kind]['id']}/report"
    seen = visit(url)
    assert seen.page.locator("h1").text_content() == MARKUP
    assert "_日経平均株価" in seen.page.locator("main").inner_text()
    check_report(seen, url)


def test_a_monitor_is_legible_at_home_and_in_its_report_and_home_follows_it(live, api, visit):
    firm, book = "<img src=x onerror=alert(1)>", f"_日経平均株価/{'W' * 100}"
    name = desk_after_a_fall(api, firm, book)["name"]
    home = visit(f"{live.url}/?cursor={name[:-1]}")
    panel = home.page.locator(f"#monitor-{name}")
    expect(panel).to_contain_text("breach")
    assert panel.locator(".scroll").evaluate("frame => frame.scrollWidth - frame.clientWidth") == 0
    api.ok("PATCH", f"/v1/monitors/{name}", json={"limits": []})
    settled(api, name)
    expect(panel).not_to_contain_text("breach", timeout=60_000)
    for width in (390, 1100):
        home.page.set_viewport_size({"width": width, "height": 800})
        assert (home.overflow(), home.errors, home.page.locator("img").count()) == (0, [], 0)
    seen = visit(url := panel.get_by_text(firm, exact=True).evaluate("link => link.href"))
    assert firm in seen.page.locator(".headline").text_content()
    check_report(seen, url)
    api.ok("DELETE", f"/v1/monitors/{name}")


def check_report(seen, url):
    """It asks for nothing, runs nothing, and fits a phone, a desktop and a sheet of paper."""
    policy = seen.response.headers["content-security-policy"]
    assert policy.startswith("default-src 'none'") and "unsafe" not in policy
    assert seen.page.locator("script, img").count() == 0
    for width in (390, 1100):
        seen.page.set_viewport_size({"width": width, "height": 800})
        assert (seen.overflow(), seen.crowded_chart_text(), seen.broken_figures()) == (0, [], [])
        assert 11 <= seen.smallest_chart_text() < 20
    seen.page.emulate_media(media="print")
    seen.page.set_viewport_size({"width": 688, "height": 800})  # A4 within its margins
    assert (seen.overflow(), seen.broken_figures()) == (0, [])
    assert (seen.requests, seen.errors) == ([url], [])


def test_a_link_leads_to_the_figures_of_an_awkwardly_named_portfolio(live, api, visit, metals):
    books = [{"name": "first", "rule": "equal"}, {"name": "a&b=#c?", "amounts": {"ZINC": 1e6}}]
    job = api.run("/v1/forecasts", dataset_id=metals, spec={"method": "historical"}, portfolios=books)
    page = visit(f"{live.url}/v1/forecasts/{job['id']}/report").page
    page.get_by_role("navigation", name="portfolio").get_by_text("a&b=#c?").click()
    expect(page.locator(".scope")).to_contain_text("a&b=#c?")
    row = job["result"]["results"][-1]
    assert [row["var"], row["es"]] == [shown(text.strip()) for text in page.locator(".cards dd").all_inner_texts()[:2]]


def test_a_saved_report_needs_no_service(api, visit, hostile, tmp_path):
    file = tmp_path / "report.html"
    file.write_bytes(api.get(f"/v1/forecasts/{hostile['forecasts']['id']}/report?links=false").content)
    seen = visit(file.as_uri())
    assert (seen.requests, seen.errors) == ([file.as_uri()], [])
    assert seen.page.locator("a:not([href^='#']), form").count() == 0 and seen.smallest_chart_text() < 20


def test_the_home_page_follows_a_job_from_its_submission_to_its_report(live, api, visit, metals, hostile, tmp_path):
    seen = visit(f"{live.url}/")
    assert seen.page.locator(f"#work-{hostile['models']['id']} a").first.text_content() == MARKUP
    job = api.submit("/v1/models", name=f"rig:hold:{tmp_path}/go", dataset_id=metals)
    row = seen.page.locator(f"#work-{job['id']}")
    try:
        expect(row).to_contain_text("running", timeout=60_000)
        expect(row.locator("progress:not([value='0.0'])")).to_be_visible(timeout=60_000)
    finally:
        (tmp_path / "go").touch()
    expect(row).to_contain_text("succeeded", timeout=60_000)
    assert (seen.overflow(), seen.errors, set(seen.requests)) == (0, [], {f"{live.url}/"})
    assert row.locator("a").first.evaluate("link => link.href") == f"{live.url}/v1/models/{job['id']}/report"


def test_the_api_reference_works_without_a_network(live, visit):
    seen = visit(f"{live.url}/docs")
    expect(seen.page.get_by_text("Get Backtest Report")).to_be_visible(timeout=60_000)
    assert (seen.errors, [url for url in seen.requests if not url.startswith(live.url)]) == ([], [])


@contextmanager
def api_with_keys(live):
    """An API on a database of its own, since a first key closes a service. Gives its URL, keys and engine."""
    with new_database(live.database_url) as url, open_service(Settings(database_url=url)) as service:
        migrate(service.engine)
        with service.engine.begin() as connection:
            keys = {scope: create_key(connection, scope, scope)[1] for scope in ("read", "write")}
            keys["other team"] = create_key(connection, "other", "write", team="other")[1]
        server = uvicorn.Server(uvicorn.Config(create_app(service), log_config=None, ws="none"))
        with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as thread:
            thread.submit(server.run, [listener])
            try:
                yield f"http://127.0.0.1:{listener.getsockname()[1]}", keys, service.engine
            finally:
                server.should_exit = True


def test_a_browser_gets_in_with_a_read_key_and_is_told_when_the_service_stops(live, visit):
    with api_with_keys(live) as (url, keys, _), Client(url, keys["write"]) as writer:
        problem(writer.get("/", headers={"Authorization": ""}), 401)
        page = visit(f"{url}/", http_credentials={"username": "anyone", "password": keys["read"]}).page
        expect(page.locator("#work")).to_contain_text("Nothing yet")
        writer.submit("/v1/tail-analyses", name="fires", losses=[1 / i for i in range(1, 300)])
        page.evaluate("refresh()")  # its own request must carry the key too
        page.get_by_text("fires").click()
        expect(page.locator("h1")).to_have_text("fires", timeout=60_000)
        page.get_by_text("Overview").click()
        expect(page.locator("#stale")).to_have_attribute("hidden", "")
    expect(page.locator("#stale")).to_contain_text("The service is not answering", timeout=60_000)


@pytest.fixture(scope="module")
def locked(live):
    with api_with_keys(live) as service:
        yield service


def test_problems_are_pages_for_a_browser_and_json_for_a_program(live, api, visit, fund, locked):
    seen = visit(url := f"{live.url}/v1/monitors/nobody/report")
    assert seen.response.status == 404 and "There is no monitor named nobody" in seen.page.inner_text("main")
    assert problem(api.get(url), 404)["code"] == "not_found"
    expect(visit(f"{report_of(live, fund)}?utm_source=mail").page.locator("h1")).to_have_text(fund["name"])
    seen = visit(f"{report_of(live, fund)}?date=2001-01-01")
    assert f"Its days run from {FUND_DAYS[OLD_FALL - 2]} to {FUND_DAYS[-1]}" in seen.page.inner_text("main")
    url, _, engine = locked
    expect(visit(url, http_credentials=password("wrong")).page.locator("h1")).to_have_text("A valid key is needed")
    with engine.begin() as connection:
        id, key = create_key(connection, "leaver", "read")
    page = visit(url, http_credentials=password(key)).page
    with engine.begin() as connection:
        revoke_key(connection, id)
    expect(page.locator("#stale")).to_contain_text("The key is unknown or revoked", timeout=60_000)
    page.reload()
    expect(page.locator("h1")).to_have_text("A valid key is needed")


def password(key):
    return {"username": "anyone", "password": key}


def report_of(live, monitor):
    return f"{live.url}/v1/monitors/{monitor['name']}/report"


def spelt(row):
    """One of the fund's days, as a page writes it."""
    return day(date.fromisoformat(FUND_DAYS[row]))


@pytest.fixture(scope="module")
def fund(api):
    yield (monitor := euro_fund(api))
    api.ok("DELETE", f"/v1/monitors/{monitor['name']}")


@pytest.fixture(scope="module")
def troubled(api):
    """The start of the names of 28 monitors. The last five by name are in trouble, the very last at 260% of a limit."""
    prefix = f"zz{uuid4().hex[:6]}"
    books = [{"asset": asset, "amount": 1e6, "book": f"desk {asset}"} for asset in "AB"]
    two = [{"name": name, "amounts": {asset: 1e6}} for name, asset in (("calm", "B"), ("wild", "A"))]
    requests = {f"calm{number}": {} for number in range(23)} | {
        "u-old": {"days_ago": 23},
        "v-whole": {"falls": {-1: 0.05}},
        "w-book": {
            "falls": {-2: 0.0, -1: 0.03},
            "portfolios": [{"name": "fund", "positions": [books[0], books[1] | {"amount": 5e6}]}],
        },
        "x-level": {"falls": {-1: 0.021}},
        "z-limit": {"portfolios": two, "limits": [{"portfolio": "wild", "confidence": 0.99, "limit": 23_200 / 2.6}]},
    }
    for name, request in requests.items():
        small_monitor(api, f"{prefix}-{name}", **request)
    assert all(settled(api, f"{prefix}-{name}")["status"] == "ready" for name in requests)
    yield prefix
    for name in requests:
        api.ok("DELETE", f"/v1/monitors/{prefix}-{name}")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("u-old", r"Old prices\s+The last prices are of .*, 2[345] days ago"),
        ("v-whole", r"Exception\s+fund lost 50,000 on .*, more than its 99% VaR"),
        ("w-book", r"Exception\s+The book desk A of fund lost 30,000"),
        ("x-level", r"Exception\s+fund lost 21,000 on .*, more than its 97.5% VaR"),
    ],
)
def test_old_prices_and_any_exception_stand_out_at_home_and_atop_the_report(live, visit, troubled, name, words):
    seen = visit(f"{live.url}/?cursor={troubled}-t")
    alert = seen.page.locator(f"#monitor-{troubled}-{name} .alerts li").first
    expect(alert).to_have_text(re.compile(words))
    expect(alert).to_have_css("background-color", "rgb(253, 238, 181)")
    assert name != "u-old" or seen.page.locator(f"#monitor-{troubled}-{name} .green").count() == 0
    seen.follow(alert.locator("a"))
    alert = seen.page.locator("header + .alerts li").first
    expect(alert).to_have_text(re.compile(words))
    expect(alert).to_be_in_viewport()
    assert seen.page.locator(".answer.green").count() == 0


def test_the_home_page_counts_what_needs_attention_and_puts_it_first(live, visit, troubled):
    seen = visit(f"{live.url}/")
    ours = seen.page.locator(f"#monitors > [id^=monitor-{troubled}]").evaluate_all("all => all.map(each => each.id)")
    assert [id.rpartition("-")[2] for id in ours[:4]] == ["limit", "whole", "book", "level"]
    needy, of = map(int, re.match(r"(\d+) of (\d+) monitors need attention", seen.page.inner_text("#count")).groups())
    assert needy >= 5 and of - needy >= 23
    alert = seen.page.locator(f"#monitor-{troubled}-z-limit .alerts a")
    expect(alert).to_have_text(re.compile(r"The 99% VaR of wild is at 26\d.\d% of its limit"))
    assert (seen.overflow(), seen.broken_figures()) == (0, [])
    seen.follow(alert)
    expect(seen.page.locator(".scope")).to_contain_text("portfolio “wild”")


def test_recent_work_leaves_out_the_monitors_refits(live, api, visit, troubled, metals):
    ours = api.run("/v1/models", name="my own fit", dataset_id=metals, spec={"method": "normal"})
    refit = api.read(f"/v1/monitors/{troubled}-z-limit")["model_id"]
    page = visit(f"{live.url}/").page
    assert [page.locator(f"#work-{id}").count() for id in (ours["id"], refit)] == [1, 0]


def test_a_report_names_its_currency_and_what_drives_the_risk_and_the_loss(live, visit, fund):
    seen = visit(url := report_of(live, fund))
    expect(seen.page.locator(".scope")).to_contain_text("figures are in EUR")
    _, parts, losses, books, sectors, classes = seen.tables("What drives the risk and the loss")
    euros = {asset: np.array(fund["series"][asset][-2:]) / fund["series"]["EURUSD"][-2:] for asset in ("OIL", "CHIP")}
    oil, chip = (size * (euros[asset][0] - euros[asset][1]) for asset, size in (("OIL", 6e7), ("CHIP", 1e7)))
    assert list(parts) == list(losses) == ["OIL", "CHIP"]
    assert [shown(cells["Loss"]) for cells in losses.values()] == [oil, chip]
    assert [oil, chip] == [shown(books["value"]["Loss on the day"]), shown(sectors["Technology"]["Loss on the day"])]
    assert sum(int(cells["Part of VaR"].replace(",", "")) for cells in parts.values()) == pytest.approx(
        fund["latest"][0]["var"], abs=2
    )
    assert parts["OIL"]["Part of VaR"] == sectors["Energy"]["Part of VaR"] and {"price", "fx"} <= set(classes)
    value = fund["latest"][0]["value"]
    assert f"Coverage is {value / (value + 1e8):.1%}" in (text := seen.page.inner_text("main"))
    assert "some positions are left out of the figures" in text and "let a sensitivity stand in" not in text
    assert (
        f"The model was changed on {spelt(NEW_MODEL)}" in text and "actual results had 2 exceptions in 3 days" in text
    )
    assert "restated" not in text  # the accounts came late, which changes no VaR
    assert 1e8 <= fund["latest"][0]["var"] < 1e9
    check_report(seen, url)


def test_dates_lead_to_that_mornings_report_and_tables_to_their_csv(live, api, visit, fund):
    seen = visit(report_of(live, fund))
    seen.follow(seen.page.locator("#why-var-moved").get_by_role("link", name=spelt(-8), exact=True))
    history = api.read(f"/v1/monitors/{fund['name']}/history", book="", end=FUND_DAYS[-8])["items"]
    expect(seen.page.locator(".headline")).to_contain_text(f"is {history[-1]['var']:,.0f} EUR")
    text = seen.page.inner_text("main")
    assert "after 3 days in breach" in text and "Exception fund lost" not in text and "Old prices" not in text
    assert "Up to 1,000 returns" in text and "some positions are left out" in text
    assert seen.page.locator("figure.table:not(:has(.download))").count() == 0
    with seen.page.expect_download() as download:
        seen.page.locator("figure", has_text="The last days").get_by_text("Download CSV").click()
    with open(download.value.path(), newline="") as file:
        days = {row["Close"]: float(row["VaR"]) for row in csv.DictReader(file)}
    assert days == {row["date"]: row["var"] for row in history[-251:]}


def test_breaches_are_marked_drawn_and_acknowledged_and_old_exceptions_reached(live, api, visit, fund):
    seen = visit(report_of(live, fund))
    (breach,) = seen.tables("Limits")[1].values()
    assert [breach[column] for column in ("From", "To", "Days")] == [spelt(GROWTH), spelt(-1), "10"]
    assert seen.page.locator("#why-var-moved tbody tr", has_text="breach").count() == 10
    chart = seen.page.locator("#losses-against-99-var-and-es")
    assert all(chart.locator(f".narrow path[{mark}]").count() for mark in ("stroke='#1b2733'", "fill='#fbdfe1'"))
    seen.page.get_by_label("Comment").fill(MARKUP)
    seen.follow(seen.page.get_by_role("button", name="Acknowledge"))
    assert MARKUP in seen.page.inner_text("#limits") and seen.page.locator("img, script, #limits form").count() == 0
    events = api.read("/v1/events", monitor=fund["name"], type="limit.breach")["items"]
    assert events[-1]["acknowledged"]["comment"] == MARKUP
    assert spelt(OLD_FALL) not in seen.tables("Exceptions")[0]
    seen.follow(seen.page.get_by_text("Earlier exceptions"))
    assert seen.tables("Exceptions")[0][spelt(OLD_FALL)]["Largest losses"].startswith("OIL ")


def test_a_periods_report_has_what_a_board_needs(live, api, visit, fund):
    seen, days = visit(report_of(live, fund)), {"start": FUND_DAYS[-20], "end": FUND_DAYS[-1]}
    for name, value in days.items():
        seen.page.fill(f"[name={name}]", value)
    seen.follow(seen.page.get_by_text("Show the period"))
    expect(seen.page.locator(".headline")).to_contain_text(
        "above a limit on 10 of 20 days. Its 99% VaR had 1 exception"
    )
    (limit,) = seen.tables("Limits")[0].values()
    var = [row["var"] for row in api.read(f"/v1/monitors/{fund['name']}/history", book="", **days)["items"]]
    assert [min(var), np.median(var), max(var)] == [shown(limit[name]) for name in ("Lowest", "Median", "Highest")]
    (stress,) = seen.tables("Stress results")[0].values()
    assert 0.3 * 6e7 * fund["series"]["OIL"][-1] / fund["series"]["EURUSD"][-1] == shown(stress["Last"])
    assert list(seen.tables("Exceptions")[0]) == [spelt(row) for row in (-1, -2, -3)]
    assert seen.tables("Changes of model and limits")[0][spelt(NEW_MODEL)]["After"] == "Up to 400 returns"
    assert "Some positions are left out of the figures. This was so on 20 days" in seen.page.inner_text(".notes")
    seen.requests[:-1] = []
    check_report(seen, seen.page.url)


def test_a_backtests_report_opens_with_the_best_model_and_whether_it_passes(live, api, visit):
    specs = {"hasty": {"method": "normal", "covariance": "ewma", "decay": 0.5}, "steady": {"method": "normal"}}
    dataset = {"kind": "log_returns", "series": {"X": calm(600).tolist()}}
    job = api.run("/v1/backtests", dataset=dataset, specs=specs, days=300, window=300, confidence=[0.95])
    page = visit(f"{live.url}/v1/backtests/{job['id']}/report").page
    expect(page.locator(".headline")).to_have_text(re.compile("^“steady”, the best of 2 models, passes"))
    assert "reject 1 of the 2 models (hasty)" in page.inner_text(".answer") and "pass VaR" not in page.inner_text(
        "main"
    )


def choose_files(seen, holdings=b"Ticker,Shares\nA,1000\nB,-200\nGONE,50\n"):
    data = {"dates": weekdays(300), "series": prices(300, "ABC")["series"]}
    for label, content in (("Prices", as_csv(data)), ("Holdings", holdings)):
        file = {"name": f"my {label.lower()}.csv", "mimeType": "text/csv", "buffer": content}
        seen.page.get_by_label(label).set_input_files(file)
    seen.follow(seen.page.get_by_text("Read the files"))
    return data


def test_two_files_become_a_first_var_and_then_a_monitor(live, api, visit):
    seen, name = visit(f"{live.url}/"), f"first-{uuid4().hex[:8]}"
    choose_files(seen, b"Ticker,Shares\nGONE,50\n")
    assert (
        "None of the holdings has prices" in seen.page.inner_text(".alerts") and not seen.page.locator("form").count()
    )
    seen.page.goto(live.url)
    series = choose_files(seen)["series"]
    (held,) = seen.tables("How the holdings were read")
    assert held["GONE"]["Value"] == "left out" and 1000 * series["A"][-1] == shown(held["A"]["Value"])
    assert "GONE" in seen.page.inner_text(".notes") and "Rows 2 to 301" in seen.page.inner_text("main")
    assert (seen.overflow(), seen.broken_figures()) == (0, [])
    seen.follow(seen.page.get_by_text("Compute VaR"))
    var = seen.tables("VaR and ES")[0]["99%"]["VaR"]
    assert "GONE" in seen.page.inner_text(".notes")
    seen.page.get_by_label("name").fill(name.replace("-", " "))
    seen.follow(seen.page.get_by_text("Start a monitor"))
    expect(seen.page.locator(".headline")).to_contain_text(f"The 99% VaR of my holdings is {var}")
    api.ok("DELETE", f"/v1/monitors/{name}")


def test_forms_need_a_write_key_and_our_own_page_and_keep_to_their_team(visit, locked):
    url, keys, _ = locked
    with Client(url, keys["write"]) as writer:
        choose_files(reader := visit(url, http_credentials=password(keys["read"])))
        expect(reader.page.locator("h1")).to_have_text("This key may only read")
        choose_files(seen := visit(url, http_credentials=password(keys["write"])), holdings=b"nothing")
        assert (seen.response.status, writer.read("/v1/datasets")["items"]) == (422, [])
        seen.page.goto(url)
        choose_files(seen)
        (dataset,) = writer.read("/v1/datasets")["items"]
        entries = writer.read("/v1/audit")["items"]
        assert [each["key"] for each in entries if each["path"] == "/forms/files"] == ["write", "write"]

        elsewhere = url.replace("127.0.0.1", "localhost")
        form = f'<form method=post action="{url}/forms/forecast"><button name=dataset_id value={dataset["id"]}>Go'
        seen.page.route(f"{elsewhere}/*", lambda route: route.fulfill(content_type="text/html", body=form))
        seen.page.goto(f"{elsewhere}/page")
        seen.follow(seen.page.get_by_text("Go"))
        assert (seen.response.status, writer.read("/v1/forecasts")["items"]) == (401, [])
        with Client(url, keys["other team"]) as other:
            problem(other.post("/forms/forecast", data={"dataset_id": dataset["id"]}), 404)

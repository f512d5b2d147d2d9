"""The pages in headless Chromium, on a phone's screen."""

import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
import uvicorn
from playwright.sync_api import expect

from api.app import create_app
from service.operations.keys import create_key
from service.operations.schema import migrate
from service.settings import Settings
from service.storage.database import open_service
from tests.reports.desk import desk_after_a_fall, settled
from tests.reports.reading import shown
from tests.service.client import Client, problem
from tests.service.live import new_database
from tests.service.prices import prices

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
    seen = visit(url := panel.get_by_text(firm).evaluate("link => link.href"))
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
        assert (seen.overflow(), seen.crowded_chart_text()) == (0, [])
        assert 11 <= seen.smallest_chart_text() < 20
    seen.page.emulate_media(media="print")
    seen.page.set_viewport_size({"width": 688, "height": 800})  # A4 within its margins
    assert seen.overflow() == 0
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
    """An API on a database of its own, since a first key closes a service. Gives its URL and a key by scope."""
    with new_database(live.database_url) as url, open_service(Settings(database_url=url)) as service:
        migrate(service.engine)
        with service.engine.begin() as connection:
            keys = {scope: create_key(connection, scope, scope)[1] for scope in ("read", "write")}
        server = uvicorn.Server(uvicorn.Config(create_app(service), log_config=None, ws="none"))
        with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as thread:
            thread.submit(server.run, [listener])
            try:
                yield f"http://127.0.0.1:{listener.getsockname()[1]}", keys
            finally:
                server.should_exit = True


def test_a_browser_gets_in_with_a_read_key_and_is_told_when_the_service_stops(live, visit):
    with api_with_keys(live) as (url, keys), Client(url, keys["write"]) as writer:
        problem(writer.get("/", headers={"Authorization": ""}), 401)
        page = visit(f"{url}/", http_credentials={"username": "anyone", "password": keys["read"]}).page
        expect(page.locator("#work")).to_contain_text("Nothing yet")
        writer.submit("/v1/tail-analyses", name="fires", losses=[1 / i for i in range(1, 300)])
        page.evaluate("refresh()")  # its own request must carry the key too
        page.get_by_text("fires").click()
        expect(page.locator("h1")).to_have_text("fires", timeout=60_000)
        page.get_by_text("Overview").click()
        expect(page.locator("#stale")).to_have_attribute("hidden", "")
    expect(page.locator("#stale")).to_be_visible(timeout=60_000)

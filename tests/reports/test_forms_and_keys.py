"""The forms and the problem page in Chromium, with and without keys."""

import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from uuid import uuid4

import pytest
import uvicorn
from playwright.sync_api import expect

from api.app import create_app
from service.operations.keys import create_key, revoke_key
from service.operations.schema import migrate
from service.settings import Settings
from service.storage.database import open_service
from tests.reports.desk import (
    settled,
    small_monitor,
    weekdays,
)
from tests.reports.reading import shown
from tests.service.client import Client, problem
from tests.service.live import new_database
from tests.service.prices import as_csv, prices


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


@pytest.fixture(scope="module")
def locked(live):
    with api_with_keys(live) as service:
        yield service


def password(key):
    return {"username": "anyone", "password": key}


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
    api.ok("PUT", f"/v1/monitors/{name}/portfolios/new", json={"amounts": {"C": 1e6}})  # a series that was not held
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


def test_problems_are_pages_for_a_browser_and_json_for_a_program(live, api, visit, locked):
    seen = visit(url := f"{live.url}/v1/monitors/nobody/report")
    assert seen.response.status == 404 and "There is no monitor named nobody" in seen.page.inner_text("main")
    assert problem(api.get(url), 404)["code"] == "not_found"
    small_monitor(api, name := uuid4().hex)
    report, (first, last) = f"{live.url}/v1/monitors/{settled(api, name)['name']}/report", weekdays(2)
    expect(visit(f"{report}?utm_source=mail").page.locator("h1")).to_have_text(name)
    assert f"Its days run from {first} to {last}" in visit(f"{report}?date=2001-01-01").page.inner_text("main")
    api.ok("DELETE", f"/v1/monitors/{name}")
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

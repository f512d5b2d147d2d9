"""The home page in Chromium: it puts first what needs attention, and keeps itself up to date."""

import re
from uuid import uuid4

import pytest
from playwright.sync_api import expect

from tests.reports.desk import (
    desk_after_a_fall,
    settled,
    small_monitor,
)
from tests.reports.visit import MARKUP, check_report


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


def test_the_home_page_follows_a_job_from_its_submission_to_its_report(live, api, visit, metals, tmp_path):
    named = api.run("/v1/models", name=MARKUP, dataset_id=metals, spec={"method": "normal"})
    seen = visit(f"{live.url}/")
    assert seen.page.locator(f"#work-{named['id']} a").first.text_content() == MARKUP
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

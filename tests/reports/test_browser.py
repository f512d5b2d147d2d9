"""Each kind of report in Chromium: self-contained, legible on a phone and on paper, and safe with any name."""

import re

import pytest
from playwright.sync_api import expect

from tests.reports.reading import shown
from tests.reports.test_backtest_page import calm
from tests.reports.visit import MARKUP, check_report
from tests.service.prices import prices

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


def test_the_api_reference_works_without_a_network(live, visit):
    seen = visit(f"{live.url}/docs")
    expect(seen.page.get_by_text("Get Backtest Report")).to_be_visible(timeout=60_000)
    assert (seen.errors, [url for url in seen.requests if not url.startswith(live.url)]) == ([], [])


def test_a_backtests_report_opens_with_the_best_model_and_whether_it_passes(live, api, visit):
    specs = {"hasty": {"method": "normal", "covariance": "ewma", "decay": 0.5}, "steady": {"method": "normal"}}
    dataset = {"kind": "log_returns", "series": {"X": calm(600).tolist()}}
    job = api.run("/v1/backtests", dataset=dataset, specs=specs, days=300, window=300, confidence=[0.95])
    page = visit(f"{live.url}/v1/backtests/{job['id']}/report").page
    expect(page.locator(".headline")).to_have_text(re.compile("^“steady”, the best of 2 models, passes"))
    assert "reject 1 of the 2 models (hasty)" in page.inner_text(".answer") and "pass VaR" not in page.inner_text(
        "main"
    )

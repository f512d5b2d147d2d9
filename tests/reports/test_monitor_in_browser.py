"""A fund's reports in Chromium, used as its risk manager would."""

import csv
from datetime import date

import numpy as np
import pytest
from playwright.sync_api import expect

from api.reports.toolkit.formats import day
from tests.reports.desk import (
    FUND_DAYS,
    GROWTH,
    NEW_MODEL,
    OLD_FALL,
    euro_fund,
)
from tests.reports.reading import shown
from tests.reports.visit import MARKUP, check_report


@pytest.fixture(scope="module")
def fund(api):
    yield (monitor := euro_fund(api))
    api.ok("DELETE", f"/v1/monitors/{monitor['name']}")


def report_of(live, monitor):
    return f"{live.url}/v1/monitors/{monitor['name']}/report"


def left_out(fund):
    """The monitor's own warning on the position that has no prices."""
    return next(note["message"] for note in fund["notes"] if note["code"] == "unmodelled")


def spelt(row):
    """One of the fund's days, as a page writes it."""
    return day(date.fromisoformat(FUND_DAYS[row]))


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
    assert left_out(fund) in text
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
    assert "Up to 1,000 returns" in text and left_out(fund) in text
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
    when = f"This was so on {spelt(-1)}. There was such a warning on 20 days in all, from {spelt(-20)}."
    assert f"{left_out(fund)} {when}" in seen.page.inner_text(".notes")
    seen.requests[:-1] = []
    check_report(seen, seen.page.url)

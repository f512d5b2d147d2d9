"""The reports of a book of positions on prices, an exchange rate and an interest rate, each on its own calendar."""

from datetime import date

import numpy as np
import pytest

from api.reports.toolkit.formats import day
from tests.reports.reading import report, shown
from tests.service.prices import prices

FORECASTS = "/v1/forecasts"
BOOK = {
    "name": "firm",
    "currency": "USD",
    "positions": [
        {"id": "long", "asset": "STOCK", "quantity": 10_000, "book": "equity/cash"},
        {"id": "hedge", "type": "future", "asset": "STOCK", "quantity": -40, "multiplier": 100, "book": "equity/index"},
        {"id": "euros", "type": "cash", "currency": "EUR", "amount": 1000},
        {"id": "swap", "type": "sensitivity", "asset": "10Y", "delta": 20_000, "book": "rates"},
    ],
}


@pytest.fixture(scope="module")
def forecast(api):
    data = prices(assets=["STOCK", "EURUSD"])
    data["series"]["10Y"] = np.cumsum(np.random.default_rng(0).normal(0, 0.05, len(data["dates"]))).tolist()
    data["series"]["STOCK"][100] = None
    data["factors"] = {"10Y": {"type": "rate"}, "EURUSD": {"type": "fx", "base": "EUR", "quote": "USD"}}
    tests = {
        "scenarios": [{"name": "crash", "shocks": {"STOCK": {"return": -0.2}}, "others": "unchanged"}],
        "worst": {"count": 2, "days": 10},
    }
    return api.run(FORECASTS, dataset=data, align="own", portfolios=[BOOK], contributions=True, stress_tests=tests)


def test_the_book_is_a_tree_with_its_risks_and_hedges(api, forecast):
    page, (holdings,) = report(api, FORECASTS, forecast), forecast["result"]["portfolios"]
    (tree,), (risks, hedges) = page.tables["The book"], page.tables["Largest risks and hedges"]
    assert list(tree) == ["firm", "equity", "cash", "index", "other", "rates"] and "At 99%, in USD" in page.text
    equity = next(book for book in forecast["result"]["results"][1]["books"] if book["book"] == "equity")
    assert equity["es"] == shown(tree["equity"]["ES alone"])
    assert holdings["positions"]["long"]["value"] == shown(tree["equity"]["Value"])
    assert next(iter(risks)) == "long" and next(iter(hedges)) == "hedge"


def test_stress_tests_are_listed_and_drawn(api, forecast):
    page = report(api, FORECASTS, forecast)
    (crash,) = (row for name, row in page.tables["Stress tests"][0].items() if name.endswith("crash"))
    assert 0.2 * 0.6 * forecast["result"]["portfolios"][0]["positions"]["long"]["value"] == shown(crash["Loss"])
    assert len(page.tables["Stress tests"][0]) == 3 and "The loss in each scenario" in page.text


def test_a_conditional_stress_stands_beside_the_unstressed_figures(api, forecast):
    request = {"model_id": forecast["result"]["model_id"], "portfolios": [BOOK]}
    job = api.run(FORECASTS, **request, stress={"given": {"10Y": {"change": -0.1}}})
    page = report(api, FORECASTS, job)
    (table,) = page.tables["With and without the stress"]
    assert job["result"]["results"][0]["expected_loss"] == shown(table["Expected loss"]["Stressed"])
    assert forecast["result"]["results"][1]["var"] == shown(table["VaR 99%"]["Unstressed"])
    assert "10Y changes by −0.100" in page.text


def test_a_rates_volatility_is_in_its_quoted_units(api, forecast):
    page = report(api, "/v1/models", {"id": forecast["result"]["model_id"]}, asset=["10Y", "STOCK"])
    volatilities = {asset: row["Next day's volatility"] for asset, row in page.tables["Assets"][0].items()}
    assert 0.04 < float(volatilities["10Y"]) < 0.06 and volatilities["STOCK"].endswith("%")


def test_a_fund_shows_its_nav_benchmark_groups_sensitivities_and_what_is_left_out(api):
    data, noise = prices(assets=["STOCK", "INDEX"]), np.random.default_rng(0)
    data["series"] |= {name: (3 + np.cumsum(noise.normal(0, 0.03, 600))).tolist() for name in ("5Y", "HY")}
    data["factors"] = {"5Y": {"type": "rate", "tenor": 5}, "HY": {"type": "spread"}}
    positions = [
        {"asset": "STOCK", "amount": 6e6, "tags": {"sector": "Energy"}},
        {
            "id": "note",
            "type": "bond",
            "notional": 4e6,
            "coupon": 0.05,
            "maturity": "2027-01-15",
            "spread_factor": "HY",
        },
        {"id": "payer", "type": "swap", "notional": 5e6, "fixed_rate": 0.03, "pay": "fixed", "maturity": "2027-01-15"},
    ]
    fund = {"name": "fund", "positions": positions, "nav": 1e7, "benchmark": {"weights": {"INDEX": 1}}}
    fund["unmodelled"] = [{"id": "loan", "value": 1e6, "reason": "it has no price"}]
    request = {"portfolios": [fund], "contributions": True, "group_by": ["sector", "risk_class"], "confidence": [0.99]}
    job = api.run(FORECASTS, dataset=data, spec={"method": "historical"}, stress={"history": "worst"}, **request)
    page, (row,), (held,) = report(api, FORECASTS, job), job["result"]["results"], job["result"]["portfolios"]
    assert "NAV 10,000,000" in page.text and "Leverage 50.0%" in page.text
    assert f"markets move as they did from {day(date.fromisoformat(row['stress_start']))}" in page.text
    assert "3 positions (holding: 1, bond: 1, swap: 1)" in page.text and "payer swap" in page.text
    sectors, classes = page.tables["Groups"]
    assert row["contributions"]["STOCK"]["var"] == shown(sectors["Energy"]["Part of VaR"]) and "spread" in classes
    (rates,) = page.tables["Rates and spreads"]
    assert [held["dv01"]["5Y"], held["cs01"]["HY"]] == [shown(rates["5Y"]["DV01"]), shown(rates["HY"]["CS01"])]
    assert row["benchmark"]["var"] == shown(page.tables["Against the benchmark"][0]["Benchmark"]["VaR 99%"])
    assert page.tables["Coverage"][0]["loan"]["Reason"] == "It has no price"
    assert f"Coverage is {held['coverage']:.1%}" in page.text

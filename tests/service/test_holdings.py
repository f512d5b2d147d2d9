"""Holdings files through the API and `submit`."""

import json
import subprocess
from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

from cli.book import assets_needed
from models.data.factors import Factor
from tests.service.client import problem
from tests.service.live import TAILGAUGE, environment
from tests.service.prices import as_csv, business_days, prices
from tests.service.test_commands import figures

HOLDINGS = (
    "Account,Ticker,Name,Shares,Currency\nlong,ZINC,Zinc,1000,USD\nshort,LEAD,Lead,(400),USD\nlong,,Rights,7,USD\n"
)


def test_an_uploaded_file_is_stored_with_its_notes_and_can_be_used(api, model):
    stored = api.ok("POST", "/v1/portfolios?name=fund", content=HOLDINGS, headers={"Content-Type": "text/csv"})
    assert api.read(f"/v1/portfolios/{stored['id']}") == stored
    assert [(one["id"], one["quantity"]) for one in stored["positions"]] == [("ZINC", 1000), ("LEAD", -400)]
    assert "Rights (row 4; quantity 7)" in stored["notes"][0]["message"]
    plain = {"name": "plain", "quantities": {"ZINC": 1000, "LEAD": -400}}
    first, second = api.risk(model, portfolios=[{"portfolio_id": stored["id"]}, plain], confidence=[0.99])["results"]
    assert first["var"] == approx(second["var"])


def test_a_misspelt_option_is_refused(api):
    assert "curency" in problem(api.post("/v1/portfolios?curency=EUR", content=HOLDINGS), 422)["detail"]


@pytest.fixture
def submit(live, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")

    def run(data, holdings, *options):
        (tmp_path / "metals.csv").write_bytes(as_csv(data))
        (tmp_path / "fund.csv").write_text(holdings)
        fixed = ["--url", live.url, "--copulas", "gaussian", "--confidence", "0.99", "--no-backtest"]
        arguments = ["submit", "metals.csv", "--positions", "fund.csv", *fixed, *options]
        done = subprocess.run([*TAILGAUGE, *arguments], env=environment(), capture_output=True, text=True)
        return done.stdout + done.stderr

    return run


def test_submit_goes_from_ragged_prices_and_holdings_to_a_report(api, submit, tmp_path):
    data = prices()
    data["series"]["LEAD"][100] = None
    factors = {"LEAD": {"scale": 0.01}}
    (tmp_path / "factors.json").write_text(json.dumps(factors))
    options = ["--factors", "factors.json", "--skip-unknown", "--drift", "zero", "--no-shrinkage"]
    output = submit(data, HOLDINGS + "long,TIN,Tin,5,USD\n", *options)
    expected = api.run(
        "/v1/forecasts",
        dataset=data | {"factors": factors},
        assets=[asset for asset in data["series"] if asset in ("ZINC", "LEAD")],
        align="own",
        drift="zero",
        spec={"copula": {"family": "gaussian"}},
        portfolios=[{"name": "fund", "quantities": {"ZINC": 1000, "LEAD": -400}}],
        confidence=[0.99],
    )["result"]["results"][0]
    assert figures(output, "gaussian") == approx([expected["var"], expected["es"]], abs=0.01), output
    assert all(words in output for words in ("--align own", "TIN (quantity 5)", "Rights (row 4", "fund; in USD"))
    assert list((tmp_path / "tailgauge-reports").glob("*forecast*.html"))


def test_submit_lists_every_unknown_ticker_at_once(submit):
    refusal = submit(prices(), "Ticker,Shares\nZINC,1\nTIN,2\nGOLD,3\n").splitlines()[-1]
    assert "TIN" in refusal and "GOLD" in refusal


def test_a_book_needs_its_assets_its_curves_and_the_rates_that_cross_its_currencies():
    factors = {
        "BP": Factor(currency="GBP"),
        "SONY": Factor(currency="JPY"),
        "10Y": Factor(type="rate", curve="Bund", currency="EUR"),
        **{base + "USD": Factor(type="fx", base=base, quote="USD") for base in ("GBP", "EUR", "JPY")},
    }
    dataset = {"assets": list(factors), "factors": {name: factor.model_dump() for name, factor in factors.items()}}
    book = {"currency": "EUR", "positions": [{"asset": "BP"}, {"curve": "Bund"}]}
    assert assets_needed(book, dataset) == ["BP", "10Y", "GBPUSD", "EURUSD"]


def test_a_bond_funds_file_is_valued_at_its_own_prices_and_a_bond_without_a_curve_is_left_out(api):
    days, moves = business_days(60), np.random.default_rng(0).normal(0, 0.03, (2, 60)).cumsum(axis=1)
    factors = {"5Y": {"type": "rate", "currency": "USD"}, "HY": {"type": "spread"}}
    dataset = {"dates": days, "series": dict(zip(factors, (3 + moves).tolist(), strict=True)), "factors": factors}
    model = api.run("/v1/models", dataset=dataset, spec={"method": "historical"})
    due = date.fromisoformat(days[-1]) + timedelta(1826)
    text = (
        "Name,Sector,Market Value,Par Value,Price,Maturity,Coupon (%),Market Currency\n"
        f"ALPHA,Energy,7500,10000,75,{due},0,USD\nBETA,Treasury,2500,300000,90,{due},1,JPY\n"
    )
    stored = api.ok("POST", "/v1/portfolios?name=p&currency=USD&spread_factor=HY", content=text)
    answer = api.submit(f"/v1/models/{model['id']}/risk", portfolios=[{"portfolio_id": stored["id"]}])
    (held,) = answer["portfolios"]
    assert held["value"] == approx(7500)
    assert any("BETA" in note["message"] for note in answer["notes"] if note["severity"] == "warning")

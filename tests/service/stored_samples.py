"""Writes the rows of every kind of resource, with today's answers: python -m tests.service.stored_samples NAME

Run it once for a release that changes what is stored. A file that a release has shipped is never written again.
"""

import json
import lzma
import sys
from pathlib import Path

import numpy as np

from tests.models.markets import EVERY_METHOD
from tests.service.live import LiveService
from tests.service.prices import as_csv, prices, rows

FOLDER = Path(__file__).with_name("stored")
RECORD = ("writes", "prices", "positions", "limits", "settings", "actions", "accounts", "models", "rows", "limit_uses")
TABLES = ("blobs", "resources", "uses", "monitors", *(f"monitor_{part}" for part in RECORD), "events", "audit_entries")
BOOK = {"name": "book", "weights": {"ZINC": 1.2, "LEAD": -0.5}}
RISK = {"portfolios": [BOOK], "scenarios": 512, "horizon": 2, "contributions": True}
MORE_SPECS = {
    "skewed": {"filter": {"innovations": "skew_student", "variance": "igarch", "break_date": "2020-06-01"}},
    "overrides": {
        "margins": {"type": "normal"},
        "overrides": {"ZINC": {"filter": None}},
        "copula": {"family": "frank"},
    },
    "rotated": {"filter": None, "copula": {"family": "gumbel", "rotation": 180}},
    "every pair": {"filter": None, "copula": {"family": "vine", "families": ["bb1", "bb7", "student"]}},
    "aparch": {"filter": {"variance": "aparch", "innovations": "ged"}},
    "figarch": {"filter": {"variance": "figarch"}},
    "tawn": {"filter": None, "copula": {"family": "vine", "families": ["tawn"]}},
    "kernel pairs": {"filter": None, "copula": {"family": "vine", "families": ["tll"]}},
}
FACTORS = {
    "ZINC": {"currency": "USD"},
    "EURUSD": {"type": "fx", "base": "EUR", "quote": "USD"},
    "10Y": {"type": "rate", "tenor": 10},
}
OPTION = {"type": "option", "asset": "ZINC", "right": "put", "strike": 90, "expiry": "2022-01-03", "volatility": 0.2}
FIRM = {
    "name": "firm",
    "currency": "USD",
    "positions": [
        {"asset": "ZINC", "quantity": 1000, "book": "metals/cash"},
        {"type": "future", "asset": "ZINC", "quantity": -3, "multiplier": 100, "book": "metals/hedges"},
        {**OPTION, "quantity": 200, "book": "metals/hedges"},
        {"type": "cash", "currency": "EUR", "amount": 500},
        {"type": "bond", "notional": 1e5, "coupon": 0.02, "maturity": "2030-02-15", "book": "rates"},
        {"type": "sensitivity", "asset": "10Y", "delta": 2000, "book": "rates"},
    ],
}
DEBT = {"notional": 1e5, "maturity": "2026-02-28"}
LEGS = {"buy": {"currency": "USD", "amount": 1e5}, "sell": {"currency": "EUR", "amount": 1e3}}
FUND = {
    "name": "fund",
    "currency": "USD",
    "positions": [
        {"asset": "ZINC", "quantity": 1000, "tags": {"sector": "Metals"}},
        {"asset": "TIN", "quantity": 100},
        {**OPTION, "quantity": 200, "exercise": "american", "rate": 0.02},
        {"type": "bond", **DEBT, "coupon": 0.05, "price": 99, "spread_factor": "HY", "day_count": "30/360"},
        {"type": "floater", **DEBT, "margin": 0.02, "spread_factor": "HY"},
        {"type": "swap", **DEBT, "fixed_rate": 0.02, "pay": "fixed"},
        {"type": "bond_future", "coupon": 0.02, "maturity": "2030-02-15", "quantity": -1, "expiry": "2021-06-18"},
        {"type": "forward", **LEGS, "maturity": "2021-03-01"},
    ],
    "unmodelled": [{"id": "mortgages", "value": 1e4, "reason": "prepayment is not modelled"}],
    "benchmark": {"weights": {"ZINC": 1}},
}


def fill(api):
    """Makes the resources, and returns the requests whose answers are to be kept."""
    longer = prices(days=271)
    longer["series"] = {asset: np.round(values, 2).tolist() for asset, values in longer["series"].items()}
    data = {"kind": "prices", **rows(longer, 0, 270)}
    dataset = api.ok("POST", "/v1/datasets", content=as_csv(data), headers={"Content-Type": "text/csv"})["id"]
    twins = {
        "kind": "simple_returns",
        "unit": "percent",
        "series": dict.fromkeys(("ZINC", "LEAD"), np.diff(data["series"]["ZINC"]).round(2).tolist()),
    }
    sample, book = {"dataset_id": dataset}, api.submit("/v1/portfolios", **BOOK)["id"]
    asked = [
        ("GET", f"/v1/{path}", None)
        for path in (f"datasets/{dataset}", f"datasets/{dataset}/values", f"portfolios/{book}")
    ]
    models = [
        api.run("/v1/models", name=name, spec=spec, **sample) for name, spec in (EVERY_METHOD | MORE_SPECS).items()
    ]
    models += [
        api.run("/v1/models", dataset=twins),
        api.submit(f"/v1/models/{models[0]['id']}/updates", **rows(longer, 270, 271)),
    ]
    for path in (f"/v1/models/{model['id']}" for model in models):
        asked += [("GET", path, None), ("POST", f"{path}/risk", RISK)]
    asked.append(("GET", f"/v1/models/{models[0]['id']}/series", None))
    forecast = api.run(
        "/v1/forecasts",
        model_id=models[0]["id"],
        interval=0.9,
        bootstrap_samples=20,
        stress={"given": {"ALUM": {"return": -0.02}}},
        **RISK,
    )
    portfolios = [{"portfolio_id": book}, {"name": "least", "rule": "min_es"}]
    specs = {name: EVERY_METHOD[name] for name in ("normal", "historical")}
    backtest = api.run(
        "/v1/backtests", specs=specs, portfolios=portfolios, days=25, window=200, interval=0.9, scenarios=512, **sample
    )
    asked += [
        ("GET", f"/v1/backtests/{backtest['id']}{table}", None)
        for table in ("", "/series", "/weights?portfolio=least", "/summary")
    ]
    asked.append(("GET", f"/v1/forecasts/{forecast['id']}", None))
    for name in ("mcneil_frey", "block_maxima"):
        analysis = api.submit("/v1/tail-analyses", spec=EVERY_METHOD[name], **sample)
        asked.append(("GET", f"/v1/tail-analyses/{analysis['id']}", None))
    return asked


def fill_desk(api):
    """As `fill`, for factors on their own calendars, positions, stress tests and a monitor with a correction."""
    data = prices(days=268, assets=list(FACTORS))
    data["series"] = {asset: np.round(values, 2).tolist() for asset, values in data["series"].items()}
    data["series"]["10Y"] = [round(value / 50, 4) for value in data["series"]["10Y"]]
    data["series"]["ZINC"][100] = None
    first = api.submit("/v1/datasets", factors=FACTORS, **rows(data, 0, 265))["id"]
    dataset = api.submit(f"/v1/datasets/{first}/observations", **rows(data, 265, 266))["id"]
    firm = api.submit("/v1/portfolios", **FIRM)["id"]
    request = {"dataset_id": dataset, "align": "own", "portfolios": [{"portfolio_id": firm}], "scenarios": 512}
    stress_tests = {"scenarios": [{"name": "up", "shocks": {"10Y": {"change": 0.05}}}], "worst": {"count": 1}}
    forecast = api.run("/v1/forecasts", contributions=True, stress_tests=stress_tests, **request)
    backtest = api.run("/v1/backtests", specs={"past": EVERY_METHOD["historical"]}, days=25, window=200, **request)
    limits = [{"portfolio": "firm", "book": "metals", "confidence": 0.99, "limit": 1000}]
    monitor = "/v1/monitors/desk"
    api.submit("/v1/monitors", name="desk", start=data["dates"][262], limits=limits, **request)
    api.ok("PUT", f"{monitor}/portfolios/firm", json=FIRM | {"positions": FIRM["positions"][:-1]})
    api.submit(f"{monitor}/prices", **rows(data, 266, 268))
    api.submit(f"{monitor}/prices", dates=data["dates"][-1:], series={"10Y": [data["series"]["10Y"][-2]]}, revise=True)
    assert api.read(monitor, wait=60)["status"] == "ready"
    paths = [f"/v1/datasets/{dataset}", f"/v1/datasets/{dataset}/values", f"/v1/portfolios/{firm}"]
    paths += [f"/v1/forecasts/{forecast['id']}", model := f"/v1/models/{forecast['result']['model_id']}"]
    paths += [f"/v1/backtests/{backtest['id']}{table}" for table in ("", "/series")]
    paths += [monitor, f"{monitor}/history?revision=all", "/v1/events"]
    risk = {"portfolios": [FIRM], "scenarios": 512, "contributions": True}
    return [*(("GET", path, None) for path in paths), *(("POST", f"{path}/risk", risk) for path in (model, monitor))]


def fill_fund(api):
    """As `fill`, for corporate actions, credit and swaps, and a monitor with accounts, fund limits and an audit."""
    factors = FACTORS | {"HY": {"type": "spread"}, "TIN": {"currency": "USD"}}
    factors["10Y"] = factors["10Y"] | {"currency": "USD"}
    data = prices(days=266, assets=list(factors))
    dates, series = data["dates"], {asset: np.round(values, 2) for asset, values in data["series"].items()}
    series["ZINC"][:100] *= 2
    data["series"] = {
        name: (values / (50 if name in ("10Y", "HY") else 1)).round(4).tolist() for name, values in series.items()
    }
    split = {"type": "split", "asset": "ZINC", "date": dates[100], "ratio": 2}
    dataset = api.submit("/v1/datasets", factors=factors, actions=[split], **rows(data, 0, 263))["id"]
    fund = api.submit("/v1/portfolios", **FUND)["id"]
    request = {"dataset_id": dataset, "portfolios": [{"portfolio_id": fund}], "scenarios": 512, "time": "passes"}
    forecast = api.run("/v1/forecasts", group_by=["sector", "risk_class"], **request)
    stressed = api.run("/v1/forecasts", stress={"history": "worst"}, **request)
    limits = [
        {"portfolio": "fund", "rule": "ucits_relative"},
        {"portfolio": "fund", "measure": "stressed_var", "confidence": 0.99, "unit": "nav", "limit": None},
        {"portfolio": "fund", "measure": "leverage", "limit": 0.1},
    ]
    monitor = "/v1/monitors/fund"
    api.submit("/v1/monitors", name="fund", start=dates[260], limits=limits, **request)
    actions = [
        {"type": "dividend", "asset": "ZINC", "date": dates[263], "amount": 1},
        {"type": "delisting", "asset": "TIN", "date": dates[264], "price": 0},
        {"type": "rename", "asset": "HY", "date": "2021-02-01", "to": "JUNK"},
    ]
    api.submit(f"{monitor}/actions", actions=actions)
    api.ok("PATCH", monitor, json={"spec": {"method": "historical"}}, params={"comment": "Agreed by the board."})
    data["series"]["TIN"][264:] = None, None
    api.submit(f"{monitor}/prices", **rows(data, 263, 266))
    api.submit(f"{monitor}/accounts", portfolio="fund", dates=dates[264:], nav=[3e5, 1e7], pnl=[-2e4, 100])
    assert api.read(monitor, wait=60)["status"] == "ready"
    breaches = api.read("/v1/events", monitor="fund", type="limit.breach")["items"]
    assert breaches[-1]["withdrawn"]
    api.submit(f"/v1/events/{breaches[0]['id']}/acknowledgement", comment="The swap will be closed.")
    paths = [f"/v1/datasets/{dataset}", f"/v1/portfolios/{fund}", "/v1/audit?monitor=fund", monitor]
    paths += [f"/v1/forecasts/{each['id']}" for each in (forecast, stressed)]
    routes = ["history?revision=all", "limits", "summary", "actions", "prices", f"portfolios/fund?date={dates[262]}"]
    paths += [f"{monitor}/{route}" for route in (*routes, f"explanation?portfolio=fund&date={dates[264]}")]
    return [*(("GET", path, None) for path in paths), ("POST", f"{monitor}/risk", {})]


def main(name):
    with LiveService() as live:
        api = live.start().client
        asked = fill(api) + fill_desk(api) + fill_fund(api)
        answers = [(*request, api.ok(request[0], request[1], json=request[2])) for request in asked]
        document = {
            "revision": live.sql("SELECT version_num FROM alembic_version")[0][0],
            "tables": {table: live.sql(f"SELECT json_agg({table})::text FROM {table}")[0][0] for table in TABLES},
            "answers": answers,
        }
    with (FOLDER / f"{name}.json.xz").open("xb") as file:
        file.write(lzma.compress(json.dumps(document).encode()))


if __name__ == "__main__":
    main(sys.argv[1])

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
TABLES = ("blobs", "resources", "uses")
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


def main(name):
    with LiveService() as live:
        api = live.start().client
        answers = [(*request, api.ok(request[0], request[1], json=request[2])) for request in fill(api)]
        document = {
            "revision": live.sql("SELECT version_num FROM alembic_version")[0][0],
            "tables": {table: live.sql(f"SELECT json_agg({table})::text FROM {table}")[0][0] for table in TABLES},
            "answers": answers,
        }
    with (FOLDER / f"{name}.json.xz").open("xb") as file:
        file.write(lzma.compress(json.dumps(document).encode()))


if __name__ == "__main__":
    main(sys.argv[1])

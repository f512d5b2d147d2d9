"""A wide forecast's model is stored without its summary, and no reader can tell."""

import numpy as np
import pytest

SPEC = {"filter": None, "copula": {"family": "gaussian"}}
ASSETS = [f"A{number}" for number in range(101)]


@pytest.fixture(scope="module")
def wide(api):
    returns = np.random.default_rng(0).normal(0, 0.01, (len(ASSETS), 120))
    dates = (np.datetime64("2020-01-01") + np.arange(120)).astype(str).tolist()
    body = {"kind": "log_returns", "dates": dates, "series": dict(zip(ASSETS, returns.tolist(), strict=True))}
    return {"dataset_id": api.ok("POST", "/v1/datasets", json=body)["id"], "spec": SPEC}


def model_of_forecast(api, wide):
    return api.run("/v1/forecasts", **wide, scenarios=256)["result"]["model_id"]


def test_the_first_read_gives_the_summary_of_a_model_fitted_alone(live, api, wide):
    id, alone = model_of_forecast(api, wide), api.run("/v1/models", **wide)
    lacking = "SELECT id FROM resources WHERE id = %s AND result IS NULL"
    assert live.sql(lacking, id)
    first = api.read(f"/v1/models/{id}")
    assert (first["result"], first["as_of"]) == (alone["result"], alone["as_of"])
    assert not live.sql(lacking, id) and api.read(f"/v1/models/{id}") == first


def test_a_report_or_an_update_may_be_the_first_to_read_it(api, wide):
    assert api.get(f"/v1/models/{model_of_forecast(api, wide)}/report").status_code == 200
    rows = {"dates": ["2020-04-30"], "series": {asset: [0.01] for asset in ASSETS}}
    updated = api.submit(f"/v1/models/{model_of_forecast(api, wide)}/updates", **rows)
    assert len(updated["result"]["copula"]["kendall_tau"]) == len(ASSETS)

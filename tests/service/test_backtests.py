import csv
import io
import os
import signal

import numpy as np
import pytest
from pytest import approx

from tests.service.client import codes, problem, until
from tests.service.live import LiveService
from tests.service.prices import prices

PATH = "/v1/backtests"
REQUEST = {
    "specs": {"default": {}, "vine": {"copula": {"family": "vine"}}, "=past": {"method": "historical"}},
    "portfolios": [{"name": "equal", "rule": "equal"}, {"name": "least", "rule": "min_variance"}],
    "days": 120,
    "window": 400,
    "reselect_every": 50,
}


@pytest.fixture(scope="module")
def backtest(api, dataset):
    return api.run(PATH, dataset_id=dataset["id"], **REQUEST)


def all_series(api, job):
    asked = [{name: row[name] for name in ("spec", "portfolio", "confidence")} for row in job["result"]["results"]]
    return [api.read(f"{PATH}/{job['id']}/series", **each) for each in asked]


def table(api, path, **query):
    return list(csv.DictReader(io.StringIO(api.get(path, params={"format": "csv", **query}).text)))


def test_one_worker_killed_midway_gives_the_numbers_of_two(live, api, backtest):
    assert len({entry["pid"] for entry in live.logged("step ended", job_id=backtest["id"])}) == 2
    with LiveService(workers=1) as single:
        job = single.start().client.submit(PATH, dataset=prices(), **REQUEST)
        until(lambda: single.logged("step ended", job_id=job["id"]))
        os.kill(single.worker_on(job).pid, signal.SIGKILL)
        job = single.client.wait(PATH, job)
        assert len({entry["pid"] for entry in single.logged("step ended", job_id=job["id"])}) == 2
        assert job["result"] == backtest["result"]
        assert all_series(single.client, job) == all_series(api, backtest)


def test_the_verdict_is_that_of_a_validation_of_the_series(api, backtest):
    row, series = backtest["result"]["results"][0], all_series(api, backtest)[0]
    sent = {name: series[name] for name in ("loss", "var", "es", "pit", "dates", "confidence")}
    verdict = api.submit("/v1/validations", **sent)
    assert (verdict["tests"], verdict["fz0"]) == (row["tests"], approx(row["fz0"]))
    assert row["exceptions"] == np.sum(np.array(series["loss"]) > series["var"])


def test_the_stored_weights_give_the_losses(api, backtest):
    data, path = prices(), f"{PATH}/{backtest['id']}"
    weights = api.read(f"{path}/weights", portfolio="least")
    levels, held = np.array(list(data["series"].values()))[:, -121:], np.array(list(weights["weights"].values()))
    assert weights["dates"] == data["dates"][-120:] and np.ptp(held[0]) > 0.01
    losses = (held * (1 - levels[:, 1:] / levels[:, :-1])).sum(axis=0)
    assert api.read(f"{path}/series", portfolio="least")["loss"] == approx(losses)


def test_tables_come_as_csv_too(api, backtest):
    path = f"{PATH}/{backtest['id']}"
    assert [float(row["var"]) for row in table(api, f"{path}/series", spec="vine")] == api.read(
        f"{path}/series", spec="vine"
    )["var"]
    assert float(table(api, f"{path}/weights")[0]["ZINC"]) == approx(1 / 3)
    rows, results = table(api, f"{path}/summary"), backtest["result"]["results"]
    assert [float(row["overall_p"]) for row in rows] == [result["overall"]["p_value"] for result in results]
    assert [float(row["kupiec_p"]) for row in rows] == [result["tests"]["kupiec"]["p_value"] for result in results]
    assert rows[-1]["spec"] == "'=past"
    group = [
        row for row in api.read(f"{path}/summary")["rows"] if (row["portfolio"], row["confidence"]) == ("equal", 0.95)
    ]
    assert [row["rank"] for row in sorted(group, key=lambda row: row["fz0"])] == [1, 2, 3]


def test_an_unknown_series_lists_the_known_ones(api, backtest):
    assert "default, vine" in problem(api.get(f"{PATH}/{backtest['id']}/series?spec=other"), 422)["detail"]


def test_undated_data_and_a_horizon(api):
    undated = {name: value for name, value in prices().items() if name != "dates"}
    job = api.run(PATH, dataset=undated, specs={"n": {"method": "normal"}}, window=None, horizon=5)
    series = api.read(f"{PATH}/{job['id']}/series")
    assert (series["dates"], len(series["var"])) == (None, 50) and "non_overlapping_periods" in codes(job["result"])


def test_a_long_backtest_shows_progress_lets_a_fit_pass_and_can_be_cancelled(api, dataset):
    job = api.submit(PATH, dataset_id=dataset["id"], days=300, window=250, scenarios=2**20, horizon=3)
    until(lambda: api.read(f"{PATH}/{job['id']}")["progress"] > 0)
    api.run("/v1/models", dataset_id=dataset["id"])
    assert api.read(f"{PATH}/{job['id']}")["status"] == "running"
    assert problem(api.get(f"{PATH}/{job['id']}/series"), 409)["code"] == "not_ready"
    assert api.submit(f"{PATH}/{job['id']}/cancel")["status"] == "cancelled"


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({}, "need 1250 returns, and there are 599"),
        ({"window": 100}, "needs 250 returns"),
        ({"window": 300, "portfolios": [{"name": "x", "weights": {"GOLD": 1}}]}, "GOLD"),
        (
            {"window": 300, "interval": 0.95, "bootstrap_samples": 10_000, "confidence": [0.9999], "scenarios": 2**21},
            "MAX_BACKTEST_SECONDS",
        ),
    ],
)
def test_what_can_be_known_is_refused_at_submission(api, dataset, fields, cause):
    assert cause in api.refusal(PATH, dataset_id=dataset["id"], **fields)["detail"]


def test_the_long_table_labels_every_series_and_counts_the_verdicts_exceptions(api, backtest):
    path = f"{PATH}/{backtest['id']}/table"
    whole, rows = api.read(path), table(api, path)
    assert len(rows) == len(whole["loss"]) == 3 * 2 * 2 * 120 and list(rows[0]) == list(whole)
    assert [row["exception"] for row in rows] == [str(flag) for flag in whole["exception"]]
    assert [row["date"] for row in rows] == whole["date"]
    labels = list(zip(whole["spec"], whole["portfolio"], whole["confidence"], strict=True))
    for verdict, series in zip(backtest["result"]["results"], all_series(api, backtest), strict=True):
        own = np.array([label == (series["spec"], series["portfolio"], series["confidence"]) for label in labels])
        assert np.array(whole["var"])[own].tolist() == series["var"]
        assert np.array(whole["exception"])[own].sum() == verdict["exceptions"]
    assert api.read(path, spec="vine", confidence=0.99)["portfolio"] == ["equal"] * 120 + ["least"] * 120

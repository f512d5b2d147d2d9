"""What a release stored opens in this one, whole and with the same numbers."""

import json
import lzma
from datetime import date, timedelta

import psycopg
import pytest
from pytest import approx

from models.methods.registry import METHODS
from service.operations.schema import migrate
from service.settings import Settings
from service.storage.database import open_service
from tests.service.live import LiveService, new_database
from tests.service.stored_samples import FACTORS, FOLDER

FILES = sorted(FOLDER.glob("*.json.xz"))
REPORTED = {"model": "models", "forecast": "forecasts", "backtest": "backtests", "tail_analysis": "tail-analyses"}


def assert_kept(now, then, place):
    """An answer may have gained fields and notes. Another processor may round differently."""
    if isinstance(then, dict):
        for name in then.keys() - {"message"}:
            assert_kept(now[name], then[name], f"{place}.{name}")
    elif place.endswith(".notes"):
        assert {note["code"] for note in then} <= {note["code"] for note in now}, place
        assert all(note["severity"] in ("warning", "info") and {"assets", "dates"} <= set(note) for note in now), place
    elif isinstance(then, list):
        assert len(now) == len(then), place
        for index, pair in enumerate(zip(now, then, strict=True)):
            assert_kept(*pair, f"{place}[{index}]")
    else:
        assert now == (approx(then, rel=1e-7, abs=1e-12) if isinstance(then, float) else then), place


def test_the_samples_cover_every_method():
    answers = [answer for file in FILES for *_, answer in json.loads(lzma.decompress(file.read_bytes()))["answers"]]
    assert {(answer.get("result") or {}).get("method") for answer in answers} >= set(METHODS)


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.name)
def test_stored_rows_give_the_answers_that_they_gave(live, file):
    stored = json.loads(lzma.decompress(file.read_bytes()))
    with new_database(live.database_url) as url:
        with open_service(Settings(database_url=url)) as service:
            migrate(service.engine, stored["revision"])
        with psycopg.connect(url) as connection:
            connection.execute("SET session_replication_role = replica")  # no triggers, as in a restore
            for table, rows in stored["tables"].items():
                connection.execute(
                    f"INSERT INTO {table} SELECT * FROM json_populate_recordset(null::{table}, %s)", [rows]
                )
            if monitored := "monitors" in stored["tables"]:
                connection.execute("SELECT setval('event_numbers', max(id) + 1000) FROM events")
        with LiveService(database_url=url, workers=int(monitored)) as upgraded:
            api = upgraded.start().client
            for method, path, body, answer in stored["answers"]:
                assert_kept(api.ok(method, path, json=body), answer, path)
            newest = {row["kind"]: row["id"] for row in json.loads(stored["tables"]["resources"])}
            for kind, path in REPORTED.items():
                assert api.get(f"/v1/{path}/{newest[kind]}/report").status_code == 200
            backtest = api.get(f"/v1/backtests/{newest['backtest']}/report").text
            assert ("made no overall judgement" in backtest) == file.name.startswith("1.0.0")
            assert_chains_go_on(api, stored["answers"])
            if monitored:
                assert_monitor_goes_on(api, "/v1/monitors/desk")


def assert_monitor_goes_on(api, path):
    """A new day is judged against the stored forecast."""
    before, day = api.read(path), "2021-01-11"
    api.submit(f"{path}/prices", dates=[day], series={asset: [None] for asset in FACTORS} | {"ZINC": [100]})
    after = api.read(path, wait=60)
    assert after["as_of"] == day
    assert [row["previous_var"] for row in after["latest"]] == [row["var"] for row in before["latest"]]


def assert_chains_go_on(api, answers):
    """The latest stored model is found and updated, and the answers of that model stay as they were."""
    latest = api.read("/v1/models", order="as_of", limit=1)["items"][0]
    path = f"/v1/models/{latest['id']}"
    before = api.read(path)
    assert "parent_id" in before["request"]
    assert latest["as_of"] == before["result"]["as_of"]
    day = str(date.fromisoformat(latest["as_of"]) + timedelta(1))
    assert api.submit(f"{path}/updates", dates=[day], series=before["request"]["series"])["as_of"] == day
    for method, asked, body, answer in answers:
        if asked.startswith(path):
            assert_kept(api.ok(method, asked, json=body), answer, asked)

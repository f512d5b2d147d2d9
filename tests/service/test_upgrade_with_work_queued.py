"""A release was stopped with keys made and work queued. This one takes both over.

To write a release's sample, run this file from that release's folder: PYTHONPATH=.:client python THIS_FILE 1.1.0
"""

import hashlib
import json
import lzma
import sys
from pathlib import Path

import psycopg
import pytest
from pytest import approx

from service.operations.schema import migrate
from service.settings import Settings
from service.storage.database import open_service
from tests.service.client import Client, problem
from tests.service.desks import DATA, DAYS, FIRM, QUICK, day
from tests.service.live import LiveService, new_database
from tests.service.prices import rows

FOLDER = Path(__file__).with_name("stored") / "queued"
KEYS = {name: f"tg_{name:x<43}" for name in ("write", "read", "revoked")}
MONITOR = "/v1/monitors/desk"
SAMPLE = {"dataset": rows(DATA, 0, 150), "portfolios": [FIRM]}
JOBS = {
    "/v1/forecasts": SAMPLE | {"spec": {"method": "normal"}},
    "/v1/backtests": SAMPLE | {"specs": {"normal": {"method": "normal"}}, "days": 25, "window": 100},
}


def submit(api, path):
    return api.ok("POST", path, json=JOBS[path], headers={"Idempotency-Key": path})


def figures(api, jobs):
    """Those of the queued work, once it is done."""
    forecast, backtest = (api.wait(path, jobs[path]) for path in JOBS)
    assert api.read(MONITOR, wait=60)["as_of"] == DAYS[151]
    return [
        *(row["var"] for row in forecast["result"]["results"]),
        *api.read(f"/v1/backtests/{backtest['id']}/table")["var"],
        *(row[figure] for row in api.read(f"{MONITOR}/history")["items"] for figure in ("var", "loss", "limit_use")),
    ]


@pytest.mark.parametrize("release", ["1.1.0"])
def test_keys_keep_their_rights_and_queued_work_ends_as_it_would_have(live, release):
    stored = json.loads(lzma.decompress((FOLDER / f"{release}.json.xz").read_bytes()))
    with new_database(live.database_url) as url:
        with open_service(Settings(database_url=url)) as service:
            migrate(service.engine, stored["revision"])
        with psycopg.connect(url) as connection:
            connection.execute("SET session_replication_role = replica")  # no triggers, as in a restore
            for table, content in stored["tables"].items():
                values = f"OVERRIDING SYSTEM VALUE SELECT * FROM json_populate_recordset(null::{table}, %s)"
                # The migrations have written some of the rows already.
                connection.execute(f"INSERT INTO {table} {values} ON CONFLICT DO NOTHING", [content])
            for sequence, last in stored["sequences"]:
                connection.execute("SELECT setval(%s, %s)", [sequence, last])
        with (
            LiveService(database_url=url, workers=1) as upgraded,
            Client(upgraded.start().url, KEYS["write"]) as writer,
            Client(upgraded.url, KEYS["read"]) as reader,
            Client(upgraded.url, KEYS["revoked"]) as revoked,
        ):
            assert figures(reader, stored["jobs"]) == approx(stored["figures"])
            assert [submit(writer, path)["id"] for path in JOBS] == [stored["jobs"][path]["id"] for path in JOBS]
            problem(reader.post(f"{MONITOR}/prices", json=day(152)), 403)
            problem(revoked.get(MONITOR), 401)
            writer.submit(f"{MONITOR}/prices", **day(152))
            assert [entry["key"] for entry in reader.read("/v1/audit")["items"]] == ["write"]


def write_sample(name):
    with LiveService(workers=1) as live, Client(live.start().url, KEYS["write"]) as api:
        for key, secret in KEYS.items():
            live.run("keys", "create", key, f"--scope={'read' if key == 'read' else 'write'}")
            live.sql("UPDATE api_keys SET digest = %s WHERE name = %s", hashlib.sha256(secret.encode()).digest(), key)
        live.run("keys", "revoke", live.sql("SELECT id FROM api_keys WHERE name = 'revoked'")[0][0])
        limits = [{"portfolio": "firm", "confidence": 0.9, "limit": 100}]
        api.submit("/v1/monitors", name="desk", limits=limits, start=DAYS[147], **SAMPLE, **QUICK)
        api.read(MONITOR, wait=60)

        restart(live, workers=0)
        jobs = {path: {"id": submit(api, path)["id"]} for path in JOBS}
        api.ok("PUT", f"{MONITOR}/portfolios/firm", json={"quantities": {"ZINC": 200}})
        api.submit(f"{MONITOR}/prices", **rows(DATA, 150, 152))
        api.submit(f"{MONITOR}/prices", **day(148, "ZINC", times=1.01), revise=True)
        tables = live.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
        contents = {table: live.sql(f"SELECT json_agg({table})::text FROM {table}")[0][0] for (table,) in tables}
        document = {
            "revision": json.loads(contents.pop("alembic_version"))[0]["version_num"],
            "tables": contents,
            "sequences": live.sql("SELECT sequencename, last_value FROM pg_sequences WHERE last_value IS NOT NULL"),
            "jobs": jobs,
        }

        restart(live, workers=1)
        document["figures"] = figures(api, jobs)
    with (FOLDER / f"{name}.json.xz").open("xb") as file:
        file.write(lzma.compress(json.dumps(document).encode()))


def restart(live, workers):
    live.stop()
    live.settings["workers"] = workers
    live.start()


if __name__ == "__main__":
    write_sample(sys.argv[1])

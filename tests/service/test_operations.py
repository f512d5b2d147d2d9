"""Metrics, logs, pruning, backups, and the embedded database's whereabouts."""

import os
import subprocess
import sys
from pathlib import Path
from uuid import uuid4

import psycopg
import pytest
from prometheus_client.parser import text_string_to_metric_families

from service.operations.embedded import embedded_postgres
from service.settings import Settings
from tests.service.client import until
from tests.service.live import ROOT, LiveService, tailgauge
from tests.service.prices import prices, rows


def metric(api, name, **labels):
    samples = [
        sample for family in text_string_to_metric_families(api.get("/metrics").text) for sample in family.samples
    ]
    return sum(sample.value for sample in samples if sample.name == name and sample.labels.items() >= labels.items())


def test_metrics_show_the_queue_the_outcomes_and_latency_by_route(api, dataset, tmp_path):
    succeeded = metric(api, "tailgauge_job_seconds_count", kind="model", status="succeeded")
    held = {"name": f"rig:hold:{tmp_path / 'go'}", "dataset_id": dataset["id"]}
    jobs = [api.submit("/v1/models", **held) for _ in range(3)]
    until(lambda: metric(api, "tailgauge_jobs", kind="model", status="running") == 2)
    assert metric(api, "tailgauge_queue_depth") == metric(api, "tailgauge_jobs", status="queued") == 1
    assert metric(api, "tailgauge_oldest_job_seconds", kind="model", status="queued") > 0
    until(lambda: metric(api, "tailgauge_workers") == 2)
    (tmp_path / "go").touch()
    for job in jobs:
        api.wait("/v1/models", job)
    assert metric(api, "tailgauge_job_seconds_count", kind="model", status="succeeded") >= succeeded + 3
    assert metric(api, "tailgauge_request_seconds_count", method="GET", route="/v1/models/{id}", status="200") >= 3
    assert jobs[0]["id"] not in api.get("/metrics").text


def test_the_log_leads_from_a_request_to_its_job(live, api, dataset):
    request_id = str(uuid4())
    response = api.post("/v1/models", json={"dataset_id": dataset["id"]}, headers={"X-Request-ID": request_id})
    assert response.headers["x-request-id"] == request_id
    (entry,) = until(lambda: live.logged("request", request_id=request_id))
    assert (entry["status"], entry["location"]) == (202, response.headers["location"])
    until(lambda: live.logged("step ended", job_id=response.json()["id"], outcome="succeeded"))


def test_what_a_user_sends_stays_text_in_the_log_and_out_of_headers(live, api):
    response = api.get('/v1/x%0A{"forged":1}', headers={"X-Request-ID": "<b>a b</b>"})
    assert response.headers["x-request-id"].isalnum()
    until(lambda: live.logged("request", path='/v1/x\n{"forged":1}'))


def test_prune_deletes_old_results_but_not_what_newer_ones_need(live, api):
    data = prices()
    old = api.run("/v1/forecasts", dataset=data)
    needed = api.run("/v1/models", dataset=data)
    parent = api.run("/v1/models", dataset=data | rows(data, 0, 599))
    stay = [
        f"forecasts/{api.run('/v1/forecasts', model_id=needed['id'])['id']}",
        f"models/{api.submit('/v1/models/' + parent['id'] + '/updates', **rows(data, 599, 600))['id']}",
    ]
    spared = [f"models/{needed['id']}", f"datasets/{needed['request']['dataset_id']}"]
    results = [f"forecasts/{old['id']}", f"models/{old['result']['model_id']}", f"models/{parent['id']}"]
    dataset = f"datasets/{old['request']['dataset_id']}"
    aged = [path.partition("/")[2] for path in (*spared, *results, dataset)]
    live.sql("UPDATE resources SET finished_at = now() - interval '40 days' WHERE id::text = ANY(%s)", aged)

    def present():
        return [path for path in (*stay, *spared, *results, dataset) if api.get(f"/v1/{path}").is_success]

    assert "dataset: 1, forecast: 1, model: 2" in live.run("prune", "--older-than=30", "--datasets", "--dry-run")
    assert present() == [*stay, *spared, *results, dataset]
    live.run("prune", "--older-than=30")
    assert present() == [*stay, *spared, dataset]
    assert api.risk({"id": stay[1].partition("/")[2]})["as_of"] == data["dates"][-1]


def test_a_backup_of_a_running_service_restores_its_results_and_its_unfinished_jobs(live, api, model, tmp_path):
    request = {"name": f"rig:hold:{tmp_path / 'go'}", "dataset_id": model["request"]["dataset_id"]}
    running = api.submit("/v1/models", **request)
    live.worker_on(running)
    live.run("backup", tmp_path / "backup")
    (tmp_path / "go").touch()
    (tmp_path / "torn").write_bytes((tmp_path / "backup").read_bytes()[:-1000])
    assert "not empty" in tailgauge("restore", tmp_path / "backup", **live.settings).stderr
    with LiveService(workers=1) as copy:
        assert "not a whole backup" in tailgauge("restore", tmp_path / "torn", **copy.settings).stderr
        copy.run("restore", tmp_path / "backup")
        restored = copy.start().client
        assert restored.read(f"/v1/models/{model['id']}") == model
        assert restored.risk(model) == api.risk(model)
        assert restored.wait("/v1/models", running)["result"] == api.wait("/v1/models", running)["result"]


@pytest.mark.parametrize("name", ["a b's é", "long, " * 30], ids=["spaces", "long"])
def test_the_embedded_database_runs_in_an_awkward_folder_behind_a_private_socket(folder, name):
    with embedded_postgres(folder / name) as database, psycopg.connect(database.url) as connection:
        assert connection.execute("SHOW listen_addresses").fetchone() == ("",)
        sockets = Path(connection.info.host)
        assert sockets.stat().st_mode & 0o077 == 0
    assert not (sockets / ".s.PGSQL.5432").exists()


AS_AN_ORDINARY_USER = """
import os, pathlib, sys, psycopg
from service.embedded import embedded_postgres
os.setgroups([]); os.setgid(65534); os.setuid(65534)
with embedded_postgres(pathlib.Path(sys.argv[1])) as database:
    print(psycopg.connect(database.url).execute("SELECT 6 * 7").fetchone()[0])
"""


@pytest.mark.skipif(os.geteuid() != 0, reason="the other tests already run it as an ordinary user")
def test_the_embedded_database_runs_as_an_ordinary_user(live, folder):
    os.chown(folder, 65534, 65534)
    done = subprocess.run([sys.executable, "-c", AS_AN_ORDINARY_USER, folder / "data"], capture_output=True, text=True)
    assert done.stdout == "42\n", done.stderr


def test_the_settings_page_lists_every_setting():
    page = (ROOT / "docs" / "settings.md").read_text()
    assert [name for name in Settings.model_fields if f"`{name.upper()}`" not in page] == []

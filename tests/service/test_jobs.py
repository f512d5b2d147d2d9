"""How jobs wait, progress, fail and are cancelled."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime
from uuid import UUID

import httpx
import pytest

from service.jobs import steps
from service.jobs.queue_entries import FINAL
from tests.service.client import problem, until
from tests.service.rigged import submit_parts

MODELS = "/v1/models"


@pytest.fixture
def held(api, dataset, tmp_path):
    """A fit that is under way, and the call that lets it go on."""
    release = tmp_path / "go"
    job = api.submit(MODELS, name=f"rig:hold:{release}", dataset_id=dataset["id"])
    until(lambda: api.read(f"{MODELS}/{job['id']}")["progress"] > 0)
    yield job, release.touch
    release.touch()


def test_a_job_is_accepted_at_once_and_ends_with_its_times(api, dataset):
    response = api.post(MODELS, json={"dataset_id": dataset["id"]})
    job = response.json()
    assert (response.status_code, response.headers["location"]) == (202, f"{MODELS}/{job['id']}")
    assert (job["status"], job["progress"], job["result"], job["started_at"]) == ("queued", 0, None, None)
    job = api.wait(MODELS, job)
    times = [datetime.fromisoformat(job[f"{event}_at"]) for event in ("created", "started", "finished")]
    assert (job["status"], job["progress"], job["error"], times) == ("succeeded", 1, None, sorted(times))


def test_a_running_model_is_not_ready_and_its_etag_changes_when_it_is(api, held):
    job, release = held
    running = api.get(f"{MODELS}/{job['id']}", params={"wait": 0.1})
    assert running.json()["status"] == "running"
    assert api.refusal(f"{MODELS}/{job['id']}/risk", 409)["code"] == "not_ready"
    assert api.refusal("/v1/forecasts", 409, model_id=job["id"])["code"] == "not_ready"
    release()
    ended = api.get(f"{MODELS}/{job['id']}", params={"wait": 30}, headers={"If-None-Match": running.headers["etag"]})
    assert ended.json()["status"] == "succeeded"


def test_200_waiting_clients_hold_few_connections_and_wake_together(live, held):
    job, release = held

    async def wait_in_numbers():
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=0)
        async with httpx.AsyncClient(base_url=live.url, limits=limits, timeout=90, trust_env=False) as client:
            answers = asyncio.gather(*(client.get(f"{MODELS}/{job['id']}?wait=60") for _ in range(200)))
            while len(live.child("api").net_connections("tcp")) < 200:
                await asyncio.sleep(0.1)
            await asyncio.sleep(0.5)
            assert live.sql("SELECT count(*) FROM pg_stat_activity WHERE datname = current_database()")[0][0] < 30
            assert live.child("api").num_threads() < 60
            release()
            return await answers

    started = time.monotonic()
    assert {answer.json()["status"] for answer in asyncio.run(wait_in_numbers())} == {"succeeded"}
    assert time.monotonic() - started < 10  # sooner than a waiter would look again by itself


def test_cancel_frees_the_worker_and_may_be_repeated(live, api, held, model):
    job, _ = held
    for _ in range(2):
        assert api.submit(f"{MODELS}/{job['id']}/cancel")["status"] == "cancelled"
    until(lambda: live.logged("step ended", job_id=job["id"], outcome="stopped"), seconds=5)
    assert api.refusal(f"{MODELS}/{model['id']}/cancel", 409)["code"] == "already_ended"


def test_a_step_that_ignores_its_cancellation_loses_its_process(live, api, dataset):
    job = api.submit(MODELS, name="rig:deaf", dataset_id=dataset["id"])
    worker = live.worker_on(job)
    api.submit(f"{MODELS}/{job['id']}/cancel")
    until(lambda: not worker.is_running(), seconds=10)
    assert api.read(f"{MODELS}/{job['id']}")["status"] == "cancelled"


def test_a_failed_fit_gives_its_cause_and_is_not_tried_again(live, api, dataset):
    job = api.wait(MODELS, api.submit(MODELS, name="rig:unfit", dataset_id=dataset["id"]))
    assert (job["status"], job["error"]) == ("failed", {"code": "no_convergence", "detail": "ZINC did not converge."})
    assert len(live.logged("step started", job_id=job["id"])) == 1
    assert "did not converge" in api.refusal(f"{MODELS}/{job['id']}/risk", 409)["detail"]


def test_a_bug_fails_the_job_and_keeps_its_details_in_the_log(live, api, dataset):
    job = api.wait(MODELS, api.submit(MODELS, name="rig:bug", dataset_id=dataset["id"]))
    assert (job["error"]["code"], "private" in job["error"]["detail"]) == ("internal_error", False)
    assert "a private detail" in live.logged("step raised an unexpected error", job_id=job["id"])[0]["exception"]


def test_parts_spread_over_workers_and_finish_once_in_order(live, api):
    job, seen = submit_parts(live, 12, seconds=0.2), []
    while (state := api.read(f"{MODELS}/{job['id']}", wait=0.1))["status"] != "succeeded":
        assert state["status"] in ("queued", "running")
        seen.append(state["progress"])
    assert state["result"] == {"parts": [f"part {index}" for index in range(12)]}
    assert seen == sorted(seen) and len(set(seen)) > 3
    steps = live.logged("step started", job_id=job["id"])
    assert sorted(step["step"] for step in steps) == list(range(-1, 12))
    assert len({step["pid"] for step in steps}) == 2


def test_a_short_fit_overtakes_queued_parts_and_cancel_clears_them(live, api, dataset):
    job = submit_parts(live, 200, seconds=0.5)
    api.run(MODELS, dataset_id=dataset["id"])
    assert api.submit(f"{MODELS}/{job['id']}/cancel")["progress"] < 0.5
    left = "SELECT FROM procrastinate_jobs WHERE args->>'job_id' = %s"
    until(lambda: not live.sql(left, job["id"]), seconds=5)


@pytest.mark.parametrize("queue", ["flood", "default"], ids=["in its key's queue", "as release 1.0.0 queued it"])
def test_one_keys_backlog_runs_and_does_not_starve_another_key(live, api, queue):
    flood = submit_parts(live, 500, seconds=0.1, owner="flood")
    live.sql("UPDATE procrastinate_jobs SET queue_name = %s WHERE args->>'job_id' = %s", queue, flood["id"])
    before = len(live.logged("step started", job_id=flood["id"]))
    other = submit_parts(live, 6, seconds=0.1, owner="other")
    assert api.wait(MODELS, other)["status"] == "succeeded"
    assert api.submit(f"{MODELS}/{flood['id']}/cancel")["progress"] < 0.5
    assert len(live.logged("step started", job_id=flood["id"])) > before


def test_a_progress_report_neither_waits_for_a_lock_nor_counts_for_an_old_ticket(live, held):
    job, _ = held
    ((ticket,),) = live.sql("SELECT ticket FROM job_steps WHERE job_id = %s", job["id"])
    step = steps.Step(UUID(job["id"]), FINAL, ticket)
    with live.service() as service, service.engine.connect() as reporter:
        with service.engine.begin() as holder:
            assert steps.lock(holder, step)
            assert steps.report(reporter, step, 0.0)
        assert not steps.report(reporter, replace(step, ticket=ticket - 1), 0.99)
        assert not reporter.connection.driver_connection.autocommit
    assert live.client.read(f"{MODELS}/{job['id']}")["progress"] < 0.99


def test_a_failed_part_fails_the_job(live, api):
    job = api.wait(MODELS, submit_parts(live, 50, seconds=0.05, failing=2))
    assert job["error"] == {"code": "part_failed", "detail": "Part 2 failed."}
    assert live.sql("SELECT FROM job_steps WHERE job_id = %s", job["id"]) == []


def test_cancel_and_delete_racing_with_completion_leave_one_consistent_ending(live, api, dataset):
    request = {"dataset_id": dataset["id"], "spec": {"method": "historical"}}
    expected = api.run("/v1/forecasts", **request)["result"]["results"]

    def race(number):
        job = api.submit("/v1/forecasts", name=f"race {number}", **request)
        path = f"/v1/forecasts/{job['id']}"
        time.sleep(number * 0.002)
        if number % 2:
            assert api.delete(path).status_code == 204
            return problem(api.get(path), 404)
        cancelled = api.post(f"{path}/cancel").status_code
        job, models = api.wait("/v1/forecasts", job), api.read(MODELS, name=f"race {number}")["items"]
        if cancelled == 200:
            assert (job["status"], job["result"], models) == ("cancelled", None, [])
        else:
            assert (cancelled, job["result"]["results"], len(models)) == (409, expected, 1)
        return job

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(race, range(40)))
    until(lambda: not live.sql("SELECT FROM procrastinate_jobs WHERE status = 'todo'"), seconds=10)

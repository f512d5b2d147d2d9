"""After each fault, every accepted job ends once, with the numbers of an undisturbed run."""

import signal
import time
from contextlib import contextmanager, suppress

import httpx
import psutil
import pytest

from tests.service.client import problem, until
from tests.service.desks import DAYS, Desk, day
from tests.service.live import LiveService, free_port, is_alive, tailgauge
from tests.service.prices import prices
from tests.service.rigged import submit_parts

FORECASTS = "/v1/forecasts"
INTERRUPTED = "step interrupted: the database is unavailable"


@pytest.fixture(scope="module")
def service():
    with LiveService(embedded=True, shutdown_seconds=0.5, stall_seconds=4) as live:
        yield live.start()


@pytest.fixture(scope="module")
def undisturbed(service):
    return service.client.run(FORECASTS, dataset=prices())


class Load:
    """Forecasts that stop in the middle of their fit until they are released."""

    def __init__(self, service, undisturbed, release):
        self.service, self.undisturbed, self.release = service, undisturbed, release
        self.name = f"rig:hold:{release}"
        self.jobs = []

    def submit(self, count):
        request = self.undisturbed["request"] | {"name": self.name}
        self.jobs += [self.service.client.submit(FORECASTS, **request) for _ in range(count)]
        until(lambda: self.service.client.read(f"{FORECASTS}/{self.jobs[0]['id']}")["progress"] > 0)

    def check(self):
        self.release.touch()
        for job in self.jobs:
            ended = self.service.client.wait(FORECASTS, job, seconds=60)
            assert ended["status"] == "succeeded", ended["error"]
            assert ended["result"]["results"] == self.undisturbed["result"]["results"]
        assert len(self.service.client.read("/v1/models", name=self.name)["items"]) == len(self.jobs)


@pytest.fixture
def load(service, undisturbed, tmp_path):
    yield Load(service, undisturbed, tmp_path / "go")
    (tmp_path / "go").touch()


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def postmaster(service):
    pid_file = service.settings["data_dir"] / "postgres" / "postmaster.pid"
    return psutil.Process(int(pid_file.read_text().partition("\n")[0]))


def test_a_worker_killed_mid_fit_is_replaced_and_its_job_retried(service, load):
    load.submit(3)
    worker, started = service.worker_on(load.jobs[0]), len(service.logged("process started"))
    worker.kill()
    load.check()
    assert len(service.logged("step started", job_id=load.jobs[0]["id"])) == 2
    assert len(service.logged("process started")) == started + 1


def test_a_worker_killed_amid_parts_costs_only_its_own_part(service):
    job = submit_parts(service, 8, seconds=0.4)
    until(lambda: service.client.read(f"/v1/models/{job['id']}")["progress"] > 0.3)
    service.worker_on(job).kill()
    assert service.client.wait("/v1/models", job)["result"] == {"parts": [f"part {index}" for index in range(8)]}
    assert len(service.logged("step started", job_id=job["id"])) <= 8 + 1 + 1


def test_a_worker_killed_mid_backtest_changes_no_number(service, tmp_path):
    api, request = service.client, {"dataset": prices(), "specs": {"default": {}}, "days": 60, "window": 500}
    job = api.submit("/v1/backtests", name=f"rig:hold:{tmp_path / 'go'}", **request)
    until(lambda: api.read(f"/v1/backtests/{job['id']}")["progress"] > 0)
    service.worker_on(job).kill()
    (tmp_path / "go").touch()
    assert api.wait("/v1/backtests", job)["result"] == api.run("/v1/backtests", **request)["result"]
    assert len(service.logged("step queued again", job_id=job["id"])) == 1


@contextmanager
def thawed_afterwards(service, worker, job):
    """On waking, the worker must give up its step."""
    try:
        yield
    finally:
        worker.resume()
    its = {"job_id": job["id"], "pid": worker.pid}
    until(lambda: service.logged(INTERRUPTED, **its) or service.logged("step ended", outcome="stopped", **its))


def test_a_frozen_workers_step_goes_to_another_and_it_stores_nothing_on_waking(service, load):
    load.submit(1)
    worker = service.worker_on(load.jobs[0])
    worker.suspend()
    with thawed_afterwards(service, worker, load.jobs[0]):
        load.check()
    load.check()
    assert service.logged("worker is frozen; taking its step back", job_id=load.jobs[0]["id"])


def test_a_worker_frozen_while_it_stores_a_result_holds_up_no_other_job(service, undisturbed, tmp_path):
    api, name = service.client, f"rig:freeze:{tmp_path / 'frozen'}"
    job = api.submit(FORECASTS, **undisturbed["request"] | {"name": name})
    worker = service.worker_on(job)
    until(lambda: worker.status() == psutil.STATUS_STOPPED)
    with thawed_afterwards(service, worker, job):
        other = api.run(FORECASTS, **undisturbed["request"])  # its ending counts in a row that the frozen one locked
        assert api.wait(FORECASTS, job)["result"]["results"] == undisturbed["result"]["results"]
    assert len(service.logged("step started", job_id=other["id"])) == 1
    assert len(api.read("/v1/models", name=name)["items"]) == 1


def test_the_api_killed_is_replaced(service, load):
    load.submit(3)
    service.child("api").kill()
    service.await_ready()
    load.check()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL], ids=["stopped", "killed"])
def test_postgres_restarted_under_load_gives_503_and_then_recovers(service, load, stop):
    load.submit(4)
    database, supervisor = postmaster(service), service.family()[0]
    supervisor.suspend()  # keeps the database down for as long as the test looks
    try:
        database.send_signal(stop)
        until(lambda: not is_alive(database))
        until(lambda: service.client.get("/readyz").status_code == 503)
        for response in (service.client.get(FORECASTS), service.client.post(FORECASTS, json={"dataset": prices()})):
            assert problem(response, 503)["code"] == "database_unavailable"
            assert int(response.headers["retry-after"]) > 0
        assert service.client.get("/healthz").status_code == 200
    finally:
        supervisor.resume()
    service.await_ready()
    load.submit(1)
    load.check()


def test_all_of_serve_killed_resumes_from_its_folder_and_keeps_finished_parts(service, load):
    parted = submit_parts(service, 10, seconds=0.3)
    done = "SELECT index FROM job_steps WHERE job_id = %s AND result IS NOT NULL"
    finished = until(lambda: service.sql(done, parted["id"]))
    load.submit(3)
    kill(service.family())
    service.process.wait()
    service.start()
    load.check()
    assert len(service.client.wait("/v1/models", parted)["result"]["parts"]) == 10
    assert len(service.logged("step started", job_id=parted["id"], step=finished[0][0])) == 1


def test_the_supervisor_killed_alone_leaves_no_process_behind(service, load):
    load.submit(2)
    family = service.family()
    service.process.kill()
    service.process.wait()
    until(lambda: not any(map(is_alive, family)), seconds=20)
    service.start()
    load.check()


def test_sigterm_hands_running_jobs_back_and_stops_everything(service, load):
    load.submit(3)
    family, started = service.family(), time.monotonic()
    service.stop()
    assert (service.process.returncode, time.monotonic() - started < 10) == (0, True)
    assert not any(map(is_alive, family))
    with pytest.raises(httpx.TransportError):
        service.client.get("/healthz")
    load.release.touch()
    service.start()
    load.check()
    assert not service.logged("step queued again", job_id=load.jobs[0]["id"])


def test_a_second_serve_on_the_folder_is_refused_and_harms_nothing(service, load):
    load.submit(1)
    second = tailgauge("serve", **service.settings | {"port": free_port()})
    assert (second.returncode, "in use" in second.stderr) == (1, True)
    load.check()


def test_a_step_whose_ticket_is_lost_is_queued_again(service, load):
    load.submit(4)
    assert service.sql("DELETE FROM procrastinate_jobs WHERE status = 'todo' RETURNING id")
    load.check()


def test_jobs_that_kill_their_worker_or_run_too_long_fail_with_the_cause():
    with LiveService(job_seconds=2, job_attempts=3) as live:
        api = live.start().client
        jobs = [api.submit("/v1/models", name=name, dataset=prices()) for name in ("rig:crash", "rig:deaf")]
        assert [api.wait("/v1/models", job)["error"]["code"] for job in jobs] == ["worker_lost", "time_limit"]
        assert [len(live.logged("step started", job_id=job["id"])) for job in jobs] == [3, 2]
        api.run("/v1/models", dataset=prices(), spec={"method": "historical"})


def test_a_monitor_loses_and_doubles_no_day_whatever_is_killed(service):
    settings = {"start": DAYS[60], "limits": [{"portfolio": "firm", "confidence": 0.9, "limit": 100}]}
    calm = Desk(service.client, **settings)
    writes = [
        day(150),
        day(151, "ZINC"),
        day(151),
        day(152, times=1.1),
        day(153),
        day(152) | {"revise": True},
        day(154),
    ]
    for write in writes:
        calm.send(write)
    expected = calm.history(revision="all"), calm.events()
    steps = len(service.logged("step started", kind="monitor_update"))
    desk = Desk(service.client, **settings)
    for write in writes[:4]:
        desk.send(write)
    psutil.Process(until(lambda: service.logged("step started", kind="monitor_update")[steps:])[-1]["pid"]).kill()
    until(lambda: service.client.read(desk.path)["as_of"])
    for write in writes[4:]:
        desk.send(write)
    kill(service.family())
    service.process.wait()
    service.start()
    assert (desk.history(revision="all"), desk.events()) == expected

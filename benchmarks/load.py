"""Reads among 100,000 jobs, 200 waiting clients, and the load on Postgres: python -m benchmarks.load"""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from statistics import median

import httpx
import psutil
import psycopg

from benchmarks.panels import as_dataset, packaged
from benchmarks.serving import Subject, serving
from benchmarks.tables import header, row
from cli.client import Json
from service.operations.embedded import running_url

JOBS, WAITERS, QUICK_JOBS = 100_000, 200, 300

_COPY = """
INSERT INTO resources (id, kind, name, owner, status, progress, version, request, result, created_at, finished_at)
SELECT gen_random_uuid(), kind, 'book ' || n %% 500, owner, status, progress, version, request, result,
       created_at - n * interval '1 second', finished_at
FROM resources, generate_series(%s::int, %s::int) AS n WHERE id = %s
"""


def reads(subject: Subject, job: Json) -> dict[str, float]:
    """Median milliseconds."""
    client, path = subject.client, f"/v1/forecasts/{job['id']}"
    oldest = f"{int((time.time() - 0.95 * JOBS) * 1e6)}-{'f' * 32}"
    requests = {
        "Poll a job": (path, {}),
        "Poll with `If-None-Match`": (path, {"If-None-Match": client.get(path).headers["etag"]}),
        "List the newest 50": ("/v1/forecasts", {}),
        "List the newest of a name": ("/v1/forecasts?name=book%207&limit=1", {}),
        "List by a status that none has": ("/v1/forecasts?status=running", {}),
        "List from a cursor a day back": (f"/v1/forecasts?cursor={oldest}", {}),
    }
    return {
        label: 1e3 * median(client.get(url, headers=headers).elapsed.total_seconds() for _ in range(200))
        for label, (url, headers) in requests.items()
    }


def waiting(subject: Subject, database: psycopg.Connection, data: Json) -> None:
    def connections() -> int:
        others = "SELECT count(*) - 1 FROM pg_stat_activity WHERE backend_type = 'client backend'"
        return int(database.execute(others).fetchall()[0][0])

    job = subject.client.call("POST", "/v1/backtests", json=data | {"days": 1000, "scenarios": 2**20})
    url, limits = f"/v1/backtests/{job['id']}", httpx.Limits(max_connections=None)
    with httpx.Client(base_url=subject.client.base_url, limits=limits, timeout=90, trust_env=False) as client:
        with ThreadPoolExecutor(WAITERS) as pool:
            waits = [pool.submit(client.get, url, params={"wait": 60}) for _ in range(WAITERS)]
            time.sleep(5)
            held, start = connections(), time.perf_counter()
            assert not any(wait.done() for wait in waits)
            subject.client.call("POST", f"{url}/cancel")
            assert all(wait.result().json()["status"] == "cancelled" for wait in waits)
        woken = time.perf_counter() - start
    header("Clients waiting", "Database connections, the workers' included", "All answered after the job's end")
    row(WAITERS, held, f"{woken:.2f} s")


def postgres_seconds(subject: Subject) -> float:
    server = psutil.Process(int(next(subject.data_dir.rglob("postmaster.pid")).read_text().split()[0]))
    total = sum(server.cpu_times()[:4])
    for backend in server.children():
        with suppress(psutil.NoSuchProcess):
            total += sum(backend.cpu_times()[:2])
    return float(total)


def database_cost(subject: Subject, database: psycopg.Connection, data: Json) -> None:
    def state() -> tuple[float, int]:
        written = database.execute("SELECT pg_current_wal_lsn() - '0/0'").fetchall()[0][0]
        return postgres_seconds(subject), int(written)

    header("Work", "Steps", "Worker ms a step", "Postgres CPU ms a step", "Log kB a step")
    for label, path, request, count in (
        ("Default forecast, 5 assets × 2,000 days", "/v1/forecasts", data, QUICK_JOBS),
        ("Chunks of its backtest", "/v1/backtests", data | {"days": 1000}, 3),
    ):
        (seconds, written), earlier = state(), len(subject.logged("step ended"))
        for _ in range(count):
            subject.run(path, request)
        steps, (later, more) = subject.logged("step ended")[earlier:], state()
        working = sum(step["seconds"] for step in steps)
        each = (1e3 * working, 1e3 * (later - seconds), (more - written) / 1e3)
        row(label, len(steps), *(f"{total / len(steps):.0f}" for total in each))


def main() -> None:
    with serving(workers=2) as subject, psycopg.connect(running_url(subject.data_dir), autocommit=True) as database:
        data = {"dataset_id": subject.upload(as_dataset(packaged(5, 2000)))}
        job = subject.run("/v1/forecasts", data)
        database_cost(subject, database, data)  # first, since the upkeep of 100,000 new rows would count in it
        database.execute(_COPY, (1, 1000 - QUICK_JOBS, job["id"]))
        few = reads(subject, job)
        database.execute(_COPY, (1001, JOBS, job["id"]))
        database.execute("ANALYZE")
        header("Median ms", "1,000 jobs", f"{JOBS:,} jobs", "Ratio")
        for label, milliseconds in reads(subject, job).items():
            row(label, f"{few[label]:.2f}", f"{milliseconds:.2f}", f"{milliseconds / few[label]:.2f}")
        waiting(subject, database, data)


if __name__ == "__main__":
    main()

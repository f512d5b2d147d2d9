"""A throwaway service for benchmarks to measure."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import median
from typing import TypeVar

import psutil
from prometheus_client.parser import text_string_to_metric_families
from pydantic import SecretStr

from cli.client import Json
from cli.throwaway import Throwaway, throwaway_service
from service.operations.embedded import running_url
from service.operations.keys import create_key
from service.settings import Settings
from service.storage.database import open_service

T = TypeVar("T")


class Subject(Throwaway):
    """The service under test."""

    def upload(self, dataset: Json) -> str:
        return str(self.client.call("POST", "/v1/datasets", json=dataset)["id"])

    def run(self, path: str, request: Json) -> Json:
        """Submit a job, and return it once it has succeeded."""
        job = self.client.call("POST", path, json=request)
        while job["status"] in ("queued", "running"):
            job = self.client.call("GET", f"{path}/{job['id']}", params={"wait": 30})
        if job["status"] != "succeeded":
            sys.exit(f"{path} failed: {job['error']}")
        return job

    def authorization(self, name: str) -> dict[str, str]:
        """The header of a new key. From the first one on, every request needs a key."""
        settings = Settings(database_url=SecretStr(running_url(self.data_dir)))
        with open_service(settings) as service, service.engine.begin() as connection:
            _, secret = create_key(connection, name, "write")
        return {"Authorization": f"Bearer {secret}"}

    def metric(self, name: str, **labels: str) -> int:
        """Summed over the labels that are not given."""
        families = text_string_to_metric_families(self.client.get("/metrics").text)
        samples = [sample for family in families for sample in family.samples if sample.name == name]
        return int(sum(sample.value for sample in samples if sample.labels.items() >= labels.items()))

    def logged(self, message: str) -> list[Json]:
        lines = self.log.read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if f'"message": "{message}"' in line]

    def children(self) -> dict[str, psutil.Process]:
        children = {}
        for name, pid in {entry["child"]: entry["child_pid"] for entry in self.logged("process started")}.items():
            with suppress(psutil.NoSuchProcess):
                children[name] = psutil.Process(pid)
        return children

    def megabytes(self) -> dict[str, float]:
        return {name: child.memory_info().rss / 1e6 for name, child in self.children().items()}

    def peak_megabytes(self) -> float:
        """The most that any process has held."""
        return max(map(_peak_bytes, self.children().values())) / 1e6

    def api_bytes(self, *, peak: bool = False) -> int:
        """What the API's processes hold together, or the sum of the most that each has held."""
        processes = [child for name, child in self.children().items() if name.startswith("api")]
        return sum(_peak_bytes(process) if peak else process.memory_info().rss for process in processes)


def _peak_bytes(process: psutil.Process) -> int:
    """The most that the process has held, where Linux tells; elsewhere what it holds now."""
    with suppress(OSError, IndexError):
        return int(Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024
    return int(process.memory_info().rss)


@contextmanager
def serving(workers: int, *flags: str) -> Iterator[Subject]:
    with throwaway_service(f"--workers={workers}", *flags) as service:
        subject = Subject(service.client, service.log, service.data_dir)
        while subject.metric("tailgauge_workers") < workers:
            time.sleep(0.2)
        yield subject


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """The median seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return median(seconds), result

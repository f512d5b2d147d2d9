"""The soak's clients: a steady one that is measured, and slow, vanishing and greedy ones that get in its way."""

import itertools
import json
import socket
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import pandas

from benchmarks.panels import as_dataset, packaged
from benchmarks.serving import Subject

STEADY_PAUSE, GREEDY_PAUSE = 0.05, 0.2
"""Seconds between two requests of one client. The greedy ones ignore Retry-After."""
STALLED = "stalled readers of exports"
STALLED_SECONDS = 45
SCENARIOS = 2**19

Answer = int | str
"""An HTTP status, or what happened instead."""


class Crowd:
    """The steady client has a key of its own, and the others share one."""

    def __init__(self, subject: Subject) -> None:
        self._url = subject.client.base_url
        self._steady, self._http = (
            httpx.Client(base_url=self._url, headers=subject.authorization(name), timeout=60, trust_env=False)
            for name in ("steady", "others")
        )
        self._stop = threading.Event()
        self._seeds = itertools.count(1)  # a new seed defeats the cache
        self._small, self._large = (self._fit(subject, assets) for assets in (3, 60))
        self._expected = subject.client.call("POST", f"{self._small}/risk", json={})["results"]
        prices = 100 * (1 + pandas.DataFrame(packaged(200, 2000).returns).add_prefix("S")).cumprod()
        self._csv = prices.set_index(pandas.bdate_range("2010-01-01", periods=2000, name="date")).round(4).to_csv()
        self._json = json.dumps(as_dataset(packaged(400, 5000))).encode()
        self.latencies: list[float] = []
        self.errors: Counter[Answer] = Counter()
        self.answers: dict[str, Counter[Answer]] = defaultdict(Counter)

    @staticmethod
    def _fit(subject: Subject, assets: int) -> str:
        model = subject.run("/v1/models", {"dataset_id": subject.upload(as_dataset(packaged(assets, 1000)))})
        return f"/v1/models/{model['id']}"

    @contextmanager
    def running(self, most_seconds: float) -> Iterator[None]:
        """Run every client in a thread of its own, until the block ends or `most_seconds` have passed."""
        others: list[tuple[str, int, Callable[[], Answer]]] = [
            (STALLED, 2, self._stall),
            ("slow uploads", 2, self._trickle),
            ("vanishing exports", 1, self._vanish),
            ("greedy uploads of 3 MB of CSV", 4, lambda: self._upload(self._csv.encode(), "text/csv")),
            ("greedy uploads of 40 MB of JSON", 2, lambda: self._upload(self._json, "application/json")),
            ("greedy simulations", 2, self._simulate),
            ("greedy reports", 1, lambda: self._http.get(f"{self._large}/report").status_code),
        ]
        deadline = time.monotonic() + most_seconds
        with self._steady, self._http, ThreadPoolExecutor(1 + sum(count for _, count, _ in others)) as pool:
            clients = [pool.submit(self._ask_steadily, deadline)]
            for name, count, ask in others:
                clients += [pool.submit(self._repeat, ask, self.answers[name], deadline) for _ in range(count)]
            try:
                yield
            finally:
                self._stop.set()
            for client in clients:
                client.result()

    def _ask_steadily(self, deadline: float) -> None:
        while not self._stop.wait(STEADY_PAUSE) and (started := time.monotonic()) < deadline:
            try:
                response = self._steady.post(f"{self._small}/risk", json={})
                if not response.is_success:
                    self.errors[response.status_code] += 1
                elif response.json()["results"] != self._expected:
                    self.errors["wrong numbers"] += 1
            except httpx.TransportError as error:
                self.errors[type(error).__name__] += 1
            self.latencies.append(time.monotonic() - started)

    def _repeat(self, ask: Callable[[], Answer], answers: Counter[Answer], deadline: float) -> None:
        while not self._stop.wait(GREEDY_PAUSE) and time.monotonic() < deadline:
            try:
                answer = ask()
            except (OSError, httpx.TransportError) as error:
                answer = type(error).__name__
            answers[answer] += 1

    def _upload(self, body: bytes, media_type: str) -> Answer:
        response = self._http.post("/v1/datasets", content=body, headers={"Content-Type": media_type})
        if response.is_success:
            self._http.delete(f"/v1/datasets/{response.json()['id']}")
        return response.status_code

    def _simulate(self) -> Answer:
        return self._http.post(f"{self._large}/risk", json={"seed": next(self._seeds), "scenarios": 2**17}).status_code

    def _export(self) -> str:
        return f"{self._large}/scenarios?format=csv&scenarios={SCENARIOS}&seed={next(self._seeds)}"

    def _stall(self) -> Answer:
        with self._http.stream("GET", self._export()) as response:
            if response.is_success:
                self._stop.wait(STALLED_SECONDS)
            return response.status_code

    def _vanish(self) -> Answer:
        with self._begin(f"GET {self._export()}"):
            self._stop.wait(0.5)
        return "left"

    def _trickle(self) -> Answer:
        with self._begin("POST /v1/datasets", f"Content-Length: {len(self._json)}") as connection:
            for _second in range(STALLED_SECONDS):
                connection.sendall(b"1")
                if self._stop.wait(1):
                    break
        return "left"

    def _begin(self, request: str, *headers: str) -> socket.socket:
        connection = socket.create_connection((self._url.host, self._url.port), timeout=60)
        lines = [
            f"{request} HTTP/1.1",
            f"Host: {self._url.host}",
            f"Authorization: {self._http.headers['Authorization']}",
        ]
        connection.sendall("\r\n".join([*lines, *headers, "\r\n"]).encode())
        return connection

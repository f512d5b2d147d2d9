"""The rows of `benchmarks.speed` that time risk requests.

The clients share the machine with the service, so they are bare sockets, whose own time hides little of the service's.
"""

import json
import selectors
import socket
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from itertools import cycle
from statistics import median

import numpy as np

from benchmarks.panels import as_dataset
from benchmarks.serving import Subject, serving
from benchmarks.tables import row
from cli.client import Json
from models.data.sample import Sample

REQUESTS, CLIENTS, ROUNDS, ROUND_SECONDS = 1000, 8, 5, 1.0
HEALTH = b"GET /healthz HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n"


class Connection:
    """A kept-alive HTTP connection, for answers that state their length."""

    def __init__(self, subject: Subject) -> None:
        self.socket = socket.create_connection(("127.0.0.1", subject.client.base_url.port))
        self._reader = self.socket.makefile("rb")

    def receive(self) -> None:
        """Read one answer, which must be a success."""
        status, length = self._reader.readline(), 0
        while line := self._reader.readline().strip():
            if line.startswith(b"content-length:"):
                length = int(line.partition(b":")[2])
        body = self._reader.read(length)
        assert b" 200 " in status, body

    def milliseconds(self, request: bytes) -> float:
        """From sending the request to the end of its answer."""
        start = time.perf_counter()
        self.socket.sendall(request)
        self.receive()
        return 1e3 * (time.perf_counter() - start)

    def close(self) -> None:
        self._reader.close()
        self.socket.close()


class RiskRequests:
    """Requests with new weights, on the default model of a sample."""

    def __init__(self, subject: Subject, sample: Sample) -> None:
        self._model = subject.run("/v1/models", {"dataset_id": subject.upload(as_dataset(sample))})["id"]
        self._assets, self._rng = sample.assets, np.random.default_rng(0)

    def draw(self, held: int, portfolios: int = 1) -> bytes:
        """The text of one request. Each of its portfolios holds `held` assets, chosen at random."""
        body = json.dumps({"portfolios": [{"name": str(k), "weights": self._weights(held)} for k in range(portfolios)]})
        head = f"POST /v1/models/{self._model}/risk HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"
        return f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode()

    def _weights(self, held: int) -> dict[str, float]:
        chosen = self._rng.choice(len(self._assets), held, replace=False)
        return {self._assets[index]: self._rng.normal(0.2, 0.3) for index in chosen}


def against_health(label: str, connection: Connection, requests: Sequence[bytes]) -> float:
    """Print the medians of these requests and of `/healthz`, which take turns. Returns the requests' milliseconds."""
    connection.milliseconds(requests[0])  # the first one simulates
    health, asked = np.array([[connection.milliseconds(each) for each in (HEALTH, request)] for request in requests]).T
    ratio, slowest = f"{median(asked) / median(health):.1f}× as long", f"p99 {np.quantile(asked, 0.99):.1f} ms"
    row(label, f"{median(health):.2f} ms", f"{median(asked):.2f} ms", ratio, slowest)
    return float(asked.sum())


def risk(subject: Subject, sample: Sample, backtest: Json) -> None:
    """Requests on all the assets: on an idle service, beside a long `backtest`, and many in one."""
    requests, held = RiskRequests(subject, sample), len(sample.assets)
    singles = [requests.draw(held) for _ in range(REQUESTS)]
    with closing(Connection(subject)) as connection:
        separately = against_health("Risk request against `/healthz`, medians", connection, singles)
        together = median(connection.milliseconds(requests.draw(held, REQUESTS)) for _ in range(ROUNDS))
        job = subject.client.call("POST", "/v1/backtests", json=backtest)
        against_health("The same while a backtest fills both cores", connection, singles)
    subject.client.call("POST", f"/v1/backtests/{job['id']}/cancel")
    label = f"{REQUESTS:,} portfolios: {REQUESTS:,} requests against one"
    row(label, f"{separately:.0f} ms", f"{together:.0f} ms", f"{together / separately:.2f} of the time", "")


def two_assets(subject: Subject, sample: Sample) -> None:
    requests = RiskRequests(subject, sample)
    label = f"Risk request on 2 of a model's {len(sample.assets)} assets, against `/healthz`"
    with closing(Connection(subject)) as connection:
        against_health(label, connection, [requests.draw(2) for _ in range(REQUESTS)])


def throughput(subject: Subject, requests: Sequence[bytes], count: int) -> float:
    """Answers a second to `count` clients, which connect together and each ask again as soon as they are answered."""
    with ExitStack() as stack, selectors.DefaultSelector() as selector:
        connections = [stack.enter_context(closing(Connection(subject))) for _ in range(count)]
        for connection in connections:
            connection.milliseconds(requests[0])  # a process simulates for its first request
        for connection in connections:
            selector.register(connection.socket, selectors.EVENT_READ, connection)
            connection.socket.sendall(requests[0])
        answers, start, upcoming = 0, time.perf_counter(), cycle(requests)
        while (seconds := time.perf_counter() - start) < ROUND_SECONDS:
            for ready, _ in selector.select(ROUND_SECONDS):
                ready.data.receive()
                ready.data.socket.sendall(next(upcoming))
                answers += 1
        for connection in connections:
            connection.receive()
    return answers / seconds


def clients(sample: Sample) -> None:
    """Every round connects afresh, so the range shows how evenly connections are spread over the processes."""
    with serving(1, "--api-processes=2") as subject:
        source = RiskRequests(subject, sample)
        requests = [source.draw(len(sample.assets)) for _ in range(REQUESTS)]
        one, many = np.array([[throughput(subject, requests, n) for n in (1, CLIENTS)] for _ in range(ROUNDS)]).T
    label, ratios = f"{CLIENTS} risk clients against one, with two API processes", many / one
    spread = f"{ratios.min():.1f}× to {ratios.max():.1f}× over {ROUNDS} rounds"
    row(label, f"{median(one):,.0f} a second", f"{median(many):,.0f} a second", f"{median(ratios):.1f}×", spread)

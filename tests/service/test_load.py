"""Slow, vanishing and greedy clients, against two API processes with a small budget."""

import gzip
import json
import socket
from contextlib import contextmanager
from uuid import UUID, uuid4

import pytest
from prometheus_client.parser import text_string_to_metric_families

from service.storage.stored_sizes import answer_bytes, largest_bytes
from tests.service.client import Client, problem, until
from tests.service.live import LiveService
from tests.service.prices import prices

BUDGET = 64 << 20


@pytest.fixture(scope="module")
def tight():
    settings = {"memory_bytes": BUDGET, "admission_seconds": 0.3, "client_timeout_seconds": 2, "root_path": "/risk"}
    with LiveService(workers=1, api_processes=2, **settings) as service:
        yield service.start()


@pytest.fixture(scope="module")
def scenarios(tight):
    return f"/v1/models/{tight.client.run('/v1/models', dataset=prices())['id']}/scenarios"


@contextmanager
def raw(service, text):
    with socket.create_connection(("127.0.0.1", service.settings["port"]), timeout=30) as connection:
        connection.sendall(text.encode())
        yield connection


def head(request_line, *headers):
    return "\r\n".join([f"{request_line} HTTP/1.1", "Host: localhost", *headers, "", ""])


def metric(service, name, **labels):
    with Client(service.url) as fresh:
        families = text_string_to_metric_families(fresh.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples]
    return sum(each.value for each in samples if each.name == name and each.labels.items() >= labels.items())


@pytest.mark.parametrize(
    "text", ["not HTTP\r\n\r\n", head("GET /v1/models?name=" + "x" * 70_000)], ids=["junk", "long"]
)
def test_a_request_that_cannot_be_parsed_gets_a_problem_like_any_other(tight, text):
    with raw(tight, text) as connection:
        headers, body = connection.recv(4096).split(b"\r\n\r\n")
    assert headers.startswith(b"HTTP/1.1 400") and b"application/problem+json" in headers
    assert json.loads(body)["code"] == "malformed_request"


def test_a_stalled_reader_is_cut_off_and_its_memory_freed(tight, scenarios):
    with raw(tight, head(f"GET {scenarios}?scenarios=1048576&format=csv")) as reader:
        assert reader.recv(12) == b"HTTP/1.1 200"
        assert metric(tight, "tailgauge_admitted_bytes") == 0.75 * BUDGET / 2
        until(lambda: metric(tight, "tailgauge_admitted_bytes") == 0)
    until(lambda: tight.logged("request", path=scenarios, status=499))


def test_an_export_stops_computing_when_its_client_goes(tight, scenarios):
    before = metric(tight, "tailgauge_request_seconds_count", status="499")
    with raw(tight, head(f"GET {scenarios}?scenarios=1048576&horizon=250")):
        until(lambda: metric(tight, "tailgauge_admitted_bytes"))
    until(lambda: metric(tight, "tailgauge_request_seconds_count", status="499") > before)
    assert metric(tight, "tailgauge_admitted_bytes") == 0


def test_stalled_senders_get_408_or_429_while_small_requests_pass(tight):
    upload = head("POST /v1/datasets", "Content-Type: application/json", "Content-Length: 50000000")
    with (
        raw(tight, upload) as a,
        raw(tight, upload) as b,
        raw(tight, upload) as c,
        raw(tight, "GET / HT") as unfinished,
    ):
        tight.client.submit("/v1/datasets", **prices())
        answers = sorted(each.recv(4096) for each in (a, b, c))
        assert unfinished.recv(1) == b""
    assert answers[0].startswith(b"HTTP/1.1 408")
    assert answers[-1].startswith(b"HTTP/1.1 429") and b"retry-after: 5" in answers[-1]


@pytest.mark.parametrize("encoding", ["identity", "gzip"])
def test_a_lone_body_of_unknown_length_is_admitted_past_the_budget_and_read_exactly(tight, encoding):
    values = [1e-3 * (day % 7 - 3) + 1e-9 * day if day else 0 for day in range(60_000)]
    body = json.dumps({"kind": "log_returns", "series": {"a": values}}).encode() + b" " * 3_000_000
    headers = {"Content-Type": "application/json", "Content-Encoding": encoding}
    chunks = iter([gzip.compress(body) if encoding == "gzip" else body])
    dataset = tight.client.ok("POST", "/v1/datasets", content=chunks, headers=headers)
    assert tight.client.read(f"/v1/datasets/{dataset['id']}/values")["series"]["a"] == values


def test_a_heavy_route_refuses_an_empty_body(tight):
    dataset = tight.client.submit("/v1/datasets", kind="prices", series={"a": [1.0, 1.01, 1.03] * 30_000})
    problem(tight.client.post(f"/v1/datasets/{dataset['id']}/observations"), 422)


def test_a_resource_stored_as_a_delta_weighs_what_it_is_rebuilt_to(tight):
    first = tight.client.submit("/v1/datasets", kind="prices", series={"a": [1.0, 1.01, 1.03] * 10_000})
    longer = tight.client.submit(f"/v1/datasets/{first['id']}/observations", series={"a": [1.02]})
    with tight.service() as service, service.engine.connect() as connection:
        for dataset in (first, longer):
            assert largest_bytes(connection, [UUID(dataset["id"])]) == pytest.approx(8 * 30_000, rel=0.05)
            assert 0 < answer_bytes(connection, UUID(dataset["id"])) < 10_000
        assert largest_bytes(connection, [uuid4()]) == 0


def test_requests_are_counted_once_over_all_processes_and_their_replacements(tight):
    for _ in range(12):
        with Client(tight.url) as fresh:
            fresh.read("/v1/portfolios")
    until(lambda: len(tight.logged("request", path="/v1/portfolios")) == 12)
    tight.child("api-2").kill()
    until(lambda: len(tight.logged("process started", child="api-2")) == 2)
    assert metric(tight, "tailgauge_request_seconds_count", route="/v1/portfolios") == 12
    assert metric(tight, "tailgauge_memory_budget_bytes") == BUDGET


@pytest.mark.parametrize("prefix", ["", "/risk"])
def test_the_root_path_leads_locations_whether_or_not_the_proxy_strips_it(tight, prefix):
    with Client(tight.url) as fresh:
        created = fresh.post(f"{prefix}/v1/datasets", json=prices())
        assert created.headers["location"] == f"/risk/v1/datasets/{created.json()['id']}"
        assert fresh.read(f"{prefix}/openapi.json")["servers"] == [{"url": "/risk"}]
        assert fresh.get(f"{prefix}/docs/assets/favicon.png").is_success


@pytest.mark.parametrize(("given", "used"), [("/a/b/", "/a/b"), ("//example.com", ""), ("http://example.com", "")])
def test_a_forwarded_prefix_counts_only_if_it_is_a_path(api, given, used):
    created = api.post("/v1/datasets", json=prices(), headers={"X-Forwarded-Prefix": given})
    assert created.headers["location"] == f"{used}/v1/datasets/{created.json()['id']}"

"""Each limit refuses quickly and by name, in a process whose memory is capped."""

import gzip
import json
import sys
import time

import psutil
import pytest

from tests.service.client import problem, until
from tests.service.live import LiveService
from tests.service.prices import prices

MEGABYTE = 1 << 20
HEADROOM = 600 * MEGABYTE
JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module")
def capped():
    """A service with the default limits, apart from two."""
    lowered = {"max_name_length": 50, "max_backtest_seconds": 100}
    with LiveService(workers=1, allowed_hosts="risk.example", **lowered) as live:
        live.start()
        if sys.platform == "linux":
            process = live.child("api")
            process.rlimit(psutil.RLIMIT_DATA, (process.memory_info().data + HEADROOM,) * 2)
        yield live
        assert len(live.logged("process started", child="api")) == 1


@pytest.fixture(scope="module")
def fitted(capped):
    return capped.client.run("/v1/models", dataset=prices())


def refused(live, status, limit, path="/v1/datasets", headers=JSON, **options):
    started = time.monotonic()
    detail = problem(live.client.post(path, headers=headers, **options), status)["detail"]
    assert f"TAILGAUGE_{limit}" in detail
    assert time.monotonic() - started < 10


def test_a_body_is_cut_off_while_it_streams(capped):
    refused(capped, 413, "MAX_BODY_BYTES", content=(b" " * MEGABYTE for _ in range(700)))


def test_a_body_is_refused_on_its_declared_length(capped):
    refused(capped, 413, "MAX_BODY_BYTES", content=bytes(101 * MEGABYTE), headers={"Content-Type": "text/csv"})


def test_a_body_is_limited_once_unpacked(capped):
    packed = gzip.compress(bytes(101 * MEGABYTE), compresslevel=1)
    refused(capped, 413, "MAX_BODY_BYTES", content=packed, headers=JSON | {"Content-Encoding": "gzip"})


@pytest.mark.parametrize(
    ("limit", "body"),
    [
        ("MAX_JSON_DEPTH", lambda: b"[" * 100_000 + b"]" * 100_000),
        ("MAX_JSON_DEPTH", lambda: b'["]\\"]",' * 40 + b"1" + b"]" * 40),
        ("MAX_JSON_CONTAINERS", lambda: b"[" + b"[]," * 20_000_000 + b"[]]"),
        ("MAX_JSON_FIELDS", lambda: b"{" + b'"a":1,' * 5_000_000 + b'"a":1}'),
        ("MAX_VALUES", lambda: b'{"kind": "prices", "series": {"A": [' + b"1," * 40_000_000 + b"1]}}"),
        ("MAX_ASSETS", lambda: json.dumps({"kind": "prices", "series": {f"A{n}": [1, 2] for n in range(2001)}})),
        ("MAX_NAME_LENGTH", lambda: json.dumps({"kind": "prices", "series": {"A" * 51: [1, 2]}})),
        ("MAX_NAME_LENGTH", lambda: json.dumps({"name": "n" * 51, "kind": "prices", "series": {"A": [1, 2]}})),
    ],
)
def test_an_oversized_document_is_refused(capped, limit, body):
    refused(capped, 422, limit, content=body())


def test_brackets_in_a_name_are_not_nesting(capped):
    assert capped.client.submit("/v1/datasets", name="[" * 50, **prices(5))["name"] == "[" * 50


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/v1/datasets", {"kind": "prices", "series": {"A": ["x"] * 2_000_000}}),
        ("/v1/forecasts", {"confidence": [2] * 2_000_000}),
        ("/v1/forecasts", {"portfolios": [0] * 2_000_000}),
        ("/v1/portfolios", {"name": "p", "weights": {str(n): "x" for n in range(490_000)}}),
    ],
    ids=["values", "levels", "portfolios", "weights"],
)
def test_a_mass_of_faults_gets_a_short_answer(capped, path, body):
    response = capped.client.post(path, json=body)
    assert problem(response, 422) and len(response.content) < 10_000


@pytest.mark.parametrize(
    ("limit", "request_"),
    [
        ("MAX_SCENARIO_VALUES", {"scenarios": 2**26}),
        ("MAX_SIMULATION_STEPS", {"scenarios": 2**25, "horizon": 250}),
        ("MAX_PORTFOLIOS", {"portfolios": [{"name": str(n), "rule": "equal"} for n in range(5001)]}),
    ],
)
def test_oversized_work_is_refused_at_once_and_in_the_queue(capped, fitted, limit, request_):
    refused(capped, 422, limit, f"/v1/models/{fitted['id']}/risk", json=request_)
    refused(capped, 422, limit, "/v1/forecasts", json=request_ | {"model_id": fitted["id"]})


def test_a_backtest_of_too_much_work_is_refused(capped):
    specs = {f"vine {n}": {"copula": {"family": "vine"}} for n in range(10)}
    request = {
        "dataset": prices(3000) | {"dates": None},
        "specs": specs,
        "days": 2500,
        "window": 400,
        "scenarios": 2**24,
    }
    refused(capped, 422, "MAX_BACKTEST_SECONDS", "/v1/backtests", json=request)


def test_an_export_that_is_too_heavy_is_refused(capped, fitted):
    for query in ({"scenarios": 2**26}, {"scenarios": 2**23, "horizon": 250}):
        assert (
            "TAILGAUGE_MAX_"
            in problem(capped.client.get(f"/v1/models/{fitted['id']}/scenarios", params=query), 422)["detail"]
        )


def test_a_listed_host_is_served_without_a_key(capped):
    assert capped.client.get("/v1/models", headers={"Host": "risk.example:8443"}).status_code == 200


def test_too_many_requests_get_429_and_then_service_again():
    with LiveService(workers=0, max_requests_per_second=10) as live:
        api = live.start().client
        limited = next(answer for answer in (api.get("/v1/nothing") for _ in range(2000)) if answer.status_code == 429)
        assert "MAX_REQUESTS_PER_SECOND" in problem(limited, 429)["detail"] and limited.headers["retry-after"] == "1"
        assert api.get("/healthz").status_code == 200
        until(lambda: api.get("/v1/models").status_code == 200, seconds=2)


@pytest.fixture(scope="module")
def wide(capped):
    series = {f"{number:050}": [100 + (day * number) % 7 + day for day in range(30)] for number in range(1, 2001)}
    return {"dataset_id": capped.client.submit("/v1/datasets", kind="prices", series=series)["id"]}


def books(count):
    return [{"name": str(number), "rule": "equal"} for number in range(count)]


def test_a_result_too_large_to_store_is_refused_at_submission(capped, wide):
    levels, historical = [0.9 + step / 1000 for step in range(50)], {"method": "historical"}
    refused(
        capped, 422, "MAX_RESULT_BYTES", "/v1/forecasts", json=wide | {"spec": historical, "portfolios": books(2000)}
    )
    specs = {f"{number:050}": historical for number in range(100)}
    request = {
        "dataset": prices(),
        "specs": specs,
        "confidence": levels[:25],
        "portfolios": books(5),
        "days": 1,
        "window": 99,
    }
    assert "TAILGAUGE_MAX_" in capped.client.refusal("/v1/backtests", **request)["detail"]
    model = capped.client.run("/v1/models", spec=historical, **wide)
    request = {"portfolios": books(8), "confidence": levels, "contributions": True}
    refused(capped, 422, "MAX_RISK_SECONDS", f"/v1/models/{model['id']}/risk", json=request)


def test_a_tail_analysis_counts_the_solving_of_its_portfolio(capped, wide):
    refused(
        capped,
        422,
        "MAX_ANALYSIS_SECONDS",
        "/v1/tail-analyses",
        json=wide | {"portfolio": {"name": "a", "rule": "min_es"}},
    )

"""The conventions that all resources share, shown on datasets and portfolios."""

import csv
import gzip
import io
import json
from concurrent.futures import ThreadPoolExecutor
from uuid import uuid4

import pytest

from tests.service.client import problem
from tests.service.prices import as_csv, prices

JSON = {"Content-Type": "application/json"}
SMALL = {"kind": "prices", "dates": ["2024-01-03", "2024-01-02"], "series": {"Z": [2.5, 1.5], "A": [None, 7.0]}}


def test_a_dataset_comes_back_ascending_with_its_gaps_and_its_order_of_assets(api):
    response = api.post("/v1/datasets", json=SMALL | {"name": "small"})
    dataset = response.json()
    assert response.status_code == 201
    assert api.read(response.headers["location"]) == dataset
    assert dataset.items() >= {"assets": ["Z", "A"], "rows": 2, "start": "2024-01-02", "end": "2024-01-03"}.items()
    values = api.read(f"/v1/datasets/{dataset['id']}/values")
    assert values == {"dates": ["2024-01-02", "2024-01-03"], "series": {"Z": [1.5, 2.5], "A": [7.0, None]}}
    assert list(values["series"]) == ["Z", "A"]


def test_files_and_gzip_give_the_same_values_as_json(api):
    data = prices(30)
    for options in (
        {"content": as_csv(data), "headers": {"Content-Type": "text/csv"}},
        {"files": {"file": ("metals.csv", as_csv(data))}},
        {"content": gzip.compress(json.dumps(data).encode()), "headers": JSON | {"Content-Encoding": "gzip"}},
    ):
        dataset = api.ok("POST", "/v1/datasets", **options)
        assert api.read(f"/v1/datasets/{dataset['id']}/values") == {"dates": data["dates"], "series": data["series"]}


def test_names_stay_text_in_csv(api):
    names = ["=SUM(A1)", '@x,"y"', "-1+1", "plain"]
    dataset = api.submit("/v1/datasets", kind="log_returns", series={name: [-0.01, None] for name in names})
    table = api.get(f"/v1/datasets/{dataset['id']}/values", params={"format": "csv"}).text
    assert list(csv.reader(io.StringIO(table))) == [
        ["'=SUM(A1)", '\'@x,"y"', "'-1+1", "plain"],
        ["-0.01"] * 4,
        [""] * 4,
    ]


@pytest.mark.parametrize(
    ("body", "status", "named"),
    [
        ('{"kind": "prices", "series": {"A": [1, NaN]}}', 422, "series.A.1"),
        ('{"kind": "prices", "series": {"A": [1, 1e999]}}', 422, "series.A.1"),
        ('{"kind": "prices", "series": {"A": [1, true]}}', 422, "series.A.1"),
        ('{"kind": "prices", "series": {"A": [1, 2], "SHORT": [1]}}', 422, "SHORT"),
        ('{"kind": "prices", "series": {"TWICE": [1, 2], "TWICE": [3, 4]}}', 422, "TWICE"),
        ('{"kind": "prices", "series": {"A": [1]}}', 422, "2 rows"),
        ('{"kind": "prices", "series": {"A": [1, 2]}, "dates": ["2024-01-02", "2024-01-02"]}', 422, "2024-01-02"),
        ('{"kind": "prices", "series": {"A": [1, 2]}, "units": "percent"}', 422, "units"),
        ('{"kind": "log_returns", "series": {"LEVEL": [101, 102]}}', 422, "LEVEL"),
        ('{"kind": "prices", "series": {"\\ud800": [1, 2]}}', 422, "series"),
        ('{"kind": "yields", "series": {"A": [1, 2]}}', 422, "kind"),
        ('{"kind": "prices", ', 400, "JSON"),
    ],
)
def test_a_bad_dataset_is_refused_by_name(api, body, status, named):
    assert named in problem(api.post("/v1/datasets", content=body, headers=JSON), status)["detail"]


def test_a_field_error_follows_the_body_as_sent(api, dataset):
    spec = {"filter": {"variance": "arch"}, "copula": {"family": "normal"}}
    errors = api.refusal("/v1/models", dataset_id=dataset["id"], spec=spec)["errors"]
    assert [error["loc"] for error in errors] == [
        ["body", "spec", "filter", "variance"],
        ["body", "spec", "copula", "family"],
    ]


def test_unknown_routes_ids_methods_and_types_are_problems(api, dataset):
    for path in ("/v1/nothing", "/v1/models/7", f"/v1/models/{uuid4()}", f"/v1/models/{dataset['id']}"):
        assert problem(api.get(path), 404)["code"] == "not_found"
    problem(api.put("/v1/models"), 405)
    problem(api.post("/v1/models", content="{}", headers={"Content-Type": "text/plain"}), 415)
    assert "limt" in problem(api.get("/v1/models?limt=1"), 422)["detail"]


def test_a_refused_request_stores_nothing(api):
    name = str(uuid4())
    api.refusal("/v1/models", dataset=prices(30) | {"name": name})
    assert api.read("/v1/datasets", name=name)["items"] == []


def test_a_list_pages_newest_first_and_filters(api):
    name = str(uuid4())
    made = [api.submit("/v1/portfolios", name=name, rule="equal") for _ in range(5)]
    seen, cursor = [], {}
    for size in (2, 2, 1):
        page = api.read("/v1/portfolios", name=name, limit=2, **cursor)
        assert len(page["items"]) == size
        seen += [item["id"] for item in page["items"]]
        cursor = {"cursor": page["next_cursor"]}
    assert (seen, page["next_cursor"]) == ([item["id"] for item in reversed(made)], None)
    later = api.read("/v1/portfolios", name=name, created_after=made[2]["created_at"])["items"]
    assert [item["id"] for item in later] == seen[:2]
    assert api.read("/v1/portfolios", name=name, status="failed")["items"] == []


def test_a_deep_page_starts_at_its_cursor(live, api):
    live.sql(
        "INSERT INTO resources (id, kind, name, owner, status, progress, version, created_at) "
        "SELECT gen_random_uuid(), 'forecast', 'bulk', 'tests', 'cancelled', 0, '1', "
        "timestamptz '2001-01-01 00:00Z' + n * interval '1 second' FROM generate_series(1, 5000) n"
    )
    try:
        cursor = f"{(978307200 + 100) * 10**6}-{'0' * 32}"
        for query in ({"cursor": cursor}, {"status": "cancelled"}, {"name": "bulk", "cursor": cursor}):
            times = [item["created_at"] for item in api.read("/v1/forecasts", **query)["items"]]
            assert len(times) == 50 and times == sorted(times, reverse=True)
            assert "cursor" not in query or times[0].startswith("2001-01-01T00:01:39")
    finally:
        live.sql("DELETE FROM resources WHERE name = 'bulk'")


def test_an_unchanged_resource_answers_304(api, dataset, model):
    portfolio = api.submit("/v1/portfolios", name="book", weights={"ZINC": 1})
    for path in (f"datasets/{dataset['id']}", f"models/{model['id']}", f"portfolios/{portfolio['id']}"):
        etag = api.get(f"/v1/{path}").headers["etag"]
        assert api.get(f"/v1/{path}", headers={"If-None-Match": f'"other", W/{etag}'}).status_code == 304
        assert api.get(f"/v1/{path}", headers={"If-None-Match": '"other"'}).status_code == 200


def test_concurrent_requests_with_one_idempotency_key_make_one_job_and_one_dataset(api):
    name = str(uuid4())
    body, key = {"name": name, "dataset": prices() | {"name": name}}, {"Idempotency-Key": name}
    with ThreadPoolExecutor(16) as pool:
        ids = set(pool.map(lambda _: api.ok("POST", "/v1/models", json=body, headers=key)["id"], range(16)))
    assert ids == {item["id"] for item in api.read("/v1/models", name=name)["items"]}
    assert len(ids) == len(api.read("/v1/datasets", name=name)["items"]) == 1
    assert problem(api.post("/v1/models", json=body | {"window": 300}, headers=key), 409)
    assert problem(api.post("/v1/forecasts", json=body, headers=key), 409)


def test_a_refusal_does_not_use_up_an_idempotency_key(api):
    key = {"Idempotency-Key": str(uuid4())}
    problem(api.post("/v1/datasets", json=SMALL | {"dates": ["2024-01-02"]}, headers=key), 422)
    assert api.post("/v1/datasets", json=SMALL, headers=key).status_code == 201


def test_what_is_in_use_cannot_be_deleted_until_its_users_are(api):
    portfolio = api.submit("/v1/portfolios", name="book", weights={"ZINC": 1})
    forecast = api.run("/v1/forecasts", dataset=prices(), portfolios=[{"portfolio_id": portfolio["id"]}])
    model = {"id": forecast["result"]["model_id"]}
    api.risk(model)
    used = [f"models/{model['id']}", f"datasets/{forecast['request']['dataset_id']}", f"portfolios/{portfolio['id']}"]
    for path in used:
        assert forecast["id"] in problem(api.delete(f"/v1/{path}"), 409)["detail"]
    for path in [f"forecasts/{forecast['id']}", *used]:
        assert api.delete(f"/v1/{path}").status_code == 204
        problem(api.get(f"/v1/{path}"), 404)
    api.refusal(f"/v1/models/{model['id']}/risk", 404)

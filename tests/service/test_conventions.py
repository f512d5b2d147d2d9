"""Small things that all routes share."""

import json

import pytest

from service.storage import listing
from service.storage.listing import ListQuery, list_stored
from service.storage.resources import ResourceKind
from tests.service.client import problem, until
from tests.service.desks import Desk
from tests.service.prices import prices


@pytest.mark.parametrize(
    ("path", "allowed"),
    [("/v1/models", "GET, POST"), ("/v1/monitors/x", "DELETE, GET, PATCH"), ("/healthz", "GET, HEAD")],
)
def test_a_405_names_every_allowed_method(api, path, allowed):
    assert problem(response := api.put(path), 405) and response.headers["allow"] == allowed


@pytest.mark.parametrize("method", ["PUT", "PATCH"])
def test_logs_and_metrics_name_the_method(live, api, method):
    api.request(method, "/v1/monitors/unnamed", json={})
    until(lambda: live.logged("request", method=method, path="/v1/monitors/unnamed"))
    assert f'method="{method}"' in api.get("/metrics").text


def test_a_page_ignores_a_parameter_that_it_does_not_have_and_a_list_does_not(api, model):
    report = f"/v1/models/{model['id']}/report"
    assert api.get(f"{report}?utm_source=mail&asset=LEAD").text == api.get(f"{report}?asset=LEAD").text
    problem(api.get("/v1/models?utm_source=mail"), 422)


def test_a_browser_gets_a_page_for_a_problem_and_a_program_gets_json(api):
    path, html = "/v1/monitors/<b>/history", {"Accept": "text/html,application/xhtml+xml,*/*;q=0.8"}
    page = api.get(path, headers=html)
    assert (page.status_code, page.headers["content-type"]) == (404, "text/html; charset=utf-8")
    assert "no monitor named &lt;b&gt;" in page.text and 'href="../../../"' in page.text
    assert "default-src 'none'" in page.headers["content-security-policy"]
    for headers in ({}, {"Accept": "text/html, application/json"}, html | {"User-Agent": "Java/17.0.2"}):
        problem(api.get(path, headers=headers), 404)


def test_a_list_can_leave_out_the_refits_of_monitors(api, dataset):
    desk = Desk(api)
    refit = desk.settled()["model_id"]
    own = api.run("/v1/models", name=desk.name, dataset_id=dataset["id"], spec={"method": "normal"})["id"]
    found = [api.read("/v1/models", name=desk.name, refits=refits)["items"] for refits in (True, False)]
    assert [[item["id"] for item in items] for items in found] == [[own, refit], [own]]


def test_large_datasets_make_a_page_shorter_and_none_is_skipped(live, api, monkeypatch):
    made = [api.submit("/v1/datasets", name="large", **prices(5, [letter * 200]))["id"] for letter in "abc"]
    monkeypatch.setattr(listing, "PAGE_BYTES", 200)
    seen, cursor = [], None
    with live.service() as service:
        for _ in made:
            query = ListQuery(name="large", cursor=cursor)
            (item,), cursor = list_stored(service.engine, ResourceKind.DATASET, query, with_results=True)
            seen += json.loads(item.result)["assets"]
    assert (seen, cursor) == ([letter * 200 for letter in "cba"], None)

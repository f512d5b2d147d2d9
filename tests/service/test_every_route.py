"""What holds for every route in the description, so also for one that is added later."""

import re
from itertools import product
from uuid import uuid4

import jsonschema
import pytest

from service.operations.keys import create_key
from tests.service.client import Client, problem, until
from tests.service.every_route import DESCRIPTION, JSON, ROUTES, Examples, places_of_ids, with_id
from tests.service.live import LiveService

UNKNOWN = str(uuid4())


@pytest.fixture(scope="module")
def service():
    with LiveService(shutdown_seconds=0) as live:
        yield live.start()


def client_of(live, team, scope="write"):
    with live.service() as service, service.engine.begin() as connection:
        _, secret = create_key(connection, f"{team} {scope}", scope, team)
    client = live.enter_context(Client(live.url, secret))
    until(lambda: live.client.get("/v1/models").status_code == 401 and client.get("/v1/models").is_success)
    return client


@pytest.fixture(scope="module")
def ours(service):
    return Examples(client_of(service, "rates"), "ours-alone")


@pytest.fixture(scope="module")
def theirs(service):
    return Examples(client_of(service, "equity"), "theirs")


def entries(api, after=0):
    return api.read("/v1/audit", after=after)["items"]


def assert_fits_the_description(route, response):
    assert response.is_success, f"{route}: {response.text[:400]}"
    content = route.operation["responses"][str(response.status_code)].get("content", {})
    if JSON in content:
        schema = content[JSON]["schema"] | {"components": DESCRIPTION["components"]}
        jsonschema.Draft202012Validator(schema).validate(response.json())


def test_every_route_with_a_json_body_has_an_example():
    assert [str(route) for route in ROUTES if not route.examples] == []


def test_another_teams_path_answers_as_an_unknown_one(ours, theirs):
    for route in (route for route in ROUTES if "{" in route.template):
        path, body = ours.path(route), theirs.body(route, route.examples[0])
        real = path.split("/")[3]
        unknown = "9" * 15 if real.isdigit() else UNKNOWN
        if route.method == "POST" and route.template.endswith("/risk"):
            for _ in range(2):  # the second answer comes from memory
                ours.api.ok("POST", path, json=body)
        foreign, absent = (
            problem(theirs.api.request(route.method, each, params=route.query, json=body), 404)
            for each in (path, path.replace(real, unknown, 1))
        )
        assert foreign == absent | {"detail": absent["detail"].replace(unknown, real)}, route
        if route.template.endswith("/cancel"):
            assert ours.api.submit(path)["status"] == "cancelled"


def test_another_teams_id_in_a_body_answers_as_an_unknown_one(ours, theirs):
    tried = set()
    for route in (route for route in ROUTES if route.body):
        path, example = theirs.path(route), theirs.body(route, route.examples[0])
        for place, needed in places_of_ids(route.body["schema"]):
            real = ours.ids[f"/v1/{place[-1].removesuffix('_id')}s"]
            foreign, absent = (
                theirs.api.request(route.method, path, json=with_id(example, place, needed, id)).text
                for id in (real, UNKNOWN)
            )
            assert UNKNOWN in absent and foreign == absent.replace(UNKNOWN, real), (route, place, absent)
            tried.add(place[-1])
    assert tried >= {"dataset_id", "model_id", "portfolio_id"}


def test_another_teams_id_in_a_query_answers_as_an_unknown_one(ours, theirs):
    tried = [
        (route, each["name"])
        for route in ROUTES
        for each in route.operation.get("parameters", [])
        if each["in"] == "query" and "'uuid'" in str(each["schema"])
    ]
    for (route, name), real in product(tried, ours.ids.values()):
        path, body = theirs.path(route), theirs.body(route, route.examples[0])
        foreign, absent = (
            theirs.api.request(route.method, path, params=route.query | {name: id}, json=body).text
            for id in (real, UNKNOWN)
        )
        assert foreign == absent.replace(UNKNOWN, real), (route, name)
    assert tried


def test_no_list_page_or_metric_shows_what_another_team_has(ours, theirs):
    lists = [route.template for route in ROUTES if route.method == "GET" and "{" not in route.template]
    marks = {ours.monitor, *ours.ids.values()}
    found = {api: "".join(api.get(path).text for path in lists) for api in (ours.api, theirs.api)}
    assert {mark for mark in marks if mark in found[ours.api]} == marks
    assert {mark for mark in {*marks, "rates write"} if mark in found[theirs.api]} == set()


def test_an_unknown_format_or_a_bad_comment_is_refused_by_name_and_leaves_no_entry(ours):
    for route in ROUTES:
        if route.template not in ("/healthz", "/readyz") and not route.template.endswith("/cancel"):
            path = re.sub(r"\{\w+\}", UNKNOWN, route.template)
            path = path if route.method == "DELETE" or "/actions/" in path else ours.path(route)
            last, body = entries(ours.api)[-1]["id"], ours.body(route, route.examples[0])
            faults = [{"format": "xlsx"}, *[{"comment": "\0"}, {"comment": "x" * 2001}] * route.writes]
            for fault in faults:
                response = ours.api.request(route.method, path, params=route.query | fault, json=body)
                assert [each["loc"] for each in problem(response, 422)["errors"]] == [["query", *fault]], route
            assert entries(ours.api, last) == []


def test_every_example_is_accepted_and_every_write_and_nothing_else_leaves_one_entry(service):
    own = Examples(client_of(service, "examples"), "example")
    reader = client_of(service, "examples", "read")
    for route in ROUTES:
        for example in route.examples:
            path, body = own.path(route), own.body(route, example)
            last, query = entries(reader)[-1]["id"], route.query | ({"comment": str(route)} if route.writes else {})
            if route.writes:
                problem(reader.request(route.method, path, params=query, json=body), 403)
            response = (own.api if route.writes else reader).request(route.method, path, params=query, json=body)
            assert_fits_the_description(route, response)
            own.settle(response)
            comment = (body or {}).get("comment", str(route))
            monitor = path.split("/")[3] if path.startswith("/v1/monitors/") else None
            added = entries(reader, last)
            expected = [("examples write", route.method, path, comment)] * route.writes
            assert [(each["key"], each["method"], each["path"], each["comment"]) for each in added] == expected, route
            assert all(each["monitor"] == monitor for each in added if monitor), route

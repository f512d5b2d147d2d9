"""A request for every route in the OpenAPI description, built from the route's own examples."""

import json
import re
from copy import deepcopy
from dataclasses import dataclass

from api import examples
from api.access import is_write
from tests.service.compatibility import current_description

DESCRIPTION = current_description()
JSON = "application/json"


@dataclass(frozen=True)
class Route:
    method: str
    template: str

    def __str__(self):
        return f"{self.method} {self.template}"

    @property
    def operation(self):
        return DESCRIPTION["paths"][self.template][self.method.lower()]

    @property
    def writes(self):
        return is_write(self.method, self.template)

    @property
    def body(self):
        """The description of its JSON body, if it takes one."""
        return self.operation.get("requestBody", {}).get("content", {}).get(JSON)

    @property
    def examples(self):
        """One None if it takes no JSON."""
        return [each["value"] for each in self.body.get("examples", {}).values()] if self.body else [None]

    def example_of(self, name):
        (parameter,) = [each for each in self.operation["parameters"] if each["name"] == name]
        given = [*parameter["schema"].get("examples", []), parameter.get("example")]
        assert given[0] is not None, f"{self}: give the parameter {name} an example"
        return given[0]

    @property
    def query(self):
        needed = [each for each in self.operation.get("parameters", []) if each["in"] == "query" and each["required"]]
        return {each["name"]: self.example_of(each["name"]) for each in needed}


def _in_order(route):
    """What creates comes first and what deletes comes last, the parts of a resource before the whole."""
    return (2, -route.template.count("/")) if route.method == "DELETE" else (not route.writes, 0)


ROUTES = sorted(
    (Route(method.upper(), path) for path, methods in DESCRIPTION["paths"].items() for method in methods), key=_in_order
)


class Examples:
    """One resource of every kind, made with a client's key from the examples."""

    def __init__(self, api, monitor):
        self.api, self.monitor = api, monitor
        self.ids = {"/v1/datasets": api.submit("/v1/datasets", **examples.DATASET)["id"]}
        self.ids["/v1/models"] = self.create("/v1/models", spec={"copula": {"family": "vine"}})  # it has every export
        for route in ROUTES:
            if (whole := re.fullmatch(r"(/v1/[^/]+)/\{id\}", route.template)) and whole[1] not in self.ids:
                self.ids[whole[1]] = self.create(whole[1])
        self.create("/v1/monitors", name=monitor)

    def create(self, collection, route=None, wait=True, **fields):
        response = self.api.post(collection, json=(route or Route("POST", collection)).examples[0] | fields)
        assert response.is_success, response.text
        if wait:
            self.settle(response)
        return response.json().get("id")

    def settle(self, response):
        """Wait for what an accepted request has queued, which must succeed."""
        if response.status_code == 202:
            state = self.api.read(response.headers["location"], wait=60)
            assert state["status"] in ("succeeded", "ready"), state["error"]

    def path(self, route):
        """The route's path on these resources. What the route would end or delete is made anew."""
        path = ""
        for part in route.template.split("/")[1:]:
            if name := re.fullmatch(r"\{(\w+)\}", part):
                part = self._parameter(route, path, name[1])
            path += f"/{part}"
        return path

    def _parameter(self, route, collection, name):
        if collection == "/v1/monitors":
            return self.monitor
        if collection in self.ids and route.template.endswith("/cancel"):
            return self.create(collection, wait=False, name="rig:hold:/never")
        if collection in self.ids:
            return self.create(collection) if route.method == "DELETE" else self.ids[collection]
        if name != "id":
            return route.example_of(name)
        if not self.api.read(collection)["items"]:
            self.create(collection, Route("POST", route.template.removesuffix("/{id}")))
        return self.api.read(collection)["items"][0]["id"]

    def body(self, route, example):
        body = json.loads(json.dumps(example).replace(examples.DATASET_ID, self.ids["/v1/datasets"]))
        return body | {"name": f"{self.monitor}.2"} if route == Route("POST", "/v1/monitors") else body


def places_of_ids(schema, place=(), within=()):
    """The way to each id that a body can hold, with the other fields that the object holding it needs."""
    if name := schema.get("$ref", "").rpartition("/")[2]:
        if name not in within:
            yield from places_of_ids(DESCRIPTION["components"]["schemas"][name], place, (*within, name))
        return
    for member in (*schema.get("anyOf", []), *schema.get("oneOf", [])):
        yield from places_of_ids(member, place, within)
    for step, inner in ((0, schema.get("items")), ("any", schema.get("additionalProperties"))):
        if isinstance(inner, dict):
            yield from places_of_ids(inner, (*place, step), within)
    for name, field in schema.get("properties", {}).items():
        if "uuid" in [form.get("format") for form in (field, *field.get("anyOf", []))]:
            yield (*place, name), {other: "ACME" for other in schema.get("required", []) if other != name}
        else:
            yield from places_of_ids(field, (*place, name), within)


def with_id(body, place, needed, id):
    """The body with an id at that place, in the stead of whatever it gave inline."""
    step, *rest = place
    if not rest:
        if step == "portfolio_id" or body is None:
            return needed | {step: id}
        return {name: value for name, value in body.items() if name != "dataset"} | {step: id}
    if step == 0:
        return [with_id(body and body[0], rest, needed, id)]
    return deepcopy(body or {}) | {step: with_id((body or {}).get(step), rest, needed, id)}

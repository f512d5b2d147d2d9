"""The OpenAPI description is true, and keeps its promises from release to release."""

import json
import re
import subprocess
import sys
from copy import deepcopy
from functools import reduce
from pathlib import Path

import jsonschema
import pytest

from api import examples
from tests.service.compatibility import COMMITTED, breaks, current_description
from tests.service.live import LiveService


@pytest.fixture(scope="module")
def description():
    return current_description()


def operations(description):
    return [(path, method, each) for path, methods in description["paths"].items() for method, each in methods.items()]


def test_no_committed_route_or_field_is_removed_or_narrowed(description):
    assert breaks(json.loads(COMMITTED.read_text()), description) == []


def test_the_committed_description_is_current(description):
    is_current = json.loads(COMMITTED.read_text()) == description
    assert is_current, "run `make openapi`"


@pytest.mark.parametrize(
    ("place", "change", "fault"),
    [
        ("paths /v1/forecasts", lambda route: route.pop("get"), "get /v1/forecasts is gone"),
        ("RiskFigures properties", lambda fields: fields.pop("es"), "results[].es is gone"),
        ("RiskFigures required", lambda names: names.remove("var"), "var may now be absent"),
        ("RiskRequest properties horizon", lambda field: field.update(maximum=10), "horizon has a tighter maximum"),
        ("RiskRequest properties seed", lambda field: field.update({"x-default": 1}), "seed has another default"),
        ("RiskRequest", lambda model: model.update(required=["seed"]), "seed is now required"),
        ("CopulaSpec properties family enum", lambda values: values.remove("frank"), "no longer be ['frank']"),
        ("FilterSpec properties ar anyOf", lambda forms: forms.pop(1), "ar can no longer be array"),
    ],
)
def test_the_comparison_notices_each_kind_of_break(description, place, change, fault):
    changed = deepcopy(description)
    change(reduce(dict.get, place.split(), changed | changed["components"]["schemas"]))
    assert any(fault in found for found in breaks(description, changed))


def test_the_comparison_allows_additions(description):
    changed = deepcopy(description)
    schemas = changed["components"]["schemas"]
    schemas["RiskRequest"]["properties"]["extra"] = schemas["RiskFigures"]["properties"]["extra"] = {"type": "number"}
    schemas["CopulaSpec"]["properties"]["family"]["enum"].append("joe")
    assert breaks(description, changed) == []


def test_every_operation_is_described_under_a_name_of_its_own(description):
    found = [each for _, _, each in operations(description)]
    assert all(each.get("description") for each in found)
    assert len({each["operationId"] for each in found}) == len(found)


def test_every_field_and_parameter_is_described(description):
    fields = [
        (f"{model}.{name}", field)
        for model, schema in description["components"]["schemas"].items()
        for name, field in schema.get("properties", {}).items()
    ]
    for path, _, operation in operations(description):
        fields += [(f"{path}?{each['name']}", each) for each in operation.get("parameters", [])]
        for body in operation.get("requestBody", {}).get("content", {}).values():
            fields += [(f"{path} {name}", field) for name, field in body["schema"].get("properties", {}).items()]
    assert [name for name, field in fields if not field.get("description", "").partition("Default: `")[0]] == []


def test_the_example_answers_fit_the_description(description):
    answers = [answer for _, _, each in operations(description) for answer in each["responses"].values()]
    bodies = [body for answer in answers for body in answer.get("content", {}).values() if "example" in body]
    assert len({body["schema"]["$ref"] for body in bodies}) >= 8
    for body in bodies:
        schema = body["schema"] | {"components": description["components"]}
        jsonschema.Draft202012Validator(schema).validate(body["example"])


def test_the_docs_page_needs_no_other_host(api):
    page = api.get("/docs").text
    sources = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(sources) == 3 and "://" not in page
    assert all(api.get(f"/{source}").status_code == 200 for source in sources)


def test_generated_requests_get_no_500_and_no_answer_outside_the_description(tmp_path):
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    with LiveService(workers=1, shutdown_seconds=0) as live:
        api = live.start().client
        model = api.run("/v1/models", dataset=examples.DATASET)
        forecast = api.run("/v1/forecasts", model_id=model["id"])
        dataset_id = model["request"]["dataset_id"]
        backtest = api.run("/v1/backtests", dataset_id=dataset_id, specs={"a": {}}, days=20, window=260)
        # Real ids take the generated requests past the 404.
        real = {"models": model["id"], "datasets": dataset_id, "backtests": backtest["id"]}
        (tmp_path / "schemathesis.toml").write_text(
            f'[parameters]\n"body.dataset_id" = "{dataset_id}"\n'
            '[[operations]]\ninclude-path = "/v1/events"\nparameters = { "query.wait" = 0 }\n'  # no event will come
            + "".join(
                f'[[operations]]\ninclude-path-regex = "^/v1/{kind}/"\nexclude-method = "DELETE"\n'
                f'parameters = {{ "path.id" = "{id}" }}\n'
                for kind, id in real.items()
            )
        )
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{live.url}/openapi.json", "--seed=1"]
        command += [f"--checks={checks}", "--phases=fuzzing", "--max-examples=12", "--mode=all", "--no-shrink"]
        command += ["--generation-database=none", "--suppress-health-check=all", "--request-timeout=70"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=500)
        errors = [entry["exception"][-1500:] for entry in live.logged("request raised an unexpected error")]
        assert done.returncode == 0, "\n".join([done.stdout[-8000:], done.stderr[-2000:], *errors[:3]])
        assert api.read(f"/v1/forecasts/{forecast['id']}") == forecast
        assert live.logged("request", path=f"/v1/models/{model['id']}/risk", status=200)
        assert not live.logged("step raised an unexpected error")

"""Clients that are generated from the description work."""

import importlib
import json
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

from api import examples
from tests.service.compatibility import current_description

GENERATOR = Path(sys.prefix) / "generator/bin/openapi-python-client"


@pytest.fixture(scope="module")
def description():
    return current_description()


@pytest.fixture(scope="module")
def modules(description, tmp_path_factory):
    """Every module of a client that openapi-python-client makes, imported, by the last part of its name."""
    if not GENERATOR.exists():
        pytest.skip("`make test` installs the generator")
    folder = tmp_path_factory.mktemp("generated")
    (folder / "openapi.json").write_text(json.dumps(description))
    settings = {"post_hooks": [], "content_type_overrides": {"text/csv": "application/octet-stream"}}
    (folder / "settings.json").write_text(json.dumps(settings))
    options = ["--path=openapi.json", "--config=settings.json", "--meta=none", "--output-path=generated"]
    subprocess.run([GENERATOR, "generate", *options, "--fail-on-warning"], cwd=folder, check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        found = pkgutil.walk_packages([str(folder / "generated")], "generated.")
        modules = {each.name.rpartition(".")[2]: importlib.import_module(each.name) for each in found}
        yield modules | {name: sys.modules[f"generated.{name}"] for name in ("client", "models")}


def test_a_generated_python_client_has_every_route(description, modules):
    names = {each["operationId"] for methods in description["paths"].values() for each in methods.values()}
    assert names - modules.keys() == set()


def test_a_generated_python_client_fits_a_model_and_gets_the_figures_of_the_api(modules, live, api):
    types, client = modules["models"], modules["client"].Client(live.url, httpx_args={"trust_env": False})

    def call(operation, *arguments, **options):
        response = modules[operation].sync_detailed(*arguments, client=client, **options)
        assert response.status_code < 300, response.content
        return response.parsed

    dataset = call("create_dataset", body=types.DatasetRequest.from_dict(examples.DATASET))
    spec = types.CopulaMethodSpec(filter_=types.FilterSpec(ar=[2]))
    model = call("submit_model", body=types.ModelRequest(dataset_id=dataset.id, spec=spec))
    model = call("get_model", model.id, wait=60)
    assert model.request.spec.filter_.ar == [2] and isinstance(model.result, types.ModelSummary)

    book = types.PortfolioSpec("book", positions=[types.Holding(asset="ACME", quantity=10), types.Cash(amount=5)])
    answer = call("assess_risk", model.id, body=types.RiskRequest(portfolios=[book]))
    expected = api.risk({"id": model.id}, portfolios=[book.to_dict()])["results"]
    assert [(row.var, row.es) for row in answer.results] == [(row["var"], row["es"]) for row in expected]

    spec = types.HistoricalSpec(types.HistoricalSpecMethod.HISTORICAL)
    call("create_monitor", body=types.MonitorRequest(name="generated", dataset_id=dataset.id, spec=spec))
    call("send_prices", "generated", body=types.PricesRequest.from_dict(examples.UPDATES["next_day"]["value"]))
    monitor = call("get_monitor", "generated", wait=60)
    assert (str(monitor.as_of), type(monitor.request.spec)) == ("2025-02-24", types.HistoricalSpec)
    call("delete_monitor", "generated")


def test_in_requests_only_a_needed_tag_has_the_default_that_typescript_takes_for_required(description):
    schemas = description["components"]["schemas"]
    only_answered = ("StoredPortfolio", "UpdateRecord", "ResolvedRequest", "ResolvedLimit")
    with_default = {
        (name, field)
        for name, schema in schemas.items()
        for field, about in schema.get("properties", {}).items()
        if schema.get("additionalProperties") is False and name not in only_answered and "default" in about
    }
    positions = ("Bond", "BondFuture", "Cash", "Floater", "Forward", "Future", "Option", "Sensitivity", "Swap")
    assert with_default == {(name, "type") for name in (*positions, "Dividend", "Rename", "Delisting")}

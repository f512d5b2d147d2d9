"""The examples of the README and docs/, run against a live service: a page's shell blocks in order, then its Python."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pydantic import TypeAdapter

from cli.demo import market_prices, prices_as_csv
from models.specs import CopulaMethodSpec, Spec
from tests.service.live import ROOT, LiveService, environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def script(page):
    """Blocks that install or administer the service are left to the tests of those commands."""
    return "".join(
        block for block in blocks(page, "sh") if not re.match(r"make |printf |python3 |tailgauge (?!submit)", block)
    )


def program(page):
    """A fragment, or a program that never ends, is fenced as `py` and is not run."""
    return "".join(blocks(page, "python"))


@pytest.fixture(scope="module")
def shared_service():
    with LiveService() as live:
        yield live.start()


@pytest.fixture
def service(shared_service):
    """Each page may give its monitors any names."""
    yield shared_service
    for monitor in shared_service.client.read("/v1/monitors")["items"]:
        shared_service.client.ok("DELETE", f"/v1/monitors/{monitor['name']}")


@pytest.mark.skipif(not (shutil.which("curl") and shutil.which("jq")), reason="the examples need curl and jq")
@pytest.mark.parametrize("page", [page for page in PAGES if script(page) or program(page)], ids=lambda page: page.name)
def test_the_examples_run(service, page, tmp_path):
    (tmp_path / ".venv").symlink_to(sys.prefix)
    (tmp_path / "tailgauge-reports").mkdir()
    for file in ("prices.csv", "tailgauge-reports/demo-prices.csv"):
        (tmp_path / file).write_text(prices_as_csv(market_prices()))
    variables = environment(url=service.url) | {"no_proxy": "127.0.0.1"}
    variables["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), variables["PATH"]])
    for command, source in ((["bash", "-euo", "pipefail"], script(page)), ([sys.executable], program(page))):
        source = source.replace("http://127.0.0.1:8000", service.url)
        done = subprocess.run(
            [*command, "-c", source], cwd=tmp_path, env=variables, capture_output=True, text=True, timeout=300
        )
        assert done.returncode == 0, done.stdout[-1500:] + done.stderr[-1500:]
        assert "null" not in done.stdout.splitlines(), "an example asks for a field that is not there"
    assert service.sql("SELECT kind, status, error_detail FROM resources WHERE status <> 'succeeded'") == []


def test_the_default_spec_is_as_written():
    assert TypeAdapter(Spec).validate_json(blocks(ROOT / "docs/methods.md", "json")[0]) == CopulaMethodSpec()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
        ]

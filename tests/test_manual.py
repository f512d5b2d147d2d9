"""The examples of the README and docs/, run against a live service: a page's shell blocks in order, then its Python."""

import math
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
FIGURE = r"-?\d+(?:,\d{3})*(?:\.\d+)?"
SHELL = ["bash", "-euo", "pipefail"]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def script(page):
    """Blocks that install or administer the service are left to the tests of those commands."""
    needs_set_up = "api.md#running-the-examples" in page.read_text()
    own = [
        block
        for block in blocks(page, "sh")
        if not re.match(r"make |printf |python3? |export |tailgauge (?!submit)", block)
    ]
    return (blocks(ROOT / "docs/api.md", "sh")[0] if needs_set_up else "") + "".join(own)


def program(page):
    """A fragment, or a program that never ends, is fenced as `py` and is not run."""
    return "".join(blocks(page, "python"))


def is_close(shown, printed):
    """Counts and dates are exact. Other figures may differ by 0.1%, as between processors, or in their last digit."""
    shown, printed = shown.replace(",", ""), printed.replace(",", "")
    decimals = len(shown.partition(".")[2])
    if not decimals and abs(int(shown)) < 10_000:
        return shown == printed
    return math.isclose(float(shown), float(printed), rel_tol=1e-3, abs_tol=1.01 * 10**-decimals)


def shows(printed, shown):
    """Whether the output holds the words shown with figures close to them, whatever the widths of its columns."""
    shown = " ".join(shown.split())
    pattern = f"({FIGURE})".join(map(re.escape, re.split(FIGURE, shown)))
    matches = re.finditer(rf"(?<![\d.,])(?={pattern})", " ".join(printed.split()))
    return any(all(map(is_close, re.findall(FIGURE, shown), match.groups())) for match in matches)


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("So:  249 days,  VaR 227,201 of 0.0313.", True),
        ("250 days, VaR 227,199 of 0.0312", False),
        ("1249 days, VaR 227,199 of 0.0312", False),
        ("249 days, VaR 227,707 of 0.0312", False),
        ("249 days, VaR -227,199 of 0.0312", False),
        ("249 days, VaR 227,199 of 0.0315", False),
        ("249 days, ES 227,199 of 0.0312", False),
    ],
)
def test_figures_are_compared_within_a_tolerance(printed, same):
    assert shows(printed, "249 days, VaR 227,199 of 0.0312") == same


@pytest.fixture(scope="module")
def service():
    with LiveService() as live:
        yield live.start()


@pytest.fixture(scope="module")
def prices():
    return prices_as_csv(market_prices())


@pytest.mark.skipif(not (shutil.which("curl") and shutil.which("jq")), reason="the examples need curl and jq")
@pytest.mark.parametrize("page", [page for page in PAGES if script(page) or program(page)], ids=lambda page: page.name)
def test_the_examples_run_and_print_what_is_shown(service, prices, page, tmp_path):
    (tmp_path / "tailgauge-reports").mkdir()
    (tmp_path / "tailgauge-reports/demo-prices.csv").write_text(prices)
    if page.name not in ("README.md", "tutorial.md"):  # those two start from what the demo leaves
        (tmp_path / "prices.csv").write_text(prices)
    variables = environment(url=service.url) | {"no_proxy": "127.0.0.1"}
    variables["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), variables["PATH"]])
    printed = ""
    for command, source in ((SHELL, script(page)), ([sys.executable], program(page))):
        if source:
            arguments = [*command, "-c", source.replace("http://127.0.0.1:8000", service.url)]
            done = subprocess.run(arguments, cwd=tmp_path, env=variables, capture_output=True, text=True, timeout=300)
            assert done.returncode == 0, done.stdout[-1500:] + done.stderr[-1500:]
            printed += done.stdout
    assert "null" not in printed.splitlines(), "an example asks for a field that is not there"
    for shown in blocks(page, "text"):
        assert shows(printed, shown), printed
    assert service.sql("SELECT kind, status, error_detail FROM resources WHERE status <> 'succeeded'") == []


def test_the_default_spec_is_as_written():
    assert TypeAdapter(Spec).validate_json(blocks(ROOT / "docs/methods.md", "json")[0]) == CopulaMethodSpec()


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
        ]

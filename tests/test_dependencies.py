"""pyproject.toml declares every package that the source imports, and constraints.txt pins it."""

import ast
import re
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PACKAGES = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]


def distribution(requirement):
    return re.sub(r"[_.]", "-", re.match(r"[\w.-]+", requirement)[0]).lower()


def imported():
    for file in (file for package in PACKAGES for file in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


def test_every_imported_package_is_declared_and_pinned():
    declared = set(map(distribution, PROJECT["project"]["dependencies"]))
    newer_standard_library = {"compression"}
    ours = {Path(package).name for package in PACKAGES}
    providers = packages_distributions()
    foreign = set(imported()) - ours - sys.stdlib_module_names - newer_standard_library
    assert {name for name in foreign if declared.isdisjoint(map(distribution, providers[name]))} == set()
    assert declared <= set(
        map(distribution, re.findall(r"^\S+==", (ROOT / "constraints.txt").read_text(), re.MULTILINE))
    )

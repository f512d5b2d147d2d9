"""The Python names on offer, with their parameters: the client's, and those in the table of docs/architecture.md.

`python -m tests.surface` lists them, for a release's file in `tests/released/`.
"""

import inspect
import re
from importlib import import_module
from pathlib import Path

import tailgauge

ARCHITECTURE = Path(__file__).parents[1] / "docs/architecture.md"


def offered_names():
    """Such as `models.notes:warning`, and `models.data.sample:Sample.rows` for a method."""
    rows = re.findall(r"^\| `(models\.[\w.]+)` \| (.*) \|$", ARCHITECTURE.read_text(), re.MULTILINE)
    listed = [f"{module}:{name}" for module, names in rows for name in re.findall(r"`([\w.]+)`", names)]
    client = [f"tailgauge:{name}" for name in tailgauge.__all__]
    members = [
        f"{name}.{member}"
        for name in client
        for owner in resolve(name).__mro__
        if owner.__module__.startswith("tailgauge.")
        for member in vars(owner)
        if not member.startswith("_")
    ]
    return sorted({*listed, *client, *members})


def resolve(name):
    module, path = name.split(":")
    found = import_module(module)
    for part in path.split("."):
        found = getattr(found, part)
    return found


def parameters(value):
    """In order. `*` leads one that is only a keyword, and `=` follows one that has a default."""
    try:
        found = inspect.signature(getattr(value, "py_func", value)).parameters.values()
    except (TypeError, ValueError):  # a property, or a class with a built-in constructor
        return []
    return [
        "*" * (each.kind == each.KEYWORD_ONLY) + each.name + "=" * (each.default is not each.empty)
        for each in found
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


if __name__ == "__main__":
    for name in offered_names():
        print(name, *parameters(resolve(name)))

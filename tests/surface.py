"""The public functions and classes of a source tree, with their parameters.

`python -m tests.surface FOLDER` lists those of a release, for `tests/released/`.
"""

import ast
import inspect
import sys
from importlib import import_module
from pathlib import Path

PACKAGES = ("api", "cli", "migrations", "models", "service", "workers", "client/tailgauge")


def public_names(root):
    """Such as `models.notes:name_some`, and `models.notes:Note.as_sentence` for a method."""
    definitions = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)

    def public(node):
        return [each for each in node.body if isinstance(each, definitions) and not each.name.startswith("_")]

    folders = [root / package for package in PACKAGES]
    for file, top in sorted((file, folder.parent) for folder in folders for file in folder.rglob("*.py")):
        module = ".".join(file.relative_to(top).with_suffix("").parts)
        for node in public(ast.parse(file.read_text())):
            yield f"{module}:{node.name}"
            if isinstance(node, ast.ClassDef):
                yield from (f"{module}:{node.name}.{method.name}" for method in public(node))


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
    sys.path.insert(0, sys.argv[1])
    for name in public_names(Path(sys.argv[1])):
        print(name, *parameters(resolve(name)))

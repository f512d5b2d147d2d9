"""Keeps the import paths of earlier releases working, from the table in `moved.toml`.

A name that has moved is still found at its old path, with a DeprecationWarning that gives the new one.
"""

import sys
import tomllib
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.resources import files
from types import ModuleType
from typing import Any

_TABLE = tomllib.loads((files("models") / "moved.toml").read_text(encoding="utf-8"))
_MODULES: dict[str, str] = _TABLE["modules"]
_NAMES: dict[str, dict[str, str]] = _TABLE["names"]
_METHODS: dict[str, dict[str, str]] = _TABLE["methods"]


def _warn(old: str, new: str) -> None:
    warnings.warn(f"{old} is now {new}.", DeprecationWarning, stacklevel=3)


def _moved_name(old: ModuleType, name: str) -> Any:
    """The module-level `__getattr__` of a module that has moved, or has lost some of its names."""
    place = _NAMES.get(old.__name__, {}).get(name) or f"{_MODULES.get(old.__name__, '')}:{name}"
    module, new_name = place.split(":")
    is_submodule = f"{old.__name__}.{name}" in _MODULES or PathFinder.find_spec(name, vars(old).get("__path__", []))
    if not module or name.startswith("__") or is_submodule or not hasattr(import_module(module), new_name):
        raise AttributeError(f"module {old.__name__!r} has no attribute {name!r}")
    _warn(f"{old.__name__}.{name}", f"{module}.{new_name}")
    return getattr(import_module(module), new_name)


class _RenamedMethod:
    def __init__(self, old: str, new: str) -> None:
        self._old, self._new = old, new

    def __get__(self, instance: object, owner: type) -> Any:
        _warn(self._old, self._new)
        return getattr(owner if instance is None else instance, self._new)


class _Forwarding(Loader):
    """Loads a module that is gone."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_moved_name, module)
        for old, new in _METHODS.get(module.__name__, {}).items():
            owner, name = old.split(".")
            setattr(getattr(module, owner), name, _RenamedMethod(old, new))


class _SourceAndForwarding(SourceFileLoader):
    """Loads a module that still exists."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _Forwarding().exec_module(module)


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name not in _MODULES and name not in _NAMES and name not in _METHODS:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.origin is None:
            return ModuleSpec(name, _Forwarding(), is_package=True)
        spec.loader = _SourceAndForwarding(name, spec.origin)
        return spec


def forward_old_paths() -> None:
    sys.meta_path.insert(0, _Finder())

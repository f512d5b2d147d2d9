"""The one way that a loop is compiled.

Numba keeps compiled code beside the source, else in the user's cache folder; `NUMBA_CACHE_DIR` overrides both.
Code that was compiled ahead is used even when its folder has become read-only, as in a container.
Numba notices a change to a kernel's own file only, so the key of the cache also covers what it takes from others.
"""

import fcntl
import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching

F = TypeVar("F", bound=Callable[..., Any])


class _NamedFolder(caching.UserProvidedCacheLocator):
    def ensure_cache_path(self) -> None:
        """The folder is only read."""


class _SourceFolder(caching.InTreeCacheLocator):
    def ensure_cache_path(self) -> None:
        """The folder is only read."""


class _FirstChoice(caching.CompileResultCacheImpl):
    _locator_classes = (_NamedFolder, _SourceFolder)


class _FreshCache(caching.FunctionCache):
    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return *super()._index_key(signature, codegen), _digest(self._py_func)


def _digest(function: FunctionType) -> str:
    """Of all that is compiled into a kernel: the files of the kernels that it reaches, and their constants."""
    digest, reached = hashlib.sha256(), [function]
    for each in reached:  # the list grows as calls are found
        digest.update(Path(each.__code__.co_filename).read_bytes())
        for value in _globals_used(each):
            if called := getattr(value, "py_func", None):
                if called not in reached:
                    reached.append(called)
            elif isinstance(value, np.ndarray):
                digest.update(value.tobytes())
            elif isinstance(value, int | float | str | np.number):
                digest.update(repr(value).encode())
    return digest.hexdigest()


def _globals_used(function: FunctionType) -> list[Any]:
    """The values of the names in a function's code, with the members of tuples and of this package's modules."""
    codes = [function.__code__]  # this list and `values` grow while they are read, which takes in what is nested
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    names = sorted({name for code in codes for name in code.co_names})
    values = [function.__globals__.get(name) for name in names]
    for value in values:
        if isinstance(value, tuple):
            values += value
        elif isinstance(value, ModuleType) and value.__name__.startswith("models."):
            values += [member for name in names if not isinstance(member := vars(value).get(name), ModuleType)]
    return values


class _KernelCache(_FreshCache):
    """Numba ignores a folder that it cannot write to. This reads it all the same, and writes where Numba would."""

    _impl_class = _FirstChoice

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        try:
            self._writable = _FreshCache(function)
        except RuntimeError:  # no folder is writable, so what is missing is compiled in every process
            self._writable = caching.NullCache()

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(OSError):
            if (compiled := super().load_overload(signature, context)) is not None:
                return compiled
        return self._writable.load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Processes take turns, since two that saved at once could file one signature's code under the other's."""
        with suppress(OSError), open(__file__, "rb") as lock:  # a full disk costs only a later compilation
            fcntl.flock(lock, fcntl.LOCK_EX)
            self._writable.save_overload(signature, compiled)


def _compile(function: F, **options: Any) -> F:
    dispatcher = numba.njit(function, nogil=True, error_model="numpy", **options)
    with suppress(RuntimeError):  # a function without a source file has no cache
        dispatcher._cache = _KernelCache(function)
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compile with strict floating-point order."""
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Compile with sums reordered so that they vectorise. NaN and infinity keep their meaning."""
    return _compile(function, fastmath={"reassoc", "contract", "nsz"})


def inlined(function: F) -> F:
    """Compile into each kernel that calls it, with that kernel's options. It may take kernels as arguments."""
    return cast(F, numba.njit(function, inline="always", error_model="numpy"))

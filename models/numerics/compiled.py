"""The one way that a loop is compiled.

Numba keeps compiled code beside the source, else in the user's cache folder; `NUMBA_CACHE_DIR` overrides both.
Code that was compiled ahead is used even when its folder has become read-only, as in a container.
It notices a change to a kernel's own file only, so clear the cache after editing a kernel that other files call.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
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


class _KernelCache(caching.FunctionCache):
    """Numba ignores a folder that it cannot write to. This reads it all the same, and writes where Numba would."""

    _impl_class = _FirstChoice

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        try:
            self._writable = caching.FunctionCache(function)
        except RuntimeError:  # no folder is writable, so what is missing is compiled in every process
            self._writable = caching.NullCache()

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(OSError):
            if (compiled := super().load_overload(signature, context)) is not None:
                return compiled
        return self._writable.load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk costs only a later compilation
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

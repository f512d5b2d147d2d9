"""Independent pieces of a wide job, run on a few threads. Kernels and NumPy release the interpreter's lock.

No result depends on the number of threads. Narrow jobs stay on one, since workers already fill the cores.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

A = TypeVar("A")
R = TypeVar("R")

_WIDE = 32
"""The number of assets from which threads repay their cost."""
_THREADS = min(2, len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


def parallel_map(work: Callable[[A], R], items: Iterable[A], assets: int) -> Iterator[R]:
    """`map`, in order. Once a piece fails, or the caller stops, no more are begun."""
    items = list(items)
    if assets < _WIDE or _THREADS == 1 or len(items) == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(_THREADS)
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)


def run_both(one: Callable[[], A], other: Callable[[], R], assets: int) -> tuple[A, R]:
    """The results of two independent pieces of work, run side by side if there are many assets."""
    pieces: list[Callable[[], Any]] = [one, other]
    first, second = parallel_map(lambda piece: piece(), pieces, assets)
    return first, second

"""A least-recently-used cache bounded in bytes."""

import gc
import sys
from collections import OrderedDict
from collections.abc import Hashable
from threading import Lock
from types import FunctionType, ModuleType
from typing import Generic, TypeVar

import numpy as np

V = TypeVar("V")


def resident_bytes(value: object) -> int:
    """The memory that a value keeps alive. A view counts as the whole array or buffer behind it."""
    total, seen, ahead = 0, set(), [value]
    while ahead:
        each = ahead.pop()
        if id(each) not in seen and not isinstance(each, type | ModuleType | FunctionType):
            seen.add(id(each))
            total += sys.getsizeof(each)
            ahead += [each.base] if isinstance(each, np.ndarray) else gc.get_referents(each)
    return total


class ByteCache(Generic[V]):
    """Safe across threads. A value larger than the whole cache is not kept."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._used = 0
        self._entries: OrderedDict[Hashable, tuple[V, int]] = OrderedDict()
        self._lock = Lock()

    def get(self, key: Hashable) -> V | None:
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key][0]

    def put(self, key: Hashable, value: V, size: int) -> V:
        """Putting a key again replaces its value and size."""
        with self._lock:
            if key in self._entries:
                self._used -= self._entries.pop(key)[1]
            if size <= self._capacity:
                self._entries[key] = (value, size)
                self._used += size
                while self._used > self._capacity:
                    self._used -= self._entries.popitem(last=False)[1][1]
        return value

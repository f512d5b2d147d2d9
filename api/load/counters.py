"""Counters in memory that all the API processes share, so that any of them can report the sum.

Each process writes only its own part, so no lock is needed, and a replacement carries on where it left off.
"""

import ctypes
import os
from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass
from multiprocessing.sharedctypes import RawArray

import numpy as np

from models.arrays import Array

LATENCY_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 5, 15, 60, float("inf"))
MOST_SERIES = 2048
"""More than there are combinations of method, route and status."""

_SERIES = np.dtype([("labels", "S120"), ("counts", "f8", len(LATENCY_BUCKETS)), ("seconds", "f8")])
_PART = np.dtype(
    [("pid", "i8"), ("reserved", "i8"), ("waiting", "i8"), ("connections", "i8"), ("series", _SERIES, MOST_SERIES)]
)


@dataclass(frozen=True)
class CounterShare:
    """One process's place in the shared memory. It can be handed to a child process."""

    memory: "ctypes.Array[ctypes.c_byte] | bytearray"
    index: int = 0


def share_counters(processes: int) -> list[CounterShare]:
    size = processes * _PART.itemsize
    memory = RawArray(ctypes.c_byte, size) if processes > 1 else bytearray(size)
    return [CounterShare(memory, index) for index in range(processes)]


class Counters:
    def __init__(self, share: CounterShare) -> None:
        self._parts = np.frombuffer(memoryview(share.memory), _PART)
        self._own = self._parts[share.index]
        self._own["pid"] = os.getpid()
        self.set_load(0, 0)
        self.set_connections(0)
        self._labels, self._counts, self._seconds = (self._own["series"][name] for name in _SERIES.names or ())
        self._rows = {bytes(labels): row for row, labels in enumerate(self._labels) if labels}

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        labels = f"{method} {route} {status}".encode()
        if (row := self._rows.get(labels)) is None:
            row = self._rows[labels] = len(self._rows)
            self._labels[row] = labels
        self._counts[row, bisect_left(LATENCY_BUCKETS, seconds)] += 1
        self._seconds[row] += seconds

    def set_load(self, reserved: int, waiting: int) -> None:
        self._own["reserved"], self._own["waiting"] = reserved, waiting

    def set_connections(self, count: int) -> None:
        self._own["connections"] = count

    def holds_fewest_connections(self) -> bool:
        return bool(self._own["connections"] <= self._parts["connections"].min())

    def of_each_process(self, name: str) -> list[int]:
        """`pid`, `reserved` or `waiting`."""
        return [int(value) for value in self._parts[name]]

    def latencies(self) -> dict[tuple[str, ...], Array]:
        """By method, route and status: the count in each bucket, and last the sum of the seconds."""
        series = self._parts["series"]
        totals: dict[tuple[str, ...], Array] = defaultdict(lambda: np.zeros(len(LATENCY_BUCKETS) + 1))
        for row in series[series["counts"].any(axis=-1)]:
            totals[tuple(row["labels"].decode().split())] += [*row["counts"], row["seconds"]]
        return totals

"""The container's limits, and the sizes that the caches count."""

import tracemalloc

import numpy as np
import psutil
import pytest

from models.cache import ByteCache, resident_bytes
from service.operations.container import usable_cores, usable_memory

V2 = {"cpu.max": "50000 100000", "memory.max": "1000"}
V1 = {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000", "memory/memory.limit_in_bytes": "1000"}
NESTED = {"pod/cpu.max": "50000 100000", "pod/memory.max": "1000", "pod/app/memory.max": "max"}


def machine(root, groups, files):
    for name, text in {"proc/self/cgroup": groups, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text + "\n")
    return root


@pytest.mark.parametrize(
    ("groups", "files"), [("0::/", V2), ("4:memory:/docker/a\n1:cpu,cpuacct:/docker/a", V1), ("0::/pod/app", NESTED)]
)
def test_the_limits_of_a_control_group_are_found(tmp_path, groups, files):
    root = machine(tmp_path, groups, files)
    assert (usable_cores(root), usable_memory(root)) == (1, 1000)


def test_a_group_without_limits_has_the_whole_machine(tmp_path):
    root = machine(tmp_path, "0::/", {**V1, "cpu/cpu.cfs_quota_us": "-1", "memory/memory.limit_in_bytes": str(2**63)})
    assert (usable_cores(root), usable_memory(root)) == (usable_cores(root / "bare"), psutil.virtual_memory().total)


def test_a_values_size_is_what_it_keeps_allocated():
    tracemalloc.start()
    shared = np.ones(100_000)
    value = {"view": np.ones(500_000)[:1], "twice": (shared, shared[::2]), "read": np.frombuffer(bytes(800_000))[:1]}
    allocated = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert resident_bytes(value) == pytest.approx(allocated, rel=0.01)


def test_a_value_that_has_grown_pushes_others_out():
    cache = ByteCache(10)
    for key, size in [("a", 4), ("b", 4), ("b", 7)]:
        cache.put(key, key, size)
    assert (cache.get("a"), cache.get("b")) == (None, "b")

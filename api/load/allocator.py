"""Returns freed memory to the system, which glibc's allocator would otherwise keep for the life of the process."""

import asyncio
import ctypes
import gc
import platform

import psutil

from api.load.admission import Admission
from service.settings import MEGABYTE

CHECK_SECONDS = 1
SLACK_BYTES = 64 * MEGABYTE
_M_ARENA_MAX = -8  # from malloc.h

_glibc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def use_one_arena() -> None:
    """By default each thread has an arena of its own, and what one has freed is of no use to the others."""
    if _glibc:
        _glibc.mallopt(_M_ARENA_MAX, 1)


async def keep_trimming(admission: Admission) -> None:
    """Until cancelled, trim whenever the process has grown or heavy requests have ended."""
    process, trimmed_at = psutil.Process(), 0
    while True:
        await asyncio.sleep(CHECK_SECONDS)
        if process.memory_info().rss + admission.released > trimmed_at + SLACK_BYTES:
            released = admission.released
            await asyncio.to_thread(_trim)
            trimmed_at = process.memory_info().rss + released


def _trim() -> None:
    gc.collect()  # an interrupted answer leaves its arrays in the cycles of a traceback
    if _glibc:
        _glibc.malloc_trim(0)

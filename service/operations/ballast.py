"""Disk space held back for the embedded database, so that it can start, and be pruned, once its disk is full."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

BALLAST_BYTES = 64 << 20
"""Four segments of the write-ahead log, enough for recovery and for deleting rows."""
AMPLE_BYTES = 4 * BALLAST_BYTES


def adjust_ballast(data_dir: Path) -> None:
    """Give the space up if the disk is nearly full, and take it again once there is ample room."""
    ballast, free = data_dir / "ballast", shutil.disk_usage(data_dir).free
    if free < BALLAST_BYTES:
        ballast.unlink(missing_ok=True)
    elif free >= AMPLE_BYTES and hasattr(os, "posix_fallocate"):
        with suppress(OSError), ballast.open("ab") as file:  # not every file system can reserve space
            os.posix_fallocate(file.fileno(), 0, BALLAST_BYTES)

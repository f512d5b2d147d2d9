"""The folder for temporary files, which reports and some uploads need even where the root is read-only."""

import os
import tempfile

SHARED_MEMORY = "/dev/shm"
"""Container engines mount this writable, whatever the root is."""


def ensure_scratch_folder() -> None:
    """Keep temporary files in shared memory if none of the usual folders is writable."""
    if scratch_fault() and os.access(SHARED_MEMORY, os.W_OK):
        os.environ["TMPDIR"] = tempfile.tempdir = SHARED_MEMORY


def scratch_fault() -> str | None:
    """What keeps this process from writing a temporary file, if anything."""
    try:
        tempfile.TemporaryFile().close()
    except OSError:
        return "Reports and uploads need a writable folder for temporary files: mount one at /tmp, or set TMPDIR."
    return None

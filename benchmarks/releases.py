"""An earlier release as a service, so that a benchmark can time it beside the working copy."""

import io
import os
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from benchmarks.serving import Subject, serving

COMMITS = {"1.1.0": "3fdd5f4"}

_ROOT = Path(__file__).parents[1]


@contextmanager
def source_of(release: str) -> Iterator[Path]:
    """A release's source: a folder that holds it already, or else exported from git by its number or commit."""
    if Path(release).is_dir():
        yield Path(release).resolve()
        return
    archive = subprocess.check_output(["git", "archive", COMMITS.get(release, release)], cwd=_ROOT)
    with tempfile.TemporaryDirectory(prefix="tailgauge-release-") as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


@contextmanager
def serving_release(source: Path, workers: int) -> Iterator[Subject]:
    """As `serving`, from that source. Its first start compiles its kernels, which takes a minute or two."""
    with (
        patch.dict(os.environ, PYTHONPATH=os.pathsep.join([str(source), str(source / "client")])),
        serving(workers) as subject,
    ):
        yield subject

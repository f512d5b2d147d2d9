"""An earlier release as a service, so that a benchmark can time it beside the working copy."""

import io
import os
import socket
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx

from benchmarks.serving import Subject
from cli.client import ServiceClient

COMMITS = {"1.1.0": "3fdd5f4"}

_ROOT = Path(__file__).parents[1]


@contextmanager
def source_of(release: str) -> Iterator[Path]:
    """A release's source: exported from git by its number, or else a folder that holds it already."""
    if release not in COMMITS:
        yield Path(release).resolve()
        return
    archive = subprocess.run(["git", "archive", COMMITS[release]], cwd=_ROOT, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory(prefix="tailgauge-release-") as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


@contextmanager
def serving_release(source: Path, workers: int) -> Iterator[Subject]:
    """As `serving`, from that source. Its first start compiles its kernels, which takes a minute or two."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("TAILGAUGE_")}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tailgauge-")))
        subject = Subject(
            stack.enter_context(ServiceClient(f"http://127.0.0.1:{port}")), folder / "log", folder / "data"
        )
        flags = f"--port={port}", f"--data-dir={subject.data_dir}", f"--workers={workers}"
        log = stack.enter_context(subject.log.open("wb"))
        environment = inherited | {"PYTHONPATH": os.pathsep.join([str(source), str(source / "client")])}
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "cli", "serve", *flags], env=environment, stdout=log, stderr=log
        )
        stack.callback(process.wait)
        stack.callback(process.terminate)
        while not _is_ready(subject, workers):
            if process.poll() is not None:
                sys.exit(f"The release in {source} did not start:\n{subject.log.read_text()[-3000:]}")
            time.sleep(0.2)
        yield subject


def _is_ready(subject: Subject, workers: int) -> bool:
    with suppress(httpx.TransportError):
        return subject.client.get("/readyz").is_success and subject.metric("tailgauge_workers") >= workers
    return False

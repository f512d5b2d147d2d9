"""A service of this program's own, for a notebook or a script."""

import importlib.metadata
import os
import subprocess
import sys
import tempfile
import time
import weakref
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx

from tailgauge.errors import TailgaugeError
from tailgauge.inputs import File
from tailgauge.session import Session

START_SECONDS = 600
"""A first start compiles the numerical kernels."""


class LocalSession(Session):
    """A session with a service that it starts, and that ends with it or with this program.

    The service listens on no port. Its socket is in a private folder, so the machine's other users cannot reach it.
    """

    def __init__(self, data_dir: File | None, workers: int | None, key: str | None) -> None:
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tailgauge-")))
            (socket := folder / "private" / "socket").parent.mkdir(mode=0o700)
            super().__init__("http://localhost", key, transport=httpx.HTTPTransport(uds=str(socket)))
            flags = [f"--socket={socket}", f"--data-dir={folder / 'data' if data_dir is None else data_dir}"]
            flags += [] if workers is None else [f"--workers={workers}"]
            start_service(stack, self, folder / "log", *flags)
            self._stop = weakref.finalize(self, stack.pop_all().close)

    def close(self) -> None:
        """Close the connections, and stop the service."""
        super().close()
        self._stop()


def start_service(stack: ExitStack, session: Session, log: Path, *flags: str) -> None:
    """Run `tailgauge serve` until `stack` closes, and return once it answers `session`. No setting is inherited."""
    try:
        importlib.metadata.version("tailgauge")
    except importlib.metadata.PackageNotFoundError:
        detail = (
            "Only the client is installed, and a local service needs all of tailgauge. Run `pip install PATH` in an "
            "environment of its own, where PATH is tailgauge's repository, wheel or git URL."
        )
        raise TailgaugeError("not_installed", detail) from None
    # -P keeps a `models` or `api` folder in the working directory from shadowing the service's.
    command = [sys.executable, "-P", "-m", "cli", "serve", *flags]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("TAILGAUGE_")}
    environment["TAILGAUGE_PARENT"] = str(os.getpid())  # it stops by itself if this program is killed
    # Under root, others may pass through the folder so that Postgres can; the log stays private.
    with open(log, "wb", opener=lambda path, mode: os.open(path, mode, 0o600)) as output:
        # In a session of its own, the service is not stopped when a notebook's cell is interrupted.
        process = subprocess.Popen(command, env=environment, stdout=output, stderr=output, start_new_session=True)
    stack.callback(process.wait)
    stack.callback(process.terminate)
    deadline = time.monotonic() + START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if session.get("/readyz").is_success:
                return
        time.sleep(0.1)
    raise TailgaugeError("not_started", f"The service did not start:\n{log.read_text('utf-8', 'replace')[-3000:]}")

"""The client's local service, in a temporary folder and on a port, for the demo and the benchmarks."""

import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from cli.client import ServiceClient, ending_the_command
from service.errors import SetupError
from tailgauge.local import start_service


@dataclass(frozen=True)
class Throwaway:
    client: ServiceClient
    log: Path
    data_dir: Path


@contextmanager
def throwaway_service(*flags: str) -> Iterator[Throwaway]:
    """A service that is ready for requests. `flags` go to `tailgauge serve`."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tailgauge-")))
        service = Throwaway(ServiceClient(f"http://127.0.0.1:{port}"), folder / "log", folder / "data")
        with ending_the_command():
            start_service(
                stack, service.client, service.log, f"--port={port}", f"--data-dir={service.data_dir}", *flags
            )
        stack.callback(service.client.close)
        try:
            yield service
        except SetupError as error:  # the log is about to be thrown away
            lines = service.log.read_text("utf-8", "replace").split("\n")
            faults = [line.strip() for line in lines if '"level": "error"' in line]
            raise SetupError("\n".join([str(error), *faults[-3:]])) from None

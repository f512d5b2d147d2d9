"""Talks to a running service, for `demo` and `submit`."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import httpx
from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from service.errors import SetupError
from tailgauge import TailgaugeError
from tailgauge.session import Session

Json = dict[str, Any]

TRIES = 5


class ServiceClient(Session):
    """The Python client's session, with progress bars. A refusal ends the command with its cause."""

    def __init__(self, url: str, key: str | None = None) -> None:
        try:
            super().__init__(url, key, TRIES)
        except ValueError as error:
            raise SetupError(str(error)) from None

    def call(self, method: str, path: str, **options: Any) -> Json:
        """As `ask`, for an answer in JSON."""
        with ending_the_command():
            return super().call(method, path, **options)

    def ask(self, method: str, path: str, **options: Any) -> httpx.Response:
        """The answer to a request, which is repeated while the service is busy."""
        with ending_the_command():
            return super().ask(method, path, **options)

    def run_jobs(self, path: str, requests: Mapping[str, Json], console: Console) -> dict[str, Json]:
        """Submit the requests, show their progress, and return the ended jobs under the same labels."""
        jobs = {label: self.call("POST", path, json=request) for label, request in requests.items()}
        with Progress(console=console) as bars:
            tasks = {label: bars.add_task(escape(label), total=1) for label in jobs}
            while waiting := [label for label, job in jobs.items() if job["status"] in ("queued", "running")]:
                for label in waiting:
                    jobs[label] = self.call("GET", f"{path}/{jobs[label]['id']}", params={"wait": 0.2})
                    bars.update(tasks[label], completed=jobs[label]["progress"])
        return jobs


@contextmanager
def ending_the_command() -> Iterator[None]:
    """Turn the client's errors into the one that the command line prints without a traceback."""
    try:
        yield
    except TailgaugeError as error:
        raise SetupError(error.detail) from None

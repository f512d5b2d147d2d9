"""What the client raises."""

from collections.abc import Mapping, Sequence
from typing import Any


class TailgaugeError(Exception):
    """A call that gave no result. `code` is stable, for programs; `detail` says what to do."""

    def __init__(self, code: str, detail: str) -> None:
        super().__init__(code, detail)
        self.code, self.detail = code, detail

    def __str__(self) -> str:
        return f"{self.code}: {self.detail}"


class ProblemError(TailgaugeError):
    """The service refused a request. `status` is the HTTP status, and `errors` lists the fields at fault."""

    def __init__(self, code: str, detail: str, status: int = 0, errors: Sequence[Mapping[str, Any]] = ()) -> None:
        super().__init__(code, detail)
        self.status, self.errors = status, errors


class JobFailedError(TailgaugeError):
    """A job failed or was cancelled, or a monitor could not compute what it had accepted."""


class NoAnswerError(TailgaugeError):
    """The service could not be reached on any try. A write may have been carried out all the same."""

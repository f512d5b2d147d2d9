"""What the mathematics raises. `detail` names the asset, row or limit, and what to do."""

from collections.abc import Iterator
from contextlib import contextmanager


class ModelError(Exception):
    """A failure with a stable code and a sentence for the user: its `reason`, led by its `subject` if it has one."""

    def __init__(self, code: str, detail: str, subject: str | None = None) -> None:
        self.code = code
        self.subject, self.reason = subject, detail
        self.detail = detail if subject is None else f"{subject}: {detail}"
        super().__init__(self.detail)


class InputError(ModelError):
    """The request cannot be answered as it stands."""


class FitError(ModelError):
    """The request is sound, but no trustworthy estimate was found."""


@contextmanager
def naming(subject: str) -> Iterator[None]:
    """Lead any failure with the name of the asset, portfolio or spec that it is about."""
    try:
        yield
    except ModelError as error:
        raise type(error)(error.code, error.detail, subject) from error

"""Stops work that runs past its time limit, or whose client has gone."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event

from models.errors import InputError
from models.progress import Progress

_deadline = ContextVar("deadline", default=math.inf)
_abandoned = ContextVar[Event | None]("abandoned", default=None)


class AbandonedError(Exception):
    """Nobody waits for the result any more. It is no `ModelError`, so that no fallback swallows it."""


class _OverrunError(Exception):
    """No `ModelError`, so that no fallback swallows it."""


@contextmanager
def within(seconds: float, detail: str) -> Iterator[None]:
    """Refuse the work as too heavy if a `check_deadline` inside it comes too late."""
    token = _deadline.set(time.monotonic() + seconds)
    try:
        yield
    except _OverrunError:
        raise InputError("too_heavy", detail) from None
    finally:
        _deadline.reset(token)


@contextmanager
def until_set(abandoned: Event) -> Iterator[None]:
    """Make `check_deadline` raise `AbandonedError` once the event is set."""
    token = _abandoned.set(abandoned)
    try:
        yield
    finally:
        _abandoned.reset(token)


def check_deadline() -> None:
    """Called by iterations whose number no estimate can foresee."""
    _check(_deadline.get(), _abandoned.get())


def checking_progress() -> Progress:
    """A progress callback that does what `check_deadline` would do here, on whichever thread it is called."""
    deadline, abandoned = _deadline.get(), _abandoned.get()
    return lambda _done: _check(deadline, abandoned)


def _check(deadline: float, abandoned: Event | None) -> None:
    if abandoned is not None and abandoned.is_set():
        raise AbandonedError
    if time.monotonic() > deadline:
        raise _OverrunError

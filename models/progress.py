"""How long work reports its progress. The callback may raise to stop the work, so it is called often."""

from collections.abc import Callable

Progress = Callable[[float], None]


def no_progress(_done: float) -> None:
    """The callback of work that nobody follows."""


def stage(progress: Progress, start: float, end: float) -> Progress:
    """A callback for the part of the work that runs from `start` to `end`."""
    return lambda done: progress(start + (end - start) * done)

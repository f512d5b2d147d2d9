"""Follows a running step: reports its progress, and stops it when it is no longer wanted."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import copy_context

from sqlalchemy import Connection

from models.progress import Progress
from service.jobs import steps
from service.jobs.steps import Step
from service.storage.database import UNAVAILABLE

log = logging.getLogger(__name__)

REPORT_SECONDS = 0.25
STOP_SECONDS = 3.0
"""How long a step may take to notice that it must stop, before its process is ended."""


class StepStopped(BaseException):
    """Unwinds a step. It is no `Exception`, so that no fallback in the mathematics can swallow it."""


class _Watch:
    def __init__(self, connection: Connection, step: Step, shutting_down: Callable[[], bool]) -> None:
        self._connection = connection
        self._step = step
        self._shutting_down = shutting_down
        self._done = 0.0
        self._wanted = True
        self.over = threading.Event()

    def progress(self, done: float) -> None:
        if not self._wanted:
            raise StepStopped
        if 0 <= done <= 1:
            self._done = float(done)

    def follow(self) -> None:
        while self._wanted and not self.over.wait(REPORT_SECONDS):
            self._wanted = self._report()
        stopped = time.monotonic()
        if not self.over.wait(STOP_SECONDS):
            about = {"job_id": str(self._step.job_id), "seconds": round(time.monotonic() - stopped, 1)}
            log.warning("step did not stop when told; ending its process", extra=about)
            os._exit(1)

    def _report(self) -> bool:
        try:
            if self._shutting_down():
                steps.hand_back(self._connection, self._step)
                return False
            return steps.report(self._connection, self._step, self._done)
        except UNAVAILABLE:
            return False  # the lock went with the connection, so recovery will queue the step again


@contextmanager
def watched(
    connection: Connection, step: Step, seconds: float, shutting_down: Callable[[], bool]
) -> Iterator[Progress]:
    """The step's progress callback. The watch has `connection` to itself meanwhile.

    After `seconds` the kernel ends the process, which works even when the step is stuck in compiled code.
    """
    watch = _Watch(connection, step, shutting_down)
    thread = threading.Thread(target=copy_context().run, args=(watch.follow,), name="watch", daemon=True)
    thread.start()
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield watch.progress
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        watch.over.set()
        thread.join()

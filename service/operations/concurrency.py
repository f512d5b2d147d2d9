"""A limit on concurrent work, for programs that call the use cases directly. The API has `api.admission`."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Semaphore

from service.errors import BusyError

_WAIT_SECONDS = 30


class ConcurrencyLimit:
    def __init__(self, what: str, running: int, waiting: int) -> None:
        self._what, self._running, self._present = what, Semaphore(running), Semaphore(running + waiting)

    @contextmanager
    def take(self) -> Iterator[None]:
        busy = BusyError("busy", f"Too many {self._what} are under way. Send this one again shortly.", retry_after=5)
        if not self._present.acquire(blocking=False):
            raise busy
        try:
            if not self._running.acquire(timeout=_WAIT_SECONDS):
                raise busy
            try:
                yield
            finally:
                self._running.release()
        finally:
            self._present.release()

"""Lets any number of clients wait for jobs to end, on one connection and no thread."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from uuid import UUID

import psycopg

from service.settings import Settings
from service.storage.database import connection_string
from service.storage.resources import END_CHANNEL

log = logging.getLogger(__name__)


class JobEndListener:
    """A waiter may be woken for nothing, so it reads the job again each time."""

    def __init__(self, settings: Settings) -> None:
        self._address = connection_string(settings)
        self._waiters: dict[str, set[asyncio.Event]] = {}
        self.closed = False

    @contextmanager
    def watch(self, job_id: UUID) -> Iterator[asyncio.Event]:
        """An event that is set when the job ends. Enter before reading the job, so that no ending is missed."""
        event = asyncio.Event()
        waiters = self._waiters.setdefault(str(job_id), set())
        waiters.add(event)
        try:
            yield event
        finally:
            waiters.remove(event)
            if not waiters:
                del self._waiters[str(job_id)]

    async def listen(self) -> None:
        """Run until cancelled, connecting again whenever the database goes away."""
        while True:
            try:
                async with await psycopg.AsyncConnection.connect(self._address, autocommit=True) as connection:
                    await connection.execute(f"LISTEN {END_CHANNEL}")
                    self._wake_all()  # endings went unheard until now
                    async for notice in connection.notifies():
                        for event in self._waiters.get(notice.payload, ()):
                            event.set()
            except psycopg.Error as error:
                log.warning("cannot listen for ended jobs", extra={"cause": str(error)})
            await asyncio.sleep(1)

    def close(self) -> None:
        """Send every waiter home, so that the process can stop."""
        self.closed = True
        self._wake_all()

    def _wake_all(self) -> None:
        for waiters in self._waiters.values():
            for event in waiters:
                event.set()

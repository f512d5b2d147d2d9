"""Long polling: holds an answer back until there is something to tell."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar
from uuid import UUID

from fastapi import Request
from fastapi.concurrency import run_in_threadpool

from api.load.estimates import reservation_of
from service.jobs.waiting import JobEndListener

MAX_WAIT_SECONDS = 60
RECHECK_SECONDS = 10
"""A net under the database's notifications, which are what wakes a request."""

State = TypeVar("State")


async def await_change(
    request: Request, id: UUID, seconds: float, read: Callable[[], State], is_done: Callable[[State], bool]
) -> State:
    """What `read` gives once it `is_done`, or after `seconds`. It is read again whenever `id` is announced.

    Meanwhile the request holds no thread, no connection and no turn.
    """
    endings: JobEndListener = request.app.state.endings
    deadline = time.monotonic() + min(seconds, MAX_WAIT_SECONDS)
    with endings.watch(id) as woken:
        while True:
            woken.clear()
            state = await run_in_threadpool(read)
            if is_done(state) or endings.closed or (left := deadline - time.monotonic()) <= 0:
                return state
            reservation_of(request).rest()
            with suppress(TimeoutError):
                await asyncio.wait_for(woken.wait(), min(left, RECHECK_SECONDS))
            await reservation_of(request).work()

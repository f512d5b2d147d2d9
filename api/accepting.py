"""Spreads connections evenly over the API processes that share one socket.

Left to the kernel, the process that is awake takes a whole burst of connections, and keeps them while others idle.
"""

import asyncio
import logging
import socket
from collections.abc import Callable

log = logging.getLogger(__name__)

YIELD_SECONDS = 0.003
"""How long a process leaves a new connection to one that holds fewer. If that one is busy or gone, it then accepts."""
RETRY_SECONDS = 1.0
"""The pause after a failure to accept, as when file descriptors have run out."""


async def accept_in_turn(
    listener: socket.socket, protocol: Callable[[], asyncio.Protocol], holds_fewest: Callable[[], bool]
) -> None:
    """Accept connections one at a time, until cancelled."""
    loop = asyncio.get_running_loop()
    listener.setblocking(False)
    while True:
        await _pending(listener)
        if not holds_fewest():
            await asyncio.sleep(YIELD_SECONDS)
        try:
            await loop.connect_accepted_socket(protocol, listener.accept()[0])
        except (BlockingIOError, ConnectionError):  # another process took it, or the client has left
            continue
        except OSError as error:
            log.warning("cannot accept a connection", extra={"cause": str(error)})
            await asyncio.sleep(RETRY_SECONDS)


async def _pending(listener: socket.socket) -> None:
    """Wait until a connection can be accepted."""
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(listener.fileno(), ready.set)
    try:
        await ready.wait()
    finally:
        loop.remove_reader(listener.fileno())

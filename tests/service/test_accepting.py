import asyncio
import socket
from collections import Counter
from functools import partial

import uvloop

from api import server


async def spread(processes, connections):
    """How many of a burst of connections each of the running `processes` takes, out of two."""
    held, transports, arrived = Counter({0: 0, 1: 0}), [], asyncio.Semaphore(0)

    class Counting(asyncio.Protocol):
        def __init__(self, process):
            self.process = process

        def connection_made(self, transport):
            held[self.process] += 1
            transports.append(transport)
            arrived.release()

    def holds_fewest(process):
        return held[process] == min(held.values())

    with socket.create_server(("127.0.0.1", 0)) as listener, listener.dup() as twin:
        clients = [socket.create_connection(listener.getsockname()) for _ in range(connections)]
        tasks = [
            asyncio.create_task(server.accept_in_turn(own, partial(Counting, k), partial(holds_fewest, k)))
            for k, own in enumerate([listener, twin][:processes])
        ]
        for _ in clients:
            await asyncio.wait_for(arrived.acquire(), 30)
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
    for each in (*clients, *transports):
        each.close()
    await asyncio.sleep(0)
    return list(held.values())


def test_a_burst_of_connections_is_shared_between_the_processes():
    assert min(uvloop.run(spread(2, 8))) >= 3


def test_a_process_takes_every_connection_when_the_other_is_gone():
    assert uvloop.run(spread(1, 8)) == [8, 0]

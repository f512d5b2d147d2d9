"""Admission control: shares one API process's threads and memory fairly among its clients.

Each request has a `Reservation`. It holds a slot only while it computes, never while it waits for its client. A light
request takes a slot of the light lane. One that reserves memory becomes heavy: it moves to the heavy lane, and keeps
the memory until its answer has been sent. Everything here runs on the event loop, so nothing needs a lock.
"""

import asyncio
import itertools
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Event

from models.deadline import AbandonedError
from service.errors import BusyError
from service.operations.container import usable_memory
from service.settings import MEGABYTE, Settings

LIGHT_BYTES = 4 * MEGABYTE
"""A request that needs no more than this is light, and is not counted against the budget."""
CLIENT_SHARE = 0.75
"""The part of the memory budget that one client may hold."""
MOST_DEFAULT_BUDGET = 2048 * MEGABYTE
RETRY_SECONDS = 5


def memory_budget(settings: Settings) -> int:
    """The bytes that the heavy requests of one API process may hold together."""
    if settings.memory_bytes is not None:
        return settings.memory_bytes // settings.api_processes
    return min(usable_memory() // 3 // settings.api_processes, MOST_DEFAULT_BUDGET)


@dataclass(frozen=True)
class Lane:
    slots: int
    """The requests that compute at once. Half are kept for clients that have none computing."""
    slots_per_client: int
    waiting: int
    waiting_per_client: int


LIGHT = Lane(slots=16, slots_per_client=4, waiting=4096, waiting_per_client=1024)
HEAVY = Lane(slots=6, slots_per_client=2, waiting=128, waiting_per_client=32)
THREADS = LIGHT.slots + HEAVY.slots + HEAVY.waiting + 10
"""Enough for every slot, for every heavy request to wait on a thread, and for the routes outside the lanes."""


@dataclass(eq=False)
class _Client:
    name: str
    tickets: int = 0
    held: int = 0
    served: Counter[Lane] = field(default_factory=Counter)
    """When it was last given a slot, as a serial number."""
    running: Counter[Lane] = field(default_factory=Counter)
    queues: dict[Lane, list["Reservation"]] = field(default_factory=lambda: {LIGHT: [], HEAVY: []})


class Admission:
    """`on_change` is told the bytes reserved and the number of requests that wait."""

    def __init__(
        self, budget: int, wait_seconds: float, on_change: Callable[[int, int], None] = lambda _held, _waiting: None
    ) -> None:
        self.budget, self.wait_seconds = budget, wait_seconds
        self.share = int(budget * CLIENT_SHARE)
        self.held = 0
        self.released = 0
        """All the bytes given back so far."""
        self._on_change = on_change
        self._clients: dict[str, _Client] = {}
        self._running: Counter[Lane] = Counter()
        self._waiting: Counter[Lane] = Counter()
        self._serial = itertools.count(1)

    def ticket(self, client_name: str) -> "Reservation":
        if (client := self._clients.get(client_name)) is None:
            client = self._clients[client_name] = _Client(client_name)
        client.tickets += 1
        return Reservation(self, client)

    async def acquire(self, ticket: "Reservation", *, refusable: bool) -> None:
        """Wait until the ticket has the memory that it wants, and a slot."""
        lane, turn = ticket.lane, asyncio.get_running_loop().create_future()
        queue = ticket.client.queues[lane]
        ticket.turn = turn
        queue.append(ticket)
        self._waiting[lane] += 1
        try:
            self._dispatch()
            if not turn.done():
                if refusable and (len(queue) > lane.waiting_per_client or self._waiting[lane] > lane.waiting):
                    raise _busy()
                ticket.watch_client()
                await asyncio.wait([turn], timeout=self.wait_seconds if refusable else None)
            if ticket.abandoned.is_set():
                raise AbandonedError
            if ticket.slot is None:
                raise _busy()
        finally:
            if ticket.slot is None:
                queue.remove(ticket)
                self._waiting[lane] -= 1
                self._dispatch()

    def release(self, ticket: "Reservation", *, for_good: bool) -> None:
        """Take back the ticket's slot and, `for_good`, its memory."""
        client = ticket.client
        if ticket.slot is not None:
            self._running[ticket.slot] -= 1
            client.running[ticket.slot] -= 1
            ticket.slot = None
        if for_good:
            self.released += ticket.held
            self._hold(ticket, 0)
            client.tickets -= 1
            if not client.tickets:
                del self._clients[client.name]
        self._dispatch()

    def _dispatch(self) -> None:
        for lane in (LIGHT, HEAVY):
            while self._waiting[lane] and (ticket := self._next(lane)):
                client = ticket.client
                client.queues[lane].remove(ticket)
                self._waiting[lane] -= 1
                self._running[lane] += 1
                client.running[lane] += 1
                client.served[lane], ticket.slot = next(self._serial), lane
                self._hold(ticket, ticket.wanted)
                ticket.wake()
        self._on_change(self.held, self._waiting.total())

    def _next(self, lane: Lane) -> "Reservation | None":
        """The first request that fits, of the client that was served longest ago."""
        clients = [each for each in self._clients.values() if each.queues[lane]]
        clients.sort(key=lambda each: each.served[lane])
        contested = False  # an earlier client waits for memory, so those that hold some get no more
        for client in clients:
            if not self._has_slot(client, lane):
                continue
            if ticket := self._next_of(client, lane, may_grow=not (contested and client.held)):
                return ticket
            contested = contested or not client.held
        if lane is HEAVY and self.held:
            # When all the memory is held by requests that wait for more, none would ever be given back.
            holders = [ticket for client in clients for ticket in client.queues[lane] if ticket.held]
            if sum(ticket.held for ticket in holders) == self.held:
                return holders[0]
        return None

    def _next_of(self, client: _Client, lane: Lane, *, may_grow: bool) -> "Reservation | None":
        """A client's requests get their first memory in order, or its small ones would starve a large one.

        One that holds memory already may go ahead, since the others may be waiting for it to end.
        """
        queue = client.queues[lane]
        # If all that the client holds is held by requests that wait for more, none of its share would be given back.
        stuck = sum(ticket.held for ticket in queue) == client.held
        for ticket in queue:
            if not (more := ticket.wanted - ticket.held):
                return ticket
            in_turn = ticket.held or ticket is queue[0]
            in_share = client.held + more <= self.share or (stuck and ticket.held)
            if may_grow and in_turn and in_share and self.held + more <= self.budget:
                return ticket
        return None

    def _has_slot(self, client: _Client, lane: Lane) -> bool:
        own = client.running[lane]
        return own < lane.slots_per_client and self._running[lane] < (lane.slots // 2 if own else lane.slots)

    def _hold(self, ticket: "Reservation", size: int) -> None:
        self.held += size - ticket.held
        ticket.client.held += size - ticket.held
        ticket.held = size


class Reservation:
    """What one request holds and wants."""

    def __init__(self, admission: Admission, client: _Client) -> None:
        self._admission, self.client = admission, client
        self.wanted = self.held = 0
        self.slot: Lane | None = None
        self.turn: asyncio.Future[None] | None = None
        self.abandoned = Event()
        self.watch_client: Callable[[], None] = lambda: None
        """Called when the request will take a while, so that `abandon` is called if its client goes."""

    @property
    def lane(self) -> Lane:
        return HEAVY if self.wanted else LIGHT

    async def reserve(self, size: int) -> None:
        """Wait for a slot, and for `size` bytes in all unless that is light. Raises `BusyError` if the wait is long.

        More than a client's share counts as that share, so a request that is alone is always admitted.
        """
        if size > LIGHT_BYTES and (size := min(size, self._admission.share)) > self.wanted:
            self.rest()
            self.wanted = size
            self.watch_client()
        await self.work()

    async def work(self, *, refusable: bool = True) -> None:
        """Wait for a slot. An answer that has begun is not `refusable`."""
        if self.slot is None:
            await self._admission.acquire(self, refusable=refusable)

    def rest(self) -> None:
        """Give the slot back while waiting for the client or for a job."""
        if self.slot is not None:
            self._admission.release(self, for_good=False)

    def abandon(self) -> None:
        self.abandoned.set()
        self.wake()

    def wake(self) -> None:
        if self.turn is not None and not self.turn.done():
            self.turn.set_result(None)

    def close(self) -> None:
        self._admission.release(self, for_good=True)


def _busy() -> BusyError:
    detail = "The service is busy with other requests. Send this one again shortly, and fewer at a time."
    return BusyError("busy", detail, RETRY_SECONDS)

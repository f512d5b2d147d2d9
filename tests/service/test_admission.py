"""How slots and memory are shared among clients."""

import asyncio
import random
from functools import wraps

import pytest

from api.load.admission import HEAVY, LIGHT, Admission
from models.deadline import AbandonedError
from service.errors import BusyError

MB = 1 << 20


def on_a_loop(test):
    return wraps(test)(lambda **fixtures: asyncio.run(test(**fixtures)))


async def ask(admission, client, megabytes):
    """A ticket, and the task that is done once it is admitted."""
    ticket = admission.ticket(client)
    task = asyncio.create_task(ticket.reserve(megabytes * MB))
    await settle()
    return ticket, task


async def settle():
    for _ in range(5):
        await asyncio.sleep(0)


@on_a_loop
async def test_a_lone_request_is_admitted_whatever_its_size_and_leaves_room_for_others():
    admission = Admission(100 * MB, 60)
    asked = [await ask(admission, *each) for each in [("a", 5000), ("a", 10), ("a", 1), ("b", 25), ("c", 10)]]
    assert [task.done() for _, task in asked] == [True, False, True, True, False]


@on_a_loop
async def test_a_client_that_waits_goes_before_a_greedy_clients_earlier_requests():
    admission = Admission(100 * MB, 60)
    greedy = [await ask(admission, "greedy", 30) for _ in range(10)]
    _, other = await ask(admission, "other", 75)
    greedy[0][0].close()
    await settle()
    assert not other.done() and not greedy[2][1].done()
    greedy[1][0].close()
    await settle()
    assert other.done() and not greedy[2][1].done()


@on_a_loop
async def test_a_clients_small_requests_do_not_starve_its_large_one():
    admission = Admission(100 * MB, 60)
    (first, _), (large, admitted), (_, later) = [await ask(admission, "a", size) for size in (10, 75, 10)]
    assert not admitted.done() and not later.done()
    first.close()
    await settle()
    assert admitted.done() and not later.done()
    large.close()
    await settle()
    assert later.done()


@on_a_loop
async def test_a_clients_requests_that_all_want_its_whole_share_do_not_wait_for_another_client():
    admission = Admission(100 * MB, 1)
    await ask(admission, "other", 10)

    async def grow(ticket):
        await ticket.reserve(75 * MB)
        ticket.close()

    await asyncio.gather(*map(grow, [(await ask(admission, "a", 10))[0] for _ in range(2)]))
    assert admission.released == 150 * MB


@pytest.mark.parametrize(("lane", "megabytes"), [(LIGHT, 0), (HEAVY, 5)])
@on_a_loop
async def test_a_flood_is_refused_past_its_queue_and_others_still_get_a_slot(lane, megabytes):
    admission = Admission(10_000 * MB, 60)
    flood = [await ask(admission, "flood", megabytes) for _ in range(lane.slots_per_client + lane.waiting_per_client)]
    assert sum(task.done() for _, task in flood) == lane.slots_per_client
    with pytest.raises(BusyError):
        await admission.ticket("flood").reserve(megabytes * MB)
    await admission.ticket("other").reserve(megabytes * MB)


@on_a_loop
async def test_a_wait_ends_when_it_is_too_long_or_its_client_goes():
    admission = Admission(100 * MB, 0.05)
    await ask(admission, "a", 75)
    (_, late), (ticket, left) = await ask(admission, "b", 75), await ask(admission, "c", 75)
    ticket.abandon()
    assert list(map(type, await asyncio.gather(late, left, return_exceptions=True))) == [BusyError, AbandonedError]


@on_a_loop
async def test_requests_that_all_want_more_do_not_wait_for_each_other():
    admission = Admission(100 * MB, 1)

    async def grow(ticket):
        await ticket.reserve(70 * MB)
        ticket.close()

    tickets = [(await ask(admission, client, 40))[0] for client in "ab"]
    await asyncio.gather(*map(grow, tickets))
    assert admission.released == 140 * MB


@on_a_loop
async def test_random_traffic_is_all_served_within_the_budget():
    rng, seen = random.Random(0), []
    admission = Admission(100 * MB, 60, lambda held, waiting: seen.append((held, waiting)))

    async def request():
        ticket = admission.ticket(rng.choice("abcde"))
        await ticket.reserve(rng.choice([0, 5, 20, 60, 500]) * MB)
        for _ in range(rng.randrange(4)):
            ticket.rest()
            await asyncio.sleep(0)
            await ticket.work()
        ticket.close()

    await asyncio.gather(*(request() for _ in range(100)))
    assert 75 * MB <= max(seen)[0] <= 100 * MB and seen[-1] == (0, 0)

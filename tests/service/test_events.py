"""The feed of events, and its delivery by webhook."""

import logging
import random
import ssl
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from email.utils import format_datetime
from uuid import uuid4

import httpx
import pytest
from pydantic import BaseModel, ValidationError
from sqlalchemy import delete, func, select, update
from standardwebhooks import Webhook

from service.events import webhooks
from service.events.feed import EventQuery, NewEvent, read_events, record, recorded, withdraw
from service.operations.logs import JsonFormatter, _secrets
from service.operations.pruning import prune
from service.settings import Settings
from service.storage import listing
from service.storage.database import Service
from service.storage.tables import events, receiver_pauses
from service.storage.teams import acting_for, of_every_team
from tests.service.client import problem
from tests.service.receiver import SECRET, receiving


class Mark(BaseModel):
    mark: str


def event(mark, type="day.computed", monitor="desk"):
    return NewEvent(type, monitor, date(2024, 3, 1), Mark(mark=str(mark)))


def write(service, *new):
    with service.engine.begin() as connection:
        record(connection, new)


def read(service, **query):
    return read_events(service.engine, EventQuery(**query)).items


def marks(found):
    return [each.data["mark"] for each in found]


def change(service, **values):
    with service.engine.begin() as connection:
        connection.execute(update(events).values(**values))


@pytest.fixture
def service(own_service):
    """The use cases on a database without events."""
    with own_service.engine.begin() as connection:
        connection.execute(delete(of_every_team(events)))
        connection.execute(delete(receiver_pauses))
    return own_service


@pytest.fixture
def receiver(service):
    with receiving() as server:
        named = Settings(webhook_url=server.url, webhook_secret=SECRET).receiver
        server.deliver = lambda: webhooks.deliver_due(service, named)
        yield server


def test_an_event_written_first_and_committed_last_is_neither_missed_nor_in_the_way(service):
    with service.engine.begin() as slow:
        record(slow, [event("slow")])
        write(service, event("quick"))
        seen = read(service)
    assert marks(seen) == ["quick"] and marks(read(service, after=seen[0].id)) == ["slow"]


def test_a_follower_sees_every_committed_event_once_while_many_transactions_write(service):
    def writer(name):
        chance, committed = random.Random(name), []
        for turn in range(25):
            with service.engine.connect() as connection:
                own = [f"{name} {turn} {part}" for part in range(chance.randint(1, 3))]
                record(connection, [event(mark) for mark in own])
                connection.execute(select(func.pg_sleep(chance.random() / 200)))
                if chance.random() < 0.8:
                    connection.commit()
                    committed += own
        return committed

    with ThreadPoolExecutor(6) as pool:
        writers, seen = {name: pool.submit(writer, name) for name in "abcdef"}, []
        while True:
            done = all(each.done() for each in writers.values())
            seen += (page := read(service, after=seen[-1].id if seen else 0, limit=20))
            if done and not page:
                break
    for name, committed in writers.items():
        assert [mark for mark in marks(seen) if mark[0] == name] == committed.result()


def test_a_waiting_reader_gets_only_the_events_that_it_asked_for(live, api):
    name = uuid4().hex
    with live.service() as service, ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(api.read, "/v1/events", monitor=name, type="limit.breach", wait=60)
        write(service, event(1, monitor=name), event(2, "limit.breach"))
        write(service, event(3, "limit.breach", name))
        (found,) = waiting.result()["items"]
    assert (found["monitor"], found["date"], found["data"]) == (name, "2024-03-01", {"mark": "3"})
    assert api.read("/v1/events", monitor=name, after=found["id"], wait=0.05) == {"items": []}
    for query in ({"type": "limit.breached"}, {"after": 2**63}, {"limit": 0}, {"monitor": "\0"}):
        problem(api.get("/v1/events", params=query), 422)


def test_prune_deletes_old_events_but_not_one_that_is_still_being_delivered(service, receiver):
    receiver.status = 500
    write(service, event("refused"))
    receiver.deliver()
    write(service, event("old"))
    change(service, timestamp=func.now() - timedelta(days=2))
    write(service, event("new"))
    for dry_run, kept in ((True, ["refused", "old", "new"]), (False, ["refused", "new"])):
        with service.engine.connect() as connection:
            assert prune(connection, datetime.now(UTC) - timedelta(1), datasets=False, dry_run=dry_run) == {"event": 1}
        assert marks(read(service)) == kept


def test_a_delivery_is_the_event_signed_as_standard_webhooks_verifies_it(service, receiver, monkeypatch):
    with receiving() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "")
        write(service, event("Zürich €"), event(2))
        assert (receiver.deliver(), receiver.deliver(), proxy.deliveries) == (2, 0, [])
    verified = [Webhook(SECRET).verify(each.body, each.headers) for each in receiver.deliveries]
    assert sorted(verified, key=lambda body: body["id"]) == [each.model_dump(mode="json") for each in read(service)]
    assert len({each.headers["webhook-id"] for each in receiver.deliveries}) == 2


@pytest.mark.parametrize("status", [302, 307, 404, 500])
def test_a_refused_or_redirected_delivery_is_repeated_with_the_same_id_at_the_same_address(service, receiver, status):
    write(service, event(1))
    for receiver.status in (status, status, 200):
        change(service, deliver_at=func.now())
        assert receiver.deliver() == 1
        with service.engine.connect() as connection:
            assert webhooks.count_undelivered(connection) == (receiver.status != 200)
    assert [each.path for each in receiver.deliveries] == ["/hook"] * 3
    assert len({(each.headers["webhook-id"], each.body) for each in receiver.deliveries}) == 1


def test_retries_slow_from_seconds_to_an_hour_and_go_on_for_more_than_a_day(service, receiver, caplog):
    receiver.status = 503
    write(service, event(1))
    for attempts, seconds in ((0, 2), (5, 64), (80, 3600)):
        change(service, attempts=attempts, deliver_at=func.now(), timestamp=func.now() - timedelta(days=2))
        before = datetime.now(UTC)
        assert receiver.deliver() == 1
        with service.engine.connect() as connection:
            due = connection.scalar(select(events.c.deliver_at))
        assert before + timedelta(0, 0.75 * seconds) <= due <= datetime.now(UTC) + timedelta(0, seconds)
    change(service, deliver_at=func.now(), timestamp=func.now() - timedelta(days=4))
    assert receiver.deliver() == 0 and "given up" in caplog.text


def pause_left(service):
    with service.engine.connect() as connection:
        return connection.scalar(select(receiver_pauses.c.until - func.now())).total_seconds()


def end_pause(service):
    with service.engine.begin() as connection:
        connection.execute(update(receiver_pauses).values(until=func.now()))


def test_events_that_fail_together_are_not_sent_again_together():
    assert len({webhooks.retry_delay(20) for _ in range(8)}) == 8


@pytest.mark.parametrize("status", [429, 502, 504])
def test_an_overloaded_receiver_gets_nothing_then_one_event_and_then_all(service, receiver, status):
    receiver.status = status
    write(service, event(0))
    assert receiver.deliver() == 1
    write(service, *map(event, range(1, 5)))
    with service.engine.connect() as connection:
        assert (receiver.deliver(), webhooks.count_undelivered(connection)) == (0, 5)
    end_pause(service)
    assert (receiver.deliver(), receiver.deliver()) == (1, 0) and 2 < pause_left(service) <= 4
    receiver.status = 204
    end_pause(service)
    change(service, deliver_at=func.now())
    assert (receiver.deliver(), receiver.deliver()) == (1, 4)


@pytest.mark.parametrize(
    ("status", "header", "seconds"),
    [(429, "600", 600), (503, timedelta(minutes=10), 600), (429, "9" * 400, 86400), (429, "soon", 2), (429, "-5", 2)],
    ids=["seconds", "date", "endless", "unreadable", "negative"],
)
def test_the_receiver_is_left_alone_for_as_long_as_it_asks(service, receiver, status, header, seconds):
    if isinstance(header, timedelta):
        header = format_datetime(datetime.now(UTC) + header, usegmt=True)
    receiver.status, receiver.retry_after = status, header
    write(service, event(1))
    assert receiver.deliver() == 1 and max(seconds - 10, 0) < pause_left(service) <= seconds


def test_a_receiver_that_is_gone_gets_nothing_until_a_worker_starts(service, receiver, caplog):
    receiver.status = 410
    write(service, event(1))
    assert receiver.deliver() == 1 and "webhooks stopped" in caplog.text
    write(service, event(2))
    change(service, deliver_at=func.now())
    assert receiver.deliver() == 0
    webhooks.start_afresh(Service(service.engine, Settings(webhook_url=receiver.url, webhook_secret=SECRET)))
    assert receiver.deliver() == 2 and "WEBHOOK_SECRET" not in caplog.text


def test_a_short_secret_gets_a_warning(service, caplog):
    webhooks.start_afresh(Service(service.engine, Settings(webhook_url="http://127.0.0.1/", webhook_secret="A" * 31)))
    assert "TAILGAUGE_WEBHOOK_SECRET has 23 bytes" in caplog.text


def test_a_tls_error_after_the_handshake_fails_only_its_own_delivery(service, receiver, monkeypatch):
    send = httpx.AsyncHTTPTransport.handle_async_request

    async def garbling(transport, request):
        if b"garbled" in request.content:
            raise ssl.SSLError("decryption failed or bad record mac")
        return await send(transport, request)

    monkeypatch.setattr(httpx.AsyncHTTPTransport, "handle_async_request", garbling)
    write(service, event("garbled"), event("whole"))
    assert receiver.deliver() == 2
    with service.engine.connect() as connection:
        waiting = select(events.c.data).where(events.c.deliver_at < func.now() + timedelta(seconds=3))
        assert connection.scalars(waiting).all() == ['{"mark":"garbled"}']
        assert webhooks.count_undelivered(connection) == 1


def test_one_receiver_gets_every_teams_events_each_with_its_team(service, receiver):
    for team in "ab":
        with acting_for(team):
            write(service, event(team))
    assert (receiver.deliver(), read(service)) == (2, [])
    bodies = [Webhook(SECRET).verify(each.body, each.headers) for each in receiver.deliveries]
    assert {(body["team"], body["data"]["mark"]) for body in bodies} == {("a", "a"), ("b", "b")}


def test_many_events_keep_their_order_and_can_be_withdrawn_and_reinstated(service):
    write(service, event("of an earlier monitor"))
    created, day = datetime.now(UTC), date(2024, 3, 1)
    write(service, *map(event, range(1100)), event("of another type", "var.exception"))
    found = list(recorded(service.engine, "desk", ["day.computed"], day, day, created))
    assert marks(found) == list(map(str, range(1100)))
    with service.engine.begin() as connection:
        withdraw(connection, [each.id for each in found[:3]])
        withdraw(connection, [found[0].id], withdrawn=False)
    assert marks(each for each in read(service) if each.withdrawn) == ["1", "2"]


def test_large_events_make_pages_shorter_and_reserve_their_memory(service, monkeypatch):
    monkeypatch.setattr(listing, "PAGE_BYTES", 2500)
    write(service, *(event(letter * 1000) for letter in "abcde"))
    reserved = []
    first = read_events(service.engine, EventQuery(), reserved.append).items
    assert (len(first), len(read(service, after=first[-1].id))) == (3, 2) and reserved[0] > 3000


def test_a_receiver_that_never_answers_is_left_and_tried_again(service, receiver, monkeypatch, caplog):
    monkeypatch.setattr(webhooks, "ANSWER_SECONDS", 0.1)
    receiver.answering.clear()
    write(service, event(1))
    assert receiver.deliver() == 1 and "no answer" in caplog.records[-1].cause
    with service.engine.connect() as connection:
        assert webhooks.count_undelivered(connection) == 1


def test_senders_that_work_together_send_each_event_once(service, receiver):
    write(service, *map(event, range(40)))
    with ThreadPoolExecutor(3) as pool:
        assert sum(pool.map(lambda _: sum(iter(receiver.deliver, 0)), range(3))) == 40
    assert len({each.body for each in receiver.deliveries}) == len(receiver.deliveries) == 40


@pytest.mark.parametrize(
    ("url", "secret"),
    [
        ("http://127.0.0.1/hush", None),
        ("http://127.0.0.1/", "whsec_hush, not base64, but long enough"),
        ("http://127.0.0.1/", "whsec_hush"),
        ("127.0.0.1/hush", SECRET),
    ],
)
def test_a_receiver_that_cannot_work_is_refused_at_the_start_without_quoting_it(url, secret):
    with pytest.raises(ValidationError, match="webhook_") as refusal:
        Settings(webhook_url=url, **({"webhook_secret": secret} if secret else {}))
    assert "hush" not in str(refusal.value)


def test_the_log_hides_the_receivers_address_and_secret():
    settings = Settings(webhook_url="http://127.0.0.1/hush", webhook_secret=SECRET)
    told = f"{settings!r} {settings.receiver!r} {settings.receiver.url} {SECRET}"
    line = JsonFormatter(_secrets(settings)).format(logging.makeLogRecord({"msg": told}))
    assert "hush" not in line and SECRET[6:] not in line

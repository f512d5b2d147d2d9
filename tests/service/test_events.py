"""The feed of events, and its delivery by webhook."""

import logging
import random
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from uuid import uuid4

import pytest
from pydantic import BaseModel, ValidationError
from sqlalchemy import delete, func, select, update
from standardwebhooks import Webhook

from service.events import webhooks
from service.events.feed import EventQuery, NewEvent, read_events, record
from service.operations.logs import JsonFormatter, _secrets
from service.operations.pruning import prune
from service.operations.schema import migrate
from service.settings import Settings
from service.storage.database import open_service
from service.storage.tables import events
from tests.service.client import problem
from tests.service.live import new_database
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


@pytest.fixture(scope="module")
def own_service(live):
    with new_database(live.database_url) as url, open_service(Settings(database_url=url)) as service:
        migrate(service.engine)
        yield service


@pytest.fixture
def service(own_service):
    """The use cases on a database without events."""
    with own_service.engine.begin() as connection:
        connection.execute(delete(events))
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
            assert before <= connection.scalar(select(events.c.deliver_at)) - timedelta(0, seconds) <= datetime.now(UTC)
    change(service, deliver_at=func.now(), timestamp=func.now() - timedelta(days=4))
    assert receiver.deliver() == 0 and "given up" in caplog.text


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

"""Delivers each event at least once to the operator's receiver, as Standard Webhooks (standardwebhooks.com) describes.

The table of events is the queue. A sender claims an event by putting its next attempt off, in one statement, so no
lock is held while a receiver answers, and the claim of a sender that dies simply runs out.
"""

import asyncio
import base64
import hmac
import logging
import ssl
import time
from collections.abc import Sequence
from datetime import timedelta
from functools import cache

import httpx
from sqlalchemy import ColumnElement, Connection, func, select, update

from service import VERSION
from service.events.feed import event_of
from service.settings import Receiver
from service.storage.connections import AnyRow
from service.storage.database import Service
from service.storage.tables import events

log = logging.getLogger(__name__)

ANSWER_SECONDS = 15.0
"""How long one attempt may take in all, from connecting to the answer's status."""
CLAIM = timedelta(seconds=2 * ANSWER_SECONDS)
"""After this long another sender takes over an attempt whose outcome was never recorded."""
LONGEST_DELAY_SECONDS = 3600
RETRY_PERIOD = timedelta(days=3)
"""An older event is not sent. Three days outlast a receiver that is down over a weekend."""
AT_ONCE = 8
"""The deliveries that one sender has under way together."""


def retry_delay(attempts: int) -> timedelta:
    """The pause after so many failed attempts: 2 s, then twice as long each time, up to an hour."""
    return timedelta(seconds=min(2**attempts, LONGEST_DELAY_SECONDS))


def is_being_delivered() -> ColumnElement[bool]:
    """Whether an event has been tried and will be tried again. Without a receiver, none is."""
    return events.c.deliver_at.is_not(None) & (events.c.attempts > 0) & ~_is_too_old()


def count_undelivered(connection: Connection) -> int:
    """How many events have been tried, and not yet been accepted by the receiver."""
    return connection.scalar(select(func.count()).where(is_being_delivered())) or 0


def deliver_due(service: Service, receiver: Receiver) -> int:
    """Make one attempt at each of a few events that are due, and return how many there were."""
    with service.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        _give_up_on_old(connection)
        claimed = _claim(connection)
        faults = asyncio.run(_post_all(receiver, claimed)) if claimed else []
        for row, fault in zip(claimed, faults, strict=True):
            _record_outcome(connection, row, fault)
    return len(claimed)


def _is_too_old() -> ColumnElement[bool]:
    return events.c.timestamp < func.now() - RETRY_PERIOD


def _give_up_on_old(connection: Connection) -> None:
    old = select(events.c.key).where(events.c.deliver_at <= func.now(), _is_too_old()).with_for_update(skip_locked=True)
    if dropped := connection.execute(update(events).where(events.c.key.in_(old)).values(deliver_at=None)).rowcount:
        log.error("webhooks given up; GET /v1/events still has the events", extra={"events": dropped})


def _claim(connection: Connection) -> Sequence[AnyRow]:
    due = select(events.c.key).where(events.c.deliver_at <= func.now()).order_by(events.c.deliver_at).limit(AT_ONCE)
    chosen = due.with_for_update(skip_locked=True).cte()
    claim = update(events).where(events.c.key == chosen.c.key).returning(events)
    return connection.execute(claim.values(attempts=events.c.attempts + 1, deliver_at=func.now() + CLAIM)).all()


def _record_outcome(connection: Connection, row: AnyRow, fault: str | None) -> None:
    still_due = update(events).where(events.c.key == row.key, events.c.deliver_at.is_not(None))
    connection.execute(still_due.values(deliver_at=func.now() + retry_delay(row.attempts) if fault else None))
    if fault:
        log.warning("webhook not delivered", extra={"event": row.id, "attempt": row.attempts, "cause": fault})


@cache
def _trusted_certificates() -> ssl.SSLContext:
    """The system's, or those of SSL_CERT_FILE."""
    return ssl.create_default_context()


async def _post_all(receiver: Receiver, rows: Sequence[AnyRow]) -> list[str | None]:
    """Neither a redirect nor a proxy named in the environment can send an event to another address."""
    verify = _trusted_certificates()
    async with httpx.AsyncClient(follow_redirects=False, trust_env=False, verify=verify, timeout=None) as client:
        return await asyncio.gather(*(_post(client, receiver, row) for row in rows))


async def _post(client: httpx.AsyncClient, receiver: Receiver, row: AnyRow) -> str | None:
    """Why the receiver did not accept the event, or None if it did. The answer's body is never read."""
    body = event_of(row).model_dump_json()
    headers = {"content-type": "application/json", "user-agent": f"tailgauge/{VERSION}"}
    headers |= _signed_headers(receiver.key, f"msg_{row.key.hex}", body)
    request = client.stream("POST", receiver.url, content=body, headers=headers)
    try:
        async with asyncio.timeout(ANSWER_SECONDS), request as response:
            return None if response.is_success else f"status {response.status_code}"
    except TimeoutError:
        return f"no answer within {ANSWER_SECONDS:g} s"
    except httpx.HTTPError as error:
        return f"{type(error).__name__}: {error}"


def _signed_headers(key: bytes, message_id: str, body: str) -> dict[str, str]:
    """The signature is HMAC-SHA256 of `id.timestamp.body`. The time is the attempt's, so a replay can be told."""
    timestamp = str(int(time.time()))
    signature = base64.b64encode(hmac.digest(key, f"{message_id}.{timestamp}.{body}".encode(), "sha256")).decode()
    return {"webhook-id": message_id, "webhook-timestamp": timestamp, "webhook-signature": f"v1,{signature}"}

"""Delivers each event at least once to the operator's receiver, as Standard Webhooks (standardwebhooks.com) describes.

The table of events is the queue. A sender claims an event by putting its next attempt off, in one statement, so no
lock is held while a receiver answers, and the claim of a sender that dies simply runs out. A receiver that is
overloaded or gone has a row in `receiver_pauses`, which every sender heeds.
"""

import asyncio
import base64
import hashlib
import hmac
import logging
import random
import ssl
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import cache
from http import HTTPStatus

import httpx
from sqlalchemy import ColumnElement, Connection, TableClause, delete, exists, false, func, select, update
from sqlalchemy.dialects.postgresql import insert

from service import VERSION
from service.events.feed import event_of
from service.settings import Receiver
from service.storage.connections import AnyRow
from service.storage.database import Service
from service.storage.tables import events, receiver_pauses
from service.storage.teams import of_every_team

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
JITTER = 0.25
LONGEST_PAUSE = timedelta(days=1)
"""A longer Retry-After counts as this, so that one wrong answer cannot outlast the events."""
ADVISED_KEY_BYTES = 24

_events, _pauses = of_every_team(events), receiver_pauses.c
_IS_DUE = _events.c.deliver_at <= func.now()


@dataclass(frozen=True)
class _Fault:
    """Why the receiver did not accept an event."""

    cause: str
    status: int | None = None
    retry_after: timedelta = timedelta()

    @property
    def is_overload(self) -> bool:
        """Whether it speaks for the whole receiver, and not only for this event."""
        return self.status in (429, 502, 504) or (self.status == 503 and bool(self.retry_after))


def retry_delay(attempts: int) -> timedelta:
    """The pause after so many failed attempts: about 2 s, then twice as long each time, up to an hour.

    It is shortened at random, so that events that failed together are not all sent again together.
    """
    return timedelta(seconds=min(2**attempts, LONGEST_DELAY_SECONDS) * random.uniform(1 - JITTER, 1))


def is_being_delivered(table: TableClause = events) -> ColumnElement[bool]:
    """Whether an event waits for a receiver that has refused it, or is paused. Without a receiver, none does."""
    is_held_up = (table.c.attempts > 0) | exists(receiver_pauses.select())
    return table.c.deliver_at.is_not(None) & is_held_up & ~_is_too_old(table)


def count_undelivered(connection: Connection) -> int:
    """How many events, of all teams, the receiver has held up."""
    return connection.scalar(select(func.count()).where(is_being_delivered(_events))) or 0


def start_afresh(service: Service) -> None:
    """What a worker does when it starts: give a receiver that was gone another chance, and forget earlier ones."""
    receiver = service.settings.receiver
    if receiver and len(receiver.key) < ADVISED_KEY_BYTES:
        log.warning(
            f"TAILGAUGE_WEBHOOK_SECRET has {len(receiver.key)} bytes, and should have at least {ADVISED_KEY_BYTES}. "
            "Make a new one with `echo whsec_$(openssl rand -base64 32)`."
        )
    still_holds = _pause_of(receiver) & _pauses.until.is_not(None) if receiver else false()
    with service.engine.begin() as connection:
        connection.execute(delete(receiver_pauses).where(~still_holds))


def deliver_due(service: Service, receiver: Receiver) -> int:
    """Make one attempt at each of a few events that are due, and return how many there were."""
    with service.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        _give_up_on_old(connection)
        pause = connection.execute(select(receiver_pauses).where(_pause_of(receiver))).first()
        if pause and not _take_turn(connection, receiver):
            return 0
        if not (claimed := _claim(connection, 1 if pause else AT_ONCE)):
            return 0
        faults = asyncio.run(_post_all(receiver, claimed))
        _heed(connection, receiver, [fault for fault in faults if fault], pause.refusals if pause else 0)
        for row, fault in zip(claimed, faults, strict=True):
            _record_outcome(connection, row, fault)
    return len(claimed)


def _is_too_old(table: TableClause) -> ColumnElement[bool]:
    return table.c.timestamp < func.now() - RETRY_PERIOD


def _give_up_on_old(connection: Connection) -> None:
    old = select(_events.c.key).where(_IS_DUE, _is_too_old(_events)).with_for_update(skip_locked=True)
    if dropped := connection.execute(update(_events).where(_events.c.key.in_(old)).values(deliver_at=None)).rowcount:
        log.error("webhooks given up; GET /v1/events still has the events", extra={"events": dropped})


def _claim(connection: Connection, most: int) -> Sequence[AnyRow]:
    due = select(_events.c.key).where(_IS_DUE).order_by(_events.c.deliver_at).limit(most)
    chosen = due.with_for_update(skip_locked=True).cte()
    claim = update(_events).where(_events.c.key == chosen.c.key).returning(_events)
    return connection.execute(claim.values(attempts=_events.c.attempts + 1, deliver_at=func.now() + CLAIM)).all()


def _record_outcome(connection: Connection, row: AnyRow, fault: _Fault | None) -> None:
    again_at = func.now() + max(retry_delay(row.attempts), fault.retry_after) if fault else None
    still_due = update(_events).where(_events.c.key == row.key, _events.c.deliver_at.is_not(None))
    connection.execute(still_due.values(deliver_at=again_at))
    if fault:
        log.warning("webhook not delivered", extra={"event": row.id, "attempt": row.attempts, "cause": fault.cause})


def _address(receiver: Receiver) -> bytes:
    return hashlib.sha256(receiver.url.encode()).digest()


def _pause_of(receiver: Receiver) -> ColumnElement[bool]:
    return _pauses.address == _address(receiver)


def _take_turn(connection: Connection, receiver: Receiver) -> bool:
    """Once a pause is over, one sender tries one event. Whether it is this sender."""
    is_over = update(receiver_pauses).where(_pause_of(receiver), _pauses.until <= func.now(), exists().where(_IS_DUE))
    return connection.execute(is_over.values(until=func.now() + CLAIM)).rowcount > 0


def _heed(connection: Connection, receiver: Receiver, faults: Sequence[_Fault], earlier_refusals: int) -> None:
    """Pause or stop all senders if the receiver asks for that. Any other answer after a pause ends it."""
    until: ColumnElement[datetime] | None
    if any(fault.status == HTTPStatus.GONE for fault in faults):
        log.error("webhooks stopped, since the receiver answered 410; restart the workers to try it again")
        until = None
    elif asked := [fault.retry_after for fault in faults if fault.is_overload]:
        until = func.now() + max(retry_delay(earlier_refusals + 1), *asked)
    else:
        if earlier_refusals:
            connection.execute(delete(receiver_pauses).where(_pause_of(receiver), _pauses.until.is_not(None)))
        return
    pause = {"refusals": earlier_refusals + 1, "until": until}
    # Another sender may have been asked meanwhile to stop, or to wait for longer.
    replaces = _pauses.until.is_not(None) if until is None or earlier_refusals else _pauses.until < until
    new = insert(receiver_pauses).values(address=_address(receiver), **pause)
    connection.execute(new.on_conflict_do_update(index_elements=["address"], set_=pause, where=replaces))


@cache
def _trusted_certificates() -> ssl.SSLContext:
    """The system's, or those of SSL_CERT_FILE."""
    return ssl.create_default_context()


async def _post_all(receiver: Receiver, rows: Sequence[AnyRow]) -> list[_Fault | None]:
    """Neither a redirect nor a proxy named in the environment can send an event to another address."""
    verify = _trusted_certificates()
    async with httpx.AsyncClient(follow_redirects=False, trust_env=False, verify=verify, timeout=None) as client:
        return await asyncio.gather(*(_post(client, receiver, row) for row in rows))


async def _post(client: httpx.AsyncClient, receiver: Receiver, row: AnyRow) -> _Fault | None:
    """None if the receiver accepted the event. The answer's body is never read."""
    body = event_of(row).model_dump_json()
    headers = {"content-type": "application/json", "user-agent": f"tailgauge/{VERSION}"}
    headers |= _signed_headers(receiver.key, f"msg_{row.key.hex}", body)
    request = client.stream("POST", receiver.url, content=body, headers=headers)
    try:
        async with asyncio.timeout(ANSWER_SECONDS), request as response:
            status, asked = response.status_code, _retry_after(response.headers.get("retry-after", ""))
            return None if response.is_success else _Fault(f"status {status}", status, asked)
    except TimeoutError:
        return _Fault(f"no answer within {ANSWER_SECONDS:g} s")
    except Exception as error:  # httpx lets some through unwrapped, such as a TLS error after the handshake
        return _Fault(f"{type(error).__name__}: {error}")


def _retry_after(header: str) -> timedelta:
    """The pause that is asked for, in seconds or as a date (RFC 9110). It is 0 if there is none that can be read."""
    try:
        if header.isdecimal():
            return timedelta(seconds=min(float(header), LONGEST_PAUSE.total_seconds()))
        moment = parsedate_to_datetime(header)
        left = moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)
    except (ValueError, OverflowError):
        return timedelta()
    return min(max(left, timedelta()), LONGEST_PAUSE)


def _signed_headers(key: bytes, message_id: str, body: str) -> dict[str, str]:
    """The signature is HMAC-SHA256 of `id.timestamp.body`. The time is the attempt's, so a replay can be told."""
    timestamp = str(int(time.time()))
    signature = base64.b64encode(hmac.digest(key, f"{message_id}.{timestamp}.{body}".encode(), "sha256")).decode()
    return {"webhook-id": message_id, "webhook-timestamp": timestamp, "webhook-signature": f"v1,{signature}"}

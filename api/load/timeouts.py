"""Gives each request its ticket, and ends requests whose client stalls or goes away."""

import asyncio
import time
from http import HTTPStatus

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from api.access import NO_KEY
from api.load.admission import Admission, Reservation
from models.deadline import AbandonedError, until_set

PIECE_BYTES = 256 << 10
"""An answer is sent in pieces of this size, and the client must take each within its timeout."""
SLOWEST_BYTES_PER_SECOND = 16 << 10


class PaceRequests:
    """Puts a `Reservation` in the scope's `ticket`. A client is a key or, while there are none, an address."""

    def __init__(self, app: ASGIApp, admission: Admission, timeout_seconds: float) -> None:
        self._app, self._admission, self._timeout = app, admission, timeout_seconds

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if (owner := scope.get("owner")) is None:
            await self._app(scope, receive, send)
            return
        client = scope["client"][0] if owner == NO_KEY and scope.get("client") else owner
        ticket = scope["ticket"] = self._admission.ticket(client)
        exchange = _Exchange(scope, receive, send, ticket, self._timeout)
        try:
            with until_set(ticket.abandoned):
                await self._app(scope, exchange.receive, exchange.send)
        except AbandonedError:
            raise ClientDisconnect from None
        finally:
            exchange.close()


class _Exchange:
    """One request's traffic. The ticket holds no slot while it is the client's turn."""

    def __init__(self, scope: Scope, receive: Receive, send: Send, ticket: Reservation, timeout: float) -> None:
        self._receive, self._send, self._ticket, self._timeout = receive, send, ticket, timeout
        self._patience = timeout
        self._body_ahead = any(
            name == b"transfer-encoding" or (name == b"content-length" and int(value))
            for name, value in scope["headers"]
        )
        self._empty_body_ahead = not self._body_ahead
        self._watcher: asyncio.Task[None] | None = None
        ticket.watch_client = self._watch

    async def receive(self) -> Message:
        """Waiting uses up the client's patience, and each byte earns some back."""
        if self._empty_body_ahead:  # the watcher may have taken the server's message
            self._empty_body_ahead = False
            return {"type": "http.request", "body": b"", "more_body": False}
        if not self._body_ahead:
            return await self._receive()
        self._ticket.rest()
        started = time.monotonic()
        try:
            async with asyncio.timeout(self._patience):
                message = await self._receive()
        except TimeoutError:
            detail = "The body stalled or came too slowly (TAILGAUGE_CLIENT_TIMEOUT_SECONDS)."
            raise HTTPException(HTTPStatus.REQUEST_TIMEOUT, detail, {"Connection": "close"}) from None
        earned = len(message.get("body", b"")) / SLOWEST_BYTES_PER_SECOND
        self._patience = min(self._timeout, self._patience - (time.monotonic() - started) + earned)
        self._body_ahead = message.get("more_body", False)
        if self._ticket.wanted:
            self._watch()
        return message

    async def send(self, message: Message) -> None:
        self._ticket.rest()
        body, more = message.get("body", b""), message.get("more_body", False)
        if len(body) <= PIECE_BYTES:
            await self._send_in_time(message)
        else:
            for start in range(0, len(body), PIECE_BYTES):
                end = start + PIECE_BYTES
                await self._send_in_time({**message, "body": body[start:end], "more_body": more or end < len(body)})
        if more:
            await self._ticket.work(refusable=False)  # to make the next chunk

    async def _send_in_time(self, message: Message) -> None:
        try:
            async with asyncio.timeout(self._timeout):
                await self._send(message)
        except TimeoutError:
            raise ClientDisconnect from None

    def _watch(self) -> None:
        """A client's leaving can be heard only after its body."""
        if self._watcher is None and not self._body_ahead:
            self._watcher = asyncio.create_task(self._await_disconnect())

    async def _await_disconnect(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass
        self._ticket.abandon()

    def close(self) -> None:
        if self._watcher is not None:
            self._watcher.cancel()
        self._ticket.close()

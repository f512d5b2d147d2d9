"""Gives each request an id, a log line and a place in the metrics, and turns what it raises into a problem."""

import logging
import re
import secrets
import time

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from api.metrics import Metrics
from api.problems import problem_for
from service.operations import logs

log = logging.getLogger(__name__)

_USABLE_ID = re.compile(rb"[\w.:-]{1,100}")
_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS")
_PROBES = ("/healthz", "/readyz", "/metrics")
CLIENT_LEFT = 499


class ObserveRequests:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app = app
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        given = next((value for name, value in scope["headers"] if name == b"x-request-id"), b"")
        request_id = given if _USABLE_ID.fullmatch(given) else secrets.token_hex(8).encode()
        token = logs.request_id.set(request_id.decode())
        started, status, location = time.perf_counter(), 0, None

        async def send_with_id(message: Message) -> None:
            nonlocal status, location
            if message["type"] == "http.response.start":
                status, headers = message["status"], message.get("headers", [])
                location = next((value.decode() for name, value in headers if name == b"location"), None)
                message["headers"] = [*headers, (b"x-request-id", request_id), (b"x-content-type-options", b"nosniff")]
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except ClientDisconnect:
            status = CLIENT_LEFT
        except Exception as error:
            if status:
                raise  # the answer has begun, and only a broken connection can tell the client
            await problem_for(error)(scope, receive, send_with_id)
        finally:
            self._record(scope, status, time.perf_counter() - started, location)
            logs.request_id.reset(token)

    def _record(self, scope: Scope, status: int, seconds: float, location: str | None) -> None:
        method = scope["method"] if scope["method"] in _METHODS else "other"
        self._metrics.latency.labels(method, getattr(scope.get("route"), "path", "none"), status).observe(seconds)
        about = {"method": method, "path": scope["path"][:300], "status": status, "seconds": round(seconds, 5)}
        about |= {name: value for name, value in (("key", scope.get("owner")), ("location", location)) if value}
        log.log(logging.DEBUG if scope["path"] in _PROBES else logging.INFO, "request", extra=about)

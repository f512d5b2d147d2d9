"""Decides who gets in: keys, their scopes and teams, request rates, and without keys the Host and Origin headers."""

import asyncio
import base64
import ipaddress
import math
import re
import time
from contextlib import suppress

from fastapi import Response
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from api.problems import problem
from service.operations import keys
from service.operations.keys import ApiKey
from service.storage.database import Service, with_own_connection
from service.storage.teams import DEFAULT_TEAM, acting_for

OPEN_PATHS = re.compile(r"/(healthz|readyz|openapi\.json|docs|docs/assets/[\w.-]+)")
READING_POSTS = re.compile(r"/v1/((models|monitors)/[^/]+/(risk|stress-tests)|validations)")
"""They store nothing, so a read key may call them."""
SAFE_METHODS = ("GET", "HEAD")
NO_KEY = "anonymous"

KEYS_SECONDS = 1.0
"""A revoked key works for this long at most."""
UNKNOWN_KEY_SECONDS = 0.05


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def is_write(method: str, path: str) -> bool:
    """Whether a request may change something. Then it needs a write key, and goes into the audit trail."""
    return method not in SAFE_METHODS and not READING_POSTS.fullmatch(path)


class KeyRing:
    """A recent copy of the keys, so that a request costs no trip to the database."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._first_key = service.settings.first_key
        self._read_at = -math.inf
        self._reading: asyncio.Task[dict[bytes, ApiKey]] | None = None
        self._by_digest: dict[bytes, ApiKey] = {}

    async def by_digest(self, fresher_than: float) -> dict[bytes, ApiKey]:
        if time.monotonic() - self._read_at < fresher_than:
            return self._by_digest
        if self._reading is None or self._reading.done():
            self._reading = asyncio.create_task(asyncio.to_thread(self._read))
        return await asyncio.shield(self._reading)

    def _read(self) -> dict[bytes, ApiKey]:
        asked = time.monotonic()
        with self._service.engine.begin() as connection:
            if self._first_key is not None:
                keys.adopt_first_key(connection, self._first_key.get_secret_value())
            self._by_digest = {key.digest: key for key in keys.list_keys(connection)}
        self._first_key, self._read_at = None, asked
        return self._by_digest


class RateLimiter:
    """A token bucket per key, holding one second's requests."""

    def __init__(self, per_second: float) -> None:
        self._rate = per_second
        self._buckets: dict[str, tuple[float, float]] = {}

    def seconds_to_wait(self, owner: str) -> float:
        now, capacity = time.monotonic(), max(self._rate, 1)
        tokens, then = self._buckets.get(owner, (capacity, now))
        tokens = min(capacity, tokens + (now - then) * self._rate)
        self._buckets[owner] = (tokens - 1 if tokens >= 1 else tokens, now)
        return max(0, (1 - tokens) / self._rate)


class GuardAccess:
    """Every route is closed unless `OPEN_PATHS` names it.

    Puts the caller's `key` and its id, `owner`, in the scope, and has the whole request act for the key's team.
    """

    def __init__(self, app: ASGIApp, service: Service) -> None:
        self._app = app
        self._settings = settings = service.settings
        self._ring = KeyRing(with_own_connection(service))
        self._limiter = RateLimiter(settings.max_requests_per_second / settings.api_processes)
        self._may_run_open = settings.allow_no_key or is_loopback(settings.host)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = None
        if scope["type"] == "http" and not OPEN_PATHS.fullmatch(scope["path"]):
            refusal = await self._identify(scope) or self._throttle(scope["owner"])
        with acting_for(key.team if (key := scope.get("key")) else DEFAULT_TEAM):
            await (refusal or self._app)(scope, receive, send)

    async def _identify(self, scope: Scope) -> Response | None:
        headers, safe = Headers(scope=scope), scope["method"] in SAFE_METHODS
        takes_password = safe or _is_from_own_page(headers)
        secret = _presented_secret(headers.get("authorization", ""), takes_password)
        digest = keys.digest_of(secret) if secret else b""
        known = await self._ring.by_digest(KEYS_SECONDS)
        if secret and digest not in known:
            known = await self._ring.by_digest(UNKNOWN_KEY_SECONDS)
        if not known and self._may_run_open:
            scope["key"], scope["owner"] = None, NO_KEY
            return self._refuse_foreign(headers, safe)
        if (key := known.get(digest)) is None or key.revoked_at:
            return _unauthorised(bool(secret), takes_password)
        scope["key"], scope["owner"] = key, key.id
        if key.scope == "read" and is_write(scope["method"], scope["path"]):
            return problem(403, "read_only_key", "This key may only read: use a key of scope write.")
        return None

    def _refuse_foreign(self, headers: Headers, safe: bool) -> Response | None:
        """With no key to ask for, this is what keeps out the web pages that the user's browser has open."""
        name = re.sub(r":\d+$", "", headers.get("host", "").lower()).strip("[]")
        if not (is_loopback(name) or name in self._settings.allowed_hosts):
            detail = "With no API key, Host must be local. Create a key, or add the host to TAILGAUGE_ALLOWED_HOSTS."
            return problem(403, "foreign_host", detail)
        is_from_page = "origin" in headers or ("sec-fetch-site" in headers and not safe)  # any site may link here
        if is_from_page and not _is_from_own_page(headers):
            return problem(403, "foreign_origin", "With no API key, requests from other sites' pages are refused.")
        return None

    def _throttle(self, owner: str) -> Response | None:
        if not (wait := self._limiter.seconds_to_wait(owner)):
            return None
        detail = (
            f"This key is above the limit of {self._settings.max_requests_per_second:g} requests a second "
            "(TAILGAUGE_MAX_REQUESTS_PER_SECOND). Slow down."
        )
        return problem(429, "rate_limited", detail, {"Retry-After": str(math.ceil(wait))})


def _is_from_own_page(headers: Headers) -> bool:
    """Whether a browser vouches that a page of this service sent the request. No page can set these headers.

    Sec-Fetch-Site holds behind any proxy, but browsers send it only over HTTPS and to loopback.
    """
    if site := headers.get("sec-fetch-site"):
        return site == "same-origin"
    host = headers.get("host", "").lower()
    return headers.get("origin", "").lower() in (f"http://{host}", f"https://{host}")


def _presented_secret(authorization: str, takes_password: bool) -> str | None:
    """A browser repeats a password for any site that asks, so one counts only for reading and from our own pages."""
    scheme, _, credentials = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return credentials.strip()
    if scheme.lower() == "basic" and takes_password:
        with suppress(ValueError):
            return base64.b64decode(credentials).decode().partition(":")[2]
    return None


def _unauthorised(presented: bool, takes_password: bool) -> Response:
    detail = "The key is unknown or revoked." if presented else "Send an API key as `Authorization: Bearer KEY`."
    response = problem(401, "unauthorized", detail, {"WWW-Authenticate": 'Bearer realm="tailgauge"'})
    if takes_password:
        response.headers.append("WWW-Authenticate", 'Basic realm="tailgauge: an API key as the password"')
    return response

"""HTTP with the service: keys, retries, problems, pages and long polling."""

import itertools
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from email.utils import mktime_tz, parsedate_tz
from typing import Any
from urllib.parse import quote
from uuid import uuid4

import httpx

from tailgauge.answers import log
from tailgauge.errors import NoAnswerError, ProblemError
from tailgauge.shapes import Json

TRIES = 8
FIRST_PAUSE_SECONDS = 0.25
"""The pause doubles after each try, so that eight tries outlast a restart of half a minute."""
LONGEST_PAUSE_SECONDS = 60
TIMEOUT_SECONDS = 300
POLL_SECONDS = 30
OUTAGE_PAUSE_SECONDS = 5

_PASSING_STATUSES = (429, 502, 503, 504)
_PASSING_FAULTS = (httpx.TimeoutException, httpx.NetworkError, httpx.RemoteProtocolError)
_UNFINISHED = ("queued", "running", "updating")


class Session(httpx.Client):
    """A connection to one service. `options` go to `httpx.Client`."""

    def __init__(self, url: str, key: str | None = None, tries: int = TRIES, **options: Any) -> None:
        key = (key or "").strip()
        if not (key.isascii() and key.isprintable()):  # httpx's own complaint would quote it
            raise ValueError("The key (TAILGAUGE_KEY) has characters that no key has.")
        try:
            local = httpx.URL(url).host in ("127.0.0.1", "localhost", "::1")
        except httpx.InvalidURL as error:
            raise ValueError(f"The service's URL is not valid: {error}.") from None
        options = {"timeout": TIMEOUT_SECONDS, "trust_env": not local, **options}
        super().__init__(base_url=url, **options)
        if key:
            self.headers["Authorization"] = f"Bearer {key}"
        self._tries = tries
        self._comment: ContextVar[str | None] = ContextVar("comment", default=None)

    @contextmanager
    def commenting(self, comment: str) -> Iterator[None]:
        """Send the comment with each write of the block."""
        token = self._comment.set(comment)
        try:
            yield
        finally:
            self._comment.reset(token)

    def call(self, method: str, path: str, **options: Any) -> Json:
        """As `ask`, for an answer in JSON."""
        return self._json(self.ask(method, path, **options))

    def call_until_answered(self, method: str, path: str, **options: Any) -> Json:
        """As `call`, however long the service is down. A refusal that waiting cannot mend is still raised."""
        while True:
            try:
                return self.call(method, path, **options)
            except (NoAnswerError, ProblemError) as error:
                if isinstance(error, ProblemError) and error.status < 500 and error.status not in _PASSING_STATUSES:
                    raise
                log.warning("The service is out of reach, and will be asked again. %s", error)
            time.sleep(OUTAGE_PAUSE_SECONDS)

    def ask(self, method: str, path: str, **options: Any) -> httpx.Response:
        """The answer to a request, which is repeated while the service is busy or out of reach.

        Every try has the same Idempotency-Key, so one whose answer was lost creates nothing twice.
        """
        headers = {"Idempotency-Key": str(uuid4()), **options.pop("headers", {})}
        if method != "GET" and (comment := self._comment.get()):
            given = options.get("params") or httpx.URL(path).params  # httpx puts `params` in place of the path's query
            options["params"] = httpx.QueryParams(comment=comment).merge(given)
        for tried in itertools.count(1):
            pause, is_last = FIRST_PAUSE_SECONDS * 2 ** min(tried - 1, 20), tried >= self._tries
            try:
                response = self.request(method, path, headers=headers, **options)
            except httpx.TransportError as error:
                if is_last or not isinstance(error, _PASSING_FAULTS):
                    detail = f"No answer from {self.base_url} ({error}). Is `tailgauge serve` running?"
                    raise NoAnswerError("no_answer", detail) from error
            else:
                if is_last or response.status_code not in _PASSING_STATUSES:
                    break
                pause = max(pause, _seconds_asked(response))
            time.sleep(min(pause, LONGEST_PAUSE_SECONDS))
        deleted_by_earlier_try = method == "DELETE" and response.status_code == 404 and tried > 1
        if response.is_success or deleted_by_earlier_try:
            return response
        problem = self._json(response)
        if not {"code", "detail"} <= problem.keys():
            raise self._foreign(response)
        raise ProblemError(problem["code"], problem["detail"], response.status_code, problem.get("errors", ()))

    def pages(self, path: str, query: Mapping[str, Any]) -> Iterator[Any]:
        """The items of a list, fetched a page at a time."""
        while True:
            page = self.call("GET", path, params=query)
            yield from page["items"]
            if page["next_cursor"] is None:
                return
            query = {**query, "cursor": page["next_cursor"]}

    def feed(self, path: str, query: Mapping[str, Any], after: int, follow: bool = False) -> Iterator[Any]:
        """The items of a feed after the one with that id. With `follow` it waits for more, through any outage."""
        read, query = (self.call_until_answered, {**query, "wait": POLL_SECONDS}) if follow else (self.call, query)
        while (items := read("GET", path, params={**query, "after": after})["items"]) or follow:
            for item in items:
                after = item["id"]
                yield item

    def wait(self, path: str, timeout: float | None = None, write: int | None = None) -> Json:
        """A job or monitor once it has no work left, or a monitor once the write with that number is computed.

        `TimeoutError` after `timeout` seconds; the work goes on.
        """
        query = {"write": write} if write else {}
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while True:
            seconds = min(POLL_SECONDS, max(deadline - time.monotonic(), 0))
            state = self.call("GET", path, params=query | {"wait": round(seconds, 3)})
            if state["status"] not in _UNFINISHED or (write and state["computed"] >= write):
                return state
            if time.monotonic() >= deadline:
                raise TimeoutError(f"{path} is still {state['status']} after {timeout:g} s.")

    def _json(self, response: httpx.Response) -> Json:
        try:
            body = response.json()
        except ValueError:
            body = None
        if not isinstance(body, dict):
            raise self._foreign(response)
        return body

    def _foreign(self, response: httpx.Response) -> ProblemError:
        detail = f"{self.base_url} answered {response.status_code}, and not as tailgauge does."
        return ProblemError("unexpected_answer", detail, response.status_code)


def _seconds_asked(response: httpx.Response) -> float:
    """Retry-After is a number of seconds, or a date (RFC 9110)."""
    asked = response.headers.get("Retry-After", "")
    with suppress(ValueError, OverflowError):
        return mktime_tz(date) - time.time() if (date := parsedate_tz(asked)) else int(asked)
    return 0


def segment(name: object) -> str:
    """A name or id as one step of a path. Dots are escaped too, since `..` would lead to another resource."""
    return quote(str(name), safe="").replace(".", "%2E")

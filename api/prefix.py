"""Serves behind a proxy that puts the API under a path prefix."""

import re

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service.settings import PATH_PREFIX


class UnderPrefix:
    """Puts the prefix in the scope's `prefix`, and before each Location. The proxy may strip it from paths or not."""

    def __init__(self, app: ASGIApp, root_path: str) -> None:
        self._app, self._root_path = app, root_path.rstrip("/")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        prefix = scope["prefix"] = (self._root_path or _forwarded_prefix(scope)) if scope["type"] == "http" else ""
        if not prefix:
            await self._app(scope, receive, send)
            return
        if self._root_path and scope["path"].startswith(f"{prefix}/"):
            scope["path"] = scope["path"].removeprefix(prefix)

        async def send_with_prefix(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [
                    (name, prefix.encode() + value if name == b"location" and value.startswith(b"/") else value)
                    for name, value in message.get("headers", [])
                ]
            await send(message)

        await self._app(scope, receive, send_with_prefix)


def _forwarded_prefix(scope: Scope) -> str:
    """Anything but a plain path is ignored, so that the header cannot point a client to another host."""
    given = Headers(scope=scope).get("x-forwarded-prefix", "")
    return given.rstrip("/") if re.fullmatch(PATH_PREFIX, given) else ""

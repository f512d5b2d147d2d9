"""Gives every write that a route accepts its entry in the audit trail."""

from collections.abc import Awaitable, Callable

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool

from api.dependencies import transact
from service.operations.keys import ApiKey
from service.storage import audit


async def audited(request: Request, handle: Callable[[Request], Awaitable[Response]]) -> Response:
    """Handle a write. One that is accepted and changes nothing gets its entry in a transaction of its own."""
    key: ApiKey | None = request.scope["key"]
    path = request.scope["path"]
    write = audit.Write(
        key=key and key.name,
        key_id=key and key.id,
        method=request.method,
        path=path,
        comment=request.scope["comment"],
        monitor=request.path_params.get("name") if path.startswith("/v1/monitors/") else None,
    )
    with audit.recording(under_way := audit.Recording(write)):
        response = await handle(request)
    if under_way.is_due and response.status_code < 400:
        await run_in_threadpool(transact, request.app.state.service, audit.add, under_way.write)
    return response

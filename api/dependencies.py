"""What endpoints are handed."""

from collections.abc import Callable
from typing import Annotated, Concatenate, ParamSpec, TypeVar

from fastapi import Depends, Header, Request
from sqlalchemy import Connection

from service.risk import RiskCalculator
from service.storage.creation import Caller
from service.storage.database import Service

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def _calculator(request: Request) -> RiskCalculator:
    desk: RiskCalculator = request.app.state.calculator
    return desk


async def _caller(
    request: Request,
    idempotency_key: Annotated[
        str | None,
        Header(
            alias="Idempotency-Key",
            pattern=r"^[ -~]{1,255}$",
            description="Makes a retry safe: the same key and body give the same resource, another body gives 409.",
        ),
    ] = None,
) -> Caller:
    return Caller(request.scope["owner"], idempotency_key)


TheService = Annotated[Service, Depends(_service)]
TheCalculator = Annotated[RiskCalculator, Depends(_calculator)]
TheCaller = Annotated[Caller, Depends(_caller)]


def transact(
    service: Service,
    work: Callable[Concatenate[Connection, Arguments], Answer],
    *args: Arguments.args,
    **kwargs: Arguments.kwargs,
) -> Answer:
    """Call `work` in a transaction, which commits before the answer is sent. It blocks: not for the event loop."""
    with service.engine.begin() as connection:
        return work(connection, *args, **kwargs)

"""Health and metrics."""

import asyncio
from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from api.bodies import BoundedRoute
from api.problems import unavailable
from api.responses import answer
from models.schema import Output
from service import VERSION
from service.operations.schema import schema_fault
from service.operations.scratch import scratch_fault
from service.storage.database import Service, with_own_connection

router = APIRouter(tags=["operations"])


class Health(Output):
    status: Literal["ok"]
    """Always `ok`: a fault is answered with a problem."""
    version: str
    """The release that is running."""


_HEALTHY = Health(status="ok", version=VERSION)


def check_readiness(service: Service) -> Response:
    if fault := scratch_fault():
        return unavailable("no_temporary_folder", fault)
    fault = schema_fault(service.engine)
    return unavailable("schema_mismatch", fault) if fault else answer(_HEALTHY)


class Readiness:
    """Asks the database on a connection of its own. Probes that arrive together share one question."""

    def __init__(self, service: Service) -> None:
        self._service = with_own_connection(service)
        self._asking: asyncio.Task[Response] | None = None

    async def check(self) -> Response:
        if self._asking is None or self._asking.done():
            self._asking = asyncio.create_task(asyncio.to_thread(check_readiness, self._service))
        return await asyncio.shield(self._asking)


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", response_model=Health)
async def check_health() -> Response:
    """Whether the process answers. It asks nothing of the database."""
    return answer(_HEALTHY)


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", response_model=Health, name="check_readiness")
async def probe_readiness(request: Request) -> Response:
    """Whether the database answers and has this release's schema, and temporary files can be written; 503 if not."""
    readiness: Readiness = request.app.state.readiness
    return await readiness.check()


def get_metrics(request: Request) -> Response:
    """Prometheus metrics."""
    return Response(request.app.state.metrics.render(), media_type=CONTENT_TYPE_PLAIN_0_0_4)


# Unlike the probes, it takes its turn among its client's requests.
router.add_api_route("/metrics", get_metrics, response_class=PlainTextResponse, route_class_override=BoundedRoute)

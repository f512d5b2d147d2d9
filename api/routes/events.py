"""The feed of the monitors' events."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from api.bodies import BoundedRoute
from api.dependencies import TheService
from api.load.estimates import reserver
from api.responses import answer
from api.waiting import await_change
from service.events.feed import FEED, EventQuery, Events, read_events

router = APIRouter(prefix="/v1/events", tags=["events"], route_class=BoundedRoute)


class FeedQuery(EventQuery):
    """Which events, and how long to wait for them."""

    wait: Annotated[float, Field(ge=0)] = 0
    """Seconds to hold the answer back while there is no such event. More than 60 counts as 60."""


@router.get("", response_model=Events)
async def list_events(request: Request, service: TheService, query: Annotated[FeedQuery, Query()]) -> Response:
    """Oldest first. A reader that passes the last id it has seen as `after` misses no event and sees none twice."""
    read = partial(read_events, service.engine, query, reserver(request))
    return answer(await await_change(request, FEED, query.wait, read, lambda found: bool(found.items)))

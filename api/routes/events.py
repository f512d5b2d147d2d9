"""The feed of the monitors' events."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Body, Path, Query, Request, Response
from fastapi.openapi.models import Example
from pydantic import Field

from api.bodies import BoundedRoute
from api.dependencies import TheService, transact
from api.load.estimates import reserver
from api.responses import answer
from api.waiting import await_change
from models.schema import Input
from service.events.feed import FEED, Event, EventQuery, Events, acknowledge, read_events
from service.storage.audit import Comment
from service.storage.listing import SerialId

router = APIRouter(prefix="/v1/events", tags=["events"], route_class=BoundedRoute)


class FeedQuery(EventQuery):
    """Which events, and how long to wait for them."""

    wait: Annotated[float, Field(ge=0)] = 0
    """Seconds to hold the answer back while there is no such event. More than 60 counts as 60."""


class AcknowledgementRequest(Input):
    """Why the event is accepted."""

    comment: Comment | None = None
    """What was decided or done. By default the query's `comment`."""


_ACKNOWLEDGEMENTS = {"hedged": Example(summary="With a reason", value={"comment": "A hedge has been ordered."})}


@router.get("", response_model=Events)
async def list_events(request: Request, service: TheService, query: Annotated[FeedQuery, Query()]) -> Response:
    """Oldest first. A reader that passes the last id it has seen as `after` misses no event and sees none twice."""
    read = partial(read_events, service.engine, query, reserver(request))
    return answer(await await_change(request, FEED, query.wait, read, lambda found: bool(found.items)))


@router.post("/{id}/acknowledgement", response_model=Event)
def acknowledge_event(
    request: Request,
    service: TheService,
    id: Annotated[SerialId, Path(description="The event's id.")],
    body: Annotated[AcknowledgementRequest, Body(openapi_examples=_ACKNOWLEDGEMENTS)],
) -> Response:
    """Records who has seen and accepted the event. 409 if it has another acknowledgement already."""
    key, comment = request.scope["key"], body.comment or request.scope["comment"]
    return answer(transact(service, acknowledge, id, key and key.name, comment))

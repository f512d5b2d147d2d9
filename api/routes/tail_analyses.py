"""/v1/tail-analyses"""

from typing import Annotated
from uuid import UUID

from fastapi import Body, Request, Response

from api import examples
from api.dependencies import TheCaller, TheService
from api.load.estimates import HEAVY, SENDS_STORED
from api.responses import NOT_MODIFIED, conditional, created
from api.routes.standard import add_delete, add_list, router_for
from service import tail_analyses
from service.tail_analyses import TAIL_ANALYSIS, StoredTailAnalysis, TailAnalysisRequest

router = router_for(TAIL_ANALYSIS)


@router.post("", status_code=201, dependencies=[HEAVY], response_model=StoredTailAnalysis)
def create_tail_analysis(
    service: TheService,
    caller: TheCaller,
    request: Annotated[TailAnalysisRequest, Body(openapi_examples=examples.TAIL_ANALYSES)],
) -> Response:
    """Fits peaks over a threshold or block maxima to one series of losses, and stores the result."""
    analysis = tail_analyses.create_tail_analysis(service, caller, request)
    return created(TAIL_ANALYSIS, analysis.id, analysis)


@router.get("/{id}", response_model=StoredTailAnalysis, responses=NOT_MODIFIED, dependencies=[SENDS_STORED])
def get_tail_analysis(request: Request, service: TheService, id: UUID) -> Response:
    """The analysis as it was stored."""
    return conditional(request, tail_analyses.get_tail_analysis(service.engine, id))


add_list(router, TAIL_ANALYSIS)
add_delete(router, TAIL_ANALYSIS)

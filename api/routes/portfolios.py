"""/v1/portfolios"""

from typing import Annotated
from uuid import UUID

from fastapi import Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import ConfigDict

from api import examples
from api.bodies import BoundedRequest
from api.dependencies import TheCaller, TheService
from api.responses import NOT_MODIFIED, conditional, created
from api.routes.standard import add_delete, add_list, router_for
from api.uploads import component, json_or_files, uploaded_files
from models.errors import InputError
from models.notes import name_some
from models.portfolios.spec import PortfolioSpec
from service import portfolios
from service.datasets.holdings.options import HoldingsOptions
from service.portfolios import PORTFOLIO, StoredPortfolio

router = router_for(PORTFOLIO)


class _HoldingsQuery(HoldingsOptions):
    """An unknown option is refused only with a file, since the query of a JSON request is ignored."""

    model_config = ConfigDict(extra="allow")


@router.post(
    "",
    name="create_portfolio",
    status_code=201,
    response_model=StoredPortfolio,
    openapi_extra=json_or_files(component(PortfolioSpec), examples.PORTFOLIOS, "Ticker,Shares\nAAPL,120\nMSFT,-40\n"),
)
async def receive_portfolio(
    request: BoundedRequest, service: TheService, caller: TheCaller, options: Annotated[_HoldingsQuery, Query()]
) -> Response:
    """Stores a portfolio, which requests then use as `{"portfolio_id": ...}`.

    It is sent as JSON, or as a fund's or broker's holdings file with its options in the query. The notes in the
    answer name the rows of a file that were left out.
    """
    if request.is_json:
        return await run_in_threadpool(create_portfolio, service, caller, await request.parse(PortfolioSpec))
    if options.model_extra:
        raise InputError("invalid_request", f"There is no such option: {name_some(list(options.model_extra)):.200}.")
    files = await uploaded_files(request)
    portfolio = await run_in_threadpool(portfolios.upload_portfolio, service, caller, files, options)
    return await run_in_threadpool(created, PORTFOLIO, portfolio.id, portfolio)


def create_portfolio(service: TheService, caller: TheCaller, spec: PortfolioSpec) -> Response:
    """Stores a portfolio that was sent as JSON."""
    portfolio = portfolios.create_portfolio(service, caller, spec)
    return created(PORTFOLIO, portfolio.id, portfolio)


@router.get("/{id}", response_model=StoredPortfolio, responses=NOT_MODIFIED)
def get_portfolio(request: Request, service: TheService, id: UUID) -> Response:
    """The portfolio as it was stored."""
    return conditional(request, portfolios.get_portfolio(service.engine, id))


add_list(router, PORTFOLIO)
add_delete(router, PORTFOLIO)

"""/v1/portfolios"""

from typing import Annotated
from uuid import UUID

from fastapi import Body, Request, Response

from api import examples
from api.dependencies import TheCaller, TheService
from api.responses import NOT_MODIFIED, conditional, created
from api.routes.standard import add_delete, add_list, router_for
from models.portfolios.spec import PortfolioSpec
from service import portfolios
from service.portfolios import PORTFOLIO, StoredPortfolio

router = router_for(PORTFOLIO)


@router.post("", status_code=201, response_model=StoredPortfolio)
def create_portfolio(
    service: TheService, caller: TheCaller, spec: Annotated[PortfolioSpec, Body(openapi_examples=examples.PORTFOLIOS)]
) -> Response:
    """Stores a portfolio, which requests then use as `{"portfolio_id": ...}`."""
    portfolio = portfolios.create_portfolio(service, caller, spec)
    return created(PORTFOLIO, portfolio.id, portfolio)


@router.get("/{id}", response_model=StoredPortfolio, responses=NOT_MODIFIED)
def get_portfolio(request: Request, service: TheService, id: UUID) -> Response:
    """The portfolio as it was stored."""
    return conditional(request, portfolios.get_portfolio(service.engine, id))


add_list(router, PORTFOLIO)
add_delete(router, PORTFOLIO)

"""Stored portfolios, and the lists in which requests mix them with inline ones."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Any
from uuid import UUID

from pydantic import Discriminator, Field, Tag
from sqlalchemy import select

from models.notes import Note
from models.portfolios.spec import PortfolioSpec
from models.schema import Input, Output
from service.datasets.files.options import UploadedFile, fingerprints
from service.datasets.holdings.options import HoldingsOptions
from service.datasets.holdings.reader import read_holdings
from service.settings import Settings
from service.storage.connections import Database, fetch
from service.storage.creation import Caller, Draft, prepare_and_create
from service.storage.database import Service
from service.storage.resources import NewResource, ResourceKind, Stored, not_found, read
from service.storage.tables import resources

PORTFOLIO = ResourceKind.PORTFOLIO


class PortfolioReference(Input):
    """A stored portfolio."""

    portfolio_id: UUID
    """The id of a stored portfolio."""


class StoredPortfolio(PortfolioSpec):
    """A portfolio that requests can use by its id."""

    id: UUID
    """The id that its address ends in."""
    created_at: datetime
    """When it was created, in UTC."""
    notes: list[Note] = Field(default_factory=list)
    """For a holdings file: how it was read, and the rows left out."""


class _Reading(Output):
    """What is stored beside a portfolio that was read from a file."""

    notes: list[Note]


def _form_of(portfolio: Any) -> str:
    stored = "portfolio_id" in portfolio if isinstance(portfolio, dict) else isinstance(portfolio, PortfolioReference)
    return "stored" if stored else "inline"


Portfolio = Annotated[
    Annotated[PortfolioSpec, Tag("inline")] | Annotated[PortfolioReference, Tag("stored")], Discriminator(_form_of)
]
Portfolios = Annotated[list[Portfolio], Field(min_length=1, fail_fast=True)]


def create_portfolio(service: Service, caller: Caller, spec: PortfolioSpec) -> StoredPortfolio:
    """Store a portfolio as it was sent."""

    def prepare(draft: Draft) -> None:
        _check_size(service.settings, spec)
        draft.store(NewResource(PORTFOLIO, spec.name, request=spec))

    return _portfolio(prepare_and_create(service, caller, PORTFOLIO, [spec], prepare))


def upload_portfolio(
    service: Service, caller: Caller, files: Sequence[UploadedFile], options: HoldingsOptions
) -> StoredPortfolio:
    """Store the positions of a holdings file, with the notes on its reading."""

    def prepare(draft: Draft) -> None:
        holdings = read_holdings(files, options, service.settings)
        spec = holdings.portfolio
        _check_size(service.settings, spec)
        draft.store(NewResource(PORTFOLIO, spec.name, request=spec, result=_Reading(notes=holdings.notes)))

    return _portfolio(prepare_and_create(service, caller, PORTFOLIO, [options, *fingerprints(files)], prepare))


def _check_size(settings: Settings, spec: PortfolioSpec) -> None:
    settings.enforce("max_assets", len(spec.sizes), "Assets in the portfolio")
    settings.enforce("max_positions", len(spec.positions or ()), "Positions in the portfolio")


def get_portfolio(connection: Database, id: UUID) -> StoredPortfolio:
    """A stored portfolio, with the notes on the file that it came from."""
    return _portfolio(read(connection, PORTFOLIO, id))


def _portfolio(stored: Stored) -> StoredPortfolio:
    spec = PortfolioSpec.model_validate_json(stored.request or "")
    notes = _Reading.model_validate_json(stored.result).notes if stored.result else []
    return StoredPortfolio(id=stored.head.id, created_at=stored.head.created_at, notes=notes, **dict(spec))


def referenced(portfolios: Sequence[Portfolio]) -> list[UUID]:
    """The ids of the stored portfolios in a list."""
    return [portfolio.portfolio_id for portfolio in portfolios if isinstance(portfolio, PortfolioReference)]


def expand(connection: Database, settings: Settings, portfolios: Sequence[Portfolio]) -> list[PortfolioSpec]:
    """The portfolios, checked, with the stored ones written out."""
    settings.enforce("max_portfolios", len(portfolios), "Portfolios")
    stored = {}
    if ids := referenced(portfolios):
        found = select(resources.c.id, resources.c.request).where(
            resources.c.id.in_(ids), resources.c.kind == PORTFOLIO
        )
        stored = {id: PortfolioSpec.model_validate_json(request) for id, request in fetch(connection, found)}
    if missing := [id for id in ids if id not in stored]:
        raise not_found(PORTFOLIO, missing[0])
    specs = [stored[p.portfolio_id] if isinstance(p, PortfolioReference) else p for p in portfolios]
    check_portfolios(settings, specs)
    return specs


def inline(portfolios: Sequence[Portfolio]) -> list[PortfolioSpec]:
    """A list that refers to no stored portfolio, such as that of a resolved request."""
    specs = [portfolio for portfolio in portfolios if isinstance(portfolio, PortfolioSpec)]
    assert len(specs) == len(portfolios), "stored portfolios are expanded first"
    return specs


def check_portfolios(settings: Settings, specs: Sequence[PortfolioSpec]) -> None:
    """Refuse portfolios that exceed the service's limits."""
    settings.enforce("max_portfolios", len(specs), "Portfolios")
    settings.enforce("max_positions", sum(len(spec.positions or ()) for spec in specs), "Positions in the portfolios")
    settings.enforce("max_name_length", max(len(spec.name) for spec in specs), "Characters in a portfolio's name")

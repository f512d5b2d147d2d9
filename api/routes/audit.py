"""/v1/audit"""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from api import tables
from api.bodies import BoundedRoute
from api.dependencies import TheService
from api.load.estimates import TheReserver
from api.responses import answer
from service.storage.audit import AuditEntries, AuditEntry, AuditQuery, all_entries, read_entries
from service.storage.listing import PAGE_BYTES, PER_PAGE_BYTE

router = APIRouter(prefix="/v1/audit", tags=["audit"], route_class=BoundedRoute)


class AuditTableQuery(AuditQuery):
    """Which entries, and in which form."""

    format: Literal["json", "csv"] = "json"
    """CSV has every entry that matches, whatever `limit` is."""


@router.get("", response_model=AuditEntries, responses=tables.also_as(tables.CSV))
def list_audit_entries(
    service: TheService, reserve: TheReserver, query: Annotated[AuditTableQuery, Query()]
) -> Response:
    """The team's accepted writes, oldest first. No route changes or deletes an entry."""
    if query.format == "json":
        return answer(read_entries(service.engine, query, reserve))
    reserve(PER_PAGE_BYTE * PAGE_BYTES)
    return tables.csv_rows("audit", tables.rows_of(AuditEntry, all_entries(service.engine, query)))

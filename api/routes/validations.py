"""/v1/validations"""

from collections.abc import Iterator
from itertools import chain
from typing import Annotated

from fastapi import APIRouter, Body, Query, Response
from fastapi.openapi.models import Example

from api import tables
from api.bodies import BoundedRoute
from api.load.estimates import HEAVY
from api.responses import answer
from models.validation.exception_statistics import Bands
from models.validation.overall import OverallResult
from models.validation.verdict import Verdict
from service import validations
from service.validations import ValidationRequest

router = APIRouter(prefix="/v1/validations", tags=["validations"], route_class=BoundedRoute)

_TESTS_BEFORE_NOTES = 13
"""In the CSV, the tests of release 1.0.0 come before the notes, and all that was added later comes after."""
_EXAMPLES = {
    "pnl": Example(
        summary="Ten days of profit and loss against 95% VaR and ES",
        value={
            "confidence": 0.95,
            "pnl": [310, -420, 150, -1480, 620, -90, 840, -1310, 270, -550],
            "var": [1100, 1080, 1070, 1040, 1250, 1230, 1190, 1200, 1340, 1300],
            "es": [1450, 1430, 1410, 1370, 1650, 1620, 1570, 1580, 1770, 1720],
        },
    )
}


@router.post("", response_model=Verdict, responses=tables.also_as(tables.CSV), dependencies=[HEAVY])
def validate_forecasts(
    request: Annotated[ValidationRequest, Body(openapi_examples=_EXAMPLES)],
    query: Annotated[tables.TableQuery, Query()],
) -> Response:
    """A backtest's verdict on forecasts from any system, at once; nothing is stored.

    A test that lacks its input is null, with the reason. The CSV is one row, without the breakdown by year.
    """
    verdict = validations.validate(request)
    if query.format == "json":
        return answer(verdict)
    return tables.csv_table("validation", [(name, [cell]) for name, cell in _cells(verdict)])


def _cells(verdict: Verdict) -> Iterator[tuple[str, object]]:
    """The same columns for every verdict, so that rows can be stacked. Columns keep their places in later releases."""
    nested = {"early_warning", "reasons", "by_year", "traffic_light", "tests", "notes", "overall", "wealth"}
    yield from verdict.model_dump(exclude=nested).items()
    yield from (("zone", verdict.traffic_light.zone), ("multiplier", verdict.traffic_light.multiplier))
    for measure in ("var", "es"):
        bands = getattr(verdict.early_warning, measure, None)
        yield from ((f"early_warning.{measure}.{field}", getattr(bands, field, None)) for field in Bands.model_fields)
    results = [*verdict.tests.items(), ("overall", verdict.overall or OverallResult())]
    cells = [[(f"{name}.{field}", value) for field, value in result] for name, result in results]
    yield from chain(*cells[:_TESTS_BEFORE_NOTES])
    yield "notes", " ".join(f"[{note.code}] {note.message}" for note in verdict.notes)
    yield from chain(*cells[_TESTS_BEFORE_NOTES:])
    yield "wealth", verdict.wealth

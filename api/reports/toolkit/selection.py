"""Which part of a large result a page shows."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from api.reports.toolkit.formats import listed
from models.errors import InputError
from models.schema import Confidence, Input, Name

MOST_IN_DETAIL = 8
Names = Annotated[list[Name], Field(max_length=MOST_IN_DETAIL)]


class ReportQuery(Input):
    links: bool = True
    """False leaves out links to the service, for a copy that is saved or sent on."""


class ModelQuery(ReportQuery):
    asset: Names = Field(default=[])
    """The assets to show in detail; repeat the parameter for several. The first if left out."""


class ForecastQuery(ReportQuery):
    portfolio: Name | None = None
    """The portfolio to show in detail. The first if left out."""
    confidence: Confidence | None = None
    """The level to show in detail. If left out, 0.99 where the result has it, else the highest."""


class BacktestQuery(ForecastQuery):
    spec: Names = Field(default=[])
    """The specs to show in detail; repeat the parameter for several. The four best ranked if left out."""


def check_known(field: str, wanted: Sequence[object], known: Sequence[object]) -> None:
    for value in wanted:
        if value is not None and value not in known:
            names = listed([str(each) for each in known], 20)
            raise InputError(f"unknown_{field}", f"This result has no {field} {value}. It has {names}.")


def pick(query: ForecastQuery, portfolios: Sequence[str], levels: Sequence[float]) -> tuple[str, float]:
    check_known("portfolio", [query.portfolio], portfolios)
    check_known("confidence", [query.confidence], levels)
    return query.portfolio or portfolios[0], query.confidence or usual_level(levels)


def usual_level(levels: Sequence[float]) -> float:
    """The level that is shown unless another is asked for."""
    return 0.99 if 0.99 in levels else max(levels)

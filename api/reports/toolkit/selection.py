"""Which result and which part of it a page shows, and the ways to its other views."""

import datetime as dt
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlencode
from uuid import UUID

from pydantic import Field, model_validator

from api.reports.toolkit.blocks import Choice, Identity
from api.reports.toolkit.formats import level, listed
from models.errors import InputError
from models.schema import Confidence, Input, Name
from service.storage.resources import Head

MOST_IN_DETAIL = 8
Names = Annotated[list[Name], Field(max_length=MOST_IN_DETAIL)]


class ReportQuery(Input):
    links: bool = True
    """False leaves out links to the service, for a copy that is saved or sent on."""
    format: Literal["html", "csv"] = "html"
    """`csv` gives one of the page's tables, with its figures unrounded."""
    table: Name | None = None
    """With `csv`: which table, as its link on the page names it. The first if left out."""

    def as_link(self) -> str:
        """The query that gives this view of the page."""
        return urlencode(self.model_dump(exclude_defaults=True, exclude={"format", "table"}), doseq=True)


class DatasetQuery(ReportQuery):
    holdings: UUID | None = None
    """The id of a stored portfolio, to show it valued on the dataset."""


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


class MonitorQuery(ForecastQuery):
    date: dt.date | None = None
    """Gives the morning's report on the last close up to this day. The last day computed if left out."""
    start: dt.date | None = None
    """Gives the period's report, from this day. If only `end` is given, the period begins with its month."""
    end: dt.date | None = None
    """Gives the period's report, up to this day. If only `start` is given, the period ends with the last day."""

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, given: Any) -> Any:
        """A form sends the fields that were left empty."""
        return {name: value for name, value in given.items() if value != ""} if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _a_day_or_a_period(self) -> Self:
        if self.date and (self.start or self.end):
            raise ValueError("give date for a morning's report, or start and end for a period's, but not both")
        if self.start and self.end and self.start > self.end:
            raise ValueError("the period ends before it starts")
        return self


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


def identity(noun: str, head: Head) -> Identity:
    return Identity(noun, head.id, head.name, head.version, head.finished_at or head.created_at)


def view(**query: object) -> str:
    """A link to another view of the same report."""
    return f"?{urlencode({name: value for name, value in query.items() if value is not None})}"


def choices(
    portfolios: Sequence[str], portfolio: str, levels: Sequence[float], confidence: float, **kept: object
) -> list[Choice]:
    """`kept` is the rest of the query."""
    labels, rest = {str(each): level(each) for each in sorted(levels)}, [(name, str(kept[name])) for name in kept]
    return [
        Choice("portfolio", {name: name for name in portfolios}, [portfolio], [("confidence", str(confidence)), *rest]),
        Choice("confidence", labels, [str(confidence)], [("portfolio", portfolio), *rest]),
    ]

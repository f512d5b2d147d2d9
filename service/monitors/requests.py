"""What callers send to monitors."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from models.data.factors import Factor
from models.monitoring.limits import Limit
from models.monitoring.settings import MonitorOptions
from models.portfolios.spec import EQUAL
from models.schema import MAX_NAME_LENGTH, Confidence, Input, Name
from service.datasets.samples import DataFields
from service.datasets.stored import Observations
from service.portfolios import Portfolios

MOST_ROWS = 100_000
"""In one page of history."""

MonitorName = Annotated[str, StringConstraints(max_length=MAX_NAME_LENGTH, pattern=r"^[A-Za-z0-9_-][A-Za-z0-9._-]*$")]
Limits = Annotated[list[Limit], Field(max_length=10_000, fail_fast=True)]


class MonitorRequest(MonitorOptions, DataFields):
    """A standing model of dated prices, with its portfolios and their limits."""

    name: MonitorName
    """Letters, digits, `.`, `_` and `-`, not led by `.`. It is the monitor's address."""
    portfolios: Portfolios = [EQUAL]  # noqa: RUF012  (pydantic copies defaults)
    """Each inline, or as {"portfolio_id": ...}, which is copied. They are held from `start`."""
    limits: Limits = Field(default_factory=list)
    """Ceilings on VaR and ES, which each day is checked against."""


class PricesRequest(Observations):
    """Quotes for new days, for gaps in earlier days, or in place of wrong ones. Null marks a closed market."""

    dates: Annotated[list[date], Field(min_length=1, fail_fast=True)]
    """One per row, in any order."""
    factors: dict[Name, Factor] = Field(default_factory=dict)
    """What the series are that the monitor has not seen before. Those not named are prices."""
    revise: bool = False
    """Whether a value replaces a different one on record, and null erases it. Otherwise that is a conflict."""


class LimitsRequest(Input):
    """A monitor's new limits."""

    limits: Limits
    """They replace the whole list, from the next day computed."""


class DateRange(Input):
    """Some of a monitor's days."""

    start: date | None = None
    """The first day to include."""
    end: date | None = None
    """The last day to include."""


class HistoryQuery(DateRange):
    """Which page of which rows."""

    portfolio: Name | None = None
    """Only the rows of this portfolio."""
    book: Annotated[str, StringConstraints(max_length=MAX_NAME_LENGTH, pattern=r"^[^\x00]*$")] | None = None
    """Only the rows of the book with this path. Empty means those of whole portfolios."""
    confidence: Confidence | None = None
    """Only the rows at this level."""
    revision: Literal["latest", "first", "all"] = "latest"
    """`first` gives each row as it was first reported, and `all` every revision."""
    limit: Annotated[int, Field(ge=1, le=MOST_ROWS)] = 1000
    """The most rows in the page."""
    cursor: Annotated[str, Field(max_length=4000)] | None = None
    """The `next_cursor` of the page before."""

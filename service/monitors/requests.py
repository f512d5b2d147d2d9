"""What callers send to monitors."""

from datetime import date
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, StringConstraints

from models.data.factors import Factor
from models.monitoring.limits import Limit, LimitId, with_ids
from models.monitoring.settings import MonitorOptions
from models.portfolios.spec import EQUAL
from models.risk.settings import Scenarios, Time
from models.schema import MAX_NAME_LENGTH, Confidence, Input, Name
from models.specs import Spec
from service.datasets.samples import DataFields
from service.datasets.stored import Observations
from service.monitors.records import MonitorSettings
from service.portfolios import Portfolios

MOST_ROWS = 100_000
"""In one page of history."""

MonitorName = Annotated[str, StringConstraints(max_length=MAX_NAME_LENGTH, pattern=r"^[A-Za-z0-9_-][A-Za-z0-9._-]*$")]
Limits = Annotated[list[Limit], Field(max_length=10_000, fail_fast=True), AfterValidator(with_ids)]
Cursor = Annotated[str, Field(max_length=4000)]


class MonitorRequest(MonitorOptions, DataFields):
    """A standing model of dated prices, with its portfolios and their limits."""

    name: MonitorName
    """Letters, digits, `.`, `_` and `-`, not led by `.`. It is the monitor's address."""
    portfolios: Portfolios = [EQUAL]  # noqa: RUF012  (pydantic copies defaults)
    """Each inline, or as {"portfolio_id": ...}, which is copied. They are held from `start`."""
    limits: Limits = Field(default_factory=list)
    """Ceilings on standing figures, such as VaR, which each day is checked against."""


class PricesRequest(Observations):
    """Quotes for new days, for gaps in earlier days, or in place of wrong ones. Null marks a closed market."""

    dates: Annotated[list[date], Field(min_length=1, fail_fast=True)]
    """One per row, in any order."""
    factors: dict[Name, Factor] = Field(default_factory=dict)
    """What new series are; those not named are prices. With `revise` it also corrects what a known series is."""
    revise: bool = False
    """Whether a value replaces a different one on record, and null erases it. Otherwise that is a conflict."""


class MonitorPatch(Input):
    """New limits or settings, from the next new date. A field that is left out stays."""

    limits: Limits | None = None
    """They replace the whole list, and hold at once in the trade check and the monitor's `limits`."""
    spec: Spec | None = None
    """The method and its options, as a whole. New settings force a refit."""
    window: Annotated[int, Field(ge=1, le=100_000_000)] | None = None
    """The returns that each day's model sees."""
    refit_every: Annotated[int, Field(ge=1, le=10_000_000)] | None = None
    """The days from one fit of the parameters to the next, counted anew."""
    scenarios: Scenarios | None = None
    """Simulated paths, for methods that simulate."""
    time: Time | None = None
    """Whether positions age by a day, in the forecast and in the loss."""

    def applied_to(self, settings: MonitorSettings) -> MonitorSettings:
        """The settings with those that are given."""
        return settings.model_copy(update={name: value for name, value in self if name != "limits" and value})


class DateRange(Input):
    """Some of a monitor's days."""

    start: date | None = None
    """The first day to include."""
    end: date | None = None
    """The last day to include."""


class PricesQuery(DateRange):
    """Which prices."""

    assets: Annotated[list[Name], Field(min_length=1, max_length=10_000)] | None = None
    """Only these series. Repeat it for each."""


class VerdictQuery(DateRange):
    """Which days and losses to judge."""

    pnl: Literal["hypothetical", "actual"] = "hypothetical"
    """`hypothetical` judges the rows' `loss`, and `actual` their `actual_loss`, on the days that have one."""


class LimitHistoryQuery(DateRange):
    """Which page of which limits' uses."""

    id: LimitId | None = None
    """Only the limit with this id."""
    portfolio: Name | None = None
    """Only the limits on this portfolio."""
    limit: Annotated[int, Field(ge=1, le=MOST_ROWS)] = 1000
    """The most items in the page."""
    cursor: Cursor | None = None
    """The `next_cursor` of the page before."""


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
    cursor: Cursor | None = None
    """The `next_cursor` of the page before."""

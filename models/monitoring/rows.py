"""The rows of a monitor's history. Losses are positive, and sums are in the portfolio's unit."""

import datetime as dt

from pydantic import Field

from models.portfolios.exposures import Unit
from models.schema import Output

OPEN_DAY = "open_day"
"""The warning on the rows of a day whose prices have not all been sent."""

RowKey = tuple[str, str | None, float]
"""Portfolio, book and confidence: what a row is about, from one day to the next."""


class Row(Output):
    """One portfolio or book, at one level, at one day's close."""

    date: dt.date
    """The day of the close."""
    portfolio: str
    """The portfolio's name."""
    book: str | None
    """The path of a book; null for the whole portfolio."""
    confidence: float
    """The level of VaR and ES."""
    unit: Unit | None = None
    """Of the row's sums: `money`, or `fraction` of the portfolio's value. Null if release 1.1.0 stored the row."""
    value: float | None = None
    """What the positions are worth at this close."""
    var: float | None = None
    """The VaR forecast at this close for the next day. Null if there is none, and `warnings` then says why."""
    es: float | None = None
    """The expected shortfall forecast at this close for the next day."""
    loss: float | None = None
    """What the previous close's positions lost on this day."""
    previous_var: float | None = None
    """The VaR forecast at the previous close."""
    previous_es: float | None = None
    """The expected shortfall forecast at the previous close."""
    exception: bool | None = None
    """Whether `loss` is above `previous_var`."""
    pit: float | None = None
    """On an exception of a whole portfolio: the probability that the forecast gave to a loss no greater than this."""
    var_change_positions: float | None = None
    """The VaR of this close's positions on the previous day's model, less `previous_var`."""
    var_change_market: float | None = None
    """The rest of `var` less `previous_var`: the new day's prices, volatilities and parameters."""
    limit_use: float | None = None
    """The highest use of a limit on this row; null if it has no limit."""
    nav: float | None = None
    """For a whole portfolio: that of the day's accounts, else its own `nav`, else its value, or 1 for weights."""
    actual_loss: float | None = None
    """For a whole portfolio: minus the `pnl` of the day's accounts."""
    actual_exception: bool | None = None
    """Whether `actual_loss` is above `previous_var`."""
    warnings: list[str] = Field(default_factory=list)
    """The codes of the row's warnings."""
    revision: int = 1
    """Counted from 1. Each restatement of the row adds one."""
    computed_at: dt.datetime | None = None
    """When this revision was stored."""

    @property
    def key(self) -> RowKey:
        """What the row is about."""
        return self.portfolio, self.book, self.confidence

"""The answer to a risk request. Losses are positive."""

from dataclasses import dataclass
from datetime import date

from pydantic import Field, with_config

from models.data.period import PeriodName
from models.notes import Note
from models.portfolios.exposures import Unit
from models.schema import Output


class Contribution(Output):
    """One asset's or position's part in a portfolio's risk."""

    var: float
    """Euler's allocation; the parts add up to the portfolio's VaR."""
    es: float | None
    """Euler's allocation; the parts add up to the portfolio's ES."""
    standalone_var: float | None
    """Of this position alone; null if the method cannot be fitted to it."""
    standalone_es: float | None
    """Of this position alone; null if it is undefined."""


class BookFigures(Output):
    """The risk of one sub-book, with all the books below it."""

    book: str
    """Its path, such as `equity/uk`. Positions without a book are in `other`."""
    var: float | None
    """Of this book alone; null if the method cannot be fitted to it."""
    es: float | None
    """Of this book alone; null if it is undefined."""
    contribution_var: float
    """The sum of its positions' contributions to the portfolio's VaR."""
    contribution_es: float | None
    """The sum of its positions' contributions to the portfolio's ES."""


class UnstressedFigures(Output):
    """The figures of the same holdings without the request's `stress`."""

    var: float
    """VaR at the same level and horizon."""
    es: float | None
    """ES at the same level and horizon."""
    expected_loss: float | None
    """The mean loss over the horizon."""


class RiskFigures(Output):
    """VaR and ES of one portfolio at one level, in the portfolio's unit."""

    portfolio: str
    """The portfolio's name."""
    confidence: float
    """The level, such as 0.99."""
    horizon: int
    """The periods that the loss spans: days, unless the result's `period` says otherwise."""
    var: float
    """Value at Risk: the loss that is exceeded with probability 1 - `confidence`. Positive when money is lost."""
    es: float | None
    """Expected Shortfall: the mean loss in the worst 1 - `confidence` of outcomes. Null if undefined; see `reason`."""
    var_mc_error: float
    """The standard error that simulation adds; 0 for a method that does not simulate."""
    es_mc_error: float
    """As `var_mc_error`, for ES."""
    var_interval: list[float | None] | None
    """[low, high], from the uncertainty of the fit; null unless `interval` is asked for."""
    es_interval: list[float | None] | None
    """As `var_interval`, for ES."""
    contributions: dict[str, Contribution] | None
    """By asset, or for positions by id; null unless asked for."""
    reason: str | None
    """Why a figure that was asked for is null."""
    expected_loss: float | None = None
    """The mean loss over the horizon, under the stress if there is one. Null in results stored by release 1.0.0."""
    books: list[BookFigures] = Field(default_factory=list)
    """For positions: every book's path and its parents, each parent before its children."""
    unstressed: UnstressedFigures | None = None
    """Set when `stress.given` holds some assets fixed."""


# A dataclass is made several times faster than an `Output`, and an answer may hold one for each of many positions.
@with_config(use_attribute_docstrings=True)
@dataclass(slots=True)
class PositionValue:
    """One position as it stands today."""

    value: float
    """In the portfolio's currency. A future or a sensitivity is worth 0."""
    book: str
    """The path of its book."""


class Holdings(Output):
    """A portfolio as it was valued."""

    name: str
    """The portfolio's name."""
    unit: Unit
    """Of the exposures and of the portfolio's VaR and ES."""
    exposures: dict[str, float]
    """The first-order gain per quoted unit of a rate or level, and per 100% of any other factor."""
    currency: str | None = None
    """Of every sum of money in the portfolio's figures, if it is known."""
    value: float | None = None
    """What the portfolio is worth today, in its unit. Null in results stored by release 1.0.0."""
    positions: dict[str, PositionValue] | None = None
    """By id; null unless the portfolio is given as positions."""


class RiskResult(Output):
    """VaR and ES for every portfolio and confidence level."""

    as_of: date | None
    """The last day observed; the forecast is for the days after it. Null for undated data."""
    period: PeriodName | None = None
    """What one row of the data covers, and so the unit of `horizon`. Undated rows are taken as days."""
    fitted_as_of: date | None = None
    """The last day that the parameters were fitted to; before `as_of` after an update. Null for undated data."""
    parameter_age: int | None = None
    """Rows added since the fit. Always 0 for a method that keeps no parameters, such as `historical`."""
    notes: list[Note]
    """Those that bear on the assets held, warnings first."""
    portfolios: list[Holdings]
    """Each portfolio as it was valued."""
    results: list[RiskFigures]
    """One for each portfolio and level."""


class StressLoss(Output):
    """What one scenario would cost one portfolio, in the portfolio's unit."""

    portfolio: str
    """The portfolio's name."""
    scenario: str
    """The scenario's name."""
    start: date | None
    """The period runs from the close of this day; null for shocks and for undated data."""
    end: date | None
    """The period runs to the close of this day; null for shocks and for undated data."""
    loss: float
    """Positive when money is lost."""
    positions: dict[str, float]
    """The loss of each position by id, or of each asset held."""
    books: dict[str, float]
    """For positions: the loss of every book's path and of its parents."""
    moves: dict[str, float]
    """Of the factors held or shocked: a simple return, or for a rate or level the change in its quote."""


class StressTestResult(Output):
    """Today's portfolios revalued under past periods and given shocks."""

    as_of: date | None
    """The day whose values the moves are applied to. Null for undated data."""
    notes: list[Note]
    """Warnings first."""
    results: list[StressLoss]
    """For each portfolio: the scenarios in the order given, then its worst periods."""

"""The answer to a risk request. Losses are positive."""

from dataclasses import dataclass
from datetime import date

from pydantic import Field, with_config

from models.data.period import PeriodName
from models.notes import Note
from models.portfolios.exposures import Unit
from models.risk.book import Unmodelled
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


class GroupFigures(Output):
    """The risk of the positions that share a tag or a currency, or that of one class of factors."""

    by: str
    """The entry of `group_by`."""
    group: str
    """A tag's value, a currency or a type of factor. Positions without one are in `other`."""
    var: float | None
    """Of this group alone, or with only this class moving. Null for `interaction`, or if it cannot be fitted."""
    es: float | None
    """As `var`, for ES."""
    contribution_var: float
    """Its part in the portfolio's VaR. The groups of each `by` add up."""
    contribution_es: float | None
    """Its part in the portfolio's ES."""


class BenchmarkFigures(Output):
    """The benchmark, scaled to the NAV and valued on the portfolio's scenarios."""

    var: float
    """The benchmark's VaR."""
    es: float | None
    """The benchmark's ES."""
    ratio: float | None
    """The portfolio's VaR over the benchmark's; null if that is not positive."""
    active_var: float
    """The VaR of the portfolio less the benchmark."""
    active_es: float | None
    """The ES of the portfolio less the benchmark."""
    tracking_error: float | None
    """The standard deviation of that difference, annualised, as a share of the NAV."""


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
    groups: list[GroupFigures] = Field(default_factory=list)
    """For each entry of `group_by`, its groups by name."""
    var_share: float | None = None
    """VaR over the NAV; null without a positive NAV."""
    es_share: float | None = None
    """ES over the NAV."""
    benchmark: BenchmarkFigures | None = None
    """Null without a benchmark or a positive NAV."""
    stress_start: date | None = None
    """Under `stress.history`: the day of the period's first return."""
    stress_end: date | None = None
    """Under `stress.history`: the day of the period's last return."""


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
    nav: float | None = None
    """The net asset value: as sent, or else `value`, or 1 for weights. Null if that is not positive."""
    leverage: float | None = None
    """The sum of the derivatives' absolute notionals over the NAV."""
    dv01: dict[str, float] = Field(default_factory=dict)
    """For each rate held, the gain when it falls by one basis point."""
    cs01: dict[str, float] = Field(default_factory=dict)
    """For each spread held, the gain when it falls by one basis point."""
    coverage: float | None = None
    """The modelled share of the gross value, with derivatives at their notional. Null if a size is unknown."""
    unmodelled: list[Unmodelled] = Field(default_factory=list)
    """What the figures leave out."""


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

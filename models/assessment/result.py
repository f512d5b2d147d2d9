"""The answer to a risk request. Losses are positive."""

from datetime import date

from models.data.period import PeriodName
from models.notes import Note
from models.portfolios.exposures import Unit
from models.schema import Output


class Contribution(Output):
    """One asset's part in a portfolio's risk."""

    var: float
    """Euler's allocation; the assets' parts add up to the portfolio's VaR."""
    es: float | None
    standalone_var: float | None
    """Of this position alone; null if the method cannot be fitted to it."""
    standalone_es: float | None


class RiskFigures(Output):
    """VaR and ES of one portfolio at one level, in the portfolio's unit."""

    portfolio: str
    confidence: float
    horizon: int
    var: float
    es: float | None
    var_mc_error: float
    """The standard error that simulation adds; 0 for a method that does not simulate."""
    es_mc_error: float
    var_interval: list[float | None] | None
    """[low, high], from the uncertainty of the fit; null unless `interval` is asked for."""
    es_interval: list[float | None] | None
    contributions: dict[str, Contribution] | None
    reason: str | None
    """Why a figure that was asked for is null."""


class Holdings(Output):
    """A portfolio as it was valued."""

    name: str
    unit: Unit
    """Of the exposures and of the portfolio's VaR and ES."""
    exposures: dict[str, float]


class RiskResult(Output):
    """VaR and ES for every portfolio and confidence level."""

    as_of: date | None
    """The last day observed; the forecast is for the days after it. Null for undated data."""
    period: PeriodName | None = None
    """What one row of the data covers, and so the unit of `horizon`. Undated rows are taken as days."""
    fitted_as_of: date | None = None
    """The last day that the parameters were fitted to; before `as_of` after an update. Null for undated data."""
    parameter_age: int | None = None
    """Rows added since the fit. Always 0 for `historical`, `pot` and `block_maxima`, which keep no parameters."""
    notes: list[Note]
    """Those that bear on the assets held, warnings first."""
    portfolios: list[Holdings]
    results: list[RiskFigures]

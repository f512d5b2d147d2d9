"""What users see of a fitted model."""

from datetime import date

from models.copulas.summary import CopulaSummary
from models.data.period import PeriodName
from models.diagnostics.residuals import ResidualDiagnostics
from models.filters.summary import FilterSummary
from models.notes import Note
from models.schema import Output
from models.tails.margins import MarginShape


class NextDay(Output):
    """The forecast of the next day's log return, or of the difference in quoted units for a rate or a level."""

    mean: float
    """Its conditional mean."""
    volatility: float
    """Its conditional standard deviation, not annualised."""


class MarginSummary(MarginShape):
    """One asset. What its method does not have is null."""

    forecast: NextDay
    """The next day's mean and volatility."""
    filter: FilterSummary | None = None
    """The fitted ARMA-GARCH filter."""
    diagnostics: ResidualDiagnostics | None = None
    """Tests of the filter's standardised residuals."""


class ModelSummary(Output):
    """A fitted model. After an update, parameters, errors and tests are still those of the fit."""

    method: str
    """The method that was fitted."""
    observations: int
    """The model's days. On its own calendar an asset may have fewer changes."""
    assets: list[str]
    """In the order that every matrix keeps."""
    start: date | None
    """The day of the first return; null for undated data."""
    as_of: date | None
    """The day of the last return; null for undated data."""
    period: PeriodName | None = None
    """What one row of the data covers, and so the unit of a horizon. Undated rows are taken as days."""
    fitted_as_of: date | None = None
    """The last day that the parameters were fitted to; before `as_of` after an update. Null for undated data."""
    parameter_age: int | None = None
    """Rows added since the fit. Always 0 for a method that keeps no parameters, such as `historical`."""
    notes: list[Note]
    """What was dropped, repaired or is doubtful."""
    margins: dict[str, MarginSummary]
    """By asset."""
    copula: CopulaSummary | None = None
    """The fitted dependence; null for a method without a copula."""
    correlation: list[list[float]] | None = None
    """For the normal and Monte Carlo methods, in the order of `assets`."""
    decay: float | None = None
    """The λ of an EWMA covariance."""
    members: "list[MemberSummary] | None" = None
    """For an ensemble, in the order of its spec. The ensemble's own `margins` hold the first member's forecasts."""


class MemberSummary(Output):
    """One member of an ensemble. Its notes are among the ensemble's."""

    weight: float
    """The members' weights sum to 1."""
    summary: ModelSummary
    """As if it had been fitted alone."""


ModelSummary.model_rebuild()

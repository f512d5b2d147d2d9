"""What users see of a fitted filter."""

from models.arrays import Array
from models.filters.arch_likelihood import ArchLikelihood
from models.filters.fitted import FilterCandidate, FittedFilter
from models.filters.likelihood import FilterLikelihood
from models.filters.structure import constraints
from models.numerics.likelihood import covariance, standard_errors
from models.schema import Output
from models.specs import AnyVariance, Innovations


class FilterSummary(Output):
    """An ARMA-GARCH fit, in the units of fractional log returns."""

    ar: list[int]
    """The autoregressive lags of the mean."""
    ma: list[int]
    """The moving-average lags of the mean."""
    variance: AnyVariance
    """The variance process."""
    arch: int
    """The number of lagged shocks in the variance."""
    garch: int
    """The number of lagged variances in the variance."""
    innovations: Innovations
    """The distribution that the likelihood assumes."""
    parameters: dict[str, float]
    """mu, ar1, ma1, break, omega, alpha1, gamma1, beta1, delta, phi, d, df, skew, nu and so on, where it has them."""
    standard_errors: dict[str, float | None]
    """From the Hessian."""
    robust_standard_errors: dict[str, float | None]
    """Bollerslev and Wooldridge's sandwich, valid whatever the innovations' distribution."""
    standard_errors_reason: str | None
    """Why some errors are null."""
    persistence: float
    """Σα + Σγ/2 + Σβ; Σβ for EGARCH; Σα E(|z| − γz)^δ + Σβ for APARCH. Near 1 for FIGARCH, whose memory is `d`."""
    log_likelihood: float
    """The log-likelihood at the estimates."""
    aic: float
    """Akaike's information criterion. Lower is better."""
    bic: float
    """Schwarz's information criterion. Lower is better."""
    hqic: float
    """Hannan and Quinn's information criterion. Lower is better."""
    converged: bool
    """A fit that did not converge is never used: it falls back with a note, or fails."""
    candidates: list[FilterCandidate]
    """What "auto" tried."""


def describe_filter(fitted: FittedFilter, returns: Array, borrowed: bool = False) -> FilterSummary:
    """The filter of these returns. `borrowed` parameters were not estimated from them, and have no errors."""
    structure = fitted.structure
    likelihood = (ArchLikelihood if structure.needs_arch else FilterLikelihood)(structure, returns, fitted.break_at)
    point = structure.point(fitted.parameters, likelihood.scale)
    plain = None if borrowed else covariance(likelihood, point, constraints(structure)[0])
    likelihood(point)
    robust = None if plain is None else plain @ (likelihood.scores @ likelihood.scores.T) @ plain
    jacobian = structure.jacobian(point, likelihood.scale)
    errors = standard_errors(structure.names, plain, jacobian)
    reason = "A parameter on a bound has no standard error." if None in errors.values() else None
    if plain is None:
        reason = "The parameters are borrowed." if borrowed else "The likelihood is flat along some direction."
    return FilterSummary(
        ar=list(structure.ar),
        ma=list(structure.ma),
        variance=structure.variance,
        arch=structure.arch,
        garch=structure.garch,
        innovations=structure.innovations,
        parameters=dict(zip(structure.names, fitted.parameters.tolist(), strict=True)),
        standard_errors=errors,
        robust_standard_errors=standard_errors(structure.names, robust, jacobian),
        standard_errors_reason=reason,
        persistence=fitted.persistence,
        log_likelihood=fitted.log_likelihood,
        converged=True,
        candidates=list(fitted.candidates),
        **fitted.criteria(),
    )

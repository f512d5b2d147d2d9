"""The augmented Dickey-Fuller test. The null hypothesis is a unit root."""

from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from models.arrays import Array
from models.diagnostics.arch_tests import run_test
from models.diagnostics.series_test import SeriesTestResult

Terms = Literal["no_constant", "constant", "trend"]

TERMS: dict[Terms, str] = {"no_constant": "n", "constant": "c", "trend": "ct"}
"""The libraries' code for each set of deterministic terms. The position of each is its number of regressors."""

_SINGULAR = 1e-11
"""A column is collinear when the earlier ones leave less than this share of its sum of squares."""


def lagged_columns(y: Array, lags: int) -> tuple[Array, Array, Array]:
    """Δyₜ₋₁ … Δyₜ₋ₖ side by side, yₜ₋₁, and Δyₜ, for every t that has them all."""
    changes = sliding_window_view(np.diff(y), lags + 1)[:, ::-1]
    return changes[:, 1:], y[lags:-1], changes[:, 0]


def factorise(products: Array) -> Array:
    """The Cholesky factors of cross-product matrices scaled to a unit diagonal. LinAlgError if one is singular."""
    squares = np.diagonal(products, axis1=-2, axis2=-1)
    if not (squares > 0).all():
        raise np.linalg.LinAlgError
    scale = np.sqrt(squares)
    factor = np.linalg.cholesky(products / scale[..., None] / scale[..., None, :])
    if np.diagonal(factor, axis1=-2, axis2=-1).min() ** 2 < _SINGULAR:
        raise np.linalg.LinAlgError
    return factor.astype(np.float64, copy=False)


def last_t_ratio(products: Array, rows: int) -> Array:
    """The t-ratio of the last regressor, from the cross products of the regressors followed by the response."""
    factor = factorise(products)
    return factor[..., -1, -2] / factor[..., -1, -1] * np.sqrt(rows - products.shape[-1] + 1)


def choose_lags(y: Array, terms: Terms, most: int | None = None) -> int:
    """The lags of least BIC on a common sample, up to Schwert's 12 (n/100)^¼."""
    bound = min(int(np.ceil(12 * (len(y) / 100) ** 0.25)), len(y) // 5, most or len(y))
    lagged, level, change = lagged_columns(y, bound)
    columns = np.column_stack([_deterministic(len(level), terms), level, lagged, change])
    residual_squares = np.cumsum(factorise(columns.T @ columns)[-1, ::-1] ** 2)[bound::-1]
    return int(np.argmin(len(level) * np.log(residual_squares) + np.arange(bound + 1) * np.log(len(level))))


def dickey_fuller(y: Array, terms: Terms) -> SeriesTestResult:
    """The t-ratio of ρ in Δyₜ = [μ + [βt]] + ρyₜ₋₁ + Σ cᵢΔyₜ₋ᵢ + εₜ (Said and Dickey 1984).

    A very negative ratio rejects the unit root. arch computes it, at the lags of `choose_lags`. The p-value and
    critical values are MacKinnon's (1994, 2010) as statsmodels has them; arch's own tables differ slightly.
    """
    from statsmodels.tsa.adfvalues import mackinnoncrit, mackinnonp  # slow to import, and seldom needed

    centred = y if terms == "no_constant" or not len(y) else y - y.mean()
    found = run_test("ADF", centred, TERMS[terms], lambda: choose_lags(centred, terms))
    if found.statistic is None or found.lags is None:
        return found
    p_value, rows = float(mackinnonp(found.statistic, TERMS[terms])), len(y) - 1 - found.lags
    return SeriesTestResult.of(found.statistic, p_value, found.lags, mackinnoncrit(1, TERMS[terms], rows))


def _deterministic(rows: int, terms: Terms) -> Array:
    return np.vander(np.linspace(-1, 1, rows), list(TERMS).index(terms), increasing=True)

"""The Dickey-Fuller, KPSS, Phillips-Perron and Zivot-Andrews tests.

arch computes them. It is slow to import, so it loads on first use.
"""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from models.arrays import Array, Dates
from models.diagnostics.hypothesis import SeriesTestResult, undefined

Terms = Literal["no_constant", "constant", "trend"]

TERMS: dict[Terms, str] = {"no_constant": "n", "constant": "c", "trend": "ct"}
"""The libraries' code for each set of deterministic terms. The position of each is its number of regressors."""

_SINGULAR = 1e-11
"""A column is collinear when the earlier ones leave less than this share of its sum of squares."""
KPSS_TERMS: tuple[Terms, ...] = ("constant", "trend")
ZIVOT_ANDREWS_BREAKS = {"intercept": "c", "trend": "t", "both": "ct"}
"""arch's code for what may break."""
_TRIMMED = 0.15
"""The share of the sample at each end in which arch seeks no break."""
MIN_OBSERVATIONS = 20
"""Fewer leave the regression with its lags too few degrees of freedom."""
TOO_REGULAR = "The series is too regular: the test's regression fits it exactly or has no solution."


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


def kpss(y: Array, terms: Terms) -> SeriesTestResult:
    """Σ Sₜ² / (n² s²), with Sₜ the running sum of the detrended series and s² its long-run variance.

    The null hypothesis is stationarity, and a large value rejects it (Kwiatkowski, Phillips, Schmidt and Shin 1992).
    """
    return run_test("KPSS", y, TERMS[terms], lambda: _refuse_if_regular(y, terms))


def phillips_perron(y: Array, terms: Terms) -> SeriesTestResult:
    """Dickey and Fuller's t-ratio without lags, corrected by a Newey-West variance (Phillips and Perron 1988).

    A very negative ratio rejects the unit root.
    """
    return run_test("PhillipsPerron", y, TERMS[terms], lambda: _refuse_if_regular(y, terms))


def zivot_andrews(y: Array, dates: Dates | None, kind: str) -> SeriesTestResult:
    """The least Dickey-Fuller t-ratio over all dates of one break (Zivot and Andrews 1992), with lags chosen by BIC.

    A very negative ratio rejects the unit root. The first break tried must leave room for the lags.
    """

    def lags() -> int:
        return min(choose_lags(y - y.mean(), "trend"), int(_TRIMMED * len(y)) - 3)

    found = run_test("ZivotAndrews", y, ZIVOT_ANDREWS_BREAKS[kind], lags)
    if dates is None or found.break_observation is None:
        return found
    return found.model_copy(update={"break_date": dates[found.break_observation - 1].item()})


def _refuse_if_regular(y: Array, terms: Terms) -> None:
    """Raises LinAlgError for a constant or a line, whose statistic would be one of rounding errors."""
    choose_lags(y if terms == "no_constant" else y - y.mean(), terms, most=1)


def run_test(name: str, y: Array, trend: str, choose_lags: Callable[[], int | None]) -> SeriesTestResult:
    """arch's test of this name and trend. Lags of None are arch's own; `choose_lags` may raise LinAlgError.

    A test that searches for a break also gives the last observation before it, counted from 1.
    """
    from arch import unitroot
    from arch.utility.exceptions import InfeasibleTestException

    if len(y) < MIN_OBSERVATIONS:
        return undefined(f"The test needs {MIN_OBSERVATIONS} observations; there are {len(y)}.")
    try:
        test: Any = getattr(unitroot, name)(y, lags=choose_lags(), trend=trend)
        critical = [test.critical_values[level] for level in ("1%", "5%", "10%")]
    except (np.linalg.LinAlgError, InfeasibleTestException):
        return undefined(TOO_REGULAR)
    if not np.isfinite(test.stat):
        return undefined(TOO_REGULAR)
    found = SeriesTestResult.of(float(test.stat), float(test.pvalue), test.lags, critical)
    if isinstance(test, unitroot.ZivotAndrews):  # arch has no public name for the statistic of each break
        return found.model_copy(update={"break_observation": int(np.nanargmin(test._all_stats))})
    return found

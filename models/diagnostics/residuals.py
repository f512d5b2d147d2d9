"""Tests that a series is uncorrelated, free of volatility clustering, and normal."""

from inspect import unwrap
from operator import mul

import numpy as np
from scipy import stats
from scipy.special import chdtrc

from models.arrays import Array
from models.diagnostics.hypothesis import TestResult
from models.schema import Output

_LJUNG_BOX_LAGS = (10, 15, 20)
"""Two, three and four weeks of trading days."""
_ARCH_LM_LAGS = 10
"""Two weeks of trading days."""
_SHAPIRO_MOST = 5000
"""The largest sample for which Shapiro and Wilk's p-value is accurate."""
_shapiro = unwrap(stats.shapiro)
"""Without SciPy's handling of axes and NaN, which takes three times as long as the test."""


class ResidualTestResult(TestResult):
    """A test of residuals, which can always be computed."""

    statistic: float
    """The test's statistic."""
    p_value: float
    """The chance of a statistic as extreme if the null hypothesis holds."""
    lags: int | None = None
    """The number of lags, if the test has any."""


class ResidualDiagnostics(Output):
    """Of the standardised residuals. A small p-value says that the filter left something behind."""

    ljung_box: list[ResidualTestResult]
    """Tests for autocorrelation, each with its own number of lags."""
    ljung_box_squared: list[ResidualTestResult]
    """The same tests of the squares, which find volatility that still clusters."""
    arch_lm: ResidualTestResult
    """Engle's test for ARCH effects."""
    jarque_bera: ResidualTestResult
    """A test of normality, from skewness and kurtosis."""
    shapiro_wilk: ResidualTestResult
    """On the last 5,000 residuals, beyond which its p-value is not tabulated."""
    acf: list[float]
    """Lags 1 to 20."""
    pacf: list[float]
    """The partial autocorrelations at the same lags."""
    acf_squared: list[float]
    """The autocorrelations of the squares at the same lags."""


def autocorrelations(x: Array, lags: int) -> Array:
    """ρₖ = Σ (xₜ - m)(xₜ₋ₖ - m) / Σ (xₜ - m)² about the mean m, for k = 1 to `lags`; 0 for a constant series."""
    centred = x - x.mean()
    products = np.correlate(np.concatenate([centred, np.zeros(lags)]), centred)
    return products[1:] / (products[0] or 1.0)


def partial_autocorrelations(acf: Array) -> Array:
    """The last coefficient of each AR(k) with the autocorrelations `acf`, by the Durbin-Levinson recursion."""
    weights: list[float] = []
    partial, rho = [], acf.tolist()
    for k in range(len(rho)):
        last = (rho[k] - sum(map(mul, reversed(weights), rho))) / (1 - sum(map(mul, weights, rho)))
        weights = [*(one - last * other for one, other in zip(weights, reversed(weights), strict=True)), last]
        partial.append(last)
    return np.array(partial)


def ljung_box(acf: Array, observations: int, lags: int) -> ResidualTestResult:
    """Q = n(n + 2) Σ ρₖ²/(n - k), χ²(lags) without autocorrelation (Ljung and Box 1978). `acf` starts at lag 1."""
    q = observations * (observations + 2) * np.sum(acf[:lags] ** 2 / (observations - np.arange(1, lags + 1)))
    return ResidualTestResult(statistic=q, p_value=chdtrc(lags, q), lags=lags)


def arch_lm(x: Array, lags: int = _ARCH_LM_LAGS) -> ResidualTestResult:
    """n R² of x² on its own lags, χ²(lags) (Engle 1982)."""
    squares, days = x * x, len(x) - lags
    rows = np.array([squares[lag : lag + days] for lag in range(lags + 1)])
    rows -= rows.mean(axis=1, keepdims=True)
    moments = rows @ rows.T
    explained = np.linalg.lstsq(moments[:-1, :-1], moments[:-1, -1])[0] @ moments[:-1, -1]
    statistic = max(0.0, days * explained / (moments[-1, -1] or 1.0))
    return ResidualTestResult(statistic=statistic, p_value=chdtrc(lags, statistic), lags=lags)


def skewness_and_kurtosis(x: Array) -> tuple[float, float]:
    """Plain moment ratios: m₃/m₂^1.5 and m₄/m₂², which is 3 for a normal."""
    z = (x - x.mean()) / x.std()
    squares = z * z
    return float(squares @ z / len(z)), float(squares @ squares / len(z))


def jarque_bera(x: Array) -> ResidualTestResult:
    """n (S² + (K - 3)²/4)/6 with skewness S and kurtosis K, χ²(2) for a normal (Jarque and Bera 1987)."""
    skewness, kurtosis = skewness_and_kurtosis(x)
    statistic = len(x) * (skewness**2 + (kurtosis - 3) ** 2 / 4) / 6
    return ResidualTestResult(statistic=statistic, p_value=chdtrc(2, statistic))


def diagnose(z: Array) -> ResidualDiagnostics:
    """Every test of the standardised residuals `z`, oldest first, and their correlograms."""
    acf, acf_squared = (autocorrelations(x, max(_LJUNG_BOX_LAGS)) for x in (z, z * z))
    shapiro = _shapiro(z[-_SHAPIRO_MOST:] / z.std())
    return ResidualDiagnostics(
        ljung_box=[ljung_box(acf, len(z), lags) for lags in _LJUNG_BOX_LAGS],
        ljung_box_squared=[ljung_box(acf_squared, len(z), lags) for lags in _LJUNG_BOX_LAGS],
        arch_lm=arch_lm(z),
        jarque_bera=jarque_bera(z),
        shapiro_wilk=ResidualTestResult(statistic=shapiro.statistic, p_value=shapiro.pvalue),
        acf=acf.tolist(),
        pacf=partial_autocorrelations(acf).tolist(),
        acf_squared=acf_squared.tolist(),
    )

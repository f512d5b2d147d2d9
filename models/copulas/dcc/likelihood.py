"""The likelihood of a DCC copula, in the coordinates where it is searched."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from models.arrays import Array, Integers
from models.copulas.correlation import SMALLEST_EIGENVALUE, CorrelationEstimate, estimate_correlation, unit_diagonal
from models.copulas.dcc.recursion import Recursion, capped
from models.copulas.elliptical import log_density
from models.copulas.interface import DF_RANGE
from models.copulas.search import Point, covariance
from models.numerics.shrinkage import is_wide, shrunk_correlation
from models.numerics.student import student_log_density, student_quantile
from models.progress import Progress

MOST_ASSETS_FOR_FULL_LIKELIHOOD = 25
LOWEST_A, HIGHEST_A = 1e-5, 0.5
LOWEST_REVERSION = 1e-4
"""Keeps a + b below 1: a shock's half-life is at most about 7,000 days."""
_FEWEST_PAIRS = 300


def to_point(a: float, b: float, df: float) -> list[float]:
    """ln a, the log of the reversion 1 − b/(1 − a), and ln df if finite. A box in these keeps a + b below 1."""
    return [math.log(a), math.log(1 - b / (1 - a))] + ([math.log(df)] if df < math.inf else [])


def from_point(point: Point) -> tuple[float, float, float]:
    """a, b and df: the inverse of `to_point`. A df on its bound comes back exactly."""
    a, df = math.exp(point[0]), math.exp(point[2]) if len(point) > 2 else math.inf
    df = next((bound for bound in DF_RANGE if abs(df - bound) < 1e-9), df)
    return a, (1 - a) * (1 - math.exp(point[1])), df


def box(point: Point) -> list[tuple[float, float]]:
    """The lowest and highest value of each of the point's coordinates."""
    ranges = [(LOWEST_A, HIGHEST_A), (LOWEST_REVERSION, 1.0), DF_RANGE]
    return [(math.log(low), math.log(high)) for low, high in ranges[: len(point)]]


@dataclass(frozen=True, eq=False)
class Scores:
    """The data at one df."""

    values: Array
    shocks: Array
    """The values as they enter the recursion."""
    target: Array
    """Their mean outer product (correlation targeting)."""
    correlation: CorrelationEstimate
    margins: Array | float
    """Per day, the log density of the margins, summed over the groups."""


class Likelihood:
    """The full likelihood of up to 25 assets. Beyond that it is slow, and biases a towards 0, so the likelihoods of
    neighbouring pairs are added up instead (Pakel, Shephard, Sheppard and Engle 2021).

    Pairs are also used, with their own moments, where the target is to be `shrunk` on a wide sample.
    """

    def __init__(self, uniforms: Array, shrunk: bool = False, volatilities: Array | None = None) -> None:
        self._uniforms, self._shrunk, self._volatilities = uniforms, shrunk, volatilities
        self._wide = shrunk and is_wide(*uniforms.shape)
        self.composite = self._wide or len(uniforms) > MOST_ASSETS_FOR_FULL_LIKELIHOOD
        self._groups = _neighbours(len(uniforms)) if self.composite else np.arange(len(uniforms))[None]
        self.scores = lru_cache(maxsize=3)(self._scores)
        self.final_scores = lru_cache(maxsize=1)(self._final_scores)

    def __call__(self, point: Point) -> float:
        return float(self.daily(point).sum())

    def daily(self, point: Point) -> Array:
        """Each day's log copula density, summed over the pairs if the likelihood is composite."""
        a, b, df = from_point(point)
        scores, (groups, size) = self.scores(df), self._groups.shape
        recursion = Recursion(a, b, scores.target)
        distance, log_determinant = recursion.group_distances(scores.values, scores.shocks, self._groups)
        if df == math.inf:
            joint = -distance.sum(axis=0) / 2
        else:
            constant = gammaln((df + size) / 2) - gammaln(df / 2) - size / 2 * math.log(df * math.pi)
            joint = groups * constant - (df + size) / 2 * np.log1p(distance * (1 / df)).sum(axis=0)
        return joint - log_determinant.sum(axis=0) / 2 - scores.margins

    def full(self, point: Point, progress: Progress) -> float:
        """The log-likelihood of all assets together, which compares with that of other copulas."""
        if not (self.composite or self._shrunk):
            return self(point)
        a, b, df = from_point(point)
        scores = self.final_scores(df)
        distances = Recursion(a, b, scores.target).distances(scores.values, scores.shocks, progress)
        return float(log_density(scores.values, *distances, df).sum())

    def standard_errors(self, point: Point) -> list[float | None]:
        """Of a, b and df, by the sandwich H⁻¹ (Σ ssᵀ) H⁻¹ on the days' scores s. None on a bound."""
        inverse = covariance(self, point, box(point))
        steps = 1e-5 * np.eye(len(point))
        slopes = np.array([self.daily(list(point + step)) - self.daily(list(point - step)) for step in steps]) / 2e-5
        a, b, df = from_point(point)
        jacobian = np.array([[a, 0, 0], [-a * b / (1 - a), a + b - 1, 0], [0, 0, df]])[: len(point), : len(point)]
        errors = np.linalg.norm(jacobian @ np.nan_to_num(inverse) @ slopes, axis=1)
        return [float(error) if known else None for error, known in zip(errors, inverse.diagonal() > 0, strict=True)]

    def _scores(self, df: float) -> Scores:
        values = student_quantile(self._uniforms, df)
        shocks = capped(values, df)
        moment = shocks @ shocks.T / shocks.shape[1]
        scale = np.sqrt(moment.diagonal())
        margins = -(values**2) / 2 if df == math.inf else student_log_density(values, df)
        uses = np.bincount(self._groups.ravel()).astype(np.float64)
        correlation = self._pair_correlations(moment) if self._wide else estimate_correlation(moment)
        return Scores(values, shocks, correlation.matrix * np.outer(scale, scale), correlation, uses @ margins)

    @staticmethod
    def _pair_correlations(moment: Array) -> CorrelationEstimate:
        """Each pair's matrix is positive definite, though the whole need not be."""
        return CorrelationEstimate(unit_diagonal(moment + SMALLEST_EIGENVALUE * np.diag(moment.diagonal())))

    def _final_scores(self, df: float) -> Scores:
        """The scores with the target that the fitted copula keeps."""
        scores = self.scores(df)
        if not self._shrunk:
            return scores
        correlation = estimate_correlation(shrunk_correlation(scores.shocks, self._volatilities).matrix)
        scale = np.sqrt(scores.target.diagonal())
        return replace(scores, target=correlation.matrix * np.outer(scale, scale), correlation=correlation)


def _neighbours(size: int) -> Integers:
    """Each asset with the next few around a ring, in at least 300 pairs."""
    lags = min(math.ceil(_FEWEST_PAIRS / size), (size - 1) // 2)
    return np.array([(asset, (asset + lag) % size) for lag in range(1, lags + 1) for asset in range(size)])

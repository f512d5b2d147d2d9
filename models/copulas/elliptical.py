"""The Gaussian and Student copulas. An infinite `df` stands for the Gaussian in the functions here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.special import gammaln

from models.arrays import Array
from models.copulas.correlation import (
    CorrelationEstimate,
    correlation_notes,
    distances,
    estimate_correlation,
    market_factor,
    weighted_scatter,
)
from models.copulas.incomplete.conditional import Conditional, Gaps
from models.copulas.incomplete.estimation import estimate_dependence, overlap_notes
from models.copulas.interface import DF_RANGE, Copula, CopulaFitContext, Given, clip, hold, shared_days
from models.copulas.search import maximise, standard_error
from models.copulas.summary import CopulaParameters, CopulaSummary, TailDependence
from models.copulas.summary_parts import MOST_DETAILED_ASSETS, summarise, tail_matrices
from models.errors import FitError
from models.notes import Note, info
from models.numerics.draws import Draws
from models.numerics.shrinkage import MANY_SERIES
from models.numerics.student import student_cdf, student_log_density, student_quantile
from models.numerics.tabulated import Table, log_gamma_quantile
from models.progress import Progress, no_progress

_UNDAMPED_ROUNDS = 100
"""A fixed-point iteration that takes longer is circling, and then takes quarter steps."""
_MOST_ROUNDS = 2000


@dataclass(frozen=True, eq=False, kw_only=True)
class EllipticalCopula(Copula):
    """The copula of a multivariate normal or Student distribution."""

    kind: Literal["elliptical"] = "elliptical"
    correlation: Array
    df: float | None = None
    """None for the Gaussian copula."""
    df_error: float | None = None
    """The standard error of df, where the fit gives it: with gaps or with shrinkage."""
    effective_correlations: int | None = None
    """What a shrunk correlation matrix counts for in `parameter_count`."""

    @property
    def parameter_count(self) -> int:
        """d(d − 1)/2 correlations, or their effective number if shrunk, and df if there is one."""
        return (self.effective_correlations or math.comb(len(self.correlation), 2)) + (self.df is not None)

    def log_density(self, uniforms: Array) -> Array:
        """ln c(u) of each day, for days without gaps."""
        df = self.df or math.inf
        scores = student_quantile(clip(uniforms), df)
        return log_density(scores, *distances(self.correlation, scores), df)

    def draw(self, draws: Draws, given: Given) -> Array:
        """The distribution function of `scores`."""
        return hold(student_cdf(self.scores(draws, given), self.df or math.inf), given)

    def scores(self, draws: Draws, given: Given) -> Array:
        """Normal or Student vectors, before their margins are made uniform.

        Given k scores y, the rest are R₂₁R₁₁⁻¹y + Az √((df + yᵀR₁₁⁻¹y) / χ²(df + k)), where AAᵀ = R₂₂ − R₂₁R₁₁⁻¹R₁₂
        (Ding 2016). The first Sobol coordinate gives the χ².
        """
        size = len(self.correlation)
        normals = draws.normals(size + 1)
        centre, factor, distance = self._conditional(given) if given else (None, self._factor, 0.0)
        precision = np.float32 if size >= MANY_SERIES else np.float64  # it halves the time of a large product
        scores = np.matmul(factor, normals[1 : factor.shape[1] + 1], dtype=precision).astype(np.float64, copy=False)
        if self.df is not None:
            scores *= mixing(normals[0], self.df + len(given)) * math.sqrt(self.df + distance)
        if centre is not None:
            scores += centre[:, None]
        return scores

    @cached_property
    def _factor(self) -> Array:
        return market_factor(self.correlation)

    @cached_property
    def _last_conditional(self) -> dict[tuple[tuple[int, float], ...], tuple[Array, Array, float]]:
        return {}

    def _conditional(self, given: Given) -> tuple[Array, Array, float]:
        key = tuple(sorted(given.items()))
        if (known := self._last_conditional.get(key)) is not None:
            return known
        held = sorted(given)
        free = [asset for asset in range(len(self.correlation)) if asset not in given]
        scores = student_quantile(clip(np.array([given[asset] for asset in held])), self.df or math.inf)
        among, across = self.correlation[np.ix_(held, held)], self.correlation[held]
        slopes = np.linalg.solve(among, across)
        factor = np.zeros((len(self.correlation), len(free)))
        if free:
            factor[free] = market_factor((self.correlation - across.T @ slopes)[np.ix_(free, free)])
        known = scores @ slopes, factor, float(scores @ np.linalg.solve(among, scores))
        self._last_conditional.clear()
        self._last_conditional[key] = known
        return known

    def describe(self, uniforms: Array, assets: Sequence[str]) -> CopulaSummary:
        """A correlation's standard error is (1 − ρ²) √(k/n) on the pair's n days, with k = (df + d + 2)/(df + d)."""
        size, days = len(uniforms), np.maximum(shared_days(uniforms), 1)
        df_error, inflation = self.df_error, 1.0
        if self.df is not None:
            if df_error is None and self.effective_correlations is None and not np.isnan(uniforms).any():
                df_error = standard_error(_StudentProfile(clip(uniforms), self.correlation), self.df, *DF_RANGE)
            inflation = (self.df + size + 2) / (self.df + size)
        errors = (1 - self.correlation**2) * np.sqrt(inflation / days)
        return summarise(
            self,
            uniforms,
            family="gaussian" if self.df is None else "student",
            parameters=CopulaParameters(correlation=self.correlation.tolist(), df=self.df),
            standard_errors=CopulaParameters(
                correlation=errors.tolist() if size <= MOST_DETAILED_ASSETS else None, df=df_error
            ),
            tail_dependence=self.tail_dependence(),
        )

    def tail_dependence(self) -> TailDependence:
        """λ = 2 T(−√((df + 1)(1 − ρ)/(1 + ρ)); df + 1) in both tails; 0 if Gaussian (Demarta and McNeil 2005)."""
        tails = np.zeros_like(self.correlation)
        if df := self.df:  # the root of (1 − ρ)/(1 + ρ) is the tangent of half the angle whose cosine is ρ
            by_angle = Table(lambda x: 2 * student_cdf(-math.sqrt(df + 1) * np.tan(x / 2), df + 1), 0, math.pi, 128)
            tails = by_angle(np.arccos(np.clip(self.correlation, -1, 1)))
        return tail_matrices(tails, tails)


def mixing(normals: Array, df: float) -> Array:
    """1 / √χ²(df), by inversion of standard normal numbers."""
    return np.exp(-0.5 * (log_gamma_quantile(normals, df / 2) + math.log(2)))


def log_density(scores: Array, distance: Array, log_determinant: Array | float, df: float) -> Array:
    """ln c of each column of scores, from xᵀR⁻¹x and ln |R|: the joint log density less those of the margins."""
    if df == math.inf:
        return (np.einsum("it,it->t", scores, scores) - distance - log_determinant) / 2
    size = len(scores)
    constant = gammaln((df + size) / 2) - gammaln(df / 2) - size / 2 * math.log(df * math.pi)
    joint = constant - log_determinant / 2 - (df + size) / 2 * np.log1p(distance / df)
    return joint - student_log_density(scores, df).sum(axis=0)


def fit_gaussian(task: CopulaFitContext) -> EllipticalCopula:
    """The correlation of the normal scores, which is efficient (Klaassen and Wellner 1997)."""
    if task.has_gaps or task.shrinks:
        return _fit_incomplete(task, student=False)
    scores = student_quantile(task.uniforms, math.inf)
    estimate = estimate_correlation(weighted_scatter(scores, np.ones(task.days)))
    return EllipticalCopula(
        correlation=estimate.matrix,
        log_likelihood=float(log_density(scores, *distances(estimate.matrix, scores), math.inf).sum()),
        notes=correlation_notes(estimate, task.assets, task.days),
    )


def fit_student(task: CopulaFitContext) -> EllipticalCopula:
    """Maximise the likelihood profiled over df, the correlation at each df being that of `_StudentProfile`."""
    if task.has_gaps or task.shrinks:
        return _fit_incomplete(task, student=True)
    before = task.previous if isinstance(task.previous, EllipticalCopula) else fit_gaussian(task)
    profile = _StudentProfile(task.uniforms, before.correlation, task.progress)
    df = maximise(profile, *DF_RANGE, start=before.df)
    log_likelihood, estimate = profile.at(df)
    return EllipticalCopula(
        correlation=estimate.matrix,
        df=df,
        log_likelihood=log_likelihood,
        notes=correlation_notes(estimate, task.assets, task.days) + df_notes(df),
    )


def _fit_incomplete(task: CopulaFitContext, student: bool) -> EllipticalCopula:
    """Fit a sample with gaps, or with few days for its assets. The likelihood is that of the observed values."""
    before = task.previous if isinstance(task.previous, EllipticalCopula) else None
    start, start_df = (before.correlation, before.df) if before else (None, None)
    fitted = estimate_dependence(
        task.uniforms, student, task.spec.shrinkage, start, start_df, task.progress, task.volatilities
    )
    conditional = Conditional(fitted.correlation.matrix, Gaps(task.uniforms))
    notes = correlation_notes(fitted.correlation, task.assets, task.days, fitted.shrunk)
    return EllipticalCopula(
        correlation=fitted.correlation.matrix,
        df=fitted.df if student else None,
        df_error=fitted.df_error,
        effective_correlations=fitted.effective_parameters,
        log_likelihood=conditional.copula_log_likelihood(task.uniforms, fitted.df),
        notes=notes + overlap_notes(task.uniforms, task.assets) + (df_notes(fitted.df) if student else ()),
    )


def df_notes(df: float) -> tuple[Note, ...]:
    """Say when df is as low as it may be. At its highest the copula is in effect Gaussian, which harms no figure."""
    if df > DF_RANGE[0]:
        return ()
    message = (
        f"Extreme moves coincide more often than the Student copula can express (df is at its limit of {df:g}), or "
        "many prices stand still on the same days. Compare with the historical method."
    )
    return (info("copula_on_bound", message),)


class _StudentProfile:
    """The log-likelihood at a df, with R the fixed point of Σ xxᵀ / (df + xᵀR⁻¹x) scaled to a unit diagonal.

    That is the likelihood equation of a Student scatter matrix (Kent, Tyler and Vardi 1994), held to a correlation.
    """

    def __init__(self, uniforms: Array, correlation: Array, progress: Progress = no_progress) -> None:
        self._uniforms, self._start, self._progress = uniforms, correlation, progress
        self._found: dict[float, tuple[float, CorrelationEstimate]] = {}

    def __call__(self, df: float) -> float:
        return self.at(df)[0]

    def at(self, df: float) -> tuple[float, CorrelationEstimate]:
        """The log-likelihood and R. Each iteration starts from the R found last."""
        if df not in self._found:
            self._found[df] = self._settled(df, self._start)
            self._start = self._found[df][1].matrix
        return self._found[df]

    def _settled(self, df: float, before: Array) -> tuple[float, CorrelationEstimate]:
        scores, calls = student_quantile(self._uniforms, df), len(self._found) + 1
        for done in range(_MOST_ROUNDS):
            self._progress(calls / (calls + 5))
            distance, log_determinant = distances(before, scores)
            following = estimate_correlation(weighted_scatter(scores, 1 / (df + distance)))
            step = following.matrix - before
            # Relative to 1 − ρ², so that nearly collinear pairs settle as well as the others.
            if (np.abs(step) <= 1e-5 * (1 - before**2) + 1e-11).all():
                log_likelihood = float(log_density(scores, distance, log_determinant, df).sum())
                return log_likelihood, replace(following, matrix=before)
            before = following.matrix if done < _UNDAMPED_ROUNDS else before + step / 4
        raise FitError("copula_fit_failed", "The Student copula's correlation did not settle: try the gaussian family.")

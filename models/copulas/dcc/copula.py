"""Gaussian and Student copulas whose correlation follows a DCC(1,1) recursion in their scores, and their paths."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import Literal, Self

import numpy as np

from models.arrays import Array
from models.copulas.correlation import correlation_notes, unit_diagonal
from models.copulas.dcc.likelihood import (
    LOWEST_REVERSION,
    MOST_ASSETS_FOR_FULL_LIKELIHOOD,
    Likelihood,
    box,
    from_point,
    to_point,
)
from models.copulas.dcc.recursion import Recursion, capped, step_paths
from models.copulas.elliptical import EllipticalCopula, df_notes, mixing
from models.copulas.incomplete.conditional import draw_gaps
from models.copulas.incomplete.estimation import complete_uniforms
from models.copulas.interface import Copula, CopulaFitContext, Given, clip, hold
from models.copulas.search import Point, maximise_newton
from models.copulas.summary import CopulaParameters, CopulaSummary
from models.copulas.summary_parts import summarise
from models.errors import FitError
from models.notes import Note, info
from models.numerics.draws import Draws
from models.numerics.student import student_cdf, student_quantile
from models.progress import stage

MOST_ASSETS_WITH_MATRICES = 16
"""Above this, a matrix per path costs more than the path's recent scores."""
REMEMBERED_DAYS = 32
"""How many of its own past scores such a path keeps."""
_STARTS = ((0.003, 0.995), (0.01, 0.98), (0.03, 0.95), (0.01, 0.9), (0.06, 0.85), (0.03, 0.5))
"""Values of (a, b), from slow to fast dynamics. The search starts at the likeliest."""
_NEGLIGIBLE_A = 2e-4
"""Below this, the correlation does not move noticeably."""


class MatrixPaths:
    """For few assets: every path carries its Q."""

    def __init__(self, recursion: Recursion, state: Array, count: int) -> None:
        self._recursion = recursion
        self._states = np.repeat(state[np.tril_indices(len(state))][:, None], count, axis=1)

    def step(self, shocks: Array, normals: Array) -> Array:
        """Move on by a day of capped scores; turn independent normals into ones with each path's new correlation."""
        recursion = self._recursion
        shocks, normals = np.ascontiguousarray(shocks), np.ascontiguousarray(normals)
        return step_paths(self._states, recursion.intercept, recursion.a, recursion.b, shocks, normals)


class HistoryPaths:
    """For many assets: a path's Q is a shared matrix C plus Σ wₛxₛxₛᵀ over its own past scores.

    So chol(C) z + Σ √wₛ xₛ εₛ has covariance Q, with no matrix per path. To bound memory, scores more than 32 days
    old enter C, as their mean over the paths; up to a horizon of 33 days the recursion is exact.
    """

    def __init__(self, recursion: Recursion, state: Array, count: int, random: np.random.Generator) -> None:
        self._recursion, self._shared, self._random = recursion, state, random
        self._history = np.empty((REMEMBERED_DAYS, len(state), count), dtype=np.float32)
        self._own_variance = np.zeros((len(state), count))
        self._days = 0

    def step(self, shocks: Array, normals: Array) -> Array:
        """Move on by a day of capped scores; give independent normals each path's new correlation."""
        a, b = self._recursion.a, self._recursion.b
        slot = self._days % REMEMBERED_DAYS
        self._shared = self._recursion.intercept + b * self._shared
        self._own_variance *= b
        if self._days >= REMEMBERED_DAYS:
            oldest, weight = self._history[slot].astype(np.float64), a * b**REMEMBERED_DAYS
            self._shared += weight / oldest.shape[1] * (oldest @ oldest.T)
            self._own_variance -= weight * oldest**2
        self._history[slot] = shocks
        self._own_variance += a * shocks**2
        self._days += 1
        kept = self._history[: self._days]
        ages = (slot - np.arange(len(kept))) % REMEMBERED_DAYS
        noise = self._random.standard_normal((len(kept), kept.shape[2]), dtype=np.float32)
        noise *= np.sqrt(a * b**ages)[:, None]
        result = np.linalg.cholesky(self._shared) @ normals
        result += np.einsum("sip,sp->ip", kept, noise)
        result /= np.sqrt(self._own_variance + self._shared.diagonal()[:, None])
        return result


@dataclass(frozen=True, eq=False, kw_only=True)
class DccCopula(Copula):
    """Qₜ₊₁ = (1 − a − b) Q̄ + a xₜxₜᵀ + b Qₜ in the scores x, scaled to each day's correlation (Engle 2002)."""

    kind: Literal["dcc"] = "dcc"
    a: float
    b: float
    df: float | None = None
    """None for the Gaussian copula."""
    target: Array
    """Q̄."""
    state: Array
    """Q of the day to be forecast."""
    shrunk: bool = False
    """Whether the correlation of Q̄ was shrunk."""
    days_seen: int = 0
    """Numbers the next day, so that its gaps are drawn alike however the days are split among updates."""

    @property
    def dynamic(self) -> bool:
        return True

    @property
    def parameter_count(self) -> int:
        """The correlations of Q̄, df if there is one, a and b."""
        return self.next_day.parameter_count + 2

    @cached_property
    def next_day(self) -> EllipticalCopula:
        """The static copula of the day to be forecast."""
        return EllipticalCopula(correlation=unit_diagonal(self.state), df=self.df, log_likelihood=0.0)

    @property
    def _recursion(self) -> Recursion:
        return Recursion(self.a, self.b, self.target)

    def draw(self, draws: Draws, given: Given) -> Array:
        return self.next_day.draw(draws, given)

    def path(self, draws: Draws, given: Given) -> Iterator[Array]:
        """Each path moves its own Q by its own scores."""
        df = self.df or math.inf
        scores = self.next_day.scores(draws, given)
        yield hold(student_cdf(scores, df), given)
        normals = draws.normals(len(self.state) + 1)
        spread = np.ones(draws.count) if self.df is None else mixing(normals[0], df) * math.sqrt(df)
        blocks = list(self._blocks(draws))
        for day in count(1):
            order = draws.shuffle(day)
            for columns, paths in blocks:
                taken = order[columns]
                correlated = paths.step(capped(scores[:, columns], df), normals[1:].take(taken, axis=1))
                np.multiply(correlated, spread[taken], out=scores[:, columns])
            yield clip(student_cdf(scores, df))

    def _blocks(self, draws: Draws) -> Iterator[tuple[slice, MatrixPaths | HistoryPaths]]:
        """Each scrambling has paths of its own, so that its numbers do not depend on the others."""
        start = 0
        for block in draws.blocks:
            size = replace(draws, blocks=range(block, block + 1)).count
            columns, start = slice(start, start + size), start + size
            if len(self.state) <= MOST_ASSETS_WITH_MATRICES:
                yield columns, MatrixPaths(self._recursion, self.state, size)
            else:
                random = np.random.default_rng([draws.seed, block, 0, 1])
                yield columns, HistoryPaths(self._recursion, self.state, size, random)

    def advance(self, uniforms: Array) -> Self:
        """A day's gaps are drawn from that day's own copula, given its other values."""
        df, state, seen = self.df or math.inf, self.state, self.days_seen
        for days in np.split(uniforms, np.flatnonzero(np.isnan(uniforms).any(axis=0)), axis=1):
            whole = draw_gaps(days, unit_diagonal(state), df, first_day=seen)
            state = self._recursion.after(state, capped(student_quantile(clip(whole), df), df))
            seen += days.shape[1]
        return replace(self, state=state, days_seen=seen)

    def path_notes(self, horizon: int) -> tuple[Note, ...]:
        """Say when the paths of many assets outlast the days that they remember."""
        if len(self.state) <= MOST_ASSETS_WITH_MATRICES or horizon <= REMEMBERED_DAYS + 1:
            return ()
        message = (
            f"With more than {MOST_ASSETS_WITH_MATRICES} assets, a path's correlation follows its own last "
            f"{REMEMBERED_DAYS} days and the mean of all paths before that."
        )
        return (info("dcc_pooled", message),)

    def describe(self, uniforms: Array, assets: Sequence[str]) -> CopulaSummary:
        """a, b and df with sandwich standard errors, and the tail dependence of the next day."""
        likelihood = Likelihood(clip(complete_uniforms(uniforms)), self.shrunk)
        errors = likelihood.standard_errors(to_point(self.a, self.b, self.df or math.inf))
        return summarise(
            self,
            uniforms,
            family="gaussian" if self.df is None else "student",
            dynamics="dcc",
            parameters=self._parameters(),
            standard_errors=CopulaParameters(a=errors[0], b=errors[1], df=errors[2] if self.df else None),
            tail_dependence=self.next_day.tail_dependence(),
        )

    def moved(self, summary: CopulaSummary) -> CopulaSummary:
        update = {"parameters": self._parameters(), "tail_dependence": self.next_day.tail_dependence()}
        return summary.model_copy(update=update)

    def _parameters(self) -> CopulaParameters:
        return CopulaParameters(
            correlation=unit_diagonal(self.target).tolist(),
            df=self.df,
            a=self.a,
            b=self.b,
            next_correlation=self.next_day.correlation.tolist(),
        )


def fit_dcc(task: CopulaFitContext) -> DccCopula:
    """Maximum likelihood of a, b and df together. The likelihood can have two peaks, so a grid is always consulted."""
    likelihood, before = Likelihood(task.uniforms, task.shrinks, task.volatilities), task.previous
    searching, calls = stage(task.progress, 0, 0.5), count(1)

    def watched(point: Point) -> float:
        searching(1 - 40 / (40 + next(calls)))
        return likelihood(point)

    df = math.inf if task.spec.family == "gaussian" else 10.0
    starts = list(_STARTS)
    if isinstance(before, DccCopula):
        df = before.df or math.inf
        starts += [(before.a, before.b)]
    start = max((to_point(a, b, df) for a, b in starts), key=watched)
    optimum = maximise_newton(watched, start, box(start))
    if not optimum.converged:
        raise FitError("copula_fit_failed", "The DCC likelihood has no clear maximum: use static dynamics.")
    a, b, df = from_point(optimum.point)
    scores = likelihood.final_scores(df)
    shrunk = range(len(task.assets)) if task.shrinks else ()
    notes = correlation_notes(scores.correlation, task.assets, task.days, shrunk) + _notes(a, b, likelihood.composite)
    return DccCopula(
        a=a,
        b=b,
        df=df if df < math.inf else None,
        target=scores.target,
        state=Recursion(a, b, scores.target).after(scores.target, scores.shocks),
        shrunk=task.shrinks,
        days_seen=task.days,
        log_likelihood=likelihood.full(optimum.point, stage(task.progress, 0.5, 1)),
        notes=notes + (df_notes(df) if df < math.inf else ()),
    )


def _notes(a: float, b: float, composite: bool) -> tuple[Note, ...]:
    notes = []
    if a < _NEGLIGIBLE_A:
        message = "The DCC's a is practically 0: the correlation does not move, and b has no meaning."
        notes.append(info("copula_on_bound", message))
    elif 1 - b / (1 - a) < 1.001 * LOWEST_REVERSION:
        message = "The DCC's a + b is practically 1: the correlation drifts, with no level to revert to."
        notes.append(info("copula_on_bound", message))
    if composite:
        message = (
            f"With more than {MOST_ASSETS_FOR_FULL_LIKELIHOOD} assets, or few days for them, the DCC's parameters "
            "maximise the likelihoods of pairs. log_likelihood is the full one at those values, and can be below the "
            "static copula's: compare the two by a backtest."
        )
        notes.append(info("composite_likelihood", message))
    return tuple(notes)

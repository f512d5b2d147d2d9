"""The Clayton, Gumbel and Frank copulas: one parameter for all pairs, in any dimension."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import compress
from typing import Literal

import numpy as np

from models.arrays import Array
from models.cache import ByteCache
from models.copulas.correlation import unit_diagonal, weighted_scatter
from models.copulas.generators import GENERATORS, ArchimedeanFamily, Generator
from models.copulas.incomplete.estimation import complete_uniforms
from models.copulas.interface import Copula, CopulaFitContext, Given, clip, hold
from models.copulas.search import maximise, standard_error
from models.copulas.summary import CopulaParameters, CopulaSummary
from models.copulas.summary_parts import summarise, tail_matrices
from models.errors import InputError
from models.notes import Note, info, name_some, warning
from models.numerics.draws import Draws
from models.progress import Progress, no_progress

_UNLIKE = 0.15
"""A pair's rank correlation may be this far from the mean of all pairs, beside its sampling error."""
_NEAREST = 1e-4
"""How close θ may come to independence."""
_drawn: ByteCache[Array] = ByteCache(4 << 20)
"""Small draws. A daily refit mostly leaves θ as it was."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ArchimedeanCopula(Copula):
    """C(u) = ψ(Σ ψ⁻¹(uᵢ)); rotated by 180 degrees, it is the copula of 1 − u."""

    kind: Literal["archimedean"] = "archimedean"
    family: ArchimedeanFamily
    rotation: Literal[0, 180] = 0
    theta: float
    size: int
    """The number of assets."""

    @property
    def parameter_count(self) -> int:
        return 1

    @property
    def _generator(self) -> Generator:
        return GENERATORS[self.family](self.theta)

    def log_density(self, uniforms: Array) -> Array:
        """ln c(u) of each day."""
        return self._generator.log_density(_rotated(clip(uniforms), self.rotation))

    def draw(self, draws: Draws, given: Given) -> Array:
        """uᵢ = ψ(Eᵢ / V), with independent exponentials E and one frailty V (Marshall and Olkin 1988)."""
        if given:
            return hold(self._conditional(draws, given), given)
        key = (self.family, self.rotation, self.theta, self.size, draws)
        if (uniforms := _drawn.get(key)) is None:
            uniforms = _drawn.put(key, self._unconditional(draws), 8 * self.size * draws.count)
        return uniforms.copy()

    def _unconditional(self, draws: Draws) -> Array:
        generator = self._generator
        first = generator.frailty_coordinates
        points = draws.uniforms(first + self.size)[first:]
        scale = -1 / generator.frailty(draws, first + self.size)
        uniforms = np.empty_like(points)
        for row, own in zip(uniforms, points, strict=True):
            row[:] = _rotated(generator.value(np.log(own) * scale), self.rotation)
        return hold(uniforms, {})

    def _conditional(self, draws: Draws, given: Given) -> Array:
        """The free ψ⁻¹(uᵢ) are their sum times a uniform point of the simplex (McNeil and Nešlehová 2009)."""
        uniforms = np.empty((self.size, draws.count))
        if free := [asset for asset in range(self.size) if asset not in given]:
            generator = self._generator
            held = float(generator.inverse(_rotated(clip(np.array([*given.values()])), self.rotation))[0].sum())
            points = draws.uniforms(len(free) + 1)
            shares = np.log(points[1:])
            shares *= _free_sum(generator, held, len(given), len(free), points[0]) / shares.sum(axis=0)
            uniforms[free] = _rotated(generator.value(shares), self.rotation)
        return uniforms

    def describe(self, uniforms: Array, assets: Sequence[str]) -> CopulaSummary:
        """θ, its standard error from the likelihood's curvature, and the tail dependence that all pairs share."""
        kind = GENERATORS[self.family]
        likelihood = _likelihood(kind, _rotated(clip(complete_uniforms(uniforms)), self.rotation))
        lower, upper = self._generator.tails()[:: -1 if self.rotation else 1]
        every_pair = np.ones((self.size, self.size))
        excess = round(self.theta - kind.independent, 12)
        return summarise(
            self,
            uniforms,
            family=self.family,
            rotation=self.rotation,
            parameters=CopulaParameters(theta=self.theta),
            standard_errors=CopulaParameters(theta=standard_error(likelihood, excess, *_excess_range(kind))),
            tail_dependence=tail_matrices(lower * every_pair, upper * every_pair),
        )


def fit_archimedean(family: ArchimedeanFamily, task: CopulaFitContext) -> ArchimedeanCopula:
    """Maximum likelihood of the full density."""
    kind, before = GENERATORS[family], task.previous
    likelihood = _likelihood(kind, _rotated(task.uniforms, task.spec.rotation), task.progress)
    warm = isinstance(before, ArchimedeanCopula) and (before.family, before.rotation) == (family, task.spec.rotation)
    start = before.theta - kind.independent if isinstance(before, ArchimedeanCopula) and warm else None
    low, high = _excess_range(kind)
    excess = maximise(likelihood, low, high, start)
    notes = _misfit_notes(family, task)
    if excess in (low, high):
        meaning = "treats the assets as independent" if excess == low else "is too weak for the assets' dependence"
        message = f"The {family} copula {meaning}: theta is at its limit of {kind.independent + excess:g}."
        notes += (info("copula_on_bound", message),)
    return ArchimedeanCopula(
        family=family,
        rotation=task.spec.rotation,
        theta=kind.independent + excess,
        size=len(task.assets),
        log_likelihood=likelihood(excess),
        notes=notes,
    )


def _rotated(uniforms: Array, rotation: int) -> Array:
    return 1 - uniforms if rotation else uniforms


def _excess_range(kind: type[Generator]) -> tuple[float, float]:
    return _NEAREST, kind.highest - kind.independent


def _likelihood(kind: type[Generator], uniforms: Array, progress: Progress = no_progress) -> Callable[[float], float]:
    """The log-likelihood as a function of θ's distance from independence."""
    calls = 0

    @cache
    def at(excess: float) -> float:
        nonlocal calls
        calls += 1
        progress(calls / (calls + 5))
        return float(kind(kind.independent + excess).log_density(uniforms).sum())

    return at


def _misfit_notes(family: str, task: CopulaFitContext) -> tuple[Note, ...]:
    """Warn where one positive dependence for all pairs is far from the pairs' own rank correlations."""
    centred = task.uniforms - task.uniforms.mean(axis=1, keepdims=True)
    correlation = unit_diagonal(weighted_scatter(centred, np.ones(task.days)))
    if negative := _negative_dependence(family, task, correlation):
        return negative
    size = len(correlation)
    gaps = np.abs(correlation - (correlation.sum() - size) / (size * (size - 1))) * ~np.eye(size, dtype=np.bool_)
    if not (unlike := gaps.max(axis=1) > _UNLIKE + 2 / math.sqrt(task.days)).any():
        return ()
    message = (
        f"The {family} copula gives all pairs the same dependence, and theirs differ widely. So a portfolio's risk "
        "is misstated, and depends on assets that it does not hold. Use the student or vine family."
    )
    return (warning("unequal_dependence", message, compress(task.assets, unlike)),)


def _negative_dependence(family: str, task: CopulaFitContext, correlation: Array) -> tuple[Note, ...]:
    """Name the pairs whose rank correlation is more than two standard errors below zero, the lowest first."""
    first, second = np.nonzero(np.triu(correlation < -2 / math.sqrt(task.days)))
    if not len(first):
        return ()
    pairs = [f"{task.assets[first[k]]}/{task.assets[second[k]]}" for k in np.argsort(correlation[first, second])]
    message = (
        f"The {family} copula cannot express the negative dependence of {name_some(pairs)}, so it misstates the risk "
        "of portfolios that hold both. Use the student or vine family."
    )
    return (warning("negative_dependence", message, (task.assets[i] for i in np.union1d(first, second))),)


def _free_sum(generator: Generator, held: float, given: int, free: int, uniforms: Array) -> Array:
    """Quantiles of the sum r of m free ψ⁻¹(uᵢ), when k given ones add up to s.

    Its density, r^(m−1) |ψ⁽ᵏ⁺ᵐ⁾(s + r)| / ((m − 1)! |ψ⁽ᵏ⁾(s)|), is integrated in ln r on a grid.
    """
    constant = math.lgamma(free) + generator.log_derivative(np.array([held]), given)[0]

    def log_density(log_r: Array) -> Array:
        return free * log_r + generator.log_derivative(held + np.exp(log_r), given + free) - constant

    coarse = np.arange(max(math.log(held) - 60, -730), min(math.log(held) + 160, 690), 0.25)
    heights = log_density(coarse)
    bulk = coarse[heights > heights.max() - 25]
    grid, step = np.linspace(bulk[0] - 0.25, bulk[-1] + 0.25, 8193, retstep=True)
    mass = np.append(0, np.cumsum(np.exp(log_density(grid[:-1] + step / 2)) * step))
    if not abs(mass[-1] - 1) < 1e-4:
        raise InputError("stress_too_extreme", "This copula cannot be conditioned so far in its tail: ease the stress.")
    return np.exp(np.interp(uniforms * mass[-1], mass, grid))

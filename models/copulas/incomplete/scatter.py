"""The normal or Student scatter matrix of assets that have values on most of the same days."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from models.arrays import Array
from models.copulas.correlation import estimate_correlation, weighted_scatter
from models.copulas.incomplete.conditional import Conditional, Gaps, daily_noise
from models.numerics.shrinkage import Links, provisional_correlation, shrunk_correlation

Tick = Callable[[], None]
"""Called between steps, so that a fit can be stopped."""

_MOST_CYCLES = 100
_TOLERANCE = 1e-5
"""EM has settled when no entry moves by more than this share of 1 − ρ², so that close pairs settle as well."""
_ROUNDS = (3, 10)
"""The fewest and most rounds of stochastic EM. The Student weights need the fewest."""
_SAVED_BY_START = 2
"""The rounds that a start from a neighbouring df saves."""
_FORGOTTEN = 1e-4
"""Stochastic EM goes on until about this share of its start is left."""


@dataclass(frozen=True, eq=False)
class ShrunkScatter:
    """A scatter matrix whose correlation is shrunk."""

    matrix: Array
    weighted_scores: Array
    """The completed scores times the roots of their Student weights, from which it was estimated."""
    effective_parameters: int
    links: Links | None
    """The close pairs; None with gaps, whose draws change them from round to round."""


def likeliest_scatter(scores: Array, gaps: Gaps, df: float, start: Array | None, tick: Tick) -> Array:
    """Maximum likelihood by EM: Σ ← Σₜ (wₜx̂ₜx̂ₜᵀ + Cₜ) / Σₜ wₜ, with centres x̂, weights w and conditional scatters C.

    Each cycle takes two steps and extrapolates along them (SQUAREM, Varadhan and Roland 2008), unless that lowers
    the likelihood. Where the data say almost nothing about an entry, the last cycle's value stands.
    """

    def step(scatter: Array) -> tuple[Array, float]:
        tick()
        expected = Conditional(scatter, gaps).expect(scores, df)
        moment = weighted_scatter(expected.scores, expected.weights) + expected.uncertainty
        return _repaired(moment / expected.weights.sum()), expected.log_likelihood

    scatter = np.eye(len(scores)) if start is None else start
    for _ in range(_MOST_CYCLES):
        once, _ = step(scatter)
        twice, reached = step(once)
        variances = np.outer(once.diagonal(), once.diagonal())
        allowed = _TOLERANCE * (1 - once**2 / variances + np.eye(len(once)))
        if (np.abs(twice - once) <= allowed * np.sqrt(variances) + 1e-11).all():
            return twice
        slope, bend = once - scatter, twice - 2 * once + scatter
        length = float(np.linalg.norm(slope) / (np.linalg.norm(bend) or math.inf))
        while length > 1 and np.linalg.eigvalsh(leap := scatter + 2 * length * slope + length**2 * bend)[0] <= 1e-9:
            length /= 2
        landed, value = step(leap) if length > 1 else (twice, reached)
        scatter = landed if value >= reached else twice
    return scatter


def shrunk_scatter(
    scores: Array,
    gaps: Gaps,
    df: float,
    tick: Tick,
    start: ShrunkScatter | None = None,
    final: bool = True,
    volatilities: Array | None = None,
) -> ShrunkScatter:
    """Stochastic EM: draw the gaps, weight the days, shrink the correlation of the result, and repeat.

    Shrinkage holds out whole days, so it needs draws where plain EM takes expectations. `start` is a fit to the
    same uniforms at another df. Only the last round of a `final` fit shrinks by more than `provisional_correlation`.
    """
    scatter, links = (start.matrix, start.links) if start else (np.eye(len(scores)), None)
    rounds = range(_rounds(gaps, df))
    for round_number in rounds[_SAVED_BY_START if start else 0 :]:
        tick()
        noise = daily_noise(len(scores), scores.shape[1], seed=1 + round_number) if gaps.batches else None
        expected = Conditional(scatter, gaps).expect(scores, df, noise)
        weighted = expected.scores * np.sqrt(expected.weights / expected.weights.sum())
        last = final and round_number == rounds[-1]
        shrunk = shrunk_correlation(weighted, volatilities) if last else provisional_correlation(weighted, links)
        scale, links = np.linalg.norm(weighted, axis=1), None if gaps.batches else shrunk.links
        scatter = _repaired(shrunk.matrix * np.outer(scale, scale))
    return ShrunkScatter(scatter, weighted, shrunk.effective_parameters, links)


def _rounds(gaps: Gaps, df: float) -> int:
    """A round shrinks the error of a pair by the share of days on which either asset is missing."""
    if not gaps.batches:
        return 1 if df == math.inf else _ROUNDS[0]
    share = min(2 * float(gaps.missing.mean(axis=1).max()), 0.5)
    return int(np.clip(math.ceil(math.log(_FORGOTTEN) / math.log(share)), *_ROUNDS))


def _repaired(scatter: Array) -> Array:
    """Positive definite, also where an asset stood still on all of these days."""
    scatter = scatter + np.diag(scatter.diagonal() < 1e-12)
    scale = np.sqrt(scatter.diagonal())
    correlation = estimate_correlation(scatter / np.outer(scale, scale)).matrix
    return correlation * np.outer(scale, scale)

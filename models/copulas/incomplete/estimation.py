"""The correlation and df of a Gaussian or Student copula, from a sample with gaps or with few days for its assets."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import compress, count

import numpy as np
from scipy.stats import rankdata

from models.arrays import Array
from models.copulas.correlation import CorrelationEstimate, estimate_correlation, unit_diagonal
from models.copulas.incomplete.conditional import Conditional, Gaps, draw_gaps
from models.copulas.incomplete.scatter import ShrunkScatter, Tick, likeliest_scatter, shrunk_scatter
from models.copulas.incomplete.stages import FEWEST_SHARED_DAYS, Stage, plan_stages, unknown_pairs, unlink
from models.copulas.interface import DF_RANGE, clip
from models.copulas.search import maximise, standard_error
from models.notes import Note, info, name_some, warning
from models.numerics.parallel import parallel_map
from models.numerics.shrinkage import is_wide, provisional_correlation
from models.progress import Progress, no_progress

_FIRST_DF = 10.0
"""Where the search starts without an earlier fit: typical of daily returns."""
_MOST_DF_ROUNDS = 8
_DF_TOLERANCE = 0.01
"""df has settled when a round moves its logarithm by less than this."""
_SHRUNK_DF_TOLERANCE = 0.1
"""With shrinkage df hardly changes the matrix, so the next round would move it far less than this."""
_DF_FOLDS = 4
_MOST_ASSETS_FOR_DF = 500
"""More assets would only slow the search for df."""


@dataclass(frozen=True, eq=False)
class Dependence:
    """A Gaussian or Student copula's parameters, and how they were reached."""

    correlation: CorrelationEstimate
    df: float
    """Infinite for the Gaussian."""
    df_error: float | None
    shrunk: tuple[int, ...]
    """The assets whose correlations are shrunk."""
    effective_parameters: int | None
    """Of the correlation, if all of it is shrunk."""


def complete_uniforms(uniforms: Array, seed: int = 0, progress: Progress = no_progress) -> Array:
    """Uniforms (assets × days) with each NaN drawn from the Student copula fitted to the rest, given its day.

    Observed values are kept. A day's random numbers depend on the seed and its position, not on other days.
    """
    if not np.isnan(uniforms).any():
        return uniforms
    fitted = estimate_dependence(clip(uniforms), student=len(uniforms) > 1, progress=progress)
    return draw_gaps(uniforms, fitted.correlation.matrix, fitted.df, seed)


def estimate_dependence(
    uniforms: Array,
    student: bool,
    shrinkage: bool = True,
    start: Array | None = None,
    start_df: float | None = None,
    progress: Progress = no_progress,
    volatilities: Array | None = None,
) -> Dependence:
    """Fit to clipped uniforms with NaN in the gaps. `start` and `start_df` are those of an earlier fit."""
    steps = count(1)

    def tick() -> None:
        progress(1 - 30 / (30 + next(steps)))

    stages = plan_stages(uniforms, shrinkage)
    df, df_error, shrunk_start = math.inf, None, None
    richest = max(stages, key=lambda each: (len(each.assets) - 1) * len(each.days))
    if student:
        df, df_error, shrunk_start = _fit_df(uniforms, richest, start, start_df, tick)
    whole, parameters = np.zeros((len(uniforms), len(uniforms))), None
    for stage in stages:
        gaps = Gaps(part := stage.of(uniforms))
        if stage.shrunk:
            reusable = stage is richest and len(part) <= _MOST_ASSETS_FOR_DF
            own = None if volatilities is None else volatilities[stage.assets]
            fitted = shrunk_scatter(
                gaps.scores(part, df), gaps, df, tick, shrunk_start if reusable else None, volatilities=own
            )
            stage.join(whole, fitted.matrix)
            if stage is stages[0]:
                parameters = fitted.effective_parameters * len(uniforms) // len(part)
        else:
            stage.join(whole, likeliest_scatter(gaps.scores(part, df), gaps, df, _among(start, stage), tick))
    estimate = estimate_correlation(unit_diagonal(whole))
    if (unknown := unknown_pairs(uniforms)).any():
        estimate = replace(estimate, matrix=unlink(estimate.matrix, unknown))
    shrunk = tuple(sorted(asset for stage in stages if stage.shrunk for asset in stage.own.tolist()))
    return Dependence(estimate, df, df_error, shrunk, parameters)


def _among(correlation: Array | None, stage: Stage) -> Array | None:
    return None if correlation is None else correlation[np.ix_(stage.assets, stage.assets)]


def _fit_df(
    uniforms: Array, stage: Stage, start: Array | None, start_df: float | None, tick: Tick
) -> tuple[float, float | None, ShrunkScatter | None]:
    """df and its standard error from one stage, fitting the correlation and df in turn (ECME, Liu and Rubin 1995).

    For a wide stage it also returns the last scatter matrix.
    """
    part, scatter, shrunk = stage.of(uniforms), _among(start, stage), None
    wide = stage.shrunk and is_wide(len(part), int((~np.isnan(uniforms[stage.own])).sum(axis=1).min()))
    if wide:
        part = _mid_ranks(part[:: math.ceil(len(part) / _MOST_ASSETS_FOR_DF)])
    gaps, df = Gaps(part), start_df or _FIRST_DF
    for _ in range(_MOST_DF_ROUNDS):
        if wide:
            shrunk = shrunk_scatter(gaps.scores(part, df), gaps, df, tick, shrunk, final=False)
            likelihood = _held_out_likelihood(part, shrunk)
        else:
            scatter = likeliest_scatter(gaps.scores(part, df), gaps, df, scatter, tick)
            likelihood = _likelihood([(Conditional(unit_diagonal(scatter), gaps), part)])
        before, df = df, maximise(likelihood, *DF_RANGE, start=start_df)
        start_df = df
        if abs(math.log(df / before)) < (_SHRUNK_DF_TOLERANCE if wide else _DF_TOLERANCE):
            break
    return df, standard_error(likelihood, df, *DF_RANGE), shrunk


def _mid_ranks(uniforms: Array) -> Array:
    """(rank − ½)/n. The usual rank/(n + 1) gives scores too small a variance, which many assets turn into a low df."""
    ranks = rankdata(uniforms, axis=1, nan_policy="omit")
    return np.asarray((ranks - 0.5) / (~np.isnan(uniforms)).sum(axis=1, keepdims=True))


def _held_out_likelihood(uniforms: Array, fitted: ShrunkScatter) -> Callable[[float], float]:
    """The log-likelihood of df, each day judged by a correlation fitted without it.

    In a wide sample a day lies too close to a matrix that it helped to fit, and df would be bent to explain that.
    """

    def held_out(fold: int) -> tuple[Conditional, Array]:
        out = np.arange(uniforms.shape[1]) % _DF_FOLDS == fold
        shrunk = provisional_correlation(fitted.weighted_scores[:, ~out], fitted.links)
        held = np.ascontiguousarray(uniforms[:, out])
        return Conditional(estimate_correlation(shrunk.matrix).matrix, Gaps(held)), held

    return _likelihood(list(parallel_map(held_out, range(_DF_FOLDS), len(uniforms))))


def _likelihood(parts: list[tuple[Conditional, Array]]) -> Callable[[float], float]:
    assets = len(parts[0][1])
    return cache(lambda df: sum(parallel_map(lambda part: part[0].copula_log_likelihood(part[1], df), parts, assets)))


def overlap_notes(uniforms: Array, assets: Sequence[str]) -> tuple[Note, ...]:
    """Name the pairs with too few days in common for a correlation of their own."""
    unknown = unknown_pairs(uniforms)
    if not unknown.any():
        return ()
    pairs = [f"{assets[first]}/{assets[second]}" for first, second in np.argwhere(np.triu(unknown))]
    message = (
        f"The pairs {name_some(pairs)} have fewer than {FEWEST_SHARED_DAYS} one-day changes in common, so they are "
        "taken to be related only through the other assets. Send overlapping history before relying on the risk of "
        "a portfolio that holds both."
    )
    return (warning("no_overlap", message, compress(assets, map(np.any, unknown))),)


def completion_note(uniforms: Array, assets: Sequence[str]) -> Note:
    """Say that a copula which needs whole days was fitted to completed ones."""
    missing = np.isnan(uniforms)
    message = (
        f"This copula needs a value for every asset on every day. The {missing.sum():,} that are missing or follow a "
        f"closure ({missing.mean():.1%}) were drawn, with a fixed seed, from a Student copula fitted to the rest."
    )
    return info("copula_rows_completed", message, compress(assets, map(np.any, missing)))

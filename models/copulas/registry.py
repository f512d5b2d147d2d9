"""From a spec to a fitted copula: its checks, its cost, the fit and its export."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from models import timing
from models.arrays import Array
from models.copulas.archimedean import fit_archimedean
from models.copulas.correlation import fewest_for_correlation
from models.copulas.dcc.copula import fit_dcc
from models.copulas.duplicates import CopulaWithDuplicates, find_duplicates
from models.copulas.elliptical import fit_gaussian, fit_student
from models.copulas.generators import GENERATORS
from models.copulas.incomplete.estimation import complete_uniforms, completion_note, overlap_notes
from models.copulas.interface import Copula, CopulaFitContext, clip
from models.copulas.kinds import DistinctCopula, SingleCopula
from models.copulas.summary import Candidate, Family
from models.copulas.summary_parts import criteria
from models.copulas.vines.selection import fit_vine
from models.copulas.vines.truncation import edge_count, most_trees
from models.copulas.vines.vine import VineCopula
from models.copulas.vines.vinecopulib import library, needs_vinecopulib
from models.errors import FitError, InputError
from models.notes import Note, info, name_some
from models.numerics.shrinkage import is_wide
from models.progress import Progress, no_progress, stage
from models.specs import CopulaSpec

AnyCopula = Annotated[DistinctCopula | CopulaWithDuplicates, Field(discriminator="kind")]

FEWEST_OBSERVATIONS = 30
_ELLIPTICAL: tuple[Family, ...] = ("gaussian", "student")
_FITS: dict[tuple[str, str], Callable[[CopulaFitContext], DistinctCopula]] = {
    ("gaussian", "static"): fit_gaussian,
    ("student", "static"): fit_student,
    ("gaussian", "dcc"): fit_dcc,
    ("student", "dcc"): fit_dcc,
    **{(family, "static"): partial(fit_archimedean, family) for family in GENERATORS},
    ("vine", "static"): fit_vine,
}
# In refits of a static copula: a fit from nothing, a DCC's refit, and a search among families or starts.
_COLD_FIT, _DCC_REFIT, _SEARCH = 3, 4, 12
# Past this many assets a DCC path keeps its recent days and no matrix, so its cost per asset stops growing.
_DCC_WIDTH = 32


def check_copula(spec: CopulaSpec, assets: int, observations: int) -> None:
    """Refuse what cannot be fitted, from the sample's size and the machine alone."""
    if assets == 1:
        return
    if observations < FEWEST_OBSERVATIONS:
        raise InputError(
            "too_few_returns",
            f"A copula needs at least {FEWEST_OBSERVATIONS} returns; the sample has {observations}.",
        )
    if spec.family in _ELLIPTICAL and not spec.shrinkage and observations < fewest_for_correlation(assets):
        raise InputError(
            "too_few_returns",
            f"A {spec.family} copula of {assets} assets needs at least {fewest_for_correlation(assets)} returns; the "
            f"sample has {observations}. Send more returns, choose fewer assets, or turn shrinkage on.",
        )
    if spec.family == "vine":
        most_trees(spec, assets, observations)
    if needs_vinecopulib(spec):
        library()


def fit_copula(
    spec: CopulaSpec,
    uniforms: Array,
    assets: Sequence[str],
    previous: AnyCopula | None = None,
    reselect: bool = True,
    progress: Progress = no_progress,
    volatilities: Array | None = None,
) -> AnyCopula:
    """Fit to uniforms with one row per asset, and NaN where an asset has no one-day change.

    `previous` is a fit of the same spec and assets, to start from. Unless `reselect`, its automatic choices are kept.
    The `volatilities` of the assets' returns serve shrinkage.
    """
    check_copula(spec, *uniforms.shape)
    if len(assets) == 1:
        return SingleCopula()
    _check_uniforms(uniforms, assets)
    uniforms = clip(uniforms)
    twins = find_duplicates(uniforms)
    if twins != (previous.twins if isinstance(previous, CopulaWithDuplicates) else None):
        previous = None
    if twins is None:
        return _fit_distinct(CopulaFitContext(spec, uniforms, assets, previous, reselect, progress, volatilities))
    before = previous.distinct if isinstance(previous, CopulaWithDuplicates) else None
    names = [assets[leader] for leader in twins.leaders]
    own = None if volatilities is None else volatilities[list(twins.leaders)]
    distinct = _fit_distinct(CopulaFitContext(spec, twins.distinct(uniforms), names, before, reselect, progress, own))
    notes = twins.notes(assets) + distinct.notes
    return CopulaWithDuplicates(distinct=distinct, twins=twins, log_likelihood=distinct.log_likelihood, notes=notes)


def _check_uniforms(uniforms: Array, assets: Sequence[str]) -> None:
    lowest, highest = np.fmin.reduce(uniforms, axis=1), np.fmax.reduce(uniforms, axis=1)
    if len(degenerate := np.flatnonzero(~((lowest >= 0) & (highest <= 1) & (highest - lowest > 1e-6)))):
        names = name_some([assets[place] for place in degenerate.tolist()])
        raise FitError("copula_fit_failed", f"The margins of {names} give constant or undefined ranks: leave them out.")


def _fit_distinct(task: CopulaFitContext) -> DistinctCopula:
    if len(task.assets) == 1:
        return SingleCopula()
    takes_gaps = task.spec.family in _ELLIPTICAL and task.spec.dynamics == "static"
    fitted = _fit_completed(task) if task.has_gaps and not takes_gaps else _fit_family(task)
    task.progress(1.0)
    return replace(fitted, notes=fitted.notes + _tie_notes(task))


def _fit_family(task: CopulaFitContext) -> DistinctCopula:
    return _choose(task) if task.spec.family == "auto" else _FITS[task.spec.family, task.spec.dynamics](task)


def _fit_completed(task: CopulaFitContext) -> DistinctCopula:
    """Fit to completed days. `auto` compares all its candidates on them, and refits one that can take the gaps."""
    whole = complete_uniforms(task.uniforms, progress=stage(task.progress, 0, 0.3))
    fitted = _fit_family(replace(task, uniforms=whole, progress=stage(task.progress, 0.3, 0.9)))
    if fitted.candidates and (family := fitted.candidates[0].family) in _ELLIPTICAL:
        refitted = _fit_as(family, 0, replace(task, previous=fitted, progress=stage(task.progress, 0.9, 1)))
        return replace(refitted, candidates=fitted.candidates)
    notes = completion_note(task.uniforms, task.assets), *overlap_notes(task.uniforms, task.assets)
    return replace(fitted, notes=fitted.notes + notes)


def _tie_notes(task: CopulaFitContext) -> tuple[Note, ...]:
    """Name the assets that take one value on more than a fifth of their days."""
    subsample = np.sort(task.uniforms[:, :: max(task.days // 256, 1)], axis=1)
    if not task.has_gaps and (subsample[:, 1:] != subsample[:, :-1]).all():
        return ()
    observed = (row[~np.isnan(row)] for row in task.uniforms)
    tied = [np.unique(row, return_counts=True)[1].max() > max(len(row) // 5, 1) for row in observed]
    if not any(tied):
        return ()
    message = (
        f"More than a fifth of the returns of {name_some(list(compress(task.assets, tied)))} are tied, and share one "
        "rank. A copula takes values to be distinct, so their dependence is only approximate. If they stand still on "
        "the same days, compare with the historical method."
    )
    return (info("tied_ranks", message, compress(task.assets, tied)),)


def _choose(task: CopulaFitContext) -> DistinctCopula:
    """The family and rotation with the lowest criterion. `candidates` are those of the last selection."""
    if task.previous is not None and task.previous.candidates and not task.reselect:
        kept = task.previous.candidates
        return replace(_fit_as(kept[0].family, kept[0].rotation, task), candidates=kept)
    size = len(task.assets)
    enough = task.spec.shrinkage or task.days >= fewest_for_correlation(size)
    options: list[tuple[Family, int]] = [(family, 0) for family in _ELLIPTICAL if enough]
    options += [(family, rotation) for family in GENERATORS for rotation in (0, 180)]
    if size == 2:
        options.remove(("frank", 180))  # in two dimensions it is its own rotation
    tried = []
    for place, (family, rotation) in enumerate(options):
        part = stage(task.progress, place / len(options), (place + 1) / len(options))
        fitted = _fit_as(family, rotation, replace(task, progress=part))
        scores = criteria(fitted.log_likelihood, fitted.parameter_count, task.days)
        tried.append(
            (Candidate(family=family, rotation=rotation, log_likelihood=fitted.log_likelihood, **scores), fitted)
        )
    tried.sort(key=lambda entry: getattr(entry[0], task.spec.criterion))
    best = tried[0][1]
    notes = best.notes
    if not enough:
        message = (
            f"The gaussian and student copulas were not tried: {size} assets need {fewest_for_correlation(size)} "
            f"returns, and the sample has {task.days}."
        )
        notes += (info("few_observations", message),)
    return replace(best, candidates=tuple(candidate for candidate, _ in tried), notes=notes)


def _fit_as(family: str, rotation: int, task: CopulaFitContext) -> DistinctCopula:
    spec = task.spec.model_copy(update={"family": family, "rotation": rotation})
    return _FITS[family, "static"](replace(task, spec=spec))


class CopulaSeconds(NamedTuple):
    """Rough seconds on one core."""

    selection: float
    refit: float
    path: float
    """Drawing one scenario's uniforms over the horizon."""


def copula_seconds(spec: CopulaSpec, assets: int, observations: int, horizon: int) -> CopulaSeconds:
    """The time to fit this spec to a sample of this size, and to draw one path of `horizon` days."""
    if spec.family == "vine" and assets > 1:
        edges = edge_count(assets, most_trees(spec, assets, observations))
        fitted = edges * observations
        if spec.families and needs_vinecopulib(spec):
            pair_fit = timing.VINECOPULIB_FIT(fitted)
            draw = (
                timing.VINECOPULIB_GRID_DRAW if {*spec.families} <= {"tll", "independence"} else timing.VINECOPULIB_DRAW
            )
            return CopulaSeconds(len(spec.families) * pair_fit, pair_fit, draw(edges))
        return CopulaSeconds(timing.VINE_SELECTION(fitted), timing.VINE_REFIT(fitted), timing.VINE_DRAW(edges))
    refit, day = timing.COPULA_REFIT(assets * observations, assets), timing.COPULA_DRAW(assets, assets)
    if spec.dynamics == "dcc":
        later_day = day + timing.DCC_DAY(assets, min(assets, _DCC_WIDTH))
        return CopulaSeconds(_SEARCH * refit, _DCC_REFIT * refit, day + (horizon - 1) * later_day)
    if spec.family in ("student", "auto") and spec.shrinkage and is_wide(assets, observations):
        shrunk = timing.SHRUNK_COPULA_REFIT(assets * observations)
        return CopulaSeconds(_COLD_FIT * shrunk, shrunk, day)
    return CopulaSeconds((_SEARCH if spec.family == "auto" else _COLD_FIT) * refit, refit, day)


def vinecopulib_json(copula: Copula | None) -> str:
    """A vine as JSON for pyvinecopulib's `Vinecop.from_json`, with its variables in the order of the assets."""
    if isinstance(copula, VineCopula):
        return copula.to_vinecopulib()
    if isinstance(copula, CopulaWithDuplicates) and isinstance(copula.distinct, VineCopula):
        raise InputError(
            "export_unsupported",
            "Some assets repeat or mirror one another (see the model's identical_series note), which vinecopulib "
            "cannot express. Fit the model to one of each.",
        )
    raise InputError(
        "export_unsupported",
        'Only a vine has the vinecopulib format. Fit two or more distinct assets with "copula": {"family": "vine"}.',
    )

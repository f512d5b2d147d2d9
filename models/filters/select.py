"""From a filter spec to a fitted filter: automatic choices, and fallbacks with their notes."""

from dataclasses import replace
from itertools import product
from typing import Annotated, get_args

import numpy as np
from pydantic import Field

from models import timing
from models.arrays import Array, Dates
from models.diagnostics.residuals import arch_lm
from models.errors import FitError, InputError
from models.filters.arch_filter import ArchFilter
from models.filters.fit import FilterFitter
from models.filters.fitted import FilterCandidate, FittedFilter, Unfiltered
from models.filters.structure import Structure
from models.notes import info
from models.progress import Progress, no_progress
from models.specs import FilterSpec, Lags, Variance

MIN_RETURNS = 250
_MIN_BESIDE_BREAK = 10
_AUTO_MEAN_ORDERS = (0, 1, 2)
_AUTO_VARIANCE_ORDERS = (1, 2)
_MANY_ZEROS, _DEGENERATE_DF = 0.15, 2.5

AnyFilter = Annotated[FittedFilter | ArchFilter | Unfiltered, Field(discriminator="kind")]


def check_filter(spec: FilterSpec | None, observations: int, dates: Dates | None, rolling: bool = False) -> None:
    """Refuse what cannot be fitted. In a `rolling` window the break may lie outside; it is then left out."""
    if spec is None:
        return
    if not structures(spec):
        raise InputError("order_unsupported", "figarch takes arch 1, and garch 0 or 1: its long memory is in d.")
    if observations < MIN_RETURNS:
        raise InputError(
            "too_few_returns",
            f"A GARCH fit needs {MIN_RETURNS} returns and the sample has {observations}. "
            "Widen the sample, or choose a method without a filter.",
        )
    if spec.break_date and dates is None:
        raise InputError("no_dates", "break_date needs a dataset with dates.")
    if spec.break_date and dates is not None and not rolling and _break_position(spec, dates) is None:
        raise InputError(
            "break_outside_sample",
            f"break_date {spec.break_date} needs {_MIN_BESIDE_BREAK} returns on each side; "
            f"the sample runs from {dates[0]} to {dates[-1]}.",
        )


def structures(spec: FilterSpec, has_break: bool = False) -> list[Structure]:
    """Every structure that the spec allows."""

    def lag_sets(lags: Lags) -> list[tuple[int, ...]]:
        if isinstance(lags, list):
            return [tuple(lags)]
        return [tuple(range(1, order + 1)) for order in (_AUTO_MEAN_ORDERS if lags == "auto" else (lags,))]

    families = get_args(Variance) if spec.variance == "auto" else (spec.variance,)
    shocks, variances = (_AUTO_VARIANCE_ORDERS if order == "auto" else (order,) for order in (spec.arch, spec.garch))
    return [
        Structure(ar, ma, family, arch, garch, spec.innovations, has_break)
        for ar, ma, family, arch, garch in product(lag_sets(spec.ar), lag_sets(spec.ma), families, shocks, variances)
        if family != "figarch" or max(arch, garch) == 1
    ]


def filter_seconds(spec: FilterSpec | None, observations: int) -> tuple[float, float]:
    """Rough seconds on one core for a fit from nothing, and for a warm one."""
    if spec is None:
        return timing.NO_FILTER(), timing.NO_FILTER()
    allowed = structures(spec)
    if any(each.needs_arch for each in allowed):
        fit = timing.ARCH_FILTER(observations)
        return len(allowed) * fit, fit / 2
    steps = [
        (8 if s.variance == "egarch" else 1) * len(s.names) * timing.FILTER_PARAMETER(observations) for s in allowed
    ]
    starts = [8 if not s.ma and s.arch + s.garch <= 2 else 40 for s in allowed]
    return float(np.dot(steps, starts)), float(np.mean(steps))


def fit_filter(
    spec: FilterSpec | None,
    returns: Array,
    dates: Dates | None = None,
    previous: AnyFilter | None = None,
    reselect: bool = True,
    progress: Progress = no_progress,
) -> AnyFilter:
    """`previous` is a warm start; without `reselect`, its automatic choices stand too."""
    if spec is None:
        return Unfiltered.of(returns)
    warm = previous if isinstance(previous, FittedFilter) else None
    break_at = _break_position(spec, dates)
    fitter, allowed = FilterFitter(returns, break_at), structures(spec, break_at is not None)
    if len(allowed) > 1 and warm and not reselect:
        allowed = [replace(warm.structure, has_break=break_at is not None, innovations=spec.innovations)]
    fitted = fitter.fit(allowed[0], warm) if len(allowed) == 1 else _choose(fitter, allowed, spec, progress)
    if fitted is None:
        fitted = _fall_back(fitter, allowed[0], warm)
    if _is_degenerate(fitted, returns) and (
        robust := fitter.fit(replace(fitted.structure, innovations="normal"), warm)
    ):
        fitted = _noted(
            replace(robust, candidates=fitted.candidates),
            "fit_fallback",
            "so many returns are zero that the Student likelihood has no sound maximum; "
            "the filter was fitted by normal quasi-likelihood instead.",
        )
    return fitted


def _break_position(spec: FilterSpec, dates: Dates | None) -> int | None:
    if spec.break_date is None or dates is None:
        return None
    position = int(np.searchsorted(dates, np.datetime64(spec.break_date)))
    return position if _MIN_BESIDE_BREAK <= position <= len(dates) - _MIN_BESIDE_BREAK else None


def _choose(
    fitter: FilterFitter, allowed: list[Structure], spec: FilterSpec, progress: Progress
) -> FittedFilter | None:
    """The lowest criterion among the fits whose residuals pass ARCH-LM at 5%; if none passes, the lowest."""
    table: list[FilterCandidate] = []
    for structure in allowed:
        progress(len(table) / len(allowed))
        fitted = fitter.fit(structure)
        table.append(
            FilterCandidate(
                ar=list(structure.ar),
                ma=list(structure.ma),
                variance=structure.variance,
                arch=structure.arch,
                garch=structure.garch,
                converged=fitted is not None,
                log_likelihood=fitted.log_likelihood if fitted else None,
                arch_lm_p_value=arch_lm(fitted.residuals).p_value if fitted else None,
                chosen=False,
                **(fitted.criteria() if fitted else {"aic": None, "bic": None, "hqic": None}),
            )
        )
    ranks = [
        (row.arch_lm_p_value < 0.05, getattr(row, spec.criterion), index)
        for index, row in enumerate(table)
        if row.arch_lm_p_value is not None
    ]
    if not ranks or (best := fitter.fit(allowed[min(ranks)[2]])) is None:
        return None
    vetoed, _, index = min(ranks)
    table[index] = table[index].model_copy(update={"chosen": True})
    best = replace(best, candidates=tuple(table))
    message = f"no candidate filter passes the ARCH-LM test at 5%; the one with the lowest {spec.criterion} was taken."
    return _noted(best, "arch_effects_remain", message) if vetoed else best


def _fall_back(fitter: FilterFitter, wanted: Structure, warm: FittedFilter | None) -> FittedFilter:
    plain = replace(wanted, ma=(), arch=1, garch=1)
    chain = (plain, replace(plain, variance="gjr"), replace(plain, ar=(), variance="garch", innovations="normal"))
    for structure in chain:
        if structure != wanted and (fitted := fitter.fit(structure, warm)):
            return _noted(fitted, "fit_fallback", f"{wanted.label} did not converge; {structure.label} was fitted.")
    raise FitError(
        "fit_failed", f"neither {wanted.label} nor any simpler filter converged. Look for bad ticks, or use no filter."
    )


def _is_degenerate(fitted: FittedFilter, returns: Array) -> bool:
    """A Student density can shrink onto a mass of zero returns, by sending its degrees of freedom to 2."""
    df = fitted.parameters[fitted.structure.at["df"]]
    return bool(len(df) and df[0] < _DEGENERATE_DF and np.mean(returns == 0) > _MANY_ZEROS)


def _noted(fitted: FittedFilter, code: str, message: str) -> FittedFilter:
    return replace(fitted, notes=(*fitted.notes, info(code, message)))

"""Maximum likelihood for one structure: starts, restarts and comparison with nested models."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from models.arrays import Array
from models.filters.arch_filter import ArchFilter, mean_paths, volatilities
from models.filters.arch_likelihood import ArchLikelihood
from models.filters.fitted import FittedFilter
from models.filters.likelihood import FilterLikelihood
from models.filters.paths import observe
from models.filters.structure import MIN_DF, MIN_OMEGA, Structure, constraints
from models.notes import Note, info
from models.numerics.likelihood import Maximum

_USUAL_START = (0.08, 0.90)
_RESTARTS = ((0.02, 0.975), (0.25, 0.55), (0.30, 0.02), (0.002, 0.9975), (0.65, 0.33))
"""Shock and variance weights. Outliers and weak clustering give the likelihood a peak near each."""
_CLEAR_CLUSTERING = 0.03
"""Log-likelihood per day, over constant variance, above which clustering is clear and most restarts are skipped."""
_SOME_CLUSTERING = 8.0
"""The same over all days. Below it the peaks are many and alike, and a warm start would cling to a past one."""
_SAME_HEIGHT = 1e-3
"""Log-likelihoods this close are equal, to the optimiser's tolerance."""
_NESTING_GAP = 1.0
"""Log-likelihood by which a fit may trail a constant normal variance, which the Student only approaches."""
_COMMON_ROOTS = (0.5, -0.5, 0.95, -0.95)
_TELLING_BOUNDS = {
    "persistence = 1": "shocks to its volatility do not fade, so long horizons keep today's volatility throughout.",
    f"df = {MIN_DF:g}": "its tails are as heavy as the filter allows. Look for bad ticks and stale prices.",
    "an AR root at the unit circle": "its changes drift as a price would. Check that the series is what its kind says.",
}
"""What a user should know of a fit on a bound. Other bounds, such as a weight of 0, are ordinary estimates."""


class FilterFitter:
    """Fits structures to one series, each once."""

    def __init__(self, returns: Array, break_at: int | None = None) -> None:
        self._returns, self._break_at = returns, break_at
        self._maxima: dict[Structure, Maximum] = {}
        self._rivals: dict[Structure, Maximum] = {}

    def fit(self, structure: Structure, previous: FittedFilter | None = None) -> FittedFilter | None:
        """None when no start converges to a likelihood as high as that of the nested models."""
        if structure.needs_arch:
            return _fit_with_arch(ArchLikelihood(structure, self._returns, self._break_at), previous)
        likelihood = FilterLikelihood(structure, self._returns, self._break_at)
        if previous is not None and previous.structure == structure:
            start = structure.point(previous.parameters, likelihood.scale)
            if structure.variance != "egarch":
                start[structure.at["omega"]] = np.maximum(start[structure.at["omega"]], MIN_OMEGA)
            warm = likelihood.maximise(start, np.array(previous.curvature), iterations=40)
            sound = warm.converged and warm.value >= _constant_variance(likelihood) and _reacts(structure, warm.point)
            if sound and len(self._returns) * _clustering(likelihood) > _SOME_CLUSTERING:
                return _if_trustworthy(_fitted(likelihood, warm))
        best = self._maximum(likelihood)
        if not best.converged:
            return None
        likelihood(best.point)
        fitted, rival = _fitted(likelihood, best), self._rivals.get(structure)
        if rival:
            fitted = replace(fitted, notes=(*fitted.notes, _rival_note(structure, best, rival)))
        return _if_trustworthy(fitted)

    def _maximum(self, likelihood: FilterLikelihood) -> Maximum:
        """The highest peak found. It counts as converged only if it is no lower than those of the nested models."""
        structure = likelihood.structure
        if structure not in self._maxima:
            found, floor = self._peaks(likelihood)
            best = max(found, key=lambda maximum: (maximum.converged, maximum.value))
            if rivals := [other for other in found if _is_rival(structure, best, other)]:
                self._rivals[structure] = max(rivals, key=lambda maximum: maximum.value)
            self._maxima[structure] = best._replace(converged=best.converged and best.value >= floor - _SAME_HEIGHT)
        return self._maxima[structure]

    def _peaks(self, likelihood: FilterLikelihood) -> tuple[list[Maximum], float]:
        """Where each start leads, and the highest log-likelihood of a nested model that they had to reach."""
        structure, floor = likelihood.structure, -math.inf
        found = [likelihood.maximise(_start(likelihood, *_USUAL_START))]
        simple = _is_simple(structure)
        if simple and _is_clear(likelihood, found[0]):
            if structure.innovations != "normal":  # heavy tails trade off against memory, even then
                found.append(likelihood.maximise(_start(likelihood, *_RESTARTS[1])))
            return found, floor
        found += [likelihood.maximise(_start(likelihood, *weights)) for weights in _RESTARTS if simple]
        for smaller in _nested(structure):
            inner = self._nested_maximum(smaller, structure)
            beaten = simple and any(each.converged and each.value >= inner.value for each in found)
            if inner.converged and not beaten:
                floor = max(floor, inner.value)
                found += map(likelihood.maximise, _widened(inner.point, smaller, structure, likelihood.y_mean))
        return found, floor

    def _nested_maximum(self, smaller: Structure, structure: Structure) -> Maximum:
        """One start serves under heavy tails. Outliers raise peaks in a normal likelihood, which needs them all."""
        nested = FilterLikelihood(smaller, self._returns, self._break_at)
        if _is_simple(structure) and structure.innovations != "normal":
            return nested.maximise(_start(nested, *_USUAL_START))
        return self._maximum(nested)


def _fit_with_arch(likelihood: ArchLikelihood, previous: FittedFilter | None) -> FittedFilter | None:
    """From the previous fit, then from arch's starting values, then from wherever that search gave up.

    SLSQP can report success far from any peak, so a fit must also be as likely as its start and as a constant variance.
    """
    structure = likelihood.structure

    def climb(start: Array) -> Maximum:
        found = likelihood.maximise(start)
        floor = max(likelihood.value(start), _constant_variance(likelihood)) - _NESTING_GAP
        return found._replace(converged=found.converged and found.value >= floor)

    warm = previous is not None and previous.structure == structure
    best = climb(structure.point(previous.parameters, likelihood.scale)) if previous and warm else None
    if best is None or not best.converged:
        best = climb(likelihood.start())
    if not best.converged:
        best = climb(best.point)
    if not best.converged:
        return None
    likelihood.value(best.point)
    return _if_trustworthy(_fitted(likelihood, best))


def _is_simple(structure: Structure) -> bool:
    """Whether it has no MA term, and at most one lag of shocks and of variances."""
    return not structure.ma and structure.arch == 1 and structure.garch <= 1


def _if_trustworthy(fitted: FittedFilter) -> FittedFilter | None:
    """An EGARCH can fit the sample well and yet forecast a volatility far above, or far below, its shocks."""
    collapsed = fitted.structure.variance == "egarch" and fitted.volatility_collapsed
    return fitted if fitted.is_sound(3) and not collapsed else None


def _constant_variance(likelihood: FilterLikelihood | ArchLikelihood) -> float:
    """The normal log-likelihood of independent returns, which the scaled series gives with variance 1."""
    return -0.5 * len(likelihood.y) * (math.log(2 * math.pi) + 1)


def _reacts(structure: Structure, point: Array) -> bool:
    """Whether shocks move the variance. If not, its other parameters are barely identified."""
    return bool(np.abs(point[structure.at["alpha"].start : structure.at["gamma"].stop]).sum() > 1e-6)


def _is_clear(likelihood: FilterLikelihood, maximum: Maximum) -> bool:
    """Whether the fit shows plain volatility clustering, which no handful of outliers explains. It was just made."""
    if not maximum.converged or not _reacts(likelihood.structure, maximum.point):
        return False
    squares = likelihood.shocks**2 / likelihood.variances
    return bool(_clustering(likelihood) > _CLEAR_CLUSTERING and squares.max() < 0.04 * squares.sum())


def _clustering(likelihood: FilterLikelihood) -> float:
    """The log-likelihood per day that the variances last evaluated gain over a constant one."""
    return (math.log(likelihood.variances.mean()) - float(np.log(likelihood.variances).mean())) / 2


def _is_rival(structure: Structure, best: Maximum, other: Maximum) -> bool:
    """Whether `other` is a peak with another memory, which a likelihood-ratio test could not tell from the best."""
    apart = abs(structure.persistence(best.point) - structure.persistence(other.point)) > 0.05
    both_react = _reacts(structure, best.point) and _reacts(structure, other.point)
    return other.converged and apart and both_react and best.value - other.value < 3


def _rival_note(structure: Structure, best: Maximum, rival: Maximum) -> Note:
    message = (
        f"the filter's likelihood has a second peak only {best.value - rival.value:.1f} lower, with persistence "
        f"{structure.persistence(rival.point):.3f} against {structure.persistence(best.point):.3f}. "
        "Other software may stop there, and a refit may move there."
    )
    return info("rival_peak", message)


def _nested(structure: Structure) -> Iterator[Structure]:
    if structure.ma:
        yield replace(structure, ma=structure.ma[:-1])
        if structure.ar:
            yield replace(structure, ar=(), ma=())
    elif structure.arch > 1 or structure.garch > 1:
        yield replace(
            structure, arch=max(1, structure.arch - 1), garch=max(min(1, structure.garch), structure.garch - 1)
        )
    elif structure.variance == "gjr":
        yield replace(structure, variance="garch")


def _start(likelihood: FilterLikelihood, shock: float, memory: float) -> Array:
    structure, at = likelihood.structure, likelihood.structure.at
    memory = memory if structure.garch else 0.0
    if structure.variance == "igarch":
        shock = 1 - memory
    point = np.zeros(len(structure.names))
    point[at["mu"]] = likelihood.y_mean
    point[at["df"]] = 1 / 7
    point[at["alpha"]] = shock / structure.arch
    point[at["beta"]] = memory / max(1, structure.garch)
    point[at["omega"]] = max(1 - shock - memory, 0.02 * shock)
    if structure.variance == "egarch":
        point[at["omega"]] = 0
        point[at["alpha"]] *= 2
        point[at["beta"]] *= (shock + memory) / memory if memory else 0
    return point


def _widened(inner: Array, smaller: Structure, structure: Structure, mean: float) -> Iterator[Array]:
    """Starts from a nested model's maximum: as it is, then with its weight moved into the added terms."""
    known = dict(zip(smaller.names, inner, strict=True))
    point, at = np.array([known.get(name, 0.0) for name in structure.names]), structure.at
    yield point
    if structure.garch > smaller.garch:
        late = point.copy()
        late[at["beta"]] = np.roll(point[at["beta"]], 1)
        late[at["alpha"]] = point[at["alpha"]].mean()
        late[at["gamma"]] = point[at["gamma"]].sum() / structure.arch
        yield late
    if not smaller.ar and (shared := sorted(set(structure.ar) & set(structure.ma))):
        for root in _COMMON_ROOTS:  # AR and MA terms that cancel form a ridge, with peaks along it
            ridge = point.copy()
            ridge[[structure.names.index(f"{group}{shared[0]}") for group in ("ar", "ma")]] = root, -root
            ridge[0] = mean * (1 - root)
            yield ridge


def _fitted(likelihood: FilterLikelihood | ArchLikelihood, maximum: Maximum) -> FittedFilter:
    """The maximum is the last point that the likelihood evaluated."""
    structure, scale = likelihood.structure, likelihood.scale
    region, meanings = constraints(structure)
    bounds = dict.fromkeys(meanings[row] for row in region.binding(maximum.point))
    parameters = structure.parameters(maximum.point, scale)
    if bounds and structure.is_quadratic:  # a weight on its bound is exactly 0, not a rounding error beside it
        weights = parameters[structure.at["alpha"].start : structure.at["beta"].stop]
        weights[np.abs(weights) < 1e-10] = 0
        gamma = parameters[structure.at["gamma"]]
        np.maximum(gamma, -weights[: len(gamma)], out=gamma)
    shocks, variances = scale * likelihood.shocks, scale**2 * likelihood.variances
    latest = slice(-1, -1 - structure.memory, -1)
    state = np.array([scale * likelihood.y[latest], shocks[latest], shocks[latest], variances[latest]])
    build: Callable[..., FittedFilter] = FittedFilter
    if structure.has_own_variance:
        *_, next_mean, next_volatility = observe(structure, parameters, state, np.empty(0))
    else:
        build = partial(ArchFilter, history=shocks)
        next_mean = float(mean_paths(structure, parameters, state).mean[0])
        next_volatility = float(volatilities(structure, parameters, shocks, shocks, 1)[-1])
    return build(
        structure=structure,
        parameters=parameters,
        log_likelihood=maximum.value - len(shocks) * math.log(scale),
        shocks=shocks,
        volatility=np.sqrt(variances),
        state=state,
        next_mean=next_mean,
        next_volatility=next_volatility,
        curvature=maximum.curvature,
        break_at=likelihood.break_at,
        notes=tuple(info("fit_on_bound", _TELLING_BOUNDS[bound]) for bound in bounds if bound in _TELLING_BOUNDS),
    )

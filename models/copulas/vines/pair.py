"""A pair copula: a family, a rotation and parameters. Fitting one, and choosing among them."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from models.arrays import Array
from models.copulas.interface import clip
from models.copulas.search import Function, covariance, maximise_newton
from models.copulas.vines.bivariate import BivariateCopula, likelihood_of
from models.copulas.vines.families import FAMILIES
from models.errors import FitError
from models.numerics.student import student_cdf, student_quantile
from models.specs import AnyPairFamily, PairFamily

Rotation = Literal[0, 90, 180, 270]
Side = Literal[0, 1]
"""The first or the second argument."""

_LONG_SAMPLE = 1500
_CELL = 0.3
"""The width of the cells that summarise a long sample, in standard deviations."""
_LEAD, _LEAD_PER_DAY = 1.5, 0.01
"""The log-likelihood by which the summary may misjudge a candidate: a constant, and a part in the days times τ²."""

_REVERSED: dict[Rotation, tuple[bool, bool]] = {
    0: (False, False),
    90: (True, False),
    180: (True, True),
    270: (False, True),
}


@dataclass(frozen=True)
class PairCopula:
    """Rotation 90 applies the family to (1 − u, v), 180 to (1 − u, 1 − v), and 270 to (u, 1 − v)."""

    family: PairFamily
    rotation: Rotation = 0
    parameters: tuple[float, ...] = ()
    log_likelihood: float = 0.0

    @property
    def shape(self) -> BivariateCopula:
        """The family's copula at these parameters, before rotation."""
        return FAMILIES[self.family].shape(*self.parameters)

    @property
    def parameter_count(self) -> float:
        """What the information criteria charge for."""
        return len(self.parameters)

    @property
    def parameter_names(self) -> Sequence[str]:
        """In the order of `parameters`."""
        return [parameter.name for parameter in FAMILIES[self.family].parameters]

    @property
    def on_bound(self) -> bool:
        """Whether the dependence is the most that the family allows. The bounds of df and BB8 mean no such thing."""
        values = zip(FAMILIES[self.family].parameters, self.parameters, strict=True)
        return self.family != "bb8" and any(abs(value) >= each.high for each, value in values if each.name != "df")

    def log_density(self, pair: Array) -> Array:
        """ln c(u, v) of each column."""
        return self.shape.log_density(_unrotated(pair, self.rotation))

    def h_function(self, side: Side, value: Array, given: Array) -> Array:
        """The probability that the argument on `side` is at most `value`, given the other."""
        own, other = _REVERSED[self.rotation][side], _REVERSED[self.rotation][1 - side]
        return clip(_flip(self.shape.h_function(_flip(value, own), _flip(given, other)), own))

    def inverse_h_function(self, side: Side, probability: Array, given: Array) -> Array:
        """The inverse of `h_function` in its value."""
        own, other = _REVERSED[self.rotation][side], _REVERSED[self.rotation][1 - side]
        return clip(_flip(self.shape.inverse_h_function(_flip(probability, own), _flip(given, other)), own))

    def tau(self) -> float:
        """Kendall's τ. A rotation by 90 or 270 degrees reverses its sign."""
        return -self.shape.tau() if self.rotation in (90, 270) else self.shape.tau()

    def tails(self) -> tuple[float, float]:
        """The dependence when both fall, and when both rise."""
        lower, upper = self.shape.tails()
        return {0: (lower, upper), 180: (upper, lower)}.get(self.rotation, (0.0, 0.0))

    def refit(self, pair: Array) -> "PairCopula":
        """The same family and rotation, by maximum likelihood from these parameters."""
        return _checked(_fit(self, pair))

    def standard_errors(self, pair: Array) -> list[float | None]:
        """From the observed information, carried from the search coordinates by the delta method."""
        family = FAMILIES[self.family]
        point = [parameter.coordinate(x) for parameter, x in zip(family.parameters, self.parameters, strict=True)]
        if not point:
            return []
        variances = covariance(_objective(self.family, self.rotation, pair), point, family.box).diagonal()
        return [
            math.sqrt(variance) * (parameter.from_search(x + 1e-5) - parameter.from_search(x - 1e-5)) / 2e-5
            if variance > 0
            else None
            for parameter, x, variance in zip(family.parameters, point, variances, strict=True)
        ]


def select_pair(pair: Array, tau: float, families: Collection[AnyPairFamily], penalty: float) -> PairCopula:
    """The highest log-likelihood less `penalty` per parameter, among the rotations with the sign of the sample's τ.

    A long sample is first summarised by a few hundred points. Only the candidates that come close on those go on.
    """
    tau, candidates = min(max(tau, -0.99), 0.99), []
    for name, family in FAMILIES.items():
        rotations: tuple[Rotation, ...] = (0,) if not family.rotates else (0, 180) if tau >= 0 else (90, 270)
        start = family.start(abs(tau) if family.rotates else tau)
        candidates += [PairCopula(name, rotation, start) for rotation in rotations if name in families]

    def score(fitted: PairCopula) -> float:
        return fitted.log_likelihood - penalty * fitted.parameter_count

    def leaders(starts: list[PairCopula], points: Array, counts: Array | None, lead: float) -> list[PairCopula]:
        """The fits that score within `lead` of the best, which comes first."""
        found, bar = [], -math.inf
        for each in starts:
            found.append(_fit(each, points, counts, worthwhile=bar + penalty * each.parameter_count))
            bar = max(bar, score(found[-1]) - lead)
        return sorted((each for each in found if score(each) >= bar), key=score, reverse=True)

    if pair.shape[1] >= _LONG_SAMPLE:
        candidates = leaders(candidates, *_summarised(pair), _LEAD + _LEAD_PER_DAY * pair.shape[1] * tau**2)
    return _checked(next(iter(leaders(candidates, pair, None, 0.0)), PairCopula("independence", 0, (), -math.inf)))


def _summarised(pair: Array) -> tuple[Array, Array]:
    """The mean and the number of the points in each cell of a grid along the normal scores' two principal axes."""
    scores = student_quantile(pair, math.inf)
    axes = np.array([scores[0] + scores[1], scores[0] - scores[1]])
    across, along = np.rint(axes / (_CELL * axes.std(axis=1, keepdims=True) + 1e-12))
    _, cells, counts = np.unique(across * 1e4 + along, return_inverse=True, return_counts=True)
    means = np.array([np.bincount(cells, row) for row in scores]) / counts
    return clip(student_cdf(means, math.inf)), counts.astype(np.float64)


def _fit(start: PairCopula, pair: Array, counts: Array | None = None, worthwhile: float = -math.inf) -> PairCopula:
    family = FAMILIES[start.family]
    if not family.parameters:
        return PairCopula(start.family)
    point = [parameter.coordinate(value) for parameter, value in zip(family.parameters, start.parameters, strict=True)]
    optimum = maximise_newton(_objective(start.family, start.rotation, pair, counts), point, family.box, worthwhile)
    values = tuple(float(parameter.value(x)) for parameter, x in zip(family.parameters, optimum.point, strict=True))
    return PairCopula(start.family, start.rotation, values, optimum.value)


def _objective(name: PairFamily, rotation: Rotation, pair: Array, counts: Array | None = None) -> Function:
    family, likelihood = FAMILIES[name], likelihood_of(_unrotated(pair, rotation), counts)
    return lambda point: likelihood(family.shape(*(p.value(x) for p, x in zip(family.parameters, point, strict=True))))


def _checked(fitted: PairCopula) -> PairCopula:
    if not math.isfinite(fitted.log_likelihood):
        raise FitError("copula_fit_failed", "A pair copula of the vine has no finite likelihood: try other families.")
    return fitted


def _unrotated(pair: Array, rotation: Rotation) -> Array:
    return (
        np.array([_flip(row, flip) for row, flip in zip(pair, _REVERSED[rotation], strict=True)]) if rotation else pair
    )


def _flip(u: Array, reverse: bool) -> Array:
    return 1 - u if reverse else u

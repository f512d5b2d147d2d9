"""The adapter to pyvinecopulib: its pair copulas, and its JSON. No other module sees its types or 1-based indices."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any, Self, get_args

import numpy as np

from models.arrays import Array
from models.copulas.interface import clip
from models.copulas.search import covariance
from models.copulas.vines.families import FAMILIES
from models.copulas.vines.pair import PairCopula, Rotation, Side
from models.errors import FitError, InputError
from models.specs import AnyPairFamily, CopulaSpec, PairFamily

_PARAMETER_NAMES: dict[str, tuple[str, ...]] = {
    **{name: tuple(parameter.name for parameter in family.parameters) for name, family in FAMILIES.items()},
    "tawn": ("psi1", "psi2", "theta"),
    "tll": (),
}
_INDEPENDENCE = "indep"
"""The only family that the library names otherwise."""
_NEAR_BOUND = 0.9999
"""The library's optimiser stops just short of a bound."""


def needs_vinecopulib(spec: CopulaSpec) -> bool:
    """Whether the spec names a pair family that has no kernel of ours."""
    return not set(spec.families or ()) <= set(get_args(PairFamily))


def library() -> ModuleType:
    """pyvinecopulib, imported on first use. It checks the processor itself before it loads any compiled code."""
    try:
        import pyvinecopulib
    except ImportError as error:
        raise InputError(
            "vinecopulib_unavailable",
            "The tawn and tll families and the vinecopulib format need pyvinecopulib, which does not load on this "
            f"machine. On x86 it needs a processor with AVX2. The other families work without it. It says: {error}",
        ) from error
    return pyvinecopulib


@dataclass(frozen=True)
class VinecopulibPair:
    """A pair copula that pyvinecopulib fits and evaluates. It offers what `PairCopula` does.

    `tawn` is the asymmetric logistic extreme-value copula (Tawn 1988). `tll` is a kernel density of the normal scores
    (Geenens, Charpentier and Paindaveine 2017), held on a grid. Neither is symmetric in its two arguments.
    """

    family: AnyPairFamily
    rotation: Rotation
    parameters: tuple[float, ...]
    """Empty for `tll`, whose grid is in `document`."""
    parameter_count: float
    """For `tll`, the effective number."""
    log_likelihood: float
    document: str
    """The library's JSON."""

    @classmethod
    def select(cls, pair: Array, families: Collection[AnyPairFamily], criterion: str) -> Self:
        """The family and rotation with the lowest criterion, for two rows of uniforms."""
        controls = library().FitControlsBicop(
            family_set=[_family(name) for name in families], selection_criterion=criterion, preselect_families=False
        )
        return cls._fitted(library().Bicop().select, pair, controls)

    def refit(self, pair: Array) -> Self:
        """The same family and rotation, fitted to other uniforms."""
        return self._fitted(library().Bicop.from_json(self.document).fit, pair, library().FitControlsBicop())

    @classmethod
    def _fitted(cls, fit: Any, pair: Array, controls: Any) -> Self:
        advice = "A pair copula of the vine has no finite likelihood: try other families."
        try:
            bicop = fit(pair.T, controls)
        except RuntimeError as error:
            raise FitError("copula_fit_failed", advice) from error
        if not math.isfinite(log_likelihood := bicop.loglik(pair.T)):
            raise FitError("copula_fit_failed", advice)
        family: Any = "independence" if bicop.family.name == _INDEPENDENCE else bicop.family.name
        parameters = tuple(bicop.parameters.ravel().tolist()) if _PARAMETER_NAMES[family] else ()
        return cls(family, bicop.rotation, parameters, bicop.npars, log_likelihood, bicop.to_json())

    @cached_property
    def _bicop(self) -> Any:
        return library().Bicop.from_json(self.document)

    @property
    def parameter_names(self) -> Sequence[str]:
        """In the order of `parameters`."""
        return _PARAMETER_NAMES[self.family]

    @property
    def on_bound(self) -> bool:
        """Whether `theta` or `rho`, which set the strength of the dependence, is the most that the family allows."""
        values = zip(self.parameter_names, self.parameters, self._bicop.parameters_upper_bounds.flat, strict=False)
        reached = (abs(value) > _NEAR_BOUND * high for name, value, high in values if name in ("theta", "rho"))
        return self.family != "bb8" and any(reached)

    def log_density(self, pair: Array) -> Array:
        """ln c(u, v) of each column."""
        return np.log(self._bicop.pdf(pair.T))

    def h_function(self, side: Side, value: Array, given: Array) -> Array:
        """The probability that the argument on `side` is at most `value`, given the other."""
        return clip((self._bicop.hfunc2, self._bicop.hfunc1)[side](_arguments(side, value, given)))

    def inverse_h_function(self, side: Side, probability: Array, given: Array) -> Array:
        """The inverse of `h_function` in its value."""
        return clip((self._bicop.hinv2, self._bicop.hinv1)[side](_arguments(side, probability, given)))

    def tau(self) -> float:
        """Kendall's τ."""
        return float(self._bicop.tau)

    def tails(self) -> tuple[float, float]:
        """The dependence when both fall, and when both rise. The density of `tll` is bounded, so it has none."""
        lower, upper = np.nan_to_num(self._bicop.taildep.diagonal()).tolist()
        return lower, upper

    def standard_errors(self, pair: Array) -> list[float | None]:
        """From the observed information. None for a parameter on its bound."""
        if not self.parameters:
            return []
        low, high = self._bicop.parameters_lower_bounds.ravel(), self._bicop.parameters_upper_bounds.ravel()

        def log_likelihood(point: Sequence[float]) -> float:
            return float(_bicop_of(self.family, self.rotation, np.clip(point, low, high)).loglik(pair.T))

        variances = covariance(log_likelihood, list(self.parameters), list(zip(low, high, strict=True))).diagonal()
        return [math.sqrt(variance) if variance > 0 else None for variance in variances]


Link = tuple[int, Side, PairCopula | VinecopulibPair]
"""An edge as one of its assets sees it: the other asset, the side that this one is on, and the pair copula."""


def vine_json(order: Sequence[tuple[int, Sequence[Link]]]) -> str:
    """What `Vinecop.from_json` reads. `order` has each asset with its links to earlier ones, lowest tree first.

    A column of the R-vine matrix holds an asset on the antidiagonal and its partners from the top, the last asset
    first. That asset is the first argument of the column's pair copulas. Variable k is the asset at position k − 1.
    """
    size = len(order)
    matrix = np.zeros((size, size), np.uint64, order="F")
    trees: list[list[Any]] = [[] for _ in order[-1][1]]
    for column, (asset, links) in enumerate(reversed(order)):
        matrix[size - 1 - column, column] = asset + 1
        for tree, (partner, side, pair) in enumerate(links):
            matrix[tree, column] = partner + 1
            if isinstance(pair, VinecopulibPair):
                bicop = library().Bicop.from_json(pair.document)
            else:
                bicop = _bicop_of(pair.family, pair.rotation, np.array(pair.parameters))
            trees[tree].append(bicop.flip() if side else bicop)
    return str(library().Vinecop.from_structure(matrix=matrix, pair_copulas=trees).to_json())


def _family(name: AnyPairFamily) -> Any:
    return getattr(library().BicopFamily, _INDEPENDENCE if name == "independence" else name)


def _bicop_of(family: AnyPairFamily, rotation: Rotation, parameters: Array) -> Any:
    return library().Bicop(_family(family), rotation, parameters[:, None]) if len(parameters) else library().Bicop()


def _arguments(side: Side, value: Array, given: Array) -> Array:
    """One row per point, with `value` in the column of `side`."""
    return np.array([given, value] if side else [value, given]).T

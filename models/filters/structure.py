"""Which terms a filter has, and where each parameter sits in its vector."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby
from string import digits
from typing import get_args

import numpy as np

from models.arrays import Array, Integers
from models.filters.arch_adapter import ArchDistribution, ArchProcess
from models.numerics.likelihood import Region, orthogonal_to
from models.specs import AnyVariance, Innovations, Variance

MIN_DF, MAX_DF = 2.05, 500.0
MIN_OMEGA = 1e-8  # of the scaled series
_MARGIN = 1e-6  # how far inside stationarity a fit stays


@dataclass(frozen=True)
class Structure:
    """Parameters run: mu, ar, ma, break, omega, alpha, gamma, beta, df, skew, nu.

    A variance of arch's has its own parameters in the place of omega to beta.

    The optimiser's point has them for the series divided by its scale, with 1/df in the place of df.
    """

    ar: tuple[int, ...]
    ma: tuple[int, ...]
    variance: AnyVariance
    arch: int
    garch: int
    innovations: Innovations
    has_break: bool = False

    @cached_property
    def names(self) -> list[str]:
        return _layout(self)[0]

    @cached_property
    def at(self) -> dict[str, slice]:
        """The place of each group of parameters; empty for a group that the filter lacks."""
        return _layout(self)[1]

    @cached_property
    def variance_at(self) -> slice:
        """The place of all the variance's parameters, between the mean's and the distribution's."""
        return slice(self.at["break"].stop, self.at["df"].start)

    @property
    def has_own_variance(self) -> bool:
        """Whether our kernels run the variance. Otherwise arch does."""
        return self.variance in get_args(Variance)

    @property
    def is_quadratic(self) -> bool:
        """Whether σ² = ω + Σα ε² + Σγ ε² 1(ε < 0) + Σβ σ²."""
        return self.has_own_variance and self.variance != "egarch"

    @property
    def needs_arch(self) -> bool:
        """Whether the likelihood takes its variance and distribution from arch."""
        return not self.has_own_variance or self.innovations == "ged"

    def power(self, parameters: Array) -> float:
        """The δ for which ω is in the units of σ^δ. It is 0 for EGARCH."""
        if self.has_own_variance:
            return 2 if self.is_quadratic else 0
        return _process(self).power(parameters[self.variance_at])

    @cached_property
    def lags(self) -> tuple[Integers, Integers]:
        return np.array(self.ar, np.int64), np.array(self.ma, np.int64)

    @property
    def memory(self) -> int:
        """The longest lag."""
        return max(*self.ar, *self.ma, self.arch, self.garch)

    @property
    def label(self) -> str:
        mean = f"AR{list(self.ar)} MA{list(self.ma)}"
        return f"{mean} {self.variance.upper()}({self.arch},{self.garch}) with {self.innovations} innovations"

    def parameters(self, point: Array, scale: float) -> Array:
        """The optimiser's point in the units of the returns."""
        values = point * self._units(point, scale)
        if self.variance == "egarch":
            values[self.at["omega"]] += (1 - point[self.at["beta"]].sum()) * 2 * np.log(scale)
        values[self.at["df"]] = 1 / point[self.at["df"]]
        return values

    def point(self, parameters: Array, scale: float) -> Array:
        """The inverse of `parameters`."""
        return self.parameters(parameters, 1 / scale)

    def jacobian(self, point: Array, scale: float) -> Array:
        """The derivative of `parameters`."""
        matrix = np.diag(self._units(point, scale))
        if self.variance == "egarch":
            matrix[self.at["omega"], self.at["beta"]] = -2 * np.log(scale)
        if "delta" in self.names:
            matrix[self.at["omega"], self.at["delta"]] = self.parameters(point, scale)[self.at["omega"]] * np.log(scale)
        matrix[self.at["df"], self.at["df"]] = -1 / point[self.at["df"]] ** 2
        return matrix

    def _units(self, point: Array, scale: float) -> Array:
        units = np.ones(len(self.names))
        units[self.at["mu"]] = units[self.at["break"]] = scale
        units[self.at["omega"]] = scale ** self.power(point)
        return units

    def persistence(self, parameters: Array) -> float:
        """Σα + Σγ/2 + Σβ; Σβ for EGARCH."""
        return float(_persistence_row(self) @ parameters)


@lru_cache(maxsize=512)
def _process(structure: Structure) -> ArchProcess:
    """For its names and limits only, since it is shared."""
    return ArchProcess(structure.variance, structure.arch, structure.garch)


def _nowhere() -> slice:
    return slice(0, 0)


@lru_cache(maxsize=512)
def _layout(structure: Structure) -> tuple[list[str], dict[str, slice]]:
    shocks = range(1, structure.arch + 1)
    variance: dict[str, Iterable[int | str]] = {
        "omega": [""],
        "alpha": shocks,
        "gamma": shocks if structure.variance in ("gjr", "egarch") else (),
        "beta": range(1, structure.garch + 1),
    }
    if not structure.has_own_variance:
        named = groupby(_process(structure).names, lambda name: name.rstrip(digits))
        variance = {group: [name.removeprefix(group) for name in own] for group, own in named}
    groups: dict[str, Iterable[int | str]] = {
        "mu": [""],
        "ar": structure.ar,
        "ma": structure.ma,
        "break": [""] * structure.has_break,
        **variance,
        "df": [""] * (structure.innovations in ("student", "skew_student")),
        "skew": [""] * (structure.innovations == "skew_student"),
        "nu": [""] * (structure.innovations == "ged"),
    }
    names: list[str] = []
    places: dict[str, slice] = defaultdict(_nowhere)
    for group, lags in groups.items():
        start = len(names)
        names += [f"{group}{lag}" for lag in lags]
        places[group] = slice(start, len(names))
    return names, places


@lru_cache(maxsize=512)
def _persistence_row(structure: Structure) -> Array:
    row = np.zeros(len(structure.names))
    row[structure.at["beta"]] = 1
    if structure.variance != "egarch":
        row[structure.at["alpha"]], row[structure.at["gamma"]] = 1, 0.5
    return row


@lru_cache(maxsize=512)
def constraints(structure: Structure) -> tuple[Region, list[str]]:
    """The linear constraints on the optimiser's point, and what it means when each binds."""
    unit = dict(zip(structure.names, np.eye(len(structure.names)), strict=True))
    found: list[tuple[Array, float, str]] = []
    for group, lags, sign in (("ar", structure.ar, -1), ("ma", structure.ma, 1)):
        if lags:  # the lag polynomial at 1 and at -1, and its last coefficient
            edges = [np.sum([sign * z**lag * unit[f"{group}{lag}"] for lag in lags], axis=0) for z in (1, -1)]
            last = unit[f"{group}{lags[-1]}"]
            found += [(row, 1e-3 - 1, f"an {group.upper()} root at the unit circle") for row in (*edges, last, -last)]
    if not structure.has_own_variance:
        found += _arch_constraints(structure, unit)
    elif structure.variance == "egarch":
        sizes = np.sum([row for name, row in unit.items() if name.startswith("alpha")], axis=0)
        found.append((sizes, 0.0, "the alphas sum to 0"))  # below it, large moves lower the volatility without end
        found += [(unit["beta1"], 0.0, "beta1 = 0")] if structure.garch else []
    else:
        found.append((unit["omega"], MIN_OMEGA, "omega near 0"))
        found += [(row, 0.0, f"{name} = 0") for name, row in unit.items() if name.startswith(("alpha", "beta"))]
    if structure.variance == "gjr":
        shocks = range(1, structure.arch + 1)
        found += [(unit[f"alpha{i}"] + unit[f"gamma{i}"], 0.0, f"alpha{i} + gamma{i} = 0") for i in shocks]
    persistence = _persistence_row(structure)
    if structure.has_own_variance and structure.variance != "igarch" and persistence.any():
        found.append((-persistence, _MARGIN - 1, "persistence = 1"))
    if "df" in unit:
        found += [(unit["df"], 1 / MAX_DF, f"df = {MAX_DF:g}"), (-unit["df"], -1 / MIN_DF, f"df = {MIN_DF:g}")]
    if "skew" in unit:
        found += [(sign * unit["skew"], -0.99, f"skew = {-0.99 * sign:g}") for sign in (1, -1)]
    if "nu" in unit:
        found += _between(unit, "nu", *ArchDistribution(structure.innovations).bounds[0])
    rows = np.array([row for row, _, _ in found]).reshape(-1, len(unit))
    moves = orthogonal_to(persistence[None]) if structure.variance == "igarch" else np.eye(len(unit))
    return Region(rows, np.array([floor for _, floor, _ in found]), moves), [meaning for _, _, meaning in found]


def _arch_constraints(structure: Structure, unit: dict[str, Array]) -> list[tuple[Array, float, str]]:
    """arch's bounds, and its constraints that join several parameters. ω stays above 0, so that σ does."""
    names, limits = structure.names[structure.variance_at], _process(structure).limits()
    found = [(unit["omega"], MIN_OMEGA, "omega near 0")] if "omega" in unit else []
    found += [each for name, ends in zip(names, limits.bounds, strict=True) for each in _between(unit, name, *ends)]
    for row, floor in zip(limits.rows, limits.floors, strict=True):
        if len(joined := [name for name, weight in zip(names, row, strict=True) if weight]) > 1:
            found.append((row @ [unit[name] for name in names], floor, f"the joint limit of {', '.join(joined)}"))
    return found


def _between(unit: dict[str, Array], name: str, low: float, high: float) -> list[tuple[Array, float, str]]:
    return [(unit[name], low, f"{name} = {low:g}"), (-unit[name], -high, f"{name} = {high:g}")]

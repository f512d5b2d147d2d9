"""Assets that repeat or mirror one another. They have no joint density, so the copula is fitted to one of each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from models.arrays import Array
from models.copulas.incomplete.stages import unknown_pairs
from models.copulas.interface import Copula, Given, clip, shared_days
from models.copulas.kinds import DistinctCopula
from models.copulas.summary import CopulaParameters, CopulaSummary, Matrix
from models.copulas.summary_parts import independence_tests, tail_matrices
from models.errors import InputError
from models.notes import Note, info, name_some
from models.numerics.draws import Draws

_TOLERANCE = 3e-4
"""The root mean square gap between two assets' uniforms below which they are one series."""
_FIRST_LOOK = 32


@dataclass(frozen=True)
class DuplicateSeries:
    """Which distinct series each asset follows. Series are numbered in the order of their first assets."""

    source: tuple[int, ...]
    mirrored: tuple[bool, ...]

    @property
    def leaders(self) -> list[int]:
        """The first asset of each series."""
        return np.unique(self.source, return_index=True)[1].tolist()

    def distinct(self, uniforms: Array) -> Array:
        """One row per series: its first asset's uniforms, with the gaps filled from its other assets."""
        rows = uniforms[self.leaders]
        for own, series, mirrored in zip(uniforms, self.source, self.mirrored, strict=True):
            np.copyto(rows[series], 1 - own if mirrored else own, where=np.isnan(rows[series]))
        return rows

    def notes(self, assets: Sequence[str]) -> tuple[Note, ...]:
        """Say which asset repeats or mirrors which."""
        leaders = self.leaders
        links = [
            f"{asset} {'mirrors' if mirrored else 'repeats'} {assets[leaders[series]]}"
            for place, (asset, series, mirrored) in enumerate(zip(assets, self.source, self.mirrored, strict=True))
            if place != leaders[series]
        ]
        message = (
            f"{name_some(links, 40)}. The copula is fitted to one of each; the other follows it in every scenario."
        )
        repeated = [asset for asset, series in zip(assets, self.source, strict=True) if self.source.count(series) > 1]
        return (info("identical_series", message, repeated),)


def _differ_at_once(uniforms: Array) -> bool:
    """Whether a few days already put every pair further apart than one series may be over all days."""
    sizes = np.abs(uniforms[:, -_FIRST_LOOK:] - 0.5)
    products = sizes @ sizes.T
    gaps = products.diagonal() + products.diagonal()[:, None] - 2 * products
    return int(np.count_nonzero(gaps > _TOLERANCE**2 * uniforms.shape[1])) == gaps.size - len(gaps)


def find_duplicates(uniforms: Array) -> DuplicateSeries | None:
    """The assets that agree, or mirror each other, on the days they share. None when all assets are distinct."""
    if _differ_at_once(uniforms):
        return None
    missing = np.isnan(uniforms)
    centred = np.where(missing, 0.0, uniforms - 0.5)
    products = centred @ centred.T
    squares = centred**2 @ ~missing.T if missing.any() else products.diagonal()[:, None]
    same = squares + squares.T - 2 * np.abs(products) < _TOLERANCE**2 * shared_days(uniforms)
    same &= ~unknown_pairs(uniforms)
    if same.sum() == len(same):
        return None
    leaders: list[int] = []
    source, mirrored = [], []
    for asset in range(len(same)):
        if not same[asset, leaders].any():
            leaders.append(asset)
        source.append(int(same[asset, leaders].argmax()))
        mirrored.append(bool(products[asset, leaders[source[-1]]] < 0))
    return DuplicateSeries(tuple(source), tuple(mirrored))


@dataclass(frozen=True, eq=False, kw_only=True)
class CopulaWithDuplicates(Copula):
    """A copula of the distinct series, whose uniforms u the other assets take as u or 1 − u."""

    kind: Literal["twinned"] = "twinned"
    distinct: DistinctCopula
    twins: DuplicateSeries

    @property
    def dynamic(self) -> bool:
        return self.distinct.dynamic

    @property
    def parameter_count(self) -> int:
        return self.distinct.parameter_count

    def draw(self, draws: Draws, given: Given) -> Array:
        return self._spread(self.distinct.draw(draws, self._of_series(given)))

    def path(self, draws: Draws, given: Given) -> Iterator[Array]:
        return map(self._spread, self.distinct.path(draws, self._of_series(given)))

    def advance(self, uniforms: Array) -> Self:
        return replace(self, distinct=self.distinct.advance(self.twins.distinct(uniforms))) if self.dynamic else self

    def path_notes(self, horizon: int) -> tuple[Note, ...]:
        return self.distinct.path_notes(horizon)

    def describe(self, uniforms: Array, assets: Sequence[str]) -> CopulaSummary:
        """The summary of the distinct series, with a row and a column for every asset."""
        leaders = self.twins.leaders
        summary = self.distinct.describe(self.twins.distinct(uniforms), [assets[leader] for leader in leaders])
        tau = self._signed(summary.kendall_tau)
        errors = summary.standard_errors
        if errors.correlation:
            errors = errors.model_copy(update={"correlation": self._widened(errors.correlation).tolist()})
        update = {
            "kendall_tau": tau.tolist(),
            "independence_tests": independence_tests(tau, shared_days(uniforms)),
            "standard_errors": errors,
        }
        return self._with_parameters(summary.model_copy(update=update), summary.parameters)

    def moved(self, summary: CopulaSummary) -> CopulaSummary:
        if not self.dynamic:
            return summary
        moved = self.distinct.moved(summary)
        return self._with_parameters(moved, moved.parameters)

    def _with_parameters(self, summary: CopulaSummary, parameters: CopulaParameters) -> CopulaSummary:
        """Widen the parameters and the tail dependence from the distinct series to all assets."""
        matrices = {"correlation": parameters.correlation, "next_correlation": parameters.next_correlation}
        widened = {name: self._signed(matrix).tolist() for name, matrix in matrices.items() if matrix}
        lower, upper = self._widened(summary.tail_dependence.lower), self._widened(summary.tail_dependence.upper)
        mirrored = np.array(self.twins.mirrored)
        lower, upper = np.where(mirrored, upper, lower), np.where(mirrored, lower, upper)
        opposed = mirrored[:, None] != mirrored
        lower[opposed] = upper[opposed] = np.nan
        return summary.model_copy(
            update={"parameters": parameters.model_copy(update=widened), "tail_dependence": tail_matrices(lower, upper)}
        )

    def _widened(self, matrix: Sequence[Sequence[float | None]]) -> Array:
        return np.array(matrix, dtype=np.float64)[np.ix_(self.twins.source, self.twins.source)]

    def _signed(self, matrix: Matrix) -> Array:
        signs = np.where(self.twins.mirrored, -1.0, 1.0)
        return self._widened(matrix) * np.outer(signs, signs)

    def _spread(self, uniforms: Array) -> Array:
        spread, mirrored = uniforms[list(self.twins.source)], np.array(self.twins.mirrored)
        spread[mirrored] = clip(1 - spread[mirrored])
        return spread

    def _of_series(self, given: Given) -> Given:
        held: dict[int, float] = {}
        for asset, value in sorted(given.items()):
            value = 1 - value if self.twins.mirrored[asset] else value
            if abs(held.setdefault(self.twins.source[asset], value) - value) > 0.01 * min(value, 1 - value):
                raise InputError(
                    "stress_conflict",
                    "The stress gives different shocks to assets that repeat or mirror one another (see the model's "
                    "identical_series note): fix only one of them.",
                )
        return held

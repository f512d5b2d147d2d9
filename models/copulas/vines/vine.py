"""A fitted regular vine."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from models.arrays import Array
from models.copulas.incomplete.estimation import complete_uniforms
from models.copulas.interface import Copula, Given, clip, hold
from models.copulas.summary import CopulaParameters, CopulaSummary, EdgeTails, VineEdge
from models.copulas.summary_parts import summarise, tail_matrices
from models.copulas.vines.edge import SIDES, Edge, Key, Tree, first_level, inputs, next_level
from models.copulas.vines.vinecopulib import Link, vine_json
from models.errors import InputError
from models.notes import name_some
from models.numerics.draws import Draws

_WORKING_VALUES = 16_000_000

Order = list[tuple[int, list[Edge]]]
"""The assets in the order of drawing, each with the edges, lowest tree first, that tie it to the earlier ones."""


@dataclass(frozen=True, eq=False, kw_only=True)
class VineCopula(Copula):
    """A density that is the product of its edges' pair copulas (Aas, Czado, Frigessi and Bakken 2009)."""

    kind: Literal["vine"] = "vine"
    structure: Literal["r", "c", "d"]
    assets: tuple[str, ...]
    trees: tuple[Tree, ...]
    """Fewer than the assets less one when truncated."""

    @property
    def parameter_count(self) -> int:
        return round(sum(edge.copula.parameter_count for tree in self.trees for edge in tree))

    def log_density(self, uniforms: Array) -> Array:
        """ln c(u) of each day: the sum of the pair copulas' log densities."""
        return sum((edge.copula.log_density(data) for edge, data in self._walk(uniforms)), np.zeros(uniforms.shape[1]))

    def draw(self, draws: Draws, given: Given) -> Array:
        """The inverse Rosenblatt transform. Given assets come first, so they must form a vine of their own."""
        order = self._order(given) if given else self._free_order
        points = draws.uniforms(len(self.assets))
        uniforms = np.empty_like(points)
        width = min(8192, max(256, _WORKING_VALUES // len(self._inputs)))
        for start in range(0, draws.count, width):
            columns = slice(start, start + width)
            self._invert(order, given, points[:, columns], uniforms[:, columns])
        return hold(uniforms, given)

    def _invert(self, order: Order, given: Given, points: Array, uniforms: Array) -> None:
        known: dict[Key, Array] = {}
        coordinates = iter(points)
        for asset, edges in order:
            sides = [(edge, *SIDES[edge.pair.index(asset)]) for edge in edges]
            if asset in given:
                known[asset, ()] = clip(np.full(points.shape[1], given[asset]))
            else:
                value = known[edges[-1].output(sides[-1][1]) if edges else (asset, ())] = next(coordinates)
                for edge, own, other in reversed(sides):
                    value = known[edge.input(own)] = edge.copula.inverse_h_function(
                        own, value, known[edge.input(other)]
                    )
            uniforms[asset] = known[asset, ()]
            for edge in edges:
                for side, other in SIDES:
                    if (key := edge.output(side)) in self._inputs and key not in known:
                        known[key] = edge.copula.h_function(side, known[edge.input(side)], known[edge.input(other)])

    @cached_property
    def _inputs(self) -> set[Key]:
        return inputs(self.trees)

    @cached_property
    def _free_order(self) -> Order:
        return self._order(())

    def _order(self, given: Collection[int]) -> Order:
        """Peel off, last first, assets that condition no edge and have one edge in each tree that is left."""
        edges: dict[int, list[Edge]] = {asset: [] for asset in range(len(self.assets))}
        conditioning: Counter[int] = Counter()
        for edge in (edge for tree in self.trees for edge in tree):
            conditioning.update(edge.given)
            for asset in edge.pair:
                edges[asset].append(edge)
        # The best-connected assets are peeled last, so they take the best-spread Sobol coordinates.
        left = sorted(edges, key=lambda asset: (asset in given, conditioning[asset], -asset))
        order = []
        while left:
            depth = min(len(self.trees), len(left) - 1)
            asset = next(asset for asset in left if not conditioning[asset] and len(edges[asset]) == depth)
            if asset in given and len(left) > len(given):
                raise self._refusal(given)
            left.remove(asset)
            order.append((asset, edges[asset]))
            for edge in edges[asset]:
                conditioning.subtract(edge.given)
                partner = sum(edge.pair) - asset
                edges[partner] = [other for other in edges[partner] if other is not edge]
        return order[::-1]

    def _refusal(self, given: Collection[int]) -> InputError:
        groups = [{*edge.pair, *edge.given} for edge in self.trees[min(len(given) - 1, len(self.trees)) - 1]]
        groups.sort(key=lambda group: -len(group.intersection(given)))
        offers = ["{" + ", ".join(self.assets[asset] for asset in sorted(group)) + "}" for group in groups]
        return InputError(
            "stress_unsupported",
            f"This vine cannot be conditioned on {name_some([self.assets[asset] for asset in given])} together. Fix "
            f"any one asset, or the pair and given assets of one edge, such as {name_some(offers, 4)}. The student "
            "family takes any set.",
        )

    def describe(self, uniforms: Array, assets: Sequence[str]) -> CopulaSummary:
        """Every edge, and the tail dependence of the pairs in the first tree."""
        tails = np.full((2, len(assets), len(assets)), np.nan)
        for edge in self.trees[0]:
            first, second = edge.pair
            tails[:, first, second] = tails[:, second, first] = edge.copula.tails()
        return summarise(
            self,
            uniforms,
            family="vine",
            parameters=CopulaParameters(),
            standard_errors=CopulaParameters(),
            tail_dependence=tail_matrices(*tails),
            structure=self.structure,
            truncation=len(self.trees),
            edges=[_described(edge, data, assets) for edge, data in self._walk(complete_uniforms(uniforms))],
        )

    def to_vinecopulib(self) -> str:
        """The JSON that pyvinecopulib's `Vinecop.from_json` reads, with variables in the order of the assets."""
        return vine_json([(asset, [_link(edge, asset) for edge in edges]) for asset, edges in self._free_order])

    def _walk(self, uniforms: Array) -> Iterator[tuple[Edge, Array]]:
        """Each edge with its two rows of conditional uniforms."""
        level = first_level(clip(uniforms))
        for tree in self.trees:
            yield from ((edge, edge.data(level)) for edge in tree)
            level = next_level(tree, level, self._inputs)


def _link(edge: Edge, asset: int) -> Link:
    own, other = SIDES[edge.pair.index(asset)]
    return edge.pair[other], own, edge.copula


def _described(edge: Edge, data: Array, assets: Sequence[str]) -> VineEdge:
    copula = edge.copula
    names = copula.parameter_names
    lower, upper = copula.tails()
    return VineEdge(
        tree=len(edge.given) + 1,
        pair=(assets[edge.pair[0]], assets[edge.pair[1]]),
        given=[assets[asset] for asset in edge.given],
        family=copula.family,
        rotation=copula.rotation,
        parameters=dict(zip(names, copula.parameters, strict=True)),
        standard_errors=dict(zip(names, copula.standard_errors(data), strict=True)),
        tau=copula.tau(),
        tail_dependence=EdgeTails(lower=lower, upper=upper),
        log_likelihood=copula.log_likelihood,
    )

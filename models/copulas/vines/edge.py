"""The edges of a vine, and the conditional uniforms that pass from one tree to the next."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from models.arrays import Array
from models.copulas.vines.pair import PairCopula, Side

Key = tuple[int, tuple[int, ...]]
"""An asset and, ascending, those it is conditioned on: it names the uniforms F(asset | others)."""


@dataclass(frozen=True)
class Edge:
    """The copula of two assets, conditional on as many others as there are trees before it. Assets are positions."""

    pair: tuple[int, int]
    given: tuple[int, ...]
    copula: PairCopula

    def input(self, side: Side) -> Key:
        return self.pair[side], self.given

    def output(self, side: Side) -> Key:
        return self.pair[side], tuple(sorted((*self.given, self.pair[1 - side])))

    def data(self, level: Mapping[Key, Array]) -> Array:
        return np.array([level[self.input(0)], level[self.input(1)]])


Tree = tuple[Edge, ...]


def first_level(uniforms: Array) -> dict[Key, Array]:
    return {(asset, ()): row for asset, row in enumerate(uniforms)}


def next_level(tree: Tree, level: Mapping[Key, Array], needed: Iterable[Key]) -> dict[Key, Array]:
    """The `needed` outputs of a tree whose inputs are in `level`."""
    wanted, following = set(needed), {}
    for edge in tree:
        for side, other in SIDES:
            if (key := edge.output(side)) in wanted:
                following[key] = edge.copula.h_function(side, level[edge.input(side)], level[edge.input(other)])
    return following


def inputs(trees: Iterable[Tree]) -> set[Key]:
    return {edge.input(side) for tree in trees for edge in tree for side, _ in SIDES}


SIDES: tuple[tuple[Side, Side], ...] = ((0, 1), (1, 0))

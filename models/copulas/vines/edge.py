"""The edges of a vine, and the conditional uniforms that pass from one tree to the next."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from models.arrays import Array
from models.copulas.vines.pair import PairCopula, Side
from models.copulas.vines.vinecopulib import VinecopulibPair

AnyPair = Annotated[VinecopulibPair | PairCopula, Field(union_mode="left_to_right")]
"""A stored pair copula is pyvinecopulib's if it has that library's document."""
Key = tuple[int, tuple[int, ...]]
"""An asset and, ascending, those it is conditioned on: it names the uniforms F(asset | others)."""


@dataclass(frozen=True)
class Edge:
    """The copula of two assets, conditional on as many others as there are trees before it. Assets are positions."""

    pair: tuple[int, int]
    given: tuple[int, ...]
    copula: AnyPair

    def input(self, side: Side) -> Key:
        """The name of F(asset | given) for the asset on this side."""
        return self.pair[side], self.given

    def output(self, side: Side) -> Key:
        """The name of F(asset | given and the other asset), which the next tree takes."""
        return self.pair[side], tuple(sorted((*self.given, self.pair[1 - side])))

    def data(self, level: Mapping[Key, Array]) -> Array:
        """The edge's two rows of conditional uniforms."""
        return np.array([level[self.input(0)], level[self.input(1)]])


Tree = tuple[Edge, ...]


def first_level(uniforms: Array) -> dict[Key, Array]:
    """The inputs of the first tree: each asset's uniforms, conditional on nothing."""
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
    """The names of all the conditional uniforms that these trees take."""
    return {edge.input(side) for tree in trees for edge in tree for side, _ in SIDES}


SIDES: tuple[tuple[Side, Side], ...] = ((0, 1), (1, 0))

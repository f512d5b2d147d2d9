"""Choosing and fitting a vine tree by tree (Dißmann, Brechmann, Czado and Kurowicka 2013)."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from models.arrays import Array
from models.copulas.interface import CopulaFitContext
from models.copulas.vines.edge import SIDES, AnyPair, Edge, Key, Tree, first_level, inputs, next_level
from models.copulas.vines.families import FAMILIES
from models.copulas.vines.pair import select_pair
from models.copulas.vines.spanning import SPANNING
from models.copulas.vines.truncation import KeptVolatility, edge_count, is_automatic, most_trees
from models.copulas.vines.vine import VineCopula
from models.copulas.vines.vinecopulib import VinecopulibPair, needs_vinecopulib
from models.diagnostics.kendall import kendall_matrix
from models.notes import Note, info, name_some


def fit_vine(task: CopulaFitContext) -> VineCopula:
    """Automatic truncation stops at the first tree that does not lower the BIC, once the common volatility is kept."""
    size = len(task.assets)
    kept = task.previous.trees if isinstance(task.previous, VineCopula) and not task.reselect else None
    automatic = is_automatic(task.spec, size)
    most = len(kept) if kept else most_trees(task.spec, size, task.days)
    volatility = KeptVolatility(task.uniforms)
    trees: list[Tree] = []
    for tree in _refitted(task, kept) if kept else _selected(task, most):
        if automatic and not kept and trees and volatility.enough and not _lowers_bic(tree, task.days):
            break
        trees.append(tree)
        volatility.add(tree)
    return VineCopula(
        structure=task.spec.structure,
        assets=tuple(task.assets),
        trees=tuple(trees),
        log_likelihood=sum(edge.copula.log_likelihood for tree in trees for edge in tree),
        notes=_bound_notes(trees, task) + volatility.notes(len(trees), automatic),
    )


def _selected(task: CopulaFitContext, most: int) -> Iterator[Tree]:
    level, done, total = first_level(task.uniforms), 0, edge_count(len(task.assets), most)
    for depth in range(1, most + 1):
        edges = []
        for (first, given), (second, _), tau in _links(level, task.spec.structure):
            task.progress(done / total)
            data = np.array([level[first, given], level[second, given]])
            edges.append(Edge((first, second), given, _selected_pair(task, data, tau)))
            done += 1
        yield (tree := tuple(edges))
        if depth < most:
            level = next_level(tree, level, (edge.output(side) for edge in tree for side, _ in SIDES))


def _selected_pair(task: CopulaFitContext, data: Array, tau: float) -> AnyPair:
    families = task.spec.families or FAMILIES
    if needs_vinecopulib(task.spec):
        return VinecopulibPair.select(data, families, task.spec.criterion)
    return select_pair(data, tau, families, 1.0 if task.spec.criterion == "aic" else math.log(task.days) / 2)


def _links(level: Mapping[Key, Array], structure: str) -> Iterator[tuple[Key, Key, float]]:
    """The next tree's pairs and their τ.

    Only uniforms conditioned on the same assets may be joined. Those groups meet in single nodes and form no cycle,
    so the heaviest tree of the whole is the union of the groups' heaviest trees.
    """
    groups: dict[tuple[int, ...], list[Key]] = {}
    for key in sorted(level):
        groups.setdefault(key[1], []).append(key)
    for keys in groups.values():
        if len(keys) > 1:
            tau = kendall_matrix(np.array([level[key] for key in keys]))
            for i, j in SPANNING[structure](np.abs(tau)):
                yield keys[min(i, j)], keys[max(i, j)], float(tau[i, j])


def _refitted(task: CopulaFitContext, trees: tuple[Tree, ...]) -> Iterator[Tree]:
    level, done, total = first_level(task.uniforms), 0, sum(map(len, trees))
    for depth, before in enumerate(trees, 1):
        edges = []
        for edge in before:
            task.progress(done / total)
            edges.append(replace(edge, copula=edge.copula.refit(edge.data(level))))
            done += 1
        yield (tree := tuple(edges))
        level = next_level(tree, level, inputs(trees[depth : depth + 1]))


def _lowers_bic(tree: Tree, days: int) -> bool:
    return sum(2 * edge.copula.log_likelihood - math.log(days) * edge.copula.parameter_count for edge in tree) > 0


def _bound_notes(trees: list[Tree], task: CopulaFitContext) -> tuple[Note, ...]:
    """Name the pairs that are more dependent than their family allows."""
    pairs = [[task.assets[asset] for asset in edge.pair] for tree in trees for edge in tree if edge.copula.on_bound]
    names = name_some(["/".join(pair) for pair in pairs])
    message = f"The pairs {names} are more dependent than their copulas can express."
    return (
        (info("copula_on_bound", message, dict.fromkeys(asset for pair in pairs for asset in pair)),) if pairs else ()
    )

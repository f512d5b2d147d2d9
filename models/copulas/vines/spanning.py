"""The heaviest spanning tree, star and path of a complete graph, from its matrix of weights."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from models.arrays import Array

Links = list[tuple[int, int]]
_MOST_FOR_EXACT_PATH = 14


def maximum_spanning_tree(weights: Array) -> Links:
    """Prim's algorithm."""
    outside = np.ones(len(weights), dtype=bool)
    outside[0] = False
    best, nearest, links = weights[0].copy(), np.zeros(len(weights), dtype=int), []
    while outside.any():
        node = int(np.where(outside, best, -np.inf).argmax())
        links.append((int(nearest[node]), node))
        outside[node] = False
        closer = weights[node] > best
        best[closer], nearest[closer] = weights[node, closer], node
    return links


def maximum_spanning_star(weights: Array) -> Links:
    """The star with the largest sum of weights, which is a tree of a C-vine."""
    root = int((weights.sum(axis=1) - weights.diagonal()).argmax())
    return [(root, node) for node in range(len(weights)) if node != root]


def maximum_spanning_path(weights: Array) -> Links:
    """Exact up to 14 nodes; beyond, the best of several greedy paths improved by reversing stretches (2-opt)."""
    size = len(weights)
    if size <= _MOST_FOR_EXACT_PATH:
        return list(pairwise(_exact_path(weights)))
    paths = [_improved(_greedy_path(weights, start), weights) for start in range(0, size, max(1, size // 8))]
    return list(pairwise(max(paths, key=lambda path: weights[path[:-1], path[1:]].sum())))


SPANNING: dict[str, Callable[[Array], Links]] = {
    "r": maximum_spanning_tree,
    "c": maximum_spanning_star,
    "d": maximum_spanning_path,
}


def _exact_path(weights: Array) -> list[int]:
    """Held and Karp (1962): best[set, node] is the heaviest path through a set that ends at the node."""
    size = len(weights)
    sets, nodes = np.arange(1 << size), np.arange(size)
    best = np.full((1 << size, size), -np.inf)
    best[1 << nodes, nodes] = 0
    for count in range(2, size + 1):
        layer = sets[np.bitwise_count(sets) == count]
        for node in range(size):
            holding = layer[layer >> node & 1 == 1]
            best[holding, node] = (best[holding ^ 1 << node] + weights[node]).max(axis=1)
    left, path = (1 << size) - 1, [int(best[-1].argmax())]
    while left := left ^ 1 << path[-1]:
        path.append(int((best[left] + weights[path[-1]]).argmax()))
    return path


def _greedy_path(weights: Array, start: int) -> list[int]:
    path, outside = [start], np.ones(len(weights), dtype=bool)
    while len(path) < len(weights):
        outside[path[-1]] = False
        path.append(int(np.where(outside, weights[path[-1]], -np.inf).argmax()))
    return path


def _improved(path: list[int], weights: Array) -> list[int]:
    """A weightless extra node closes the path into a tour, so that its ends can change too."""
    padded, tour = np.pad(weights, (0, 1)), np.array([len(path), *path])
    while True:
        after = np.roll(tour, -1)
        present = padded[tour, after]
        gains = np.triu(padded[np.ix_(tour, tour)] + padded[np.ix_(after, after)] - present[:, None] - present, 2)
        i, j = divmod(int(gains.argmax()), len(tour))
        if gains[i, j] < 1e-12:
            return tour[1:].tolist()
        tour[i + 1 : j + 1] = tour[j:i:-1]

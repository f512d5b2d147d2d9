"""The random numbers of a simulation: scrambled Sobol points in independent blocks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import qmc

from models.arrays import Array, Integers
from models.cache import ByteCache
from models.numerics.compiled import kernel
from models.numerics.student import student_quantile

SCRAMBLINGS = 8
"""Independent blocks of a simulation. Their spread gives its standard error."""
_BITS = 30
"""Of each Sobol coordinate."""
_BATCH_VALUES = 4_000_000
"""The values drawn at a time, which bounds working memory."""
_points: ByteCache[Array] = ByteCache(48 << 20)


def block_edges(scenarios: int) -> Integers:
    """Where each scrambling's scenarios start, and where the last ends."""
    return np.arange(SCRAMBLINGS + 1) * scenarios // SCRAMBLINGS


@dataclass(frozen=True)
class Draws:
    """Some of the blocks of one simulation. A block's numbers do not depend on which others are drawn with it.

    Arrays have one row per dimension and one column per scenario. They are shared: never write to them.
    """

    seed: int
    scenarios: int
    blocks: range = range(SCRAMBLINGS)

    @property
    def columns(self) -> slice:
        """These blocks' place among all the scenarios."""
        return slice(
            self.blocks.start * self.scenarios // SCRAMBLINGS, self.blocks.stop * self.scenarios // SCRAMBLINGS
        )

    @property
    def count(self) -> int:
        """The number of scenarios in these blocks."""
        return self.columns.stop - self.columns.start

    def batches(self, values_per_scenario: int) -> Iterator["Draws"]:
        """The blocks in as few groups as keep working memory small."""
        step = max(1, _BATCH_VALUES * SCRAMBLINGS // (self.scenarios * values_per_scenario))
        for first in self.blocks[::step]:
            yield replace(self, blocks=range(first, min(first + step, self.blocks.stop)))

    def uniforms(self, dimensions: int) -> Array:
        """Points strictly inside the unit cube. The first rows are the most evenly spread."""
        key = (self, "uniform", dimensions)
        if (points := _points.get(key)) is None:
            points = np.empty((dimensions, self.count))
            for block, columns in self._places():
                engine = qmc.Sobol(dimensions, bits=_BITS, rng=np.random.default_rng([self.seed, block]))
                _fill_sobol(_landmarks(engine, columns.stop - columns.start), points, columns.start, columns.stop)
            _points.put(key, points, points.nbytes)
        return points

    def normals(self, dimensions: int) -> Array:
        """The standard normal quantiles of `uniforms(dimensions)`."""
        key = (self, "normal", dimensions)
        if (points := _points.get(key)) is None:
            points = student_quantile(self.uniforms(dimensions), math.inf)
            _points.put(key, points, points.nbytes)
        return points

    def shuffle(self, day: int) -> Integers:
        """The column that each path takes on a day, counted from 0.

        Later days reuse the first day's points in a fresh order within each block (Latin supercube sampling,
        Owen 1998), so days are independent and so are blocks.
        """
        order = np.arange(self.count)
        if day:
            for block, columns in self._places():
                np.random.default_rng([self.seed, block, day]).shuffle(order[columns])
        return order

    def _places(self) -> Iterator[tuple[int, slice]]:
        edges = block_edges(self.scenarios) - self.columns.start
        return ((block, slice(int(edges[block]), int(edges[block + 1]))) for block in self.blocks)


def _landmarks(engine: qmc.Sobol, count: int) -> Integers:
    """The points numbered 0, 1, 3, 7, … that span a new engine's first `count`, as integers, one column each."""
    points = [engine.random(1)[0]]
    for level in range((count - 1).bit_length()):
        points.append(engine.fast_forward(2**level - 1).random(1)[0])
    return (np.column_stack(points) * 2**_BITS).astype(np.int64)


@kernel
def _fill_sobol(landmarks: Integers, points: Array, start: int, stop: int) -> None:
    """The engine's own points, half a step off its grid, written a dimension at a time rather than transposed.

    Points come in Gray-code order (Antonov and Saleev 1979). So each run of 2ᵏ points after the first 2ᵏ repeats
    those backwards, XOR the bits in which points 0 and 2ᵏ⁺¹ − 1 differ.
    """
    bits = np.empty(1 << (landmarks.shape[1] - 1), np.int32)
    for dimension in range(len(points)):
        own, row = landmarks[dimension], points[dimension, start:stop]
        bits[0] = own[0]
        for level in range(len(own) - 1):
            direction, backwards, run = own[level + 1] ^ own[0], bits[: 1 << level][::-1], bits[1 << level :]
            for i in range(len(backwards)):
                run[i] = backwards[i] ^ direction
        for i in range(len(row)):
            row[i] = (bits[i] + 0.5) * 2.0**-_BITS

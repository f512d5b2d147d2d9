"""Positions whose gain is a polynomial of degree two, or less, in the move of one factor."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from models.arrays import Array, Integers
from models.numerics.compiled import vector_kernel
from models.portfolios.instruments.interface import Derivatives, Priced, Span


@dataclass(frozen=True, eq=False)
class Quadratic(Priced):
    """gain = slope·m + ½·curvature·m², for the move m of the position's factor."""

    curvatures: Array

    @classmethod
    def of(cls, values: Array, rows: Integers, slopes: Array, curvatures: Array | None = None) -> Self:
        """Each argument has one entry per position. Without `curvatures` the positions are linear."""
        derivatives = Derivatives(np.arange(len(rows)), rows, slopes)
        return cls(values, derivatives, np.zeros(len(rows)) if curvatures is None else curvatures)

    def gains(self, moves: Array, span: Span, members: Integers) -> Array:
        return _gains(moves, span, members, self.derivatives.rows, self.derivatives.slopes, self.curvatures)


@vector_kernel
def _gains(moves: Array, span: Span, members: Integers, rows: Integers, slopes: Array, curvatures: Array) -> Array:
    gains = np.empty((len(members), span[1] - span[0]))
    for place, member in enumerate(members):
        own, move, slope, half = (
            gains[place],
            moves[rows[member], span[0] : span[1]],
            slopes[member],
            curvatures[member] / 2,
        )
        for scenario in range(len(move)):
            own[scenario] = move[scenario] * (slope + half * move[scenario])
    return gains

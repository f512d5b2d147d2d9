"""The one place that turns a factor's levels into changes, and changes back into levels.

| | Most factors | Factors that may be zero or below |
| A *level* is the quote. | P > 0 | any x |
| A *change* is what models fit. Changes add up over time. | ln(P₁/P₀) | x₁ - x₀ |
| A *move* is what scenarios hold and books are valued on. | P₁/P₀ - 1 | x₁ - x₀ |
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from models.arrays import Array


@dataclass(frozen=True)
class ReturnConvention:
    """Which factors change by log returns and which by differences. Every array has one row per factor."""

    differenced: tuple[int, ...] = ()
    """The rows of the factors that change by differences, in their quoted units."""

    def impossible(self, levels: Array) -> NDArray[np.bool_]:
        """The levels from which no change can be taken: a log return needs a level above zero."""
        found = levels <= 0
        found[self._rows] = False
        return found

    def accumulated(self, levels: Array) -> Array:
        """The levels on the scale where changes are differences: ln P, or x itself."""
        return self._where_relative(np.log, levels)

    def changes_between(self, levels: Array) -> Array:
        """The change from each column of levels to the next."""
        return np.diff(self.accumulated(levels), axis=1)

    def to_moves(self, changes: Array, out: Array | None = None) -> Array:
        """exp(r) - 1 of a log return r. `out` may be `changes` itself."""
        return self._where_relative(np.expm1, changes, out)

    def to_changes(self, moves: Array) -> Array:
        """ln(1 + R) of a simple return R."""
        return self._where_relative(np.log1p, moves)

    def change_of(self, factor: int, move: float) -> float:
        """`to_changes` for one move of one factor."""
        return move if factor in self.differenced else math.log1p(move)

    def per_move(self, levels: Array) -> Array:
        """What a move of 1 adds to each level: P for a simple return, and 1 for a difference."""
        slopes = np.array(levels)
        slopes[self._rows] = 1
        return slopes

    def levels_after(self, levels: Array, moves: Array) -> Array:
        """P(1 + R) or x + Δx, from one level per factor and one column of moves per scenario."""
        return levels[:, None] + self.per_move(levels)[:, None] * moves

    def compounded(self, moves: Array, changes: Array) -> Array:
        """Each column of moves, followed by one further change per factor."""
        further = self.to_moves(changes)
        total = moves * self.per_move(1 + further)[:, None]
        total += further[:, None]
        return total

    @property
    def _rows(self) -> list[int]:
        return list(self.differenced)

    def _where_relative(self, function: np.ufunc, values: Array, out: Array | None = None) -> Array:
        if not self.differenced:
            return function(values, out=out)
        kept = values[self._rows]
        with np.errstate(all="ignore"):
            found = function(values, out=out)
        found[self._rows] = kept
        return found


LOG_RETURNS = ReturnConvention()

"""Positions that are ready to be revalued, and the two general ways to make them: a polynomial, or any `Pricer`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Protocol, Self

import numpy as np

from models.arrays import Array, Integers
from models.portfolios.market import Market, Scenarios, Span

_BUMP = 1e-6
"""A hundredth of a basis point of a rate, or that share of a price."""
_BUMPED_AT_ONCE = 64


class Derivatives(NamedTuple):
    """First derivatives as the entries of a sparse matrix. Repeated entries add up, and a zero marks dependence."""

    positions: Integers
    rows: Integers
    """The factors."""
    slopes: Array
    """The gain from a move of 1."""

    @classmethod
    def joined(cls, parts: Iterable["Derivatives"]) -> "Derivatives":
        """All the entries of these parts, of which there may be none."""
        none = (np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        return cls(*map(np.concatenate, zip(none, *parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Priced(ABC):
    """Some positions of one type, ready to be revalued. Each is in its own currency."""

    values: Array
    derivatives: Derivatives
    notionals: Array | None = field(default=None, kw_only=True)
    """For derivatives: the value of what each is written on."""
    scenarios_at_once: int = field(default=2048, kw_only=True)
    """So many stay in the processor's cache."""

    @abstractmethod
    def gains(self, moves: Array, span: Span, members: Integers) -> Array:
        """The change in the value of these positions, one row each, in the `span` of the scenarios."""

    def gains_in(self, moves: Array, span: Span) -> Callable[[Integers], Array]:
        """`gains` for one batch of positions after another, which may share work."""
        return partial(self.gains, moves, span)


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
        own = moves[self.derivatives.rows[members], slice(*span)]
        return own * (self.derivatives.slopes[members, None] + self.curvatures[members, None] / 2 * own)


class Pricer(Protocol):
    """States what some positions are worth on a market."""

    @property
    def factors(self) -> Integers:
        """A row for each position, with the factors on which it may depend, filled up with -1."""

    def values(self, scenarios: Scenarios, members: Integers) -> Array:
        """A new array, with a row for each of these positions and a column for each scenario."""


@dataclass(frozen=True, eq=False)
class Repriced(Priced):
    """Positions whose values, gains and exposures all come from their pricer."""

    pricer: Pricer
    market: Market
    unmoved: Array
    """The pricer's values when no factor moves. They are the `values`, except for a future, which is worth 0."""

    @classmethod
    def of(cls, pricer: Pricer, market: Market) -> Self:
        """Exposures are always today's, so a market for a later day gives none."""
        unmoved = pricer.values(market.unmoved, np.arange(len(pricer.factors)))[:, 0]
        derivatives = Derivatives.joined([] if market.until else _bumped(pricer, market))
        return cls(unmoved, derivatives, pricer, market, unmoved)

    def gains(self, moves: Array, span: Span, members: Integers) -> Array:
        return self.gains_in(moves, span)(members)

    def gains_in(self, moves: Array, span: Span) -> Callable[[Integers], Array]:
        scenarios = Scenarios(self.market, moves, span)

        def gains(members: Integers) -> Array:
            values = self.pricer.values(scenarios, members)
            return np.subtract(values, self.unmoved[members, None], out=values)

        return gains


def _bumped(pricer: Pricer, market: Market) -> Iterator[Derivatives]:
    """Central differences: each factor is bumped both ways, and the positions that depend on it are repriced."""
    factors = pricer.factors
    held = np.unique(factors[factors >= 0])
    for first in range(0, len(held), _BUMPED_AT_ONCE):
        rows = held[first : first + _BUMPED_AT_ONCE]
        count = len(rows)
        members = np.flatnonzero(np.isin(factors, rows).any(axis=1))
        bumps = _BUMP / np.where(np.isin(rows, market.sample.convention.differenced), market.scales[rows], 1)
        moves = np.zeros((len(market.quotes), 2 * count))
        moves[rows, np.arange(count)] = bumps
        moves[rows, count + np.arange(count)] = -bumps
        values = pricer.values(Scenarios(market, moves, (0, 2 * count)), members)
        slopes = (values[:, :count] - values[:, count:]) / (2 * bumps)
        depends = (factors[members, :, None] == rows).any(axis=1)
        own, columns = np.nonzero(slopes * depends)
        yield Derivatives(members[own], rows[columns], slopes[own, columns])

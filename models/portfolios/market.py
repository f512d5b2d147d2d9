"""Today's quotes, curves and exchange rates, as positions look them up."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.arrays import Array, Dates, Integers
from models.data.factors import Factor
from models.data.sample import Sample
from models.errors import InputError

DAYS_PER_YEAR = 365


class Curve(NamedTuple):
    """The rates of one yield curve, by rising tenor."""

    rows: Integers
    tenors: Array
    currency: str | None
    is_par: bool


class Leg(NamedTuple):
    """One exchange rate in a conversion: its row, and the power 1 to multiply by it or -1 to divide."""

    row: int
    power: int


@dataclass(frozen=True, eq=False)
class Market:
    """The factors at the end of a sample. A factor's row is its place among the sample's assets."""

    sample: Sample

    @cached_property
    def row_of(self) -> dict[str, int]:
        """Each factor's row, by name."""
        return {asset: row for row, asset in enumerate(self.sample.assets)}

    @cached_property
    def factors(self) -> dict[str, Factor]:
        """What each factor is, by name."""
        return {asset: self.sample.factor(row) for asset, row in self.row_of.items()}

    @cached_property
    def currencies(self) -> dict[str, str | None]:
        """Each factor's currency, by name."""
        return {asset: factor.currency for asset, factor in self.factors.items()}

    def rows(self, names: Iterable[str]) -> Integers:
        """The rows of these factors."""
        return np.fromiter(map(self.row_of.__getitem__, names), np.int64)

    @cached_property
    def quotes(self) -> Array:
        """The last values, in quoted units."""
        if self.sample.prices is None:
            raise InputError(
                "needs_prices", "its positions need prices, but the data is returns. Send prices, or hold amounts."
            )
        return self.sample.prices[-1]

    @cached_property
    def per_move(self) -> Array:
        """What a move of 1 adds to each quote."""
        return self.sample.convention.per_move(self.quotes)

    @cached_property
    def scales(self) -> Array:
        """What turns each quote into money or a fraction."""
        return np.array([factor.scale for factor in self.factors.values()], float)

    def years_to(self, days: Dates) -> Array:
        """The time from today to each day, in years of 365 days."""
        return (days - np.datetime64(self.sample.as_of, "D")).astype(np.int64) / DAYS_PER_YEAR

    @cached_property
    def curves(self) -> dict[str, Curve]:
        """By name. A rate without a tenor, or one that is unusable today, is no point of its curve."""
        points: dict[str, list[tuple[float, int]]] = {}
        for row, factor in self._usable:
            if factor.curve is not None and factor.tenor is not None:
                points.setdefault(factor.curve, []).append((factor.tenor, row))
        curves = {}
        for name, own in points.items():
            tenors, rows = zip(*sorted(own), strict=True)
            first = self.sample.factor(rows[0])
            curves[name] = Curve(np.array(rows), np.array(tenors, float), first.currency, first.convention == "par")
        return curves

    def legs(self, source: str | None, target: str | None) -> tuple[Leg, ...] | None:
        """The rates that turn `source` into `target`: direct, inverted or crossed through one other currency.

        None if there are none. Money of no stated currency needs no conversion.
        """
        if source is None or source == target:
            return ()
        pairs = self._pairs
        if (source, target) in pairs:
            return (pairs[source, target],)
        crosses = (
            (leg, pairs[via, target])
            for (start, via), leg in pairs.items()
            if start == source and (via, target) in pairs
        )
        return next(crosses, None)

    def exchange_rate(self, legs: Iterable[Leg]) -> float:
        """Today's rate along these legs."""
        return float(np.prod([(self.quotes[row] * self.scales[row]) ** power for row, power in legs]))

    @cached_property
    def _pairs(self) -> dict[tuple[str | None, str | None], Leg]:
        """A direct quote comes before an inverted one, and an earlier series before a later one."""
        pairs: dict[tuple[str | None, str | None], Leg] = {}
        for power in (1, -1):
            for row, factor in self._usable:
                if factor.type == "fx":
                    pair = (factor.base, factor.quote) if power == 1 else (factor.quote, factor.base)
                    pairs.setdefault(pair, Leg(row, power))
        return pairs

    @cached_property
    def _usable(self) -> list[tuple[int, Factor]]:
        assets, unusable = self.sample.assets, self.sample.unusable
        return [(row, factor) for row, factor in enumerate(self.sample.factors) if assets[row] not in unusable]

"""A portfolio as a fund reports it: against its net asset value (NAV) and its benchmark."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np

from models.arrays import Integers
from models.assessment.result import BenchmarkFigures
from models.data.sample import Sample
from models.errors import InputError, naming
from models.notes import Note, warning
from models.portfolios.exposures import build_book, unit_of
from models.portfolios.instruments.holding import Holding
from models.portfolios.spec import EQUAL, PortfolioSpec
from models.risk.book import Book
from models.risk.loss import Forecast, Loss, RiskMeasures

_ROUNDING = 1e-9
_MOST_INVESTED = 1.05
"""A benchmark whose weights sum to more would loosen every relative limit. Less than 1 leaves the rest in cash."""


def benchmark_lost(portfolio: PortfolioSpec, sample: Sample) -> str | None:
    """If the benchmark holds an asset that has left the sample, as by a delisting: that fact, and what to do."""
    weights = portfolio.benchmark.weights if portfolio.benchmark else {}
    if (asset := next((asset for asset in sample.left_out if weights.get(asset)), None)) is None:
        return None
    return (
        f"The benchmark of {portfolio.name} holds {asset}, but {sample.left_out[asset]}. Send a benchmark without it."
    )


@dataclass(frozen=True, eq=False)
class Fund:
    """A portfolio with its `book`, as it stands at the end of the `sample`."""

    portfolio: PortfolioSpec
    book: Book
    sample: Sample

    @classmethod
    def without_model(cls, portfolio: PortfolioSpec, sample: Sample) -> Self:
        """For checks before a fit. Equal weights stand in for a rule's, since they have the same NAV."""
        valued = EQUAL.model_copy(update={"currency": portfolio.currency}) if portfolio.rule else portfolio
        return cls(portfolio, build_book(valued, sample, None, lenient=True), sample)

    @cached_property
    def nav(self) -> float | None:
        """In the unit of the book's losses, so 1 for weights. None if the value stands in and is not positive."""
        if unit_of(self.portfolio) == "fraction":
            return 1.0
        if self.portfolio.nav:
            return self.portfolio.nav
        return self.book.value if self.book.value > _ROUNDING * np.abs(self.book.values).sum() else None

    def share(self, amount: float | None) -> float | None:
        """Of the NAV."""
        return None if amount is None or self.nav is None else amount / self.nav

    @cached_property
    def unit_benchmark(self) -> Book:
        """The benchmark for a NAV of 1, in the book's currency. It stays linear, and so cheap, unless it is converted.

        Weights, amounts and quantities in several currencies are not converted, and then neither is their benchmark.
        """
        assert self.portfolio.benchmark is not None
        if cause := benchmark_lost(self.portfolio, self.sample):
            raise InputError("unusable_asset", cause)
        weights, currency = self.portfolio.benchmark.weights, self.book.currency
        with naming(f"The benchmark of {self.portfolio.name}"):
            linear = build_book(PortfolioSpec(name="benchmark", amounts=weights), self.sample, None)
            mixed = currency is None and not self.portfolio.positions
            if mixed or set(compress(linear.currencies, linear.exposures)) <= {None, currency}:
                return linear
            holdings = [Holding(asset=asset, amount=weight) for asset, weight in weights.items()]
            return build_book(PortfolioSpec(name="benchmark", positions=holdings, currency=currency), self.sample, None)

    @cached_property
    def benchmark(self) -> Book | None:
        """The benchmark scaled to the NAV. None without either."""
        self.check_benchmark()
        return self.nav * self.unit_benchmark if self.nav and self.portfolio.benchmark else None

    def check_benchmark(self) -> None:
        """Refuse a benchmark that cannot be valued."""
        if self.portfolio.benchmark:
            _ = self.unit_benchmark

    @property
    def factors(self) -> Integers:
        """Those on which the book or the benchmark depends."""
        held = self.book.factors_held
        return held if self.benchmark is None else np.union1d(held, self.benchmark.factors_held)

    def benchmark_notes(self) -> list[Note]:
        """The warnings on the benchmark that the book does not have too. Each follows the portfolio's name."""
        if self.portfolio.benchmark is None:
            return []
        notes = [note.led_by("its benchmark") for note in self.unit_benchmark.notes if note not in self.book.notes]
        invested = sum(self.portfolio.benchmark.weights.values())
        if not 0 < invested <= _MOST_INVESTED:
            message = (
                f"its benchmark's weights sum to {invested:g}, and they are never rescaled, so the benchmark is that "
                "many times the NAV. Give fractions that sum to 1."
            )
            notes.append(warning("benchmark_weights", message))
        return notes

    def active_loss(self, forecast: Forecast, book: Book) -> Loss:
        """That of the `book` less the benchmark."""
        assert self.benchmark is not None
        try:
            return forecast.revalue(book - self.benchmark)
        except InputError as error:  # an index fund leaves a method no tail to fit
            if error.code != "constant_series":
                raise
            return forecast.loss(np.zeros(len(book.exposures)))

    def tracking_error(self, active: Loss, horizon: int) -> float | None:
        """The standard deviation of the `active` loss over the horizon, annualised, as a share of the NAV."""
        spread = active.spread()
        return None if spread is None else self.share(spread * math.sqrt(self.sample.period.per_year / horizon))

    def against_benchmark(
        self, forecast: Forecast, book: Book, measures: Sequence[RiskMeasures], levels: Sequence[float], horizon: int
    ) -> Sequence[BenchmarkFigures | None]:
        """At each level, on the scenarios that gave the `book` its `measures`."""
        if self.benchmark is None:
            return [None] * len(levels)
        with naming("Benchmark"):
            alone = forecast.revalue(self.benchmark)
            active = self.active_loss(forecast, book)
        return [
            BenchmarkFigures(
                var=of_benchmark.var + 0.0,
                es=of_benchmark.es,
                ratio=own.var / of_benchmark.var if of_benchmark.var > 0 else None,
                active_var=of_active.var + 0.0,
                active_es=of_active.es,
                tracking_error=self.tracking_error(active, horizon),
            )
            for own, of_benchmark, of_active in zip(
                measures, alone.measures(levels), active.measures(levels), strict=True
            )
        ]

"""The part of a backtest that one page shows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from api.reports.toolkit.formats import day
from api.reports.toolkit.selection import BacktestQuery, check_known, pick
from models.backtest.result import BacktestComparison, BacktestVerdict
from models.portfolios.exposures import Unit, unit_of
from models.portfolios.spec import PortfolioSpec
from service.portfolios import inline
from service.reports import BacktestRecord

ZONES = ("green", "yellow", "red")
_SPECS_IN_DETAIL = 4


@dataclass(frozen=True)
class BacktestView:
    record: BacktestRecord
    portfolio: str
    confidence: float
    asked_specs: list[str]

    @classmethod
    def of(cls, record: BacktestRecord, query: BacktestQuery) -> "BacktestView":
        check_known("spec", query.spec, record.track.specs)
        portfolio, confidence = pick(query, record.track.portfolios, record.track.confidence)
        return cls(record, portfolio, confidence, list(dict.fromkeys(query.spec)))

    @property
    def period(self) -> str:
        """What one row of the data covers."""
        return self.record.result.period or "day"

    @property
    def noun(self) -> str:
        """What one forecast covers."""
        return self.period if self.record.track.horizon == 1 else "period"

    @cached_property
    def holding(self) -> PortfolioSpec:
        return next(each for each in inline(self.record.request.portfolios) if each.name == self.portfolio)

    @property
    def unit(self) -> Unit:
        return unit_of(self.holding)

    @property
    def levels(self) -> list[float]:
        """The chosen one first, then from the highest down."""
        return sorted(self.record.track.confidence, key=lambda each: (each != self.confidence, -each))

    @property
    def has_judgement(self) -> bool:
        """False for a result stored by release 1.0.0."""
        return all(verdict.overall for verdict in self.record.result.results)

    def when(self, row: int) -> str:
        """The date of a forecast, or its number if the data is undated."""
        dates = self.record.track.dates
        return f"{self.noun} {row + 1:,}" if dates is None else day(dates[row].item())

    def exceptions(self, spec: str) -> dict[int, tuple[float, float]]:
        """The loss and the VaR of each of a spec's exceptions, by row, oldest first."""
        track = self.record.track
        where = track.find(spec, self.portfolio, self.confidence)
        loss, var = track.loss[where[:2]], track.var[where]
        return {row: (loss[row], var[row]) for row in np.flatnonzero(loss > var).tolist()}

    def comparison(self, confidence: float) -> BacktestComparison | None:
        wanted = (self.portfolio, confidence)
        return next((c for c in self.record.result.comparison if (c.portfolio, c.confidence) == wanted), None)

    def verdicts(self, confidence: float) -> list[BacktestVerdict]:
        """Best ranked first. A spec that made no forecast has none."""
        comparison = self.comparison(confidence)
        places = {standing.spec: place for place, standing in enumerate(comparison.ranking)} if comparison else {}
        found = [v for v in self.record.result.results if (v.portfolio, v.confidence) == (self.portfolio, confidence)]
        return sorted(found, key=lambda verdict: places.get(verdict.spec, 0))

    @cached_property
    def detailed(self) -> list[BacktestVerdict]:
        verdicts = self.verdicts(self.confidence)
        if self.asked_specs:
            return [verdict for verdict in verdicts if verdict.spec in self.asked_specs]
        return verdicts[:_SPECS_IN_DETAIL]

    @cached_property
    def by_portfolio(self) -> dict[str, list[BacktestVerdict]]:
        """Of every spec and level."""
        found: dict[str, list[BacktestVerdict]] = {name: [] for name in self.record.track.portfolios}
        for verdict in self.record.result.results:
            found[verdict.portfolio].append(verdict)
        return found


def rejections(verdict: BacktestVerdict) -> list[str]:
    return [name for name, outcome in verdict.tests.items() if outcome.rejected]


def tests_run(verdict: BacktestVerdict) -> int:
    return sum(outcome.rejected is not None for outcome in verdict.tests.values())


def too_cautious(verdict: BacktestVerdict) -> bool:
    """The traffic light cannot see this fault."""
    return verdict.exceptions < verdict.expected_exceptions and bool(verdict.tests["binomial"].rejected)

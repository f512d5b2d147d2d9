"""Filtered historical simulation (Barone-Adesi, Giannopoulos and Vosper 1999)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from models.data.sample import Sample
from models.filters.fitted import FittedFilter
from models.filters.select import filter_seconds
from models.methods.completion import Completion, completion_notes
from models.methods.histories import short_assets, stepped_assets
from models.methods.interface import Cost, FitContext
from models.methods.shared.filtered import FilteredModel, check_asset_filter, fit_filters
from models.methods.shared.simulation import from_past_days, past_days_cost
from models.notes import Note
from models.progress import Progress, no_progress
from models.risk.loss import Forecast
from models.risk.settings import ForecastSettings
from models.specs import FilteredHistoricalSpec


@dataclass(frozen=True, eq=False)
class FilteredHistoricalModel(FilteredModel):
    """Each past row of standardised residuals, at today's means and volatilities."""

    spec: FilteredHistoricalSpec

    @classmethod
    def check(cls, spec: FilteredHistoricalSpec, sample: Sample, rolling: bool) -> None:
        check_asset_filter(spec.filter, sample, rolling)

    @classmethod
    def cost(cls, spec: FilteredHistoricalSpec, assets: int, observations: int, outlook: ForecastSettings) -> Cost:
        cold, warm = filter_seconds(spec.filter, observations)
        return past_days_cost(assets, observations, outlook)._replace(selection=assets * cold, refit=assets * warm)

    @classmethod
    def fit(cls, spec: FilteredHistoricalSpec, sample: Sample, fitting: FitContext) -> Self:
        filters = fit_filters([spec.filter] * len(sample.assets), sample, fitting)
        completion = Completion.fit(sample, [each.residuals for each in filters])
        short, stepped = short_assets(sample), stepped_assets(sample)
        return cls(spec, sample, filters, fitted_to=len(sample), borrowed=short, stepped=stepped, completion=completion)

    def fit_notes(self) -> list[Note]:
        return super().fit_notes() + completion_notes(self.sample)

    def forecast(self, outlook: ForecastSettings, progress: Progress = no_progress) -> Forecast:
        self.check_outlook(self.spec, self.sample, outlook)
        return from_past_days(self.sample, self.filters, outlook, progress, self.whole_residuals)

    def replica(self, rng: np.random.Generator) -> Self:
        """Christoffersen and Gonçalves (2005): the refit's own residuals, and its reading of the real returns."""
        days = rng.integers(len(self.sample), size=len(self.sample))
        refit = self.refitted(self.whole_residuals[:, days])
        today = refit.advance(self.sample, len(self.sample))
        filters = (
            replace(now, shocks=then.residuals * now.volatility) if isinstance(now, FittedFilter) else then
            for then, now in zip(refit.filters, today.filters, strict=True)
        )
        return replace(today, filters=tuple(filters))

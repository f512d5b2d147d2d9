"""What the methods with a filter per asset share."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from models.arrays import Array
from models.data.sample import Sample
from models.diagnostics.residuals import diagnose
from models.errors import naming
from models.filters.fitted import FittedFilter
from models.filters.innovations import log_density
from models.filters.select import AnyFilter, fit_filter
from models.filters.summary import describe_filter
from models.methods.interface import FitContext, FittedModel
from models.methods.summary import MarginSummary, NextDay
from models.notes import Note, notes_by_asset
from models.progress import stage
from models.risk.settings import ForecastSettings
from models.specs import FilterSpec

_DIAGNOSED_FROM = 30
_SAME_LIKELIHOOD = 1e-6


def shared_filter(
    spec: FilterSpec | None, sample: Sample, index: int, fitting: FitContext, share: float = 1.0
) -> AnyFilter:
    """One asset's filter, fitted once for all the specs that have it. The filters make up `share` of the progress."""
    progress = stage(fitting.progress, share * index / len(sample.assets), share * (index + 1) / len(sample.assets))
    previous = fitting.previous.filters[index] if isinstance(fitting.previous, FilteredModel) else None
    progress(0.0)
    with naming(sample.assets[index]):
        return fitting.once(
            (index, spec and spec.model_dump_json()),
            lambda: fit_filter(spec, sample.column(index), sample.dates, previous, fitting.reselect, progress),
        )


def _rows_fitted(each: AnyFilter) -> int:
    """How many of its first rows a filter was fitted to: those that give the log-likelihood, or the mean, it keeps."""
    z = each.residuals
    if not isinstance(each, FittedFilter):
        gaps = np.abs(np.cumsum(z) / np.arange(1, len(z) + 1) - each.next_mean)
        return len(z) - int(gaps[::-1].argmin())
    at, log_volatilities = each.structure.at, np.cumsum(np.log(each.volatility))
    shape = np.concatenate([1 / each.parameters[at["df"]], each.parameters[at["skew"]]])
    for rows in range(len(z), 0, -1):
        total = log_density(z[:rows], shape, np.empty(rows), np.empty((len(shape), rows))) - log_volatilities[rows - 1]
        if abs(total - each.log_likelihood) < _SAME_LIKELIHOOD:
            return rows
    return len(z)


@dataclass(frozen=True, eq=False)
class FilteredModel(FittedModel):
    filters: tuple[AnyFilter, ...]
    fitted_to: int | None = field(default=None, kw_only=True)
    """How many returns gave the parameters. Release 1.0.0 did not store it."""

    @cached_property
    def parameter_age(self) -> int:
        return len(self.sample) - (self.fitted_to or _rows_fitted(self.filters[0]))

    @cached_property
    def sample_volatilities(self) -> Array:
        """The standard deviation of each asset's log returns over the whole sample."""
        return self.sample.returns.std(axis=0)

    @classmethod
    def refits_for_intervals(cls, outlook: ForecastSettings) -> bool:
        return True

    def advance(self, sample: Sample, added: int) -> Self:
        new = sample.returns[len(sample) - added :]
        filters = tuple(each.advance(new[:, index], len(sample)) for index, each in enumerate(self.filters))
        return replace(self, sample=sample, filters=filters)

    def refitted(self, innovations: Array) -> Self:
        """Fitted again, with the same automatic choices, to the history that these innovations would have given."""
        returns = np.array([each.resimulate(z) for each, z in zip(self.filters, innovations, strict=True)]).T
        return self.fit(self.spec, replace(self.sample, returns=returns), FitContext(self, reselect=False))

    def fit_notes(self) -> list[Note]:
        return notes_by_asset(
            (asset, note) for index, asset in enumerate(self.sample.assets) for note in self._asset_notes(index)
        )

    def _asset_notes(self, index: int) -> list[Note]:
        return self.filters[index].current_notes()

    def next_days(self) -> list[NextDay]:
        return [NextDay(mean=each.next_mean, volatility=each.next_volatility) for each in self.filters]

    def _margin(self, index: int, day: NextDay) -> MarginSummary:
        each = self.filters[index]
        return MarginSummary(
            forecast=day,
            filter=describe_filter(each, self.sample.column(index)) if isinstance(each, FittedFilter) else None,
            diagnostics=diagnose(each.residuals) if len(self.sample) >= _DIAGNOSED_FROM else None,
        )

    def series(self) -> dict[str, dict[str, Array]]:
        series = super().series()
        for columns, each in zip(series.values(), self.filters, strict=True):
            constant = np.full(len(self.sample), each.next_volatility)
            columns["volatility"] = each.volatility if isinstance(each, FittedFilter) else constant
            columns["residual"] = each.residuals
        return series

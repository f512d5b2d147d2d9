"""What the methods with a filter per asset share."""

from collections.abc import Sequence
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
from models.filters.select import MIN_RETURNS, AnyFilter, check_filter, fit_filter
from models.filters.summary import describe_filter
from models.methods.completion import Completion
from models.methods.histories import short_assets, short_history_notes, stepped_assets, typical_filter
from models.methods.interface import FitContext, FittedModel
from models.methods.summary import MarginSummary, NextDay
from models.notes import Note, info, notes_by_asset
from models.numerics.parallel import parallel_map
from models.progress import stage
from models.risk.settings import ForecastSettings
from models.specs import FilterSpec

_DIAGNOSED_FROM = 30
_SAME_LIKELIHOOD = 1e-6
_BORROWS = "the dynamics and tails are typical ones. Only the level of volatility is the asset's own"
_STEPPED = info(
    "stepped_factor", "it stands still on most days, so its past changes are used as they are, with no filter or tail."
)


def shared_filter(
    spec: FilterSpec | None, sample: Sample, index: int, fitting: FitContext, share: float = 1.0
) -> AnyFilter:
    """One asset's filter, fitted once for all the specs that have it. The filters make up `share` of the progress."""
    progress = stage(fitting.progress, share * index / len(sample.assets), share * (index + 1) / len(sample.assets))
    before = fitting.previous
    previous = before.filters[index] if isinstance(before, FilteredModel) and index not in before.borrowed else None
    progress(0.0)
    with naming(sample.assets[index]):
        return fitting.once(
            (index, spec and spec.model_dump_json()),
            lambda: fit_filter(
                spec, sample.column(index), sample.column_dates(index), previous, fitting.reselect, progress
            ),
        )


def check_asset_filter(spec: FilterSpec | None, sample: Sample, rolling: bool) -> None:
    """`check_filter` for an asset of the sample. On its own calendar no history is too short, since it can borrow."""
    check_filter(spec, MIN_RETURNS if sample.calendar.align == "own" else len(sample), sample.dates, rolling)


def fit_filters(
    specs: Sequence[FilterSpec | None], sample: Sample, fitting: FitContext, share: float = 1.0
) -> tuple[AnyFilter, ...]:
    """A filter for each asset. A stepped factor has none, and a short history borrows a typical one."""
    count, short = len(specs), short_assets(sample)
    unfit = {*short, *stepped_assets(sample)}

    def fit_own(index: int) -> AnyFilter:
        if index in short and specs[index]:
            return typical_filter(sample.column(index))
        return shared_filter(None if index in unfit else specs[index], sample, index, fitting, share)

    return tuple(parallel_map(fit_own, range(count), count))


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
    borrowed: tuple[int, ...] = field(default=(), kw_only=True)
    """The assets whose histories were too short for dynamics and tails of their own."""
    stepped: tuple[int, ...] = field(default=(), kw_only=True)
    """The factors that mostly stood still, and so have no filter."""

    @property
    def has_parameters(self) -> bool:
        return True

    @cached_property
    def parameter_age(self) -> int:
        return len(self.sample) - (self.fitted_to or _rows_fitted(self.filters[0]))

    @property
    def sample_volatilities(self) -> Array:
        """The standard deviation of each asset's own changes over the whole sample."""
        return self.sample.volatilities

    @cached_property
    def whole_residuals(self) -> Array:
        """Assets × days, completed where an asset has no one-day change."""
        residuals = [each.residuals for each in self.filters]
        if self.sample.calendar.has_gaps and (completion := self.completion or Completion.fit(self.sample, residuals)):
            return completion.rows(self.sample, residuals)
        return np.array(residuals)

    @classmethod
    def refits_for_intervals(cls, outlook: ForecastSettings) -> bool:
        return True

    def advance(self, sample: Sample, added: int) -> Self:
        """Each filter sees only its asset's own changes, so a closed asset keeps its forecast."""
        new = sample.rows(len(sample) - added, len(sample))
        kept = sample.calendar.counts.tolist()
        filters = tuple(each.advance(new.column(index), kept[index]) for index, each in enumerate(self.filters))
        return replace(self, sample=sample, filters=filters)

    def refitted(self, innovations: Array) -> Self:
        """Fitted again, with the same automatic choices, to the history that these innovations would have given."""
        returns = np.zeros(self.sample.returns.shape)
        for index, (each, z) in enumerate(zip(self.filters, innovations, strict=True)):
            opened = self.sample.calendar.open[:, index]
            returns[opened, index] = each.resimulate(z[opened])
        return self.fit(
            self.spec, replace(self.sample, returns=returns, checked=True), FitContext(self, reselect=False)
        )

    def fit_notes(self) -> list[Note]:
        return short_history_notes(self.sample, self.borrowed, _BORROWS) + notes_by_asset(
            (asset, note) for index, asset in enumerate(self.sample.assets) for note in self._asset_notes(index)
        )

    def _asset_notes(self, index: int) -> list[Note]:
        return [_STEPPED] if index in self.stepped else self.filters[index].current_notes()

    def next_days(self) -> list[NextDay]:
        return [NextDay(mean=each.next_mean, volatility=each.next_volatility) for each in self.filters]

    def _margin(self, index: int, day: NextDay) -> MarginSummary:
        each, returns = self.filters[index], self.sample.column(index)
        return MarginSummary(
            forecast=day,
            filter=describe_filter(each, returns, index in self.borrowed) if isinstance(each, FittedFilter) else None,
            diagnostics=diagnose(each.residuals)
            if len(returns) >= _DIAGNOSED_FROM and index not in self.stepped
            else None,
        )

    def _own_series(self, index: int) -> dict[str, Array]:
        each = self.filters[index]
        constant = np.full(len(each.residuals), each.next_volatility)
        volatility = each.volatility if isinstance(each, FittedFilter) else constant
        return super()._own_series(index) | {"volatility": volatility, "residual": each.residuals}

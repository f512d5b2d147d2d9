"""The GARCH-EVT-copula model: a filter and a margin per asset, joined by a copula."""

import math
import weakref
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from models import timing
from models.arrays import Array
from models.cache import ByteCache
from models.copulas.interface import Given, clip
from models.copulas.registry import AnyCopula, check_copula, copula_seconds, fit_copula
from models.data.sample import Sample
from models.errors import InputError, naming
from models.filters.fitted import no_moving_volatility
from models.filters.select import AnyFilter, filter_seconds
from models.methods.histories import (
    BORROWED_LEVELS,
    borrowed_distributions,
    one_day_changes,
    randomised_pit,
    short_assets,
    stepped_assets,
)
from models.methods.interface import Cost, FitContext
from models.methods.shared.conditioning import conditions
from models.methods.shared.filtered import FilteredModel, check_asset_filter, fit_filters
from models.methods.shared.simulation import first_day_note, path_seconds, reshuffled, simulate, valuation_seconds
from models.methods.summary import MarginSummary, ModelSummary, NextDay
from models.notes import Note, name_some
from models.numerics.draws import Draws
from models.numerics.parallel import parallel_map, run_both
from models.numerics.shrinkage import shrinkage_weight
from models.progress import Progress, no_progress, stage
from models.risk.loss import Forecast
from models.risk.settings import ForecastSettings
from models.specs import AssetSpec, CopulaMethodSpec, MarginSpec
from models.tails.margins import AnyMargin, check_margin, describe_margin, fit_margin

_REPLICA_POOL = Draws(seed=0, scenarios=32768)
_TRIAL = Draws(seed=0, scenarios=512)
_DRIFT_SCENARIOS = 4096
_FEW_VALUES, _MOST_CARRIED_VALUES = 2 << 20, 32 << 20
_drawn: ByteCache[Array] = ByteCache(8 * _FEW_VALUES * 2)
_carried: ByteCache[Array] = ByteCache(8 * _MOST_CARRIED_VALUES)
"""Larger draws. They are kept only for the models in `_advanced`, which are likely to forecast again tomorrow."""
_advanced: "weakref.WeakSet[JointResiduals]" = weakref.WeakSet()


@dataclass(frozen=True, eq=False)
class JointResiduals:
    """The residuals' joint distribution. Its draws are kept, so days between refits cost no new ones."""

    margins: tuple[AnyMargin, ...]
    copula: AnyCopula

    def residuals(self, uniforms: Array) -> Array:
        z = np.empty(uniforms.shape)
        for asset, margin in enumerate(self.margins):
            z[asset] = margin.quantile(uniforms[asset])
        return z

    def draw(self, draws: Draws) -> Array:
        """One day's residuals, a row per asset. They are shared: never write to them."""
        key = (weakref.ref(self), draws)  # so that the draws do not keep a discarded model alive
        carried = self in _advanced and _FEW_VALUES < len(self.margins) * draws.scenarios <= _MOST_CARRIED_VALUES
        cache = _carried if carried else _drawn
        if (z := cache.get(key)) is None:
            z = self.residuals(self.copula.draw(draws, {}))
            cache.put(key, z, z.nbytes if carried else 2 * z.nbytes)
        return z

    def days(self, draws: Draws, given: Given) -> Iterator[Array]:
        if self.copula.dynamic:
            yield from map(self.residuals, self.copula.path(draws, given))
            return
        first = self.residuals(self.copula.draw(draws, given)) if given else self.draw(draws)
        yield first
        yield from reshuffled(self.draw(draws) if given else first, draws)


@dataclass(frozen=True, eq=False)
class CopulaModel(FilteredModel):
    spec: CopulaMethodSpec
    joint: JointResiduals

    @classmethod
    def check(cls, spec: CopulaMethodSpec, sample: Sample, rolling: bool) -> None:
        if unknown := [asset for asset in spec.overrides if asset not in (*sample.assets, *sample.left_out)]:
            raise InputError(
                "unknown_asset", f"overrides name {name_some(unknown)}; the assets are {name_some(sample.assets, 20)}."
            )
        short, stepped = short_assets(sample), stepped_assets(sample)
        for index, asset in enumerate(sample.assets):
            own, changes = spec.of(asset), sample.column(index)
            with naming(asset):
                check_asset_filter(own.filter, sample, rolling)
                if index in short or index in stepped:
                    continue
                check_margin(own.margins, len(changes))
                if own.filter is None and own.margins.type == "evt" and not rolling:
                    fit_margin(own.margins, changes)
        check_copula(spec.copula, len(sample.assets), len(sample))

    @classmethod
    def check_outlook(cls, spec: CopulaMethodSpec, sample: Sample, outlook: ForecastSettings) -> None:
        if outlook.volatility_date and any(spec.of(asset).filter is None for asset in sample.assets):
            raise no_moving_volatility()

    @classmethod
    def cost(cls, spec: CopulaMethodSpec, assets: int, observations: int, outlook: ForecastSettings) -> Cost:
        owns: list[AssetSpec] = [*spec.overrides.values(), spec]
        counts = [1] * len(spec.overrides) + [max(assets - len(spec.overrides), 0)]
        cold, warm = np.dot(counts, [filter_seconds(own.filter, observations) for own in owns]).tolist()
        joint = copula_seconds(spec.copula, assets, observations, outlook.horizon)
        kept = spec.copula.dynamics == "static" and assets * outlook.scenarios <= _MOST_CARRIED_VALUES
        return Cost(
            selection=cold + joint.selection,
            refit=warm + joint.refit + timing.MARGIN(assets * observations),
            forecast=joint.path * outlook.scenarios + path_seconds(assets, outlook),
            portfolio=valuation_seconds(assets, outlook.scenarios),
            kept_draws=joint.path * outlook.scenarios if kept else 0.0,
        )

    @classmethod
    def fit(cls, spec: CopulaMethodSpec, sample: Sample, fitting: FitContext) -> Self:
        previous = fitting.previous.joint if isinstance(fitting.previous, cls) else None
        owns, share = [spec.of(asset) for asset in sample.assets], 0.3 if spec.copula.family == "vine" else 0.8
        filters = fit_filters([own.filter for own in owns], sample, fitting, share)
        borrowed, stepped = borrowed_distributions(sample, [each.residuals for each in filters]), stepped_assets(sample)

        def fit_asset(index: int) -> tuple[AnyMargin, Array]:
            kept = previous.margins[index] if previous and not fitting.reselect else None
            z = filters[index].residuals
            with naming(sample.assets[index]):
                if index in stepped:
                    margin = fit_margin(MarginSpec(type="empirical"), z)
                    return margin, randomised_pit(margin.cdf(z), z, index)
                if index in borrowed:
                    margin = fit_margin(owns[index].margins, borrowed[index], kept)
                    return margin, margin.cdf(z)
                return _shared_margin(owns[index], filters[index], kept, fitting)

        margins, uniforms = zip(*parallel_map(fit_asset, range(len(owns)), len(owns)), strict=True)
        copula = fit_copula(
            spec.copula,
            one_day_changes(sample, uniforms),
            sample.assets,
            previous.copula if previous else None,
            fitting.reselect,
            stage(fitting.progress, share, 1),
            sample.volatilities if shrinkage_weight(len(owns), int(sample.calendar.counts.min())) else None,
        )
        return cls(
            spec,
            sample,
            filters,
            JointResiduals(margins, copula),
            fitted_to=len(sample),
            borrowed=tuple(sorted(borrowed)),
            stepped=stepped,
        )

    def advance(self, sample: Sample, added: int) -> Self:
        moved = super().advance(sample, added)
        if not self.joint.copula.dynamic:
            _advanced.add(self.joint)
            return moved
        return replace(moved, joint=replace(self.joint, copula=self.joint.copula.advance(moved._uniforms(added))))

    def _uniforms(self, days: int) -> Array:
        """Of the last few days, with NaN where an asset has no one-day change."""
        latest = self.sample.rows(len(self.sample) - days, len(self.sample))
        counts = [len(latest.column(index)) for index in range(len(self.filters))]
        return one_day_changes(latest, [self._own_uniforms(index, count) for index, count in enumerate(counts)])

    def _own_uniforms(self, index: int, count: int) -> Array:
        """Of one asset's last `count` changes."""
        z, margin = self.filters[index].residuals, self.joint.margins[index]
        latest = slice(len(z) - count, None)
        return clip(randomised_pit(margin.cdf(z), z, index)[latest] if index in self.stepped else margin.cdf(z[latest]))

    def forecast(self, outlook: ForecastSettings, progress: Progress = no_progress) -> Forecast:
        self.check_outlook(self.spec, self.sample, outlook)
        drift = self._drift_without_shocks(outlook)
        removed = drift / outlook.horizon if drift is not None and outlook.drift == "zero" else None
        held = conditions(self.sample, self.filters, self.joint.margins, outlook, removed)
        if outlook.given:
            held = held.bounded(self.sample, self.filters, outlook, next(self.joint.days(_TRIAL, held.uniforms)))
        notes = [
            *held.notes,
            *first_day_note(outlook, self.sample.period),
            *self.joint.copula.path_notes(outlook.horizon),
        ]

        def innovations(draws: Draws) -> Iterator[Array]:
            days = self.joint.days(draws, held.uniforms)
            yield held.apply(next(days))
            yield from days

        forecast = simulate(self.sample, self.filters, innovations, outlook, progress, held.returns, notes)
        return (forecast if drift is None else replace(forecast, drift=drift)).with_drift(
            outlook.drift, self.sample.convention
        )

    def _drift_without_shocks(self, outlook: ForecastSettings) -> Array | None:
        """Stressed scenarios mix the drift with the shocks, so a small simulation without shocks measures it."""
        if not outlook.given:
            return None
        fewer = min(outlook.scenarios, _DRIFT_SCENARIOS)
        return self.forecast(replace(outlook, given=(), drift="fitted", scenarios=fewer)).drift

    def replica(self, rng: np.random.Generator) -> Self:
        """Innovations from the fitted margins and copula; under DCC, runs of past days, which keep its dynamics."""
        days = len(self.sample)
        if self.joint.copula.dynamic:
            run = math.ceil(3 * math.sqrt(days))
            picks = (rng.integers(days, size=(days // run + 1, 1)) + np.arange(run)).ravel()[:days] % days
            innovations = self.whole_residuals[:, picks]
        else:
            innovations = self.joint.draw(_REPLICA_POOL)[:, rng.integers(_REPLICA_POOL.scenarios, size=days)]
        return self.refitted(innovations).advance(self.sample, days)

    def fit_notes(self) -> list[Note]:
        return [*super().fit_notes(), *self.joint.copula.notes]

    def _asset_notes(self, index: int) -> list[Note]:
        return [*super()._asset_notes(index), *self.joint.margins[index].notes]

    def _margin(self, index: int, day: NextDay) -> MarginSummary:
        automatic = self.spec.of(self.sample.assets[index]).margins.tail_share == "auto"
        margin = self.joint.margins[index]
        z = margin.quantile(BORROWED_LEVELS) if index in self.borrowed else self.filters[index].residuals
        shape = describe_margin(margin, z, automatic)
        return super()._margin(index, day).model_copy(update=dict(shape))

    def summary(self, parent: ModelSummary | None = None) -> ModelSummary:
        copula = self.joint.copula
        if parent and parent.copula:
            return super().summary(parent).model_copy(update={"copula": copula.moved(parent.copula)})
        describe = partial(copula.describe, self._uniforms(len(self.sample)), self.sample.assets)
        margins, described = run_both(super().summary, describe, len(self.sample.assets))
        return margins.model_copy(update={"copula": described})

    def _own_series(self, index: int) -> dict[str, Array]:
        return super()._own_series(index) | {"uniform": self._own_uniforms(index, len(self.filters[index].residuals))}


def _shared_margin(
    spec: AssetSpec, each: AnyFilter, kept: AnyMargin | None, fitting: FitContext
) -> tuple[AnyMargin, Array]:
    """The margin of a filter's residuals and their uniforms, made once for all the specs that have both."""

    def make() -> tuple[AnyMargin, Array]:
        z = each.residuals
        margin = fit_margin(spec.margins, z, kept)
        return margin, margin.cdf(z)

    return fitting.once((each, spec.margins.model_dump_json()), make)

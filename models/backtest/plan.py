"""A backtest's calendar: its periods, their windows, when to refit, and how the work is cut into chunks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from itertools import pairwise

import numpy as np

from models import timing
from models.arrays import Array, Integers
from models.assessment.bootstrap import replica_outlook
from models.assessment.risk import check_names
from models.backtest.request import BacktestOptions
from models.data.panel import Panel
from models.data.renames import first_name
from models.data.sample import Align, Sample
from models.data.sampling import take_sample
from models.data.screening import blaming_short_assets, check_sample
from models.errors import InputError, naming
from models.methods.interface import Cost
from models.methods.registry import METHODS
from models.notes import name_some
from models.portfolios.exposures import allocation_seconds, assets_held, check_portfolio
from models.portfolios.spec import PortfolioSpec
from models.rolling.closes import Closes, SampleCloses
from models.rolling.estimation import Schedule, continues
from models.rolling.panel_closes import PanelCloses
from models.rolling.positions import named_at
from models.specs import Spec, has_automatic_choices

_CHUNK_SECONDS = 0.35
_REPAID_TIMES = 5
"""A chunk lasts this many times as long as a fit from nothing, or longer."""
_FIRST_REFITS = 6
"""And as long as this many refits of the model and its replicas."""
_MOST_CHUNKS = 2000
_MOST_KEPT_VALUES = 50_000_000
_MOST_REPLICA_VALUES = 50_000_000


def plan_backtest(
    panel: Panel,
    portfolios: Sequence[PortfolioSpec],
    options: BacktestOptions,
    align: Align,
    end: date | None = None,
    assets: Sequence[str] | None = None,
) -> "Plan":
    """The plan for the last `days` up to `end`. An asset that is renamed may be given by any of its names."""
    if assets is not None:
        panel = panel.select([first_name(panel, asset) for asset in assets])
    whole = PanelCloses(panel, align)
    listed = whole.panel_until(end or date.max) if panel.actions else panel
    if not listed.assets:
        raise InputError(
            "too_few_returns", f"{name_some(panel.assets)}: no asset is still listed at the end. Set end earlier."
        )
    tested = options.days - options.days % options.horizon
    sample = replace(_returns_used(listed, options.window and options.window + tested, align, end), rolling=True)
    if sample.as_of is None:
        return Plan(sample, portfolios, options)
    closes = PanelCloses(whole.cut_at(sample.as_of), align)
    if panel.actions:  # the names of the first close, which a rename after `end` also leads back to
        first = len(closes) - 1 - tested
        portfolios = [named_at(whole, each, first, first) for each in portfolios]
    return Plan(sample, portfolios, options, None if closes.are_rows_of(sample) else closes)


def _returns_used(panel: Panel, used: int | None, align: Align, end: date | None) -> Sample:
    """Only the last `used` are taken, so that nothing is refused or noted for the sake of older ones."""
    try:
        return take_sample(panel, None, None, end, used, align, keep_all=True)
    except InputError as error:
        if error.code != "too_few_returns":
            raise
        return take_sample(panel, None, None, end, None, align, keep_all=True)  # the plan's check says what is short


@dataclass(frozen=True, eq=False)
class Plan:
    """Periods are counted from 0; the last one ends with the sample."""

    sample: Sample
    portfolios: Sequence[PortfolioSpec]
    options: BacktestOptions
    day_by_day: PanelCloses | None = None
    """The closes, where a window is not just some rows of the sample, as when weekends count only for a time."""

    @cached_property
    def closes(self) -> Closes:
        """Those of all the windows and periods."""
        return SampleCloses(self.sample) if self.day_by_day is None else self.day_by_day

    @cached_property
    def schedule(self) -> Schedule:
        """That of every spec."""
        return Schedule(self.origin(0) - 1, self.options.window, self.options.refit_every, self.options.outlook)

    @property
    def periods(self) -> int:
        return self.options.days // self.options.horizon

    @property
    def _assets_change(self) -> bool:
        """Whether assets may join and leave the model."""
        return self.day_by_day is not None or self.sample.calendar.align == "own"

    @cached_property
    def assets(self) -> tuple[str, ...]:
        """All that any window has, under their last names."""
        if self.day_by_day is None:
            return self.sample.assets
        return tuple(self.day_by_day.name_at(asset, len(self.closes) - 1) for asset in self.day_by_day.panel.assets)

    @cached_property
    def held(self) -> set[str]:
        """The assets whose notes bear on the result, under their first and last names."""
        moving = self._assets_change and any(portfolio.rule for portfolio in self.portfolios)
        held = assets_held(self.portfolios, self.assets, None if moving else self.window(self.origin(0)))
        return {*held, *self.closes.renamed(tuple(held), self.schedule.first, len(self.closes) - 1)}

    def origin(self, period: int) -> int:
        """The first row of the period. Its forecast sees only the rows before."""
        return len(self.closes) - (self.periods - period) * self.options.horizon

    def window(self, stop: int) -> Sample:
        """What a forecast made before row `stop` may see: the assets that are usable then."""
        return self.closes.window(stop - 1, self.options.window)

    def realised(self, period: int) -> Array:
        """The moves over the period of the sample's assets, with dividends. One that is not modelled has none."""
        start, end = self.origin(period) - 1, self.origin(period + 1) - 1
        window, moves = self.window(start + 1), np.zeros(len(self.assets))
        moves[self.columns(window, start)] = self.closes.moves(window, start, end, self.options.window).total
        return moves

    def columns(self, window: Sample, close: int) -> list[int]:
        """Where the assets of the window at a close are among `assets`."""
        return [self._columns[asset] for asset in self.closes.renamed(window.assets, close, len(self.closes) - 1)]

    @cached_property
    def _columns(self) -> dict[str, int]:
        return {asset: column for column, asset in enumerate(self.assets)}

    def is_constant(self, portfolio: PortfolioSpec) -> bool:
        """Whether its exposures never change. Equal weights follow the listings, and any weights a delisting."""
        has_actions = self.closes.closes_with_actions(self.schedule.first, len(self.closes))
        return portfolio.is_constant and not (portfolio.rule and self._assets_change) and not has_actions

    @cached_property
    def _turnovers(self) -> Integers:
        """The periods to which a model cannot move on, as when an asset joins or leaves it."""
        windows = (self.window(self.origin(period)) for period in range(self.periods if self._assets_change else 0))
        return 1 + np.flatnonzero([not continues(self.closes, *pair) for pair in pairwise(windows)])

    @cached_property
    def refits(self) -> Integers:
        """The periods that begin with a refit."""
        return self._firsts(np.arange(self.periods), self.options.refit_every)

    @cached_property
    def selections(self) -> Integers:
        """The refits that make automatic choices afresh."""
        return self._firsts(self.refits, self.options.reselect_every)

    def _firsts(self, periods: Integers, every: int) -> Integers:
        scheduled = periods[np.unique(periods * self.options.horizon // every, return_index=True)[1]]
        return np.union1d(scheduled, self._turnovers)

    def chunk(self, index: int, chunks: int) -> range:
        """One of `chunks` runs of periods, which start on refits if there are enough of those."""
        starts = self.refits if chunks <= len(self.refits) else np.arange(self.periods)
        edges = np.append(starts, self.periods)
        return range(int(edges[index * len(starts) // chunks]), int(edges[(index + 1) * len(starts) // chunks]))

    def chunks(self) -> int:
        """Short enough to let other jobs in and to even out the workers, long enough to repay the first fit."""
        restart = sum(self._restart_seconds(spec) for spec in self.options.specs.values())
        wanted = self._rolling_seconds() / max(_CHUNK_SECONDS, restart)
        even = 2 * math.ceil(wanted / 2) if wanted > 0.25 else 1
        return min(even, self.periods, _MOST_CHUNKS)

    def _restart_seconds(self, spec: Spec) -> float:
        """The rolling work that repays a chunk's first fit. It starts from nothing, but for automatic choices."""
        cost = self._cost(spec)
        cold = 0.0 if has_automatic_choices(spec) else _REPAID_TIMES * (cost.selection + cost.kept_draws)
        return max(cold, self._copies(spec) * _FIRST_REFITS * cost.refit)

    def seconds(self) -> float:
        """The whole work, roughly, on one core."""
        selecting = len(self.selections) * sum(self._cost(spec).selection for spec in self.options.specs.values())
        verdicts = len(self.options.specs) * len(self.portfolios) * len(self.options.confidence)
        return selecting + self._rolling_seconds() + verdicts * timing.VERDICT(self.periods)

    def result_bytes(self) -> int:
        """Roughly, as JSON: a verdict per spec, and a test per pair of specs, for each portfolio and level."""
        specs, names = len(self.options.specs), len("".join(self.options.specs).encode())
        verdict = 3500 + (600 if self.options.interval else 400) * (2 + self.options.days // 250)
        each = specs * (verdict + 90 * specs + names) + 3 * names
        return len(self.portfolios) * len(self.options.confidence) * each

    def _cost(self, spec: Spec) -> Cost:
        days = self.options.window or len(self.sample)
        return METHODS[spec.method].cost(spec, len(self.sample.assets), days, self.options.outlook)

    def bootstraps(self, spec: Spec) -> bool:
        return bool(self.options.interval) and METHODS[spec.method].refits_for_intervals(self.options.outlook)

    def _copies(self, spec: Spec) -> int:
        return 1 + self.options.bootstrap_samples * self.bootstraps(spec)

    def _rolling_seconds(self) -> float:
        options, assets = self.options, len(self.sample.assets)
        days = options.window or len(self.sample)
        fewer = replica_outlook(options.outlook, options.confidence).scenarios / options.scenarios
        total = 0.0
        for portfolio in self.portfolios:
            solves = len(options.specs) if portfolio.rule == "min_es" else 1
            total += self.periods * solves * allocation_seconds(portfolio, assets, days, options.scenarios)
        for spec in options.specs.values():
            cost, copies = self._cost(spec), self._copies(spec)
            intervals = cost.interval * len(options.confidence) if options.interval and copies == 1 else 0.0
            daily = timing.ADVANCE(assets) + cost.forecast + len(self.portfolios) * (cost.portfolio + intervals)
            simulating = self.periods * daily - (self.periods - len(self.refits)) * cost.kept_draws
            total += copies * len(self.refits) * cost.refit + (1 + (copies - 1) * fewer) * simulating
        return total

    def check(self) -> None:
        """Refuse what can be known to fail."""
        with blaming_short_assets(self.sample):
            self._check()

    def _check(self) -> None:
        options, assets = self.options, len(self.sample.assets)
        before, needed = self.origin(0), options.window or 2
        if before < needed:
            raise InputError(
                "too_few_returns",
                f"{self.sample.period.spell(self.periods * options.horizon)} after "
                f"a window of {options.window or 'at least 2'} would need "
                f"{len(self.closes) - before + needed} returns, and there are {len(self.closes)}. "
                "Lower days or window.",
            )
        check_names(self.portfolios)
        first = self.window(before).usable()
        check_sample(first if self._assets_change else self.sample)
        for name, spec in options.specs.items():
            with naming(f"Spec {name}"):
                METHODS[spec.method].check(spec, first, True)
        for portfolio in self.portfolios:
            check_portfolio(portfolio, first, rolling=True)
        series = (
            len(options.specs) * len(self.portfolios) * (3 + len(options.confidence) * (6 if options.interval else 2))
        )
        moving = sum(len(options.specs) if p.rule == "min_es" else not self.is_constant(p) for p in self.portfolios)
        _check_values((series + moving * assets) * self.periods, _MOST_KEPT_VALUES, "The daily series")
        replicas = sum(self._copies(spec) - 1 for spec in options.specs.values())
        _check_values(replicas * assets * (options.window or len(self.sample)), _MOST_REPLICA_VALUES, "The bootstrap")


def _check_values(values: int, most: int, what: str) -> None:
    if values > most:
        raise InputError(
            "limit_exceeded",
            f"{what} of this backtest would hold {values:,} values, above the limit of {most:,}. Split the request.",
        )

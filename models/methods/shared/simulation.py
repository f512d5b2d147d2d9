"""Scenarios from filters and a source of standardised innovations."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, count, islice

import numpy as np

from models import timing
from models.arrays import Array
from models.cache import ByteCache
from models.data.period import TRADING_DAY, Period
from models.data.sample import Flags, Sample
from models.filters.fitted import FittedFilter
from models.filters.select import AnyFilter
from models.methods.interface import Cost
from models.methods.shared.tail_bounds import fill_moves, tail_bounds
from models.notes import Note, info, notes_by_asset, warning
from models.numerics.draws import Draws
from models.numerics.parallel import parallel_map
from models.progress import Progress, no_progress
from models.risk.book import Book
from models.risk.scenarios import ScenarioForecast, ScenarioLoss
from models.risk.settings import ForecastSettings

_PILOT = Draws(seed=0, scenarios=2048)
# One day in a hundred moves by about three volatilities, up or down.
_RARE_MOVE, _RARE_VOLATILITIES = 0.99, 3.0

_STATE_ROWS = 4
"""The values that a path carries from day to day, which size the batches."""

Days = Sequence[int | None]
"""For each asset, the day of its own whose volatility a stress takes; None for the coming day's."""
Innovations = Callable[[Draws], Iterator[Array]]
"""Each day's innovations in turn, one row per asset."""


def reshuffled(free: Array, draws: Draws) -> Iterator[Array]:
    """The days after the first, independent of it and of each other: the columns of `free` in fresh orders."""
    for day in count(1):
        yield free.take(draws.shuffle(day), axis=1)


def simulate(
    sample: Sample,
    filters: Sequence[AnyFilter],
    innovations: Innovations,
    outlook: ForecastSettings,
    progress: Progress,
    fixed: Mapping[int, float] | None = None,
    notes: Sequence[Note] = (),
) -> ScenarioForecast:
    """r = mean + volatility · z; beyond one day each path runs through its own recursion, and compounds.

    `fixed` holds the changes at which a stress holds some assets, which the tail bound lets pass. The other assets'
    bounds widen as far as the stress moves them. The result keeps its drift, whatever the outlook says.
    """
    horizon, scale, days = outlook.horizon, outlook.volatility_scale, volatility_days(sample, filters, outlook)
    volatilities = scale * np.array([each.volatility_on(day) for each, day in zip(filters, days, strict=True)])
    if fixed:
        volatilities = np.maximum(volatilities, _stressed_volatilities(filters, innovations, scale, days))
        filters = [_having_seen(each, seen / scale) for each, seen in zip(filters, volatilities, strict=True)]
    bounds = tail_bounds(sample, volatilities, fixed or {}, outlook)
    terms = _first_day_terms(filters, scale, days) if horizon == 1 else np.tile([0.0, 1.0], (len(filters), 1))
    total = np.empty((len(filters), outlook.scenarios))
    bounded = np.zeros(total.shape, np.bool_)

    def run(draws: Draws) -> Array:
        """Fills these draws' columns, and returns each asset's sum of changes."""

        def reported() -> Iterator[Array]:
            for passed, z in enumerate(islice(innovations(draws), horizon)):
                progress((draws.columns.start + draws.count * passed / horizon) / outlook.scenarios)
                yield z

        if horizon == 1:
            values = np.ascontiguousarray(next(reported()))
        else:
            values = np.zeros((len(filters), draws.count))
            _add_paths(filters, reported(), scale, days, values, bounded[:, draws.columns])
        return fill_moves(bounds, terms, values, draws.columns.start, total, bounded)

    batches = Draws(outlook.seed, outlook.scenarios).batches((1 if horizon == 1 else _STATE_ROWS) * len(filters))
    means = np.sum(list(parallel_map(run, batches, len(filters))), axis=0) / outlook.scenarios
    columns, notes = np.flatnonzero(bounded.any(axis=0)), (*notes, *_unlisted_notes(sample, outlook))
    return ScenarioForecast(
        total, True, columns, notes, drift=None if fixed else means, bounded_assets=bounded[:, columns]
    )


def volatility_days(sample: Sample, filters: Sequence[AnyFilter], outlook: ForecastSettings) -> Days:
    """`volatility_date` among each asset's own days. A closed day has the volatility of the next open one."""
    if (row := outlook.volatility_day(sample)) is None:
        return [None] * len(filters)
    days = (int(sample.calendar.open[:row, index].sum()) for index in range(len(filters)))
    return [
        day if isinstance(each, FittedFilter) and day < len(each.shocks) else None
        for each, day in zip(filters, days, strict=True)
    ]


def _unlisted_notes(sample: Sample, outlook: ForecastSettings) -> list[Note]:
    if (row := outlook.volatility_day(sample)) is None:
        return []
    message = (
        f"there is no history by {outlook.volatility_date}, so the usual volatility stands in for that day's. "
        "Choose a later volatility_date, or use volatility_scale."
    )
    unlisted = np.flatnonzero(~sample.calendar.open[: row + 1].any(axis=0))
    return notes_by_asset((sample.assets[index], warning("no_stressed_volatility", message)) for index in unlisted)


def _first_day_terms(filters: Sequence[AnyFilter], scale: float, days: Days) -> Array:
    """For each asset, a row (a, b) such that its first day's change is a + b z."""
    return np.array([each.first_day(scale, day) for each, day in zip(filters, days, strict=True)], dtype=np.float64)


def _first_days(filters: Sequence[AnyFilter], z: Array, scale: float, days: Days) -> Array:
    """The first day's changes from its innovations, one row per asset."""
    shifts, factors = _first_day_terms(filters, scale, days).T
    changes = z * factors[:, None]
    changes += shifts[:, None]
    return changes


def _add_paths(
    filters: Sequence[AnyFilter],
    innovations: Iterator[Array],
    scale: float,
    days: Days,
    total: Array,
    capped: np.ndarray,
) -> None:
    """Adds every day's changes to `total`, and marks the paths whose volatility met its ceiling."""
    paths = [each.paths(total.shape[1], scale, day) for each, day in zip(filters, days, strict=True)]
    for z in innovations:
        for asset, own in enumerate(paths):
            total[asset] += own.simulate(z[asset : asset + 1])[0]
    for asset, own in enumerate(paths):
        capped[asset] = own.capped


def _stressed_volatilities(filters: Sequence[AnyFilter], innovations: Innovations, scale: float, days: Days) -> Array:
    """For each asset, the volatility at which its moves on the stressed day would be ordinary ones."""
    moves = np.abs(_first_days(filters, next(innovations(_PILOT)), scale, days))
    return np.quantile(moves, _RARE_MOVE, axis=1) / _RARE_VOLATILITIES


def _having_seen(each: AnyFilter, volatility: float) -> AnyFilter:
    """The filter with one more volatility on record, since the highest on record sets the ceiling of its paths."""
    return replace(each, volatility=np.append(each.volatility, volatility)) if isinstance(each, FittedFilter) else each


def from_past_days(
    sample: Sample,
    filters: Sequence[AnyFilter],
    outlook: ForecastSettings,
    progress: Progress,
    whole: Array | None = None,
) -> ScenarioForecast:
    """Whole rows of residuals as the innovations: each once for one day, resampled for longer.

    `whole` holds them (assets × days) where the filters' own residuals have gaps.
    """
    rows = np.array([each.residuals for each in filters]) if whole is None else whole
    if outlook.horizon == 1:
        returns = _first_days(filters, rows, outlook.volatility_scale, volatility_days(sample, filters, outlook))
        unlisted = tuple(_unlisted_notes(sample, outlook))
        closed = sample.calendar.closed if sample.calendar.has_gaps else None
        moves = sample.convention.to_moves(returns)
        forecast = ScenarioForecast(moves, False, notes=unlisted, drift=returns.mean(axis=1), closed=closed)
        return forecast.with_drift(outlook.drift, sample.convention)

    forecast = _resampled(sample, filters, rows, outlook, progress)
    if not sample.calendar.closed.any():
        return forecast
    return _ResampledOpenDays(**vars(forecast), sample=sample, filters=filters, rows=rows, outlook=outlook)


def _resampled(
    sample: Sample, filters: Sequence[AnyFilter], rows: Array, outlook: ForecastSettings, progress: Progress
) -> ScenarioForecast:
    def innovations(draws: Draws) -> Iterator[Array]:
        drawn = rows.take((draws.uniforms(1)[0] * rows.shape[1]).astype(np.int64), axis=1)
        return chain([drawn], reshuffled(drawn, draws))

    rule = f"whole past {sample.period.name}s are drawn independently, with replacement, and compounded"
    notes = horizon_note(outlook, rule, sample.period)
    return simulate(sample, filters, innovations, outlook, progress, notes=notes).with_drift(
        outlook.drift, sample.convention
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _ResampledOpenDays(ScenarioForecast):
    """A book's horizon counts its own days: a row in which all that it depends on is closed joins the next."""

    sample: Sample
    filters: Sequence[AnyFilter]
    rows: Array
    outlook: ForecastSettings

    def revalue(self, book: Book) -> ScenarioLoss:
        closed = self.sample.calendar.closed
        holidays = np.asarray(closed[:, book.factors_held].all(axis=1))
        if holidays.all() or not holidays.any():
            return super().revalue(book)
        key = holidays.tobytes()
        if (market := self._markets.get(key)) is None:
            assets = np.flatnonzero(closed[holidays].all(axis=0)).tolist()
            market = self._markets.put(key, self._without(holidays, assets), len(assets) * self.returns[0].nbytes)
        return market.revalue(book)

    @cached_property
    def _markets(self) -> ByteCache[ScenarioForecast]:
        return ByteCache(super().nbytes)

    def _without(self, holidays: Flags, assets: list[int]) -> ScenarioForecast:
        """The forecast of the assets that share these holidays. The others' rows are zeros, which take no memory."""
        days = np.flatnonzero(~holidays)
        rows = np.add.reduceat(self.rows[assets, : days[-1] + 1], np.append(0, days[:-1] + 1), axis=1)
        filters = [self.filters[asset] for asset in assets]
        own = _resampled(self.sample.columns(assets), filters, rows, self.outlook, no_progress)
        moves, bounded = np.zeros(self.returns.shape), np.zeros((len(self.rows), len(own.bounded)), np.bool_)
        moves[assets], bounded[assets] = own.returns, own.bounded_assets
        return ScenarioForecast(moves, True, own.bounded, bounded_assets=bounded)

    @property
    def nbytes(self) -> int:
        return 2 * super().nbytes + self.rows.nbytes


def horizon_note(outlook: ForecastSettings, rule: str, period: Period = TRADING_DAY) -> tuple[Note, ...]:
    if outlook.horizon == 1:
        return ()
    return (info("horizon_rule", f"Over {period.spell(outlook.horizon)}, {rule}."),)


def first_day_note(outlook: ForecastSettings, period: Period = TRADING_DAY) -> tuple[Note, ...]:
    if outlook.horizon == 1 or not outlook.given:
        return ()
    return (
        info("stress_first_day", f"The given shocks fall in the first {period.name}; the later ones are simulated."),
    )


def path_seconds(assets: int, outlook: ForecastSettings) -> float:
    values = assets * outlook.scenarios
    return timing.FIRST_DAY(values) + (outlook.horizon - 1) * timing.LATER_DAY(values)


def valuation_seconds(assets: int, scenarios: int) -> float:
    return timing.LINEAR_VALUATION(scenarios, assets)


def past_days_cost(assets: int, observations: int, outlook: ForecastSettings) -> Cost:
    if outlook.horizon == 1:
        return Cost(
            forecast=timing.PAST_DAYS(assets * observations), portfolio=valuation_seconds(assets, 4 * observations)
        )
    return Cost(forecast=path_seconds(assets, outlook), portfolio=valuation_seconds(assets, outlook.scenarios))

"""Scenarios from filters and a source of standardised innovations."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, count, islice

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from models import timing
from models.arrays import Array
from models.data.period import TRADING_DAY, Period
from models.data.sample import Sample
from models.filters.fitted import FittedFilter
from models.filters.select import AnyFilter
from models.methods.interface import Cost
from models.notes import Note, info
from models.numerics.draws import Draws
from models.numerics.parallel import parallel_map
from models.progress import Progress
from models.risk.scenarios import ScenarioForecast
from models.risk.settings import ForecastSettings

_BOUND_MOVES = 1.5
_SHOCK_DAYS = 20
_PILOT = Draws(seed=0, scenarios=2048)
# One day in a hundred moves by about three volatilities, up or down.
_RARE_MOVE, _RARE_VOLATILITIES = 0.99, 3.0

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

    `fixed` holds the log returns at which a stress holds some assets, which the tail bound lets pass. The other assets'
    bounds widen as far as the stress moves them. The result keeps its drift, whatever the outlook says.
    """
    horizon, scale, day = outlook.horizon, outlook.volatility_scale, outlook.volatility_day(sample)
    total = (np.empty if horizon == 1 else np.zeros)((len(filters), outlook.scenarios))
    bounded = np.zeros(total.shape, np.bool_)
    volatilities = scale * np.array([each.volatility_on(day) for each in filters])
    if fixed:
        volatilities = np.maximum(volatilities, _stressed_volatilities(filters, innovations, scale, day))
        filters = [_having_seen(each, seen / scale) for each, seen in zip(filters, volatilities, strict=True)]
    shocks = np.array([max((fixed or {}).get(asset, 0.0), 0.0) for asset in range(len(filters))])
    lowest_bounds = shocks + _deviations(horizon) * volatilities * min(horizon, _SHOCK_DAYS) ** 0.5
    state_size = 1 if horizon == 1 else 4

    def run(draws: Draws) -> Array:
        """Fills these draws' columns, and returns each asset's sum of log returns."""
        part, days = total[:, draws.columns], islice(innovations(draws), horizon)
        paths = [each.paths(draws.count, scale, day) for each in filters] if horizon > 1 else []
        for passed, z in enumerate(days):
            progress((draws.columns.start + draws.count * passed / horizon) / outlook.scenarios)
            for asset, each in enumerate(filters):
                if paths:
                    part[asset] += paths[asset].simulate(z[asset : asset + 1])[0]
                else:
                    shift, factor = each.first_day(scale, day)
                    np.multiply(z[asset], factor, out=part[asset])
                    part[asset] += shift
        for asset, each_paths in enumerate(paths):
            bounded[asset, draws.columns] = each_paths.capped
        for asset in np.flatnonzero(part.max(axis=1) > lowest_bounds).tolist():
            bound = shocks[asset] + gain_bound(scale * sample.column(asset), volatilities[asset], horizon)
            bounded[asset, draws.columns] |= part[asset] > bound
            np.minimum(part[asset], bound, out=part[asset])
        sums = part.sum(axis=1)
        sample.convention.to_moves(part, out=part)
        return sums

    batches = Draws(outlook.seed, outlook.scenarios).batches(state_size * len(filters))
    means = np.sum(list(parallel_map(run, batches, len(filters))), axis=0) / outlook.scenarios
    held_back = np.flatnonzero(bounded.any(axis=0))
    return ScenarioForecast(
        total, True, held_back, tuple(notes), drift=None if fixed else means, bounded_assets=bounded[:, held_back]
    )


def _first_days(filters: Sequence[AnyFilter], z: Array, scale: float, day: int | None) -> Array:
    """The first day's log returns from its innovations, one row per asset."""
    shifts, factors = np.array([each.first_day(scale, day) for each in filters]).T
    return shifts[:, None] + factors[:, None] * z


def _stressed_volatilities(
    filters: Sequence[AnyFilter], innovations: Innovations, scale: float, day: int | None
) -> Array:
    """For each asset, the volatility at which its moves on the stressed day would be ordinary ones."""
    moves = np.abs(_first_days(filters, next(innovations(_PILOT)), scale, day))
    return np.quantile(moves, _RARE_MOVE, axis=1) / _RARE_VOLATILITIES


def _having_seen(each: AnyFilter, volatility: float) -> AnyFilter:
    """The filter with one more volatility on record, since the highest on record sets the ceiling of its paths."""
    return replace(each, volatility=np.append(each.volatility, volatility)) if isinstance(each, FittedFilter) else each


def _deviations(horizon: Array | int) -> Array | float:
    """k = 3 + 5/h^¼: 8 for one day, and fewer for sums, whose tails are thinner."""
    return 3 + 5 / horizon**0.25


def gain_bound(returns: Array, volatility: float, horizon: int) -> float:
    """The most that an asset's simulated log return over the horizon may be.

    With a Pareto upper tail exp(r) has no finite mean, so a short position's ES would hinge on single draws. The
    bound is 1.5 times the largest move within h days in the sample, or k √(h s² + min(h, 20) σ²) if that is more,
    with s the sample's standard deviation and σ today's volatility. It never falls as h grows.
    """
    days = np.arange(1.0, horizon + 1)
    if horizon == 1:
        largest = np.abs(returns).max()
    else:
        level = np.concatenate([[0], np.cumsum(returns)])
        largest = np.max(maximum_filter1d(level, horizon + 1) - minimum_filter1d(level, horizon + 1))
    spreads = _deviations(days) * np.sqrt(days * returns.var() + np.minimum(days, _SHOCK_DAYS) * volatility**2)
    return float(max(_BOUND_MOVES * largest, spreads.max()))


def from_past_days(
    sample: Sample, filters: Sequence[AnyFilter], outlook: ForecastSettings, progress: Progress
) -> ScenarioForecast:
    """Whole rows of residuals as the innovations: each once for one day, resampled for longer."""
    rows = np.array([each.residuals for each in filters])
    if outlook.horizon == 1:
        returns = _first_days(filters, rows, outlook.volatility_scale, outlook.volatility_day(sample))
        forecast = ScenarioForecast(sample.convention.to_moves(returns), False, drift=returns.mean(axis=1))
        return forecast.with_drift(outlook.drift, sample.convention)

    def innovations(draws: Draws) -> Iterator[Array]:
        drawn = rows.take((draws.uniforms(1)[0] * rows.shape[1]).astype(np.int64), axis=1)
        return chain([drawn], reshuffled(drawn, draws))

    rule = f"whole past {sample.period.name}s are drawn independently, with replacement, and compounded"
    notes = horizon_note(outlook, rule, sample.period)
    return simulate(sample, filters, innovations, outlook, progress, notes=notes).with_drift(
        outlook.drift, sample.convention
    )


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

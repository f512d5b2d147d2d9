"""Scenarios from filters and a source of standardised innovations."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, count, islice

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from models.arrays import Array
from models.data.sample import Sample
from models.filters.select import AnyFilter
from models.methods.interface import Cost
from models.notes import Note, info
from models.numerics.draws import Draws
from models.numerics.parallel import spread
from models.progress import Progress
from models.risk.request import Outlook
from models.risk.scenarios import ScenarioForecast

_BOUND_MOVES = 1.5
_SHOCK_DAYS = 20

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
    outlook: Outlook,
    progress: Progress,
    fixed: Mapping[int, float] | None = None,
    notes: Sequence[Note] = (),
) -> ScenarioForecast:
    """r = mean + volatility · z; beyond one day each path runs through its own recursion, and compounds.

    `fixed` holds the log returns at which a stress holds some assets, which the tail bound lets pass.
    """
    horizon, scale, day = outlook.horizon, outlook.volatility_scale, outlook.volatility_day(sample)
    total = (np.empty if horizon == 1 else np.zeros)((len(filters), outlook.scenarios))
    bounded = np.zeros(outlook.scenarios, np.bool_)
    volatilities = scale * np.array([each.volatility_on(day) for each in filters])
    shocks = np.array([max((fixed or {}).get(asset, 0.0), 0.0) for asset in range(len(filters))])
    lowest_bounds = shocks + _deviations(horizon) * volatilities * min(horizon, _SHOCK_DAYS) ** 0.5
    state_size = 1 if horizon == 1 else 4

    def run(draws: Draws) -> None:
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
        for each_paths in paths:
            bounded[draws.columns] |= each_paths.capped
        for asset in np.flatnonzero(part.max(axis=1) > lowest_bounds).tolist():
            bound = shocks[asset] + gain_bound(scale * sample.column(asset), volatilities[asset], horizon)
            bounded[draws.columns] |= part[asset] > bound
            np.minimum(part[asset], bound, out=part[asset])
        np.expm1(part, out=part)

    list(spread(run, Draws(outlook.seed, outlook.scenarios).batches(state_size * len(filters)), len(filters)))
    return ScenarioForecast(total, True, np.flatnonzero(bounded), tuple(notes))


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
    sample: Sample, filters: Sequence[AnyFilter], outlook: Outlook, progress: Progress
) -> ScenarioForecast:
    """Whole rows of residuals as the innovations: each once for one day, resampled for longer."""
    rows = np.array([each.residuals for each in filters])
    if outlook.horizon == 1:
        day = outlook.volatility_day(sample)
        shifts, factors = np.array([each.first_day(outlook.volatility_scale, day) for each in filters]).T
        return ScenarioForecast(np.expm1(shifts[:, None] + factors[:, None] * rows), False)

    def innovations(draws: Draws) -> Iterator[Array]:
        drawn = rows.take((draws.uniforms(1)[0] * rows.shape[1]).astype(np.int64), axis=1)
        return chain([drawn], reshuffled(drawn, draws))

    rule = horizon_note(outlook, "whole past days are drawn independently, with replacement, and compounded")
    return simulate(sample, filters, innovations, outlook, progress, notes=rule)


def horizon_note(outlook: Outlook, rule: str) -> tuple[Note, ...]:
    if outlook.horizon == 1:
        return ()
    return (info("horizon_rule", f"Over {outlook.horizon} days, {rule}."),)


def first_day_note(outlook: Outlook) -> tuple[Note, ...]:
    if outlook.horizon == 1 or not outlook.given:
        return ()
    return (info("stress_first_day", "The given shocks fall on the first day; later days are free."),)


def path_seconds(assets: int, outlook: Outlook) -> float:
    return 1e-4 + assets * outlook.scenarios * (6e-9 + 1.2e-8 * (outlook.horizon - 1))


def valuation_seconds(assets: int, scenarios: int) -> float:
    return 5e-5 + (1.5e-9 + 4e-10 * assets) * scenarios


def past_days_cost(assets: int, observations: int, outlook: Outlook) -> Cost:
    if outlook.horizon == 1:
        return Cost(forecast=1e-4 + 1e-8 * assets * observations, portfolio=valuation_seconds(assets, 4 * observations))
    return Cost(forecast=path_seconds(assets, outlook), portfolio=valuation_seconds(assets, outlook.scenarios))

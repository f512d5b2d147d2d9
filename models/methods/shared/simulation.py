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
from models.methods.histories import open_days
from models.methods.interface import Cost
from models.notes import Note, info, notes_by_asset, warning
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
    bounds = _TailBounds(sample, volatilities, fixed or {}, outlook)
    total = (np.empty if horizon == 1 else np.zeros)((len(filters), outlook.scenarios))
    bounded = np.zeros(total.shape, np.bool_)

    def run(draws: Draws) -> Array:
        """Fills these draws' columns, and returns each asset's sum of changes."""

        def reported() -> Iterator[Array]:
            for passed, z in enumerate(islice(innovations(draws), horizon)):
                progress((draws.columns.start + draws.count * passed / horizon) / outlook.scenarios)
                yield z

        part, held_back = total[:, draws.columns], bounded[:, draws.columns]
        if horizon == 1:
            _first_days(filters, next(reported()), scale, days, out=part)
        else:
            _add_paths(filters, reported(), scale, days, part, held_back)
        bounds.apply(part, held_back)
        sums = part.sum(axis=1)
        sample.convention.to_moves(part, out=part)
        return sums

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
    days = (int(open_days(sample, index)[:row].sum()) for index in range(len(filters)))
    return [
        day if isinstance(each, FittedFilter) and day < len(each.shocks) else None
        for each, day in zip(filters, days, strict=True)
    ]


def _unlisted_notes(sample: Sample, outlook: ForecastSettings) -> list[Note]:
    if sample.spans is None or (row := outlook.volatility_day(sample)) is None:
        return []
    message = (
        f"there is no history by {outlook.volatility_date}, so the usual volatility stands in for that day's. "
        "Choose a later volatility_date, or use volatility_scale."
    )
    unlisted = np.flatnonzero(~sample.spans[: row + 1].any(axis=0))
    return notes_by_asset((sample.assets[index], warning("no_stressed_volatility", message)) for index in unlisted)


def _first_days(filters: Sequence[AnyFilter], z: Array, scale: float, days: Days, out: Array | None = None) -> Array:
    """The first day's changes from its innovations, one row per asset."""
    shifts, factors = np.array([each.first_day(scale, day) for each, day in zip(filters, days, strict=True)]).T
    changes = np.multiply(z, factors[:, None], out=out)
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


class _TailBounds:
    """`gain_bound` on every rise, beyond any shock. Differences have no floor, so it bounds their falls too."""

    def __init__(
        self, sample: Sample, volatilities: Array, fixed: Mapping[int, float], outlook: ForecastSettings
    ) -> None:
        self._sample, self._volatilities, self._outlook = sample, volatilities, outlook
        self._shocks = np.array([fixed.get(asset, 0.0) for asset in range(len(volatilities))])
        self._least = _deviations(outlook.horizon) * volatilities * min(outlook.horizon, _SHOCK_DAYS) ** 0.5

    def apply(self, changes: Array, held_back: np.ndarray) -> None:
        """Cuts the changes back in place, and marks those that it cut."""
        rises, falls = np.maximum(self._shocks, 0), np.minimum(self._shocks, 0)
        differenced = self._sample.convention.differenced
        for asset in {*np.flatnonzero(changes.max(axis=1) > rises + self._least).tolist(), *differenced}:
            past = self._outlook.volatility_scale * self._sample.column(asset)
            reach = gain_bound(past, self._volatilities[asset], self._outlook.horizon)
            low, high = falls[asset] - reach if asset in differenced else -np.inf, rises[asset] + reach
            held_back[asset] |= (changes[asset] > high) | (changes[asset] < low)
            np.clip(changes[asset], low, high, out=changes[asset])


def _stressed_volatilities(filters: Sequence[AnyFilter], innovations: Innovations, scale: float, days: Days) -> Array:
    """For each asset, the volatility at which its moves on the stressed day would be ordinary ones."""
    moves = np.abs(_first_days(filters, next(innovations(_PILOT)), scale, days))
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
        forecast = ScenarioForecast(
            sample.convention.to_moves(returns), False, notes=unlisted, drift=returns.mean(axis=1)
        )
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

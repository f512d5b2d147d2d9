"""Estimates of the time and the size of a risk answer."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from models import timing
from models.assessment.request import RiskOptions
from models.assessment.stress.stressed_var import WORST_DAYS
from models.methods.historical import HistoricalModel
from models.methods.interface import FittedModel
from models.portfolios.exposures import allocation_seconds, valuation_seconds
from models.portfolios.spec import PortfolioSpec
from models.risk.book import FEW_HELD
from models.risk.settings import ForecastSettings
from models.specs import HistoricalSpec

# Bytes of JSON, without the names in them.
_ROW_BYTES, _CONTRIBUTION_BYTES, _BOOK_BYTES, _EXPOSURE_BYTES, _POSITION_BYTES = 520, 140, 150, 25, 80
_CONTRIBUTION_PASSES = 10
"""Finding the tail's scenarios for one level's contributions costs about as much as this many standalone figures."""
_BENCHMARK_PASSES = 3
_FEW_GROUPS = 4
"""About how many currencies or classes of factors a portfolio has."""
HISTORY_PASSES = 10
"""Reading a dataset for its past periods costs about as much as this many historical simulations on it."""


def parts_of(portfolio: PortfolioSpec, assets: Sequence[str]) -> Sequence[str]:
    """The names among which the portfolio's risk is split: those of its positions, or else the assets."""
    if portfolio.positions is None:
        return assets
    return [position.id or "" for position in portfolio.positions]


def paths_of(portfolio: PortfolioSpec) -> set[str]:
    """The paths of its sub-books, with their parents."""
    leaves = [path.split("/") for path in {position.book for position in portfolio.positions or ()}]
    return {"/".join(names[: depth + 1]) for names in leaves for depth in range(len(names))}


def estimated_seconds(
    model: FittedModel, portfolios: Sequence[PortfolioSpec], options: RiskOptions, forecast_ready: bool, rows: int = 0
) -> float:
    """Roughly, on one core, with no position's losses kept. Infinite if the model must be refitted, which is queued.

    `rows` is the length of the model's dataset, for a stressed VaR.
    """
    if options.history is None:
        return _forecast_seconds(model, portfolios, options, forecast_ready)
    rows = max(rows, len(model.sample))
    reading = HISTORY_PASSES * timing.PAST_DAYS(len(model.sample.assets) * rows)
    past = HistoricalModel(HistoricalSpec(method="historical"), model.sample)
    if options.history != "worst":
        return reading + _forecast_seconds(past, portfolios, options, False)
    searches = sum(timing.PAST_DAYS(WORST_DAYS * rows) + valuation_seconds(each, rows) for each in portfolios)
    return reading + searches + sum(_forecast_seconds(past, [each], options, False) for each in portfolios)


def _forecast_seconds(
    model: FittedModel, portfolios: Sequence[PortfolioSpec], options: RiskOptions, forecast_ready: bool
) -> float:
    outlook, assets, days = options.outlook, len(model.sample.assets), len(model.sample)
    if options.interval and model.refits_for_intervals(outlook):
        return math.inf
    valued = max((_assets_valued(portfolio, assets) for portfolio in portfolios), default=assets)
    cost = model.cost(model.spec, valued if forecast_ready else assets, days, outlook)
    levels = len(options.confidence)
    each = cost.portfolio + timing.RESULT_ROW(levels)
    if options.interval:
        each += cost.interval * levels * options.bootstrap_samples / 200
    seconds = (0 if forecast_ready else cost.forecast) + len(portfolios) * each
    for portfolio in portfolios:
        scenarios = _scenarios_valued(model, outlook) if portfolio.positions else outlook.scenarios
        seconds += allocation_seconds(portfolio, assets, days, scenarios)
        if portfolio.benchmark:
            seconds += _BENCHMARK_PASSES * model.cost(model.spec, assets, days, outlook).portfolio
        if options.contributions or options.group_by or portfolio.positions:
            seconds += _parts_seconds(model, portfolio, options, scenarios)
    return seconds


def _group_count(portfolio: PortfolioSpec, group_by: Sequence[str]) -> int:
    """Roughly how many groups a row has."""
    tagged = ({(position.tags or {}).get(by) for position in portfolio.positions or ()} for by in group_by)
    return sum(max(len(groups), _FEW_GROUPS) for groups in tagged)


def _assets_valued(portfolio: PortfolioSpec, assets: int) -> int:
    """A portfolio that states a few of the assets is valued on those alone."""
    stated = len(portfolio.sizes)
    return stated if 0 < stated < FEW_HELD * assets else assets


def _parts_seconds(model: FittedModel, portfolio: PortfolioSpec, options: RiskOptions, scenarios: int) -> float:
    """For a portfolio's sub-books, groups and contributions, and the valuations that those and a stress take."""
    outlook, levels, days = options.outlook, len(options.confidence), len(model.sample)
    parts = len(paths_of(portfolio)) + options.contributions * len(parts_of(portfolio, model.sample.assets))
    parts += _group_count(portfolio, options.group_by)
    groupings = len(options.group_by) + _FEW_GROUPS * ("risk_class" in options.group_by)
    valuations = options.contributions + bool(outlook.given) + groupings
    return (
        valuations * valuation_seconds(portfolio, scenarios)
        + (parts + _CONTRIBUTION_PASSES * levels) * model.cost(model.spec, 1, days, outlook).portfolio
        + timing.CONTRIBUTION(parts * levels)
    )


def _scenarios_valued(model: FittedModel, outlook: ForecastSettings) -> int:
    """A method whose cost does not grow with the scenarios asked for values the sample's days instead."""
    days = len(model.sample)
    asked, more = (model.cost(model.spec, 1, days, replace(outlook, scenarios=k * outlook.scenarios)) for k in (1, 2))
    return outlook.scenarios if more.portfolio > asked.portfolio else days


def result_bytes(assets: Sequence[str], portfolios: Sequence[PortfolioSpec], options: RiskOptions) -> int:
    """Roughly, as JSON."""
    total = len(portfolios) * _entry_bytes(assets, _EXPOSURE_BYTES)
    by_asset = _entry_bytes(assets, _CONTRIBUTION_BYTES)
    for portfolio in portfolios:
        row, contributions = _ROW_BYTES + len(portfolio.name), by_asset
        row += _BOOK_BYTES * (_group_count(portfolio, options.group_by) + bool(portfolio.benchmark))
        if portfolio.positions:
            names = parts_of(portfolio, assets)
            total += _entry_bytes(names, _POSITION_BYTES)
            row += _entry_bytes(paths_of(portfolio), _BOOK_BYTES)
            contributions = _entry_bytes(names, _CONTRIBUTION_BYTES)
        total += len(options.confidence) * (row + options.contributions * contributions)
    return total


def _entry_bytes(names: Collection[str], each: int) -> int:
    return len("".join(names).encode()) + each * len(names)

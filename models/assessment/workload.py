"""Estimates of the time and the size of a risk answer."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

from models import timing
from models.assessment.request import RiskOptions
from models.methods.interface import FittedModel
from models.portfolios.exposures import allocation_seconds, valuation_seconds
from models.portfolios.spec import PortfolioSpec
from models.risk.book import FEW_HELD
from models.risk.settings import ForecastSettings

# Bytes of JSON, without the names in them.
_ROW_BYTES, _CONTRIBUTION_BYTES, _BOOK_BYTES, _EXPOSURE_BYTES, _POSITION_BYTES = 400, 140, 150, 25, 80
_CONTRIBUTION_PASSES = 10
"""Finding the tail's scenarios for one level's contributions costs about as much as this many standalone figures."""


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
    model: FittedModel, portfolios: Sequence[PortfolioSpec], options: RiskOptions, forecast_ready: bool
) -> float:
    """Roughly, on one core, with no position's losses kept. Infinite if the model must be refitted, which is queued."""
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
        if options.contributions or portfolio.positions:
            seconds += _parts_seconds(model, portfolio, options, scenarios)
    return seconds


def _assets_valued(portfolio: PortfolioSpec, assets: int) -> int:
    """A portfolio that states a few of the assets is valued on those alone."""
    stated = len(portfolio.weights or portfolio.amounts or portfolio.quantities or ())
    return stated if 0 < stated < FEW_HELD * assets else assets


def _parts_seconds(model: FittedModel, portfolio: PortfolioSpec, options: RiskOptions, scenarios: int) -> float:
    """For a portfolio's sub-books and contributions, and the further valuations that those and a stress take."""
    outlook, levels, days = options.outlook, len(options.confidence), len(model.sample)
    parts = len(paths_of(portfolio)) + options.contributions * len(parts_of(portfolio, model.sample.assets))
    valuations = options.contributions + bool(outlook.given)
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
        if portfolio.positions:
            names = parts_of(portfolio, assets)
            total += _entry_bytes(names, _POSITION_BYTES)
            row += _entry_bytes(paths_of(portfolio), _BOOK_BYTES)
            contributions = _entry_bytes(names, _CONTRIBUTION_BYTES)
        total += len(options.confidence) * (row + options.contributions * contributions)
    return total


def _entry_bytes(names: Collection[str], each: int) -> int:
    return len("".join(names).encode()) + each * len(names)

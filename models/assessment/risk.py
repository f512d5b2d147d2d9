"""A risk request, answered from a fitted model and its forecast."""

import math
from collections import Counter
from collections.abc import Sequence

from models import timing
from models.assessment.bootstrap import refit_intervals, replicas
from models.assessment.request import RiskOptions
from models.assessment.result import Contribution, Holdings, RiskFigures, RiskResult
from models.assessment.review import notes_by_portfolio, review_figures
from models.data.sample import Sample
from models.errors import InputError, ModelError, naming
from models.methods.interface import FittedModel
from models.methods.registry import METHODS
from models.notes import Note, bearing_on, warnings_first
from models.portfolios.exposures import allocation_seconds, assets_held, build_book, check_portfolio, unit_of
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress, no_progress, stage
from models.risk.book import Book
from models.risk.loss import Forecast, Intervals, Loss, RiskMeasures, null_reason
from models.specs import Spec


def check_names(portfolios: Sequence[PortfolioSpec]) -> None:
    name, count = Counter(portfolio.name for portfolio in portfolios).most_common(1)[0]
    if count > 1:
        raise InputError("duplicate_name", f"{count} portfolios are named {name}; give each a name of its own.")


def check_risk(spec: Spec, sample: Sample, portfolios: Sequence[PortfolioSpec], options: RiskOptions) -> None:
    """Refuse what can be known to fail before the model is fitted."""
    check_names(portfolios)
    for portfolio in portfolios:
        check_portfolio(portfolio, sample)
    outlook = options.outlook
    METHODS[spec.method].check_outlook(spec, sample, outlook)
    outlook.shocks(sample)
    outlook.volatility_day(sample)


def estimated_seconds(
    model: FittedModel, portfolios: Sequence[PortfolioSpec], options: RiskOptions, forecast_ready: bool
) -> float:
    """Roughly, on one core. Infinite when the model must be refitted, which is work for the queue."""
    outlook, assets, days = options.outlook, len(model.sample.assets), len(model.sample)
    if options.interval and model.refits_for_intervals(outlook):
        return math.inf
    cost = model.cost(model.spec, assets, days, outlook)
    each = cost.portfolio + (
        cost.interval * len(options.confidence) * options.bootstrap_samples / 200 if options.interval else 0
    )
    if options.contributions:
        each += (assets + 10 * len(options.confidence)) * model.cost(model.spec, 1, days, outlook).portfolio
        each += timing.CONTRIBUTION(assets * len(options.confidence))
    solving = sum(allocation_seconds(portfolio, assets, days, outlook.scenarios) for portfolio in portfolios)
    return (
        (0 if forecast_ready else cost.forecast)
        + len(portfolios) * (each + timing.RESULT_ROW(len(options.confidence)))
        + solving
    )


def result_bytes(assets: Sequence[str], portfolios: Sequence[PortfolioSpec], options: RiskOptions) -> int:
    """Roughly, as JSON."""
    names = len("".join(assets).encode())
    row = 400 + (names + 140 * len(assets)) * options.contributions
    return sum(names + 25 * len(assets) + len(options.confidence) * (row + len(each.name)) for each in portfolios)


def assess(
    model: FittedModel,
    forecast: Forecast,
    portfolios: Sequence[PortfolioSpec],
    options: RiskOptions,
    progress: Progress = no_progress,
) -> RiskResult:
    """`forecast` is the model's, for `options.outlook`."""
    check_names(portfolios)
    sample, levels, outlook = model.sample, options.confidence, options.outlook
    refits = bool(options.interval) and model.refits_for_intervals(outlook)
    books = [build_book(each, sample, forecast, progress=stage(progress, 0, 0)) for each in portfolios]
    bootstrapped = None
    if refits:
        models = replicas(model, options, stage(progress, 0, 0.95))
        bootstrapped = refit_intervals(model, models, outlook, books, levels, options, forecast)
    rows: list[RiskFigures] = []
    notes: list[tuple[str, Note]] = []
    for index, (portfolio, book) in enumerate(zip(portfolios, books, strict=True)):
        stage(progress, 0.95 if refits else 0, 1)(index / len(portfolios))
        with naming(f"Portfolio {portfolio.name}"):
            loss = forecast.revalue(book)
        measures = loss.measures(levels)
        reviewed = review_figures(model, forecast, outlook, book, loss, levels, measures)
        notes += [(portfolio.name, note) for note in (*book.notes, *reviewed)]
        intervals = None
        if options.interval:
            intervals = bootstrapped[index] if bootstrapped else loss.intervals(levels, options)
            notes += [(portfolio.name, note) for note in loss.interval_notes()]
        parts = _contributions(forecast, loss, book, levels) if options.contributions else None
        rows += [
            _figures(
                portfolio.name,
                level,
                options.horizon,
                measures[k],
                intervals[k] if intervals else None,
                parts[k] if parts else None,
            )
            for k, level in enumerate(levels)
        ]
    concerned = assets_held(portfolios, sample.assets) | {asset for asset, _ in outlook.given}
    return RiskResult(
        as_of=sample.as_of,
        period=sample.period.name,
        fitted_as_of=model.fitted_as_of,
        parameter_age=model.parameter_age,
        notes=warnings_first([*bearing_on([*model.notes, *forecast.notes], concerned), *notes_by_portfolio(notes)]),
        portfolios=[_holdings(each, book, sample) for each, book in zip(portfolios, books, strict=True)],
        results=rows,
    )


def _holdings(portfolio: PortfolioSpec, book: Book, sample: Sample) -> Holdings:
    exposures = dict(zip(sample.assets, book.exposures.tolist(), strict=True))
    return Holdings(name=portfolio.name, unit=unit_of(portfolio), exposures=exposures)


def _contributions(
    forecast: Forecast, loss: Loss, book: Book, levels: Sequence[float]
) -> list[dict[str, Contribution]]:
    """For each level, by position."""
    alone = [_standalone(forecast, book.select([position]), levels) for position in range(len(book.ids))]
    found = []
    for k, level in enumerate(levels):
        var, es = loss.contributions(level)
        found.append(
            {
                name: Contribution(
                    var=var[position] + 0.0,
                    es=None if es is None else es[position] + 0.0,
                    standalone_var=measures[k].var if measures else None,
                    standalone_es=measures[k].es if measures else None,
                )
                for position, (name, measures) in enumerate(zip(book.ids, alone, strict=True))
            }
        )
    return found


def _standalone(forecast: Forecast, part: Book, levels: Sequence[float]) -> list[RiskMeasures] | None:
    """None if the method cannot be fitted to this part of a book alone."""
    if not len(part.factors_held):
        return [RiskMeasures(0.0, 0.0)] * len(levels)
    try:
        return forecast.revalue(part).measures(levels)
    except ModelError:
        return None


def _figures(
    portfolio: str,
    confidence: float,
    horizon: int,
    measures: RiskMeasures,
    intervals: Intervals | None,
    contributions: dict[str, Contribution] | None,
) -> RiskFigures:
    return RiskFigures(
        portfolio=portfolio,
        confidence=confidence,
        horizon=horizon,
        var=measures.var + 0.0,
        es=measures.es,
        var_mc_error=measures.var_mc_error,
        es_mc_error=measures.es_mc_error,
        var_interval=list(intervals.var) if intervals else None,
        es_interval=list(intervals.es) if intervals else None,
        contributions=contributions,
        reason=null_reason(measures, intervals),
    )

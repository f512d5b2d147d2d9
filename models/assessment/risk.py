"""A risk request, answered from a fitted model and its forecast."""

from collections import Counter
from collections.abc import Sequence

from models.assessment.bootstrap import refit_intervals, replicas
from models.assessment.contributions import book_figures, position_contributions
from models.assessment.kept_losses import CACHE_BYTES, LossCache, kept_book
from models.assessment.request import RiskOptions
from models.assessment.result import Holdings, PositionValue, RiskFigures, RiskResult, UnstressedFigures
from models.assessment.review import review_figures
from models.data.sample import Sample
from models.errors import InputError, naming
from models.methods.interface import FittedModel
from models.methods.registry import METHODS
from models.notes import Note, notes_by_portfolio, relevant_to, warnings_first
from models.portfolios.exposures import assets_held, build_book, check_portfolio, unit_of
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress, no_progress, stage
from models.risk.book import Book
from models.risk.loss import Forecast, Intervals, Loss, RiskMeasures, null_reason
from models.specs import Spec

_REFIT_SHARE = 0.95
"""The part of the progress that the bootstrap takes, if it refits the model."""


def check_names(portfolios: Sequence[PortfolioSpec]) -> None:
    """Refuse portfolios that share a name, since results are found by it."""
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


def assess(
    model: FittedModel,
    forecast: Forecast,
    portfolios: Sequence[PortfolioSpec],
    options: RiskOptions,
    progress: Progress = no_progress,
    cache: LossCache | None = None,
    unstressed: Forecast | None = None,
) -> RiskResult:
    """The figures of every portfolio at every level. `forecast` is the model's, for `options.outlook`.

    A `cache` that outlives the call makes a later request for much the same positions cheap. A conditional stress
    is shown beside the forecast for `options.unstressed_outlook`, which is made here unless it is given.
    """
    check_names(portfolios)
    sample, levels, outlook = model.sample, options.confidence, options.outlook
    cache = cache or LossCache(CACHE_BYTES)
    if outlook.given and unstressed is None:
        unstressed = model.forecast(options.unstressed_outlook, stage(progress, 0, 0))
    books = [build_book(each, sample, forecast, progress=stage(progress, 0, 0)) for each in portfolios]
    bootstrapped = None
    if options.interval and model.refits_for_intervals(outlook):
        models = replicas(model, options, stage(progress, 0, _REFIT_SHARE))
        bootstrapped = refit_intervals(model, models, outlook, books, levels, options, forecast)
        progress = stage(progress, _REFIT_SHARE, 1)
    rows: list[RiskFigures] = []
    notes: list[tuple[str, Note]] = []
    for index, portfolio in enumerate(portfolios):
        step = stage(progress, index / len(portfolios), (index + 1) / len(portfolios))
        step(0)
        book = kept_book(portfolio, books[index], cache)
        with naming(f"Portfolio {portfolio.name}"):
            loss = forecast.revalue(book)
        measures = loss.measures(levels)
        own = [*book.notes, *review_figures(model, forecast, outlook, book, loss, levels, measures)]
        intervals = None
        if options.interval:
            intervals = bootstrapped[index] if bootstrapped else loss.intervals(levels, options)
            own += loss.interval_notes()
        beside = unstressed.revalue(book) if unstressed else None
        rows += _figures(portfolio.name, forecast, book, loss, measures, intervals, beside, options, step)
        notes += [(portfolio.name, note) for note in own]
    concerned = assets_held([each for each in portfolios if not each.positions], sample.assets, sample)
    concerned |= {sample.assets[factor] for book in books if book.paths for factor in book.factors_held}
    concerned |= {asset for asset, _ in outlook.given}
    return RiskResult(
        as_of=sample.as_of,
        period=sample.period.name,
        fitted_as_of=model.fitted_as_of,
        parameter_age=model.parameter_age,
        notes=warnings_first([*relevant_to([*model.notes, *forecast.notes], concerned), *notes_by_portfolio(notes)]),
        portfolios=[_holdings(each, book, sample) for each, book in zip(portfolios, books, strict=True)],
        results=rows,
    )


def _holdings(portfolio: PortfolioSpec, book: Book, sample: Sample) -> Holdings:
    positions = None
    if portfolio.positions is not None:
        positions = dict(zip(book.ids, map(PositionValue, book.values.tolist(), book.paths), strict=True))
    return Holdings(
        name=portfolio.name,
        unit=unit_of(portfolio),
        exposures=dict(zip(sample.assets, book.exposures.tolist(), strict=True)),
        currency=book.currency,
        value=book.value,
        positions=positions,
    )


def _figures(
    portfolio: str,
    forecast: Forecast,
    book: Book,
    loss: Loss,
    measures: Sequence[RiskMeasures],
    intervals: Sequence[Intervals] | None,
    unstressed: Loss | None,
    options: RiskOptions,
    progress: Progress,
) -> list[RiskFigures]:
    """One portfolio's row at each level."""
    levels, mean = options.confidence, loss.mean()
    books = book_figures(forecast, loss, book, levels, stage(progress, 0, 0))
    parts = position_contributions(forecast, loss, book, levels, progress) if options.contributions else None
    beside = _unstressed(unstressed, levels) if unstressed else None
    return [
        RiskFigures(
            portfolio=portfolio,
            confidence=level,
            horizon=options.horizon,
            var=own.var + 0.0,
            es=own.es,
            var_mc_error=own.var_mc_error,
            es_mc_error=own.es_mc_error,
            var_interval=list(intervals[k].var) if intervals else None,
            es_interval=list(intervals[k].es) if intervals else None,
            contributions=parts[k] if parts else None,
            reason=null_reason(own, intervals[k] if intervals else None),
            expected_loss=None if mean is None else mean + 0.0,
            books=books[k],
            unstressed=beside[k] if beside else None,
        )
        for k, (level, own) in enumerate(zip(levels, measures, strict=True))
    ]


def _unstressed(loss: Loss, levels: Sequence[float]) -> list[UnstressedFigures]:
    mean = loss.mean()
    return [UnstressedFigures(var=each.var + 0.0, es=each.es, expected_loss=mean) for each in loss.measures(levels)]

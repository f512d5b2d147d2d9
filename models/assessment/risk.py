"""A risk request, answered from a fitted model and its forecast."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from models.assessment.bootstrap import refit_intervals, replicas
from models.assessment.contributions import book_figures, group_figures, position_contributions
from models.assessment.funds import Fund
from models.assessment.kept_losses import CACHE_BYTES, LossCache, kept_book, value_together
from models.assessment.passing_time import at_horizon
from models.assessment.request import RiskOptions
from models.assessment.result import Holdings, PositionValue, RiskFigures, RiskResult, UnstressedFigures
from models.assessment.review import review_figures
from models.assessment.stress.stressed_var import PastDays, Replay
from models.data.panel import Panel
from models.data.sample import Sample
from models.errors import InputError, naming
from models.methods.interface import FittedModel
from models.methods.registry import METHODS
from models.notes import Note, notes_by_portfolio, relevant_to, warnings_first
from models.portfolios.exposures import assets_held, basis_point_gains, build_book, check_portfolio, unit_of
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress, no_progress, stage
from models.risk.book import Book
from models.risk.loss import Forecast, Intervals, Loss, RiskMeasures, null_reason
from models.risk.settings import StressedHistory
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
        if portfolio.benchmark:
            Fund.without_model(portfolio, sample).check_benchmark()
    outlook = options.outlook
    METHODS[spec.method].check_outlook(spec, sample, outlook)
    outlook.shocks(sample)
    outlook.volatility_day(sample)


def assess(
    model: FittedModel,
    forecast: Forecast | None,
    portfolios: Sequence[PortfolioSpec],
    options: RiskOptions,
    progress: Progress = no_progress,
    cache: LossCache | None = None,
    unstressed: Forecast | None = None,
    panel: Panel | None = None,
    on_loss: Callable[[Loss, Sequence[RiskFigures]], None] | None = None,
) -> RiskResult:
    """The figures of every portfolio at every level.

    `forecast` is the model's for `options.outlook`, and `unstressed` that for `options.unstressed_outlook`. Each is
    made here if it is needed and not given. A `cache` that outlives the call makes a later request for much the same
    positions cheap. `panel` is the model's dataset, for a stressed VaR. `on_loss` is shown each portfolio's loss
    distribution and its figures.
    """
    check_names(portfolios)
    sample = model.sample
    alive = stage(progress, 0, 0)
    cache = cache or LossCache(CACHE_BYTES)
    if forecast is None and (options.history is None or any(each.rule == "min_es" for each in portfolios)):
        forecast = model.forecast(options.outlook, alive)
    if options.outlook.given and unstressed is None:
        unstressed = model.forecast(options.unstressed_outlook, alive)
    funds = [
        Fund(each, kept_book(each, build_book(each, sample, forecast, progress=alive), cache), sample)
        for each in portfolios
    ]
    batches: Iterable[_Batch]
    if options.history:
        past = PastDays(sample, panel)
        of_model = [*sample.notes, *past.history.notes]
        batches = (
            _Batch(sharing, model, options, replay.model.forecast(options.outlook, alive), replay=replay)
            for replay, sharing in _by_period(past, options.history, funds, max(options.confidence), alive)
        )
    else:
        assert forecast is not None
        of_model = [*model.notes]
        batches = [_Batch(funds, model, options, forecast, unstressed)]
    rows: dict[str, list[RiskFigures]] = {}
    of_portfolios: list[tuple[str, Note]] = []
    for batch in batches:
        of_model += batch.forecast.notes
        step = stage(progress, len(rows) / len(funds), (len(rows) + len(batch.funds)) / len(funds))
        for name, loss, figures, notes in batch.assess(step):
            rows[name] = figures
            of_portfolios += [(name, note) for note in notes]
            if on_loss:
                on_loss(loss, figures)
    return RiskResult(
        as_of=sample.as_of,
        period=sample.period.name,
        fitted_as_of=model.fitted_as_of,
        parameter_age=model.parameter_age,
        notes=warnings_first(
            [*relevant_to(of_model, _assets_concerned(funds, options)), *notes_by_portfolio(of_portfolios)]
        ),
        portfolios=[_holdings(fund) for fund in funds],
        results=[row for each in portfolios for row in rows[each.name]],
    )


@dataclass(frozen=True)
class _Batch:
    """Portfolios that share a forecast: all of them, or under a stressed VaR those with the same period."""

    funds: Sequence[Fund]
    model: FittedModel
    options: RiskOptions
    forecast: Forecast
    """The model's, or else the replay's."""
    unstressed: Forecast | None = None
    replay: Replay | None = None

    def assess(self, progress: Progress) -> Iterator[tuple[str, Loss, list[RiskFigures], list[Note]]]:
        """Each portfolio's name, loss, row at each level and notes."""
        forecast, options = self.forecast, self.options
        levels, outlook = options.confidence, options.outlook
        books = [at_horizon(fund.book, fund.sample, options.horizon, options.time) for fund in self.funds]
        value_together(books)
        source = self.replay.model if self.replay else self.model
        bootstrapped = None
        if options.interval and source.refits_for_intervals(outlook):
            others = replicas(source, options, stage(progress, 0, _REFIT_SHARE))
            bootstrapped = refit_intervals(source, others, outlook, books, levels, options, forecast)
            progress = stage(progress, _REFIT_SHARE, 1)
        for index, (fund, book) in enumerate(zip(self.funds, books, strict=True)):
            step = stage(progress, index / len(books), (index + 1) / len(books))
            step(0)
            with naming(f"Portfolio {fund.portfolio.name}"):
                loss = forecast.revalue(book)
            measures = loss.measures(levels)
            notes = [*fund.book.notes, *fund.benchmark_notes()]
            notes += self.replay.notes(fund.factors) if self.replay else []
            notes += review_figures(
                self.model, forecast, outlook, book, loss, levels, measures, options.time, replayed=bool(self.replay)
            )
            intervals = None
            if options.interval:
                intervals = bootstrapped[index] if bootstrapped else loss.intervals(levels, options)
                notes += loss.interval_notes()
            yield fund.portfolio.name, loss, self._figures(fund, book, loss, measures, intervals, step), notes

    def _figures(
        self,
        fund: Fund,
        book: Book,
        loss: Loss,
        measures: Sequence[RiskMeasures],
        intervals: Sequence[Intervals] | None,
        progress: Progress,
    ) -> list[RiskFigures]:
        forecast, options, levels = self.forecast, self.options, self.options.confidence
        alive = stage(progress, 0, 0)
        mean = loss.mean()
        books = book_figures(forecast, loss, book, levels, alive)
        groups = group_figures(forecast, loss, book, fund.sample, options.group_by, levels, alive)
        parts = position_contributions(forecast, loss, book, levels, progress) if options.contributions else None
        unstressed = _unstressed(self.unstressed.revalue(book), levels) if self.unstressed else None
        benchmark = fund.against_benchmark(forecast, book, measures, levels, options.horizon)
        start, end = self.replay.period if self.replay else (None, None)
        return [
            RiskFigures(
                portfolio=fund.portfolio.name,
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
                unstressed=unstressed[k] if unstressed else None,
                groups=groups[k],
                var_share=fund.share(own.var + 0.0),
                es_share=fund.share(own.es),
                benchmark=benchmark[k],
                stress_start=start,
                stress_end=end,
            )
            for k, (level, own) in enumerate(zip(levels, measures, strict=True))
        ]


def _by_period(
    past: PastDays, history: StressedHistory, funds: Sequence[Fund], confidence: float, alive: Progress
) -> Iterator[tuple[Replay, list[Fund]]]:
    """Each period of a stressed VaR, with the portfolios that have it. It is replayed only when its turn comes."""
    by_closes: dict[tuple[int, ...], list[Fund]] = {}
    for fund in funds:
        alive(0)
        closes = past.closes_for(history, fund.book, confidence)
        by_closes.setdefault(tuple(closes.tolist()), []).append(fund)
    for times, sharing in by_closes.items():
        yield past.replay(history, np.array(times)), sharing


def _assets_concerned(funds: Sequence[Fund], options: RiskOptions) -> set[str]:
    """Those held or shocked, and those among which a rule chose."""
    sample = funds[0].sample
    without_positions = [fund.portfolio for fund in funds if not fund.portfolio.positions]
    held = {sample.assets[row] for fund in funds for row in fund.factors.tolist()}
    shocked = {asset for asset, _ in options.outlook.given}
    return held | shocked | assets_held(without_positions, sample.assets, sample)


def _holdings(fund: Fund) -> Holdings:
    portfolio, book, sample = fund.portfolio, fund.book, fund.sample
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
        nav=portfolio.nav or fund.nav,
        leverage=fund.share(book.gross_notional),
        dv01=basis_point_gains(book, sample, "rate") if positions else {},
        cs01=basis_point_gains(book, sample, "spread") if positions else {},
        coverage=book.coverage,
        unmodelled=list(book.unmodelled),
    )


def _unstressed(loss: Loss, levels: Sequence[float]) -> list[UnstressedFigures]:
    mean = loss.mean()
    return [UnstressedFigures(var=each.var + 0.0, es=each.es, expected_loss=mean) for each in loss.measures(levels)]

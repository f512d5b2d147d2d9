"""Stress tests, answered from a fitted model and the dataset behind it."""

from collections.abc import Sequence

import numpy as np

from models import timing
from models.assessment.contributions import sub_books
from models.assessment.result import StressLoss, StressTestResult
from models.assessment.risk import check_names
from models.assessment.stress.history import History, build_history
from models.assessment.stress.moves import MarketMove, shock_moves, shock_outlook
from models.assessment.stress.periods import PastPeriods, period_changes, period_moves, searched_days
from models.assessment.stress.request import StressTests
from models.assessment.workload import HISTORY_PASSES, parts_of
from models.data.panel import Panel
from models.data.sample import Sample
from models.errors import naming
from models.methods.interface import FittedModel
from models.notes import Note, info, notes_by_name, notes_by_portfolio, relevant_to, warnings_first
from models.portfolios.exposures import allocation_seconds, build_book
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress, no_progress, stage
from models.risk.book import Book, LinearBook
from models.risk.loss import Forecast
from models.risk.settings import ForecastSettings

# Bytes of JSON: a result without its entries, and an entry without its name.
_ROW_BYTES, _ENTRY_BYTES = 500, 25


def check_stress_tests(sample: Sample, panel: Panel | None, tests: StressTests) -> None:
    """Refuse what can be known to fail before the model is fitted."""
    _checked_history(sample, panel, tests)


def stress_seconds(model: FittedModel, rows: int, portfolios: Sequence[PortfolioSpec], tests: StressTests) -> float:
    """Roughly, on one core, for a dataset of so many `rows`."""
    assets, days, outlook = len(model.sample.assets), len(model.sample), ForecastSettings()
    seconds = HISTORY_PASSES * timing.PAST_DAYS(assets * rows) if tests.needs_history else 0.0
    for scenario in tests.scenarios:
        if scenario.shocks and scenario.others == "expected":
            seconds += model.cost(model.spec, assets, days, shock_outlook(scenario)).forecast
    valued = len(tests.names) + (rows if tests.worst else 0)
    for portfolio in portfolios:
        seconds += allocation_seconds(portfolio, assets, days, valued if portfolio.positions else outlook.scenarios)
        seconds += timing.LINEAR_VALUATION(valued, assets)
        seconds += timing.RESULT_ROW(len(tests.names) * (1 + len(parts_of(portfolio, model.sample.assets)) / 50))
    return seconds


def stress_bytes(assets: Sequence[str], portfolios: Sequence[PortfolioSpec], tests: StressTests) -> int:
    """Roughly, as JSON."""
    names = [name for portfolio in portfolios for name in (*assets, *parts_of(portfolio, assets))]
    return len(tests.names) * (_ROW_BYTES * len(portfolios) + len("".join(names)) + _ENTRY_BYTES * len(names))


def stress_test(
    model: FittedModel,
    panel: Panel | None,
    portfolios: Sequence[PortfolioSpec],
    tests: StressTests,
    forecast: Forecast | None = None,
    seed: int = 0,
    progress: Progress = no_progress,
) -> StressTestResult:
    """Each portfolio's loss in each scenario, by full revaluation whatever the method.

    `panel` is the dataset that the model was fitted to; without it, periods come from the model's sample alone.
    `forecast` is the one on which a `min_es` rule chooses its weights, by default that of the next day.
    """
    sample = model.sample
    check_names(portfolios)
    history = _checked_history(sample, panel, tests)
    if forecast is None and any(portfolio.rule == "min_es" for portfolio in portfolios):
        forecast = model.forecast(ForecastSettings(seed=seed), stage(progress, 0, 0))
    books = [build_book(each, sample, forecast, progress=stage(progress, 0, 0)) for each in portfolios]
    held = np.unique(np.concatenate([book.factors_held for book in books]))
    named = []
    for index, scenario in enumerate(tests.scenarios):
        step = stage(progress, index / len(tests.scenarios) / 2, (index + 1) / len(tests.scenarios) / 2)
        step(0)
        if history is None or scenario.shocks:
            named.append(shock_moves(model, scenario, held, seed, step))
        else:
            named.append(period_moves(sample, history, scenario, held))
    past = PastPeriods(sample, history, tests.worst, held) if history and tests.worst else None

    results: list[StressLoss] = []
    of_portfolios: list[tuple[str, Note]] = []
    for index, (portfolio, book) in enumerate(zip(portfolios, books, strict=True)):
        progress(0.5 + index / len(books) / 2)
        worst = past.worst_for(book) if past else []
        results += _losses(portfolio.name, book, sample, [*named, *worst])
        own = [*book.notes, *_scenario_notes(worst), *_shortage_notes(tests, len(worst))]
        of_portfolios += [(portfolio.name, note) for note in own]
    of_model = [note for note in model.notes if note.severity == "warning"] if tests.needs_model else []
    of_data = [*sample.notes, *of_model, *(history.notes if history else ())]
    notes = [
        *relevant_to(of_data, {sample.assets[factor] for factor in held}),
        *_scenario_notes(named),
        *notes_by_portfolio(of_portfolios),
    ]
    return StressTestResult(as_of=sample.as_of, notes=warnings_first(notes), results=results)


def _checked_history(sample: Sample, panel: Panel | None, tests: StressTests) -> History | None:
    """The history, if any scenario needs it, once every scenario is known to be possible."""
    history = build_history(sample, panel) if tests.needs_history else None
    for scenario in tests.scenarios:
        with naming(f"Scenario {scenario.name}"):
            shock_outlook(scenario).shocks(sample)
            if history and not scenario.shocks:
                period_changes(history, scenario)
    if history and tests.worst:
        searched_days(sample, history, tests.worst)
    return history


def _losses(portfolio: str, book: Book, sample: Sample, scenarios: Sequence[MarketMove]) -> list[StressLoss]:
    if not scenarios:
        return []
    shown = book.factors_held if isinstance(book, LinearBook) else np.arange(len(book.ids))
    losses = book.position_losses(np.column_stack([each.moves for each in scenarios]), shown) + 0.0
    ids, held = [book.ids[position] for position in shown], set(book.factors_held.tolist())
    by_book = {path: losses[members].sum(axis=0) for path, members in sub_books(book).items()}
    return [
        StressLoss(
            portfolio=portfolio,
            scenario=each.name,
            start=each.start,
            end=each.end,
            loss=losses[:, column].sum(),
            positions=dict(zip(ids, losses[:, column].tolist(), strict=True)),
            books={path: sums[column] for path, sums in by_book.items()},
            moves={sample.assets[factor]: each.moves[factor] for factor in sorted(held.union(each.shocked))},
        )
        for column, each in enumerate(scenarios)
    ]


def _scenario_notes(scenarios: Sequence[MarketMove]) -> list[Note]:
    return notes_by_name((each.name, note) for each in scenarios for note in each.notes)


def _shortage_notes(tests: StressTests, found: int) -> list[Note]:
    if tests.worst is None or found == tests.worst.count:
        return []
    return [info("fewer_periods", f"the data has room for only {found} of the worst periods without an overlap.")]

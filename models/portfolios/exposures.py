"""From a portfolio's description to its book, and to its exposure to each factor."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from models import timing
from models.arrays import Array
from models.data.factors import FactorType
from models.data.sample import Sample
from models.errors import naming
from models.notes import Note, name_some, warning
from models.portfolios.doubts import series_notes, stated_value_notes, unmodelled_notes
from models.portfolios.market import Market
from models.portfolios.position_book import PositionBook
from models.portfolios.pricing import price_positions
from models.portfolios.rules import ES_CONFIDENCE, candidates, check_rule, solve_rule
from models.portfolios.spec import PortfolioSpec
from models.portfolios.stated import leverage_notes, stated_exposures, without_missing
from models.progress import Progress, no_progress
from models.risk.book import Book, LinearBook, Unmodelled
from models.risk.loss import Forecast

Unit = Literal["fraction", "money"]
_BASIS_POINT = 1e-4


class Allocation(NamedTuple):
    """A portfolio's first-order gain from a move of 1 in each factor."""

    exposures: Array
    notes: tuple[Note, ...] = ()


def unit_of(spec: PortfolioSpec) -> Unit:
    """Whether the portfolio's losses are money, or fractions of its value."""
    return "money" if spec.amounts or spec.quantities or spec.positions else "fraction"


def assets_held(portfolios: Iterable[PortfolioSpec], assets: Sequence[str], sample: Sample | None = None) -> set[str]:
    """The assets on which the portfolios' figures depend. A rule weighs every candidate, even one that gets no weight.

    Only the `sample` tells a rule's candidates, and the curves and exchange rates of positions. Without it, all count.
    """
    held: set[str] = set()
    for spec in portfolios:
        benchmark = [asset for asset, weight in spec.benchmark.weights.items() if weight] if spec.benchmark else []
        held.update(benchmark)
        currency = spec.currency
        if spec.sizes:
            held.update(asset for asset, size in spec.sizes.items() if size)
        elif sample is None:
            return set(assets)
        elif spec.rule:
            held.update(sample.assets[row] for row in candidates(sample))
        else:
            book = build_book(spec, sample, None, lenient=True)
            held.update(sample.assets[row] for row in book.factors_held)
            currency = book.currency
        if sample and benchmark:
            held.update(_exchange_rates(benchmark, Market(sample, currency)))
    return held


def _exchange_rates(assets: Sequence[str], market: Market) -> list[str]:
    """Those that convert these assets into the portfolio's currency."""
    ways = (market.legs(code, market.currency) for code in {market.currencies.get(asset) for asset in assets})
    return [market.sample.assets[leg.row] for legs in ways for leg in legs or ()]


def check_portfolio(spec: PortfolioSpec, sample: Sample, rolling: bool = False) -> None:
    """Refuse, without a model, what `build_book` would. In a `rolling` window any target or expiry will do."""
    if spec.rule:
        check_rule(spec, sample, rolling)
    else:
        build_book(spec, sample, None, lenient=rolling)


def build_book(
    spec: PortfolioSpec,
    sample: Sample,
    forecast: Forecast | None,
    lenient: bool = False,
    progress: Progress = no_progress,
) -> Book:
    """The portfolio as it stands at the end of the sample.

    A rule's means and covariances are those of the sample's simple returns; only `min_es` needs the forecast.
    If `lenient`, a target out of reach gives way to the highest reachable and an ended position drops out, with notes.
    """
    book: PositionBook | LinearBook
    if spec.positions:
        with naming(f"Portfolio {spec.name}"):
            book = price_positions(spec.positions, spec.currency, sample, lenient, spec.on_missing)
    else:
        book = _linear_book(spec, sample, forecast, lenient, progress)
    doubts = stated_value_notes(book, over_time=lenient) if isinstance(book, PositionBook) else []
    doubts += series_notes(book, sample, is_priced=bool(spec.positions or spec.quantities))
    unmodelled = (*spec.unmodelled, *book.unmodelled)
    return replace(book, notes=(*book.notes, *doubts, *unmodelled_notes(unmodelled)), unmodelled=unmodelled)


def _linear_book(
    spec: PortfolioSpec, sample: Sample, forecast: Forecast | None, lenient: bool, progress: Progress
) -> LinearBook:
    left_out: tuple[Unmodelled, ...] = ()
    if spec.rule:
        exposures, notes = solve_rule(spec, sample, forecast, lenient, progress)
        values = exposures
    else:
        spec, left_out = without_missing(spec, sample)
        exposures, values = stated_exposures(spec, sample)
        notes = leverage_notes(spec)
    currency, of_currency = _unconverted_currency(spec, sample, exposures)
    quoted_in = [factor.currency for factor in sample.factors]
    return LinearBook(exposures, sample.assets, notes + of_currency, currency, values, left_out, quoted_in)


def basis_point_gains(book: Book, sample: Sample, factor_type: FactorType) -> dict[str, float]:
    """The first-order gain when each factor of this type falls by a basis point: DV01 of rates, and CS01 of spreads."""
    held = ((row, sample.factor(row)) for row in book.factors_held.tolist())
    return {
        sample.assets[row]: 0.0 - float(book.exposures[row]) * _BASIS_POINT / factor.scale
        for row, factor in held
        if factor.type == factor_type
    }


def allocate(
    spec: PortfolioSpec,
    sample: Sample,
    forecast: Forecast | None,
    lenient: bool = False,
    progress: Progress = no_progress,
) -> Allocation:
    """The exposures and notes of `build_book`. Only programs written for earlier releases call it."""
    book = build_book(spec, sample, forecast, lenient, progress)
    return Allocation(book.exposures, book.notes)


def allocation_seconds(spec: PortfolioSpec, assets: int, observations: int, scenarios: int) -> float:
    """Rough seconds on one core to build the book, and for positions to revalue it once."""
    if spec.positions:
        return timing.POSITION_BOOK(len(spec.positions)) + valuation_seconds(spec, scenarios)
    if spec.rule is None or spec.rule == "equal":
        return timing.STATED_PORTFOLIO(assets)
    seconds = timing.PAST_DAYS(assets * observations)
    limited = spec.bounds is not None or spec.target_return is not None
    if spec.rule == "min_variance" and observations > assets and not (spec.allow_short or limited):
        return seconds + timing.QUADRATIC_PROGRAM(assets**2, 0)  # the search among the few assets held
    seconds += timing.QUADRATIC_PROGRAM(assets**2, assets)
    if spec.rule == "min_es":
        rows = scenarios * (1 - (spec.confidence or ES_CONFIDENCE)) + 8 * assets
        seconds += timing.ES_SCENARIO_SCAN(scenarios) + rows * timing.ES_PROGRAM_ROW(assets, assets)
    return seconds


def valuation_seconds(spec: PortfolioSpec, scenarios: int) -> float:
    """Rough seconds on one core to revalue the portfolio's positions in full; 0 if it has none."""
    if not spec.positions:
        return 0.0
    return timing.FULL_VALUATION(scenarios * sum(position.cost() for position in spec.positions))


def _unconverted_currency(spec: PortfolioSpec, sample: Sample, exposures: Array) -> tuple[str | None, tuple[Note, ...]]:
    """The one currency of a portfolio without positions, or else a warning."""
    if not sample.factors:
        return spec.currency, ()
    held = (sample.factors[index].currency for index in np.flatnonzero(exposures))
    found = sorted(filter(None, {spec.currency, *held}))
    if len(found) <= 1:
        return next(iter(found), None), ()
    message = (
        f"it spans the currencies {name_some(found)}, but only positions are converted, so the figures mix them and "
        "leave out exchange-rate risk. Use positions, and give the portfolio a currency."
    )
    return None, (warning("mixed_currencies", message),)

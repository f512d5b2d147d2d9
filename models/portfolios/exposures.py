"""From a portfolio's description to its exposure to each asset."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from models import timing
from models.arrays import Array
from models.data.period import TRADING_DAYS, Period
from models.data.sample import Sample
from models.errors import InputError
from models.notes import Note, info, name_some, warning
from models.portfolios.constraints import WeightConstraints
from models.portfolios.optimise import highest_mean, minimum_es, minimum_variance
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress, no_progress
from models.risk.book import Book, LinearBook
from models.risk.loss import Forecast

_ES_CONFIDENCE = 0.975
# Absolute weights that sum to this are more likely percentages or money than leverage.
_DOUBTFUL_LEVERAGE = 20

Unit = Literal["fraction", "money"]


class Allocation(NamedTuple):
    exposures: Array
    notes: tuple[Note, ...] = ()


def unit_of(spec: PortfolioSpec) -> Unit:
    return "money" if spec.amounts or spec.quantities else "fraction"


def assets_held(portfolios: Iterable[PortfolioSpec], assets: Sequence[str]) -> set[str]:
    """The assets on which the portfolios' figures depend. A rule weighs them all, even those that it leaves out."""
    held: set[str] = set()
    for spec in portfolios:
        if (positions := spec.weights or spec.amounts or spec.quantities) is None:
            return set(assets)
        held.update(asset for asset, size in positions.items() if size)
    return held


def check_portfolio(spec: PortfolioSpec, sample: Sample, rolling: bool = False) -> None:
    """Refuse, without a model, what cannot be valued. In a `rolling` window any target will do."""
    if spec.rule is None or spec.rule == "equal":
        _stated(spec, sample)
    elif rolling or spec.target_return is None:
        _mandate(spec, sample)
    else:
        _targeted(spec, _mandate(spec, sample), sample.moves().mean(axis=1), sample.period, lenient=False)


def allocate(
    spec: PortfolioSpec,
    sample: Sample,
    forecast: Forecast | None,
    lenient: bool = False,
    progress: Progress = no_progress,
) -> Allocation:
    """Means and covariances are those of the sample's simple returns; only `min_es` needs the forecast.

    If `lenient`, a target out of reach gives way to the highest reachable, with a note.
    """
    if spec.rule is None or spec.rule == "equal":
        return Allocation(_stated(spec, sample), _leverage_notes(spec))
    simple = sample.moves()
    mandate, notes = _targeted(spec, _mandate(spec, sample), simple.mean(axis=1), sample.period, lenient)
    if spec.rule == "min_variance":
        weights = minimum_variance(mandate, np.atleast_2d(np.cov(simple)))
    else:
        assert forecast is not None
        weights = minimum_es(mandate, forecast.scenarios(), spec.confidence or _ES_CONFIDENCE, progress)
    return Allocation(mandate.tidied(weights), notes)


def build_book(
    spec: PortfolioSpec,
    sample: Sample,
    forecast: Forecast | None,
    lenient: bool = False,
    progress: Progress = no_progress,
) -> Book:
    """The portfolio as it stands at the end of the sample. The arguments are those of `allocate`."""
    exposures, notes = allocate(spec, sample, forecast, lenient, progress)
    return LinearBook(exposures, sample.assets, notes)


def allocation_seconds(spec: PortfolioSpec, assets: int, observations: int, scenarios: int) -> float:
    """Rough seconds on one core."""
    if spec.rule is None or spec.rule == "equal":
        return timing.STATED_PORTFOLIO(assets)
    seconds = timing.PAST_DAYS(assets * observations) + timing.QUADRATIC_PROGRAM(assets**2, assets)
    if spec.rule == "min_es":
        rows = scenarios * (1 - (spec.confidence or _ES_CONFIDENCE)) + 8 * assets
        seconds += timing.ES_SCENARIO_SCAN(scenarios) + rows * timing.ES_PROGRAM_ROW(assets, assets)
    return seconds


def _stated(spec: PortfolioSpec, sample: Sample) -> Array:
    count = len(sample.assets)
    positions = spec.weights or spec.amounts or spec.quantities
    if positions is None:
        if spec.bounds is not None:
            mandate = WeightConstraints.of(spec, sample)
            if mandate.lowest.max() > 1 / count or mandate.highest.min() < 1 / count:
                raise InputError(
                    "infeasible_portfolio", f"Portfolio {spec.name}: equal weights of {1 / count:.4g} break its bounds."
                )
        return np.full(count, 1 / count)
    if unknown := positions.keys() - sample.assets:
        raise InputError(
            "unknown_asset",
            f"Portfolio {spec.name} holds {name_some(sorted(unknown))}; the assets are {name_some(sample.assets, 20)}.",
        )
    exposures = np.array([positions.get(asset, 0.0) for asset in sample.assets])
    if spec.quantities is None:
        return exposures
    if sample.prices is None:
        raise InputError(
            "needs_prices", f"Portfolio {spec.name} has quantities, but the data is returns, not prices. Give amounts."
        )
    return exposures * sample.convention.per_move(sample.prices[-1])


def _leverage_notes(spec: PortfolioSpec) -> tuple[Note, ...]:
    if spec.weights is None or (gross := sum(map(abs, spec.weights.values()))) < _DOUBTFUL_LEVERAGE:
        return ()
    message = (
        f"the weights make positions of {gross:,.0f} times the portfolio's value, and they are never rescaled. "
        "If they are percentages, divide them by 100; if they are money, send them as amounts."
    )
    return (warning("weights_in_percent", message),)


def _periods_per_year(spec: PortfolioSpec, period: Period) -> tuple[float, tuple[Note, ...]]:
    """The default of 252 stands for the data's own count where its rows are not days."""
    given, own = spec.periods_per_year, period.per_year
    if given == TRADING_DAYS and period.name != "day":
        message = f"target_return is spread over {own:.3g} {period.name}s a year, as the dates imply."
        return own, (info("periods_per_year", message),)
    # Undated rows are only assumed to be trading days, so they contradict nothing.
    if own == TRADING_DAYS or abs(given / own - 1) < 0.1:
        return given, ()
    message = (
        f"target_return is spread over {given:g} returns a year, but the dates imply {own:.3g}. "
        f"Set periods_per_year to {own:.3g} for an annual target."
    )
    return given, (warning("periods_per_year", message),)


def _mandate(spec: PortfolioSpec, sample: Sample) -> WeightConstraints:
    if spec.rule == "min_variance" and len(sample) <= len(sample.assets):
        raise InputError(
            "too_few_returns",
            f"Portfolio {spec.name}: min_variance over {len(sample.assets)} assets needs at least "
            f"{len(sample.assets) + 1} returns; the sample has {len(sample)}.",
        )
    return WeightConstraints.of(spec, sample)


def _targeted(
    spec: PortfolioSpec, mandate: WeightConstraints, means: Array, period: Period, lenient: bool
) -> tuple[WeightConstraints, tuple[Note, ...]]:
    if spec.target_return is None:
        return mandate, ()
    per_year, notes = _periods_per_year(spec, period)
    floor = (1 + spec.target_return) ** (1 / per_year) - 1
    highest = highest_mean(mandate, means) - 1e-7 * np.abs(means).max()
    if floor <= highest + 2e-7 * np.abs(means).max():
        return mandate.with_target(means, min(floor, highest)), notes
    annual = (1 + max(highest, -1.0)) ** per_year - 1
    cause = f"target_return {spec.target_return:g} is out of reach; the highest reachable is {annual:.4f} a year"
    if not lenient:
        raise InputError(
            "target_unreachable", f"Portfolio {spec.name}: {cause}. Lower the target, or widen the bounds or shorts."
        )
    taken = warning("target_unreachable", f"{cause}, which was taken. Lower the target, or widen the bounds or shorts.")
    return mandate.with_target(means, highest), (*notes, taken)

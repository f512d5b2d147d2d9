"""From a portfolio's description to its exposure to each asset."""

from typing import Literal, NamedTuple

import numpy as np

from models.arrays import Array
from models.data.sample import Sample
from models.errors import InputError
from models.notes import Note, info, name_some
from models.portfolios.optimise import highest_mean, least_shortfall, least_variance
from models.portfolios.program import Mandate
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress, unwatched
from models.risk.loss import Forecast
from models.risk.scenarios import past_days

_ES_CONFIDENCE = 0.975

Unit = Literal["fraction", "money"]


class Allocation(NamedTuple):
    exposures: Array
    notes: tuple[Note, ...] = ()


def unit_of(spec: PortfolioSpec) -> Unit:
    return "money" if spec.amounts or spec.quantities else "fraction"


def check_portfolio(spec: PortfolioSpec, sample: Sample, rolling: bool = False) -> None:
    """Refuse, without a model, what cannot be valued. In a `rolling` window any target will do."""
    if spec.rule is None or spec.rule == "equal":
        _stated(spec, sample)
    elif rolling or spec.target_return is None:
        _mandate(spec, sample)
    else:
        _targeted(spec, _mandate(spec, sample), np.expm1(sample.returns).mean(axis=0), lenient=False)


def allocate(
    spec: PortfolioSpec,
    sample: Sample,
    forecast: Forecast | None,
    lenient: bool = False,
    progress: Progress = unwatched,
) -> Allocation:
    """Means and covariances are those of the sample's simple returns; only `min_es` needs the forecast.

    If `lenient`, a target out of reach gives way to the highest reachable, with a note.
    """
    if spec.rule is None or spec.rule == "equal":
        return Allocation(_stated(spec, sample))
    simple = past_days(sample).returns
    mandate, notes = _targeted(spec, _mandate(spec, sample), simple.mean(axis=1), lenient)
    if spec.rule == "min_variance":
        weights = least_variance(mandate, np.atleast_2d(np.cov(simple)))
    else:
        assert forecast is not None
        weights = least_shortfall(mandate, forecast.scenarios(), spec.confidence or _ES_CONFIDENCE, progress)
    return Allocation(mandate.tidied(weights), notes)


def allocation_seconds(spec: PortfolioSpec, assets: int, observations: int, scenarios: int) -> float:
    """Rough seconds on one core."""
    if spec.rule is None or spec.rule == "equal":
        return 1e-5 + 2e-7 * assets
    seconds = 1e-3 + 1e-8 * assets * observations + 2e-9 * assets**3
    if spec.rule == "min_es":
        rows = scenarios * (1 - (spec.confidence or _ES_CONFIDENCE)) + 8 * assets
        seconds += 2e-7 * scenarios + rows * (2e-5 + 4e-6 * assets + 3e-8 * assets**2)
    return seconds


def _stated(spec: PortfolioSpec, sample: Sample) -> Array:
    count = len(sample.assets)
    positions = spec.weights or spec.amounts or spec.quantities
    if positions is None:
        if spec.bounds is not None:
            mandate = Mandate.of(spec, sample)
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
    return exposures * sample.prices[-1]


def _mandate(spec: PortfolioSpec, sample: Sample) -> Mandate:
    if spec.rule == "min_variance" and len(sample) <= len(sample.assets):
        raise InputError(
            "too_few_returns",
            f"Portfolio {spec.name}: min_variance over {len(sample.assets)} assets needs at least "
            f"{len(sample.assets) + 1} returns; the sample has {len(sample)}.",
        )
    return Mandate.of(spec, sample)


def _targeted(spec: PortfolioSpec, mandate: Mandate, means: Array, lenient: bool) -> tuple[Mandate, tuple[Note, ...]]:
    if spec.target_return is None:
        return mandate, ()
    floor = (1 + spec.target_return) ** (1 / spec.periods_per_year) - 1
    highest = highest_mean(mandate, means) - 1e-7 * np.abs(means).max()
    if floor <= highest + 2e-7 * np.abs(means).max():
        return mandate.with_target(means, min(floor, highest)), ()
    annual = (1 + max(highest, -1.0)) ** spec.periods_per_year - 1
    cause = f"target_return {spec.target_return:g} is out of reach; the highest reachable is {annual:.4f} a year"
    if not lenient:
        raise InputError(
            "target_unreachable", f"Portfolio {spec.name}: {cause}. Lower the target, or widen the bounds or shorts."
        )
    return mandate.with_target(means, highest), (info("target_unreachable", f"{cause}, which was taken."),)

"""The weights that a rule chooses, among the assets that can be held by weight."""

from collections.abc import Sequence

import numpy as np

from models.arrays import Array
from models.data.period import TRADING_DAYS, Period
from models.data.sample import Sample
from models.errors import InputError, naming
from models.notes import Note, info, name_some, warning
from models.portfolios.constraints import WeightConstraints
from models.portfolios.moments import mean_returns, return_covariance
from models.portfolios.names import check_assets
from models.portfolios.optimise import highest_mean, minimum_es, minimum_variance
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress
from models.risk.loss import Forecast

ES_CONFIDENCE = 0.975
"""The level of `min_es`, unless the portfolio gives one."""
_FEWEST_RETURNS = 20
"""With so many returns a covariance can be shrunk, however many assets there are."""
_MOST_IN_A_CONSTANT = 0.1


def candidates(sample: Sample) -> Sequence[int]:
    """The columns among which a rule chooses: the usable prices and exchange rates that are still quoted."""
    closed = {*sample.unusable, *sample.silent}
    if not sample.factors and not closed:
        return range(len(sample.assets))
    return [
        index
        for index, asset in enumerate(sample.assets)
        if sample.factor(index).type in ("price", "fx") and asset not in closed
    ]


def check_rule(spec: PortfolioSpec, sample: Sample, rolling: bool) -> None:
    """Refuse limits that no weights meet. In a `rolling` window any target will do."""
    chosen, mandate = _mandate(spec, sample, candidates(sample))
    if not rolling and spec.target_return is not None:
        _targeted(spec, mandate, chosen, lenient=False)


def solve_rule(
    spec: PortfolioSpec, sample: Sample, forecast: Forecast | None, lenient: bool, progress: Progress
) -> tuple[Array, tuple[Note, ...]]:
    """A weight for each of the sample's assets. The weights sum to 1."""
    columns, weights = candidates(sample), np.zeros(len(sample.assets))
    chosen, mandate = _mandate(spec, sample, columns)
    notes = _left_out_notes(sample)
    if spec.rule == "equal":
        weights[columns] = 1 / len(columns)
        return weights, notes
    mandate, of_target = _targeted(spec, mandate, chosen, lenient)
    if spec.rule == "min_variance":
        covariance, of_covariance = return_covariance(chosen, mandate.is_long_only)
        weights[columns] = mandate.tidied(minimum_variance(mandate, covariance))
        return weights, notes + of_target + of_covariance + _constant_notes(sample, weights)
    assert forecast is not None
    scenarios = forecast.scenarios() if chosen is sample else forecast.scenarios()[columns]
    weights[columns] = mandate.tidied(minimum_es(mandate, scenarios, spec.confidence or ES_CONFIDENCE, progress))
    return weights, notes + of_target + _constant_notes(sample, weights)


def _constant_notes(sample: Sample, weights: Array) -> tuple[Note, ...]:
    """An optimiser flees into any price that never moves, be it a money fund's or a stale one."""
    constant = [
        sample.assets[k] for k in np.flatnonzero(weights > _MOST_IN_A_CONSTANT) if not sample.returns[:, k].any()
    ]
    message = (
        f"the rule puts its weight on {name_some(constant)}, whose price never moves, and so has little or no risk. "
        "If that is not meant, give it the bounds [0, 0]."
    )
    return (warning("riskless_position", message, constant),) if constant else ()


def _left_out_notes(sample: Sample) -> tuple[Note, ...]:
    left = [sample.assets[index] for index, factor in enumerate(sample.factors) if factor.type not in ("price", "fx")]
    message = f"the rule leaves out {name_some(left)}, since a rate, spread, volatility or level has no weight."
    return (info("left_out_of_rule", message, left),) if left else ()


def _mandate(spec: PortfolioSpec, sample: Sample, columns: Sequence[int]) -> tuple[Sample, WeightConstraints]:
    """The sample of the candidates, and the limits on their weights."""
    with naming(f"Portfolio {spec.name}"):
        if not columns:
            raise InputError(
                "not_holdable", "a rule needs a usable price or exchange rate, and the data has none. Give positions."
            )
        chosen = sample if len(columns) == len(sample.assets) else sample.columns(columns)
        if isinstance(spec.bounds, dict):
            check_assets(spec.bounds, sample)
            open_to_rule, closed = set(chosen.assets), {*sample.unusable, *sample.silent}
            for asset, (low, high) in spec.bounds.items():
                if asset not in open_to_rule and asset not in closed and not (low or 0) <= 0 <= (high or 0):
                    problem = f"its bounds demand a weight on {asset}, which rules leave out. Use positions."
                    raise InputError("not_holdable", problem)
            kept = {asset: bound for asset, bound in spec.bounds.items() if asset in open_to_rule}
            spec = spec.model_copy(update={"bounds": kept})
        needed = min(len(columns) + 1, _FEWEST_RETURNS)
        if spec.rule == "min_variance" and len(sample) < needed:
            raise InputError(
                "too_few_returns", f"min_variance needs at least {needed} returns; the sample has {len(sample)}."
            )
    mandate = WeightConstraints.of(spec, chosen)
    share = 1 / len(columns)
    if spec.rule == "equal" and (mandate.lowest.max() > share or mandate.highest.min() < share):
        raise InputError(
            "infeasible_portfolio", f"Portfolio {spec.name}: equal weights of {share:.4g} break its bounds."
        )
    return chosen, mandate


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


def _targeted(
    spec: PortfolioSpec, mandate: WeightConstraints, sample: Sample, lenient: bool
) -> tuple[WeightConstraints, tuple[Note, ...]]:
    if spec.target_return is None:
        return mandate, ()
    means = mean_returns(sample)
    per_year, notes = _periods_per_year(spec, sample.period)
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

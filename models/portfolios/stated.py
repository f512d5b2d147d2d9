"""The exposures of weights, amounts and quantities."""

from itertools import repeat

import numpy as np

from models.arrays import Array
from models.data.sample import Sample
from models.errors import InputError, naming
from models.notes import Note, name_some, warning
from models.portfolios.market import Market
from models.portfolios.names import check_assets
from models.portfolios.spec import PortfolioSpec
from models.risk.book import Unmodelled

_DOUBTFUL_LEVERAGE = 20
"""Absolute weights that sum to this are more likely percentages or money than leverage."""


def without_missing(spec: PortfolioSpec, sample: Sample) -> tuple[PortfolioSpec, tuple[Unmodelled, ...]]:
    """Under `leave_out`: the portfolio without the assets that the model lacks or cannot use, and those assets."""
    if spec.on_missing == "refuse":
        return spec, ()
    sizes, market = spec.sizes, Market(sample, spec.currency)
    reasons = {asset: "the data has no such asset" for asset in sizes if asset not in market.row_of}
    reasons |= {asset: reason for asset, reason in sample.unusable.items() if asset in sizes}
    left_out = tuple(
        Unmodelled(
            id=asset, value=market.worth(sizes[asset], asset) if spec.quantities else sizes[asset], reason=reason
        )
        for asset, reason in reasons.items()
        if sizes[asset]
    )
    kept = {asset: size for asset, size in sizes.items() if asset not in reasons}
    return spec.model_copy(update={spec.form: kept}), left_out


def stated_exposures(spec: PortfolioSpec, sample: Sample) -> tuple[Array, Array]:
    """Each asset's gain from a move of 1, and its value. The two differ only for a quantity of a level."""
    sizes = spec.sizes
    with naming(f"Portfolio {spec.name}"):
        check_assets(sizes, sample)
        sample.check_usable(asset for asset, size in sizes.items() if size)
        stated = np.fromiter(map(sizes.get, sample.assets, repeat(0.0)), float)
        if sample.factors:
            _check_types(spec, sample, stated)
    if spec.quantities is None:
        return stated, stated
    if sample.prices is None:
        raise InputError(
            "needs_prices", f"Portfolio {spec.name} has quantities, but the data is returns, not prices. Give amounts."
        )
    market = Market(sample)
    units = stated * market.scales if sample.factors else stated
    # An asset that is not listed yet has no price.
    return np.where(units != 0, units * market.per_move, 0.0), np.where(units != 0, units * market.quotes, 0.0)


def _check_types(spec: PortfolioSpec, sample: Sample, stated: Array) -> None:
    held = {sample.assets[index]: sample.factors[index].type for index in np.flatnonzero(stated)}
    if found := [asset for asset, type_ in held.items() if type_ in ("rate", "spread", "volatility")]:
        raise InputError(
            "not_holdable",
            f"a rate, spread or volatility cannot be held: {name_some(found)}. Use positions, such as a bond, an "
            "option or a sensitivity.",
        )
    if spec.quantities is None and (found := [asset for asset, type_ in held.items() if type_ == "level"]):
        raise InputError(
            "not_holdable",
            f"a level may be zero or below, so it is held by quantity only: {name_some(found)}. Use quantities or "
            "positions.",
        )


def leverage_notes(spec: PortfolioSpec) -> tuple[Note, ...]:
    """A warning if the weights look like percentages or money."""
    if spec.weights is None or (gross := sum(map(abs, spec.weights.values()))) < _DOUBTFUL_LEVERAGE:
        return ()
    message = (
        f"the weights make positions of {gross:,.0f} times the portfolio's value, and they are never rescaled. "
        "If they are percentages, divide them by 100; if they are money, send them as amounts."
    )
    return (warning("weights_in_percent", message),)

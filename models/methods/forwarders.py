"""Functions of release 1.1.0 that the methods no longer call. `models/moved.toml` leads their old paths here."""

from collections.abc import Sequence

import numpy as np

from models.arrays import Array
from models.data.sample import Flags, Sample
from models.filters.fitted import FittedFilter
from models.methods.histories import short_assets, stepped_assets, typical_filter

_MOST_PERSISTENCE = 0.99
"""Below 1, so that the asset's own level still draws its volatility."""


def borrow_filter(returns: Array, lenders: Sequence[FittedFilter] = ()) -> FittedFilter:
    """`typical_filter` with the lenders' average α, γ and β. EGARCH, APARCH and FIGARCH lend none."""
    lent = [
        [each.parameters[each.structure.at[group]].sum() for group in ("alpha", "gamma", "beta")]
        for each in lenders
        if each.structure.is_quadratic
    ]
    if not lent:
        return typical_filter(returns)
    weights = np.mean(lent, axis=0)
    persistence = float(weights @ (1, 0.5, 1))
    return typical_filter(returns, weights * _MOST_PERSISTENCE / max(persistence, _MOST_PERSISTENCE))


def lenders_by_type(sample: Sample) -> dict[str, list[int]]:
    """The assets of each type of factor that are neither short nor stepped."""
    unfit = {*short_assets(sample), *stepped_assets(sample)}
    types = [sample.factor(index).type for index in range(len(sample.assets))]
    return {each: [i for i, own in enumerate(types) if own == each and i not in unfit] for each in types}


def has_gaps(sample: Sample) -> bool:
    """See `Calendar.has_gaps`."""
    return sample.calendar.has_gaps


def open_days(sample: Sample, index: int) -> Flags:
    """A column of `Calendar.open`."""
    return sample.calendar.open[:, index]

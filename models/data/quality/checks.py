"""The one review of quality that datasets, fits, updates and appends all get.

It depends on the rows alone, not on how they arrived, so a chain of updates ends with the notes of a fit.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from models.arrays import Array, Dates
from models.data.quality.history import History
from models.data.quality.jumps import Market, jump_notes
from models.data.quality.lags import lag_notes
from models.data.quality.spacing import spacing_notes
from models.data.quality.stale import closed_day_notes, repeat_notes, stale_notes
from models.data.quality.units import unit_change_notes
from models.data.quality.yields import yield_notes
from models.data.sample import Sample
from models.notes import Note, notes_by_asset

_CODES = frozenset(
    {
        "frequency_changed",
        "lagged_series",
        "large_move",
        "long_gap",
        "stale_prices",
        "suspect_jump",
        "unit_changed",
        "yields_as_prices",
    }
)


def review(
    assets: Sequence[str], returns: Array, dates: Dates | None, spans: Array | None = None, prices: Array | None = None
) -> list[Note]:
    """Notes on log returns, NaN where an asset has none.

    `spans` holds the days that each return covers, and `prices` the values if they were given as prices.
    """
    market, found = Market(returns), []
    spacing: dict[bytes, list[Note]] = {}  # most assets share their dates
    for column, asset in enumerate(assets):
        rows = np.flatnonzero(~np.isnan(returns[:, column]))
        history = History(returns[rows, column], rows, None if dates is None else dates[rows])
        notes = jump_notes(history, market, column) + stale_notes(history)
        if prices is None:
            notes += repeat_notes(history)
        if spans is not None and history.dates is not None:
            own = spans[rows, column]
            if (key := own.tobytes() + rows[-1:].tobytes()) not in spacing:
                spacing[key] = spacing_notes(own, history.dates)
            notes += spacing[key]
        found += [(asset, note) for note in notes]
    of_kind = unit_change_notes(assets, returns, dates) if prices is None else yield_notes(assets, prices)
    return of_kind + notes_by_asset([*found, *lag_notes(assets, returns)]) + closed_day_notes(returns, dates)


def reviewed(sample: Sample) -> Sample:
    """The sample with the notes of a fresh review in place of those of any earlier one."""
    spans = None
    if sample.dates is not None:
        days = np.diff(sample.dates).astype(np.float64)
        first = sample.first_span or (np.median(days) if len(days) else 1)
        spans = np.broadcast_to(np.append(first, days)[:, None], sample.returns.shape)
    returns = sample.own_changes()
    kept = [note for note in sample.notes if note.code not in _CODES]
    return replace(sample, notes=(*kept, *review(sample.assets, returns, sample.dates, spans, sample.prices)))

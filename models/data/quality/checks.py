"""The one review of quality that datasets, fits, updates and appends all get.

It depends on the rows alone, not on how they arrived, so a chain of updates ends with the notes of a fit.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from models.arrays import Array, Dates
from models.data.factors import PRICE, Factor
from models.data.quality.crosses import cross_notes
from models.data.quality.history import Histories
from models.data.quality.jumps import MarketMoves, jump_notes
from models.data.quality.lags import lag_notes
from models.data.quality.spacing import spacing_notes
from models.data.quality.stale import closed_day_notes, repeat_notes, stale_notes
from models.data.quality.units import scale_notes, unit_change_notes
from models.data.quality.yields import yield_notes
from models.data.sample import Sample
from models.notes import Note, notes_by_asset

_CODES = frozenset(
    {
        "doubtful_scale",
        "frequency_changed",
        "inconsistent_rates",
        "lagged_series",
        "large_move",
        "long_gap",
        "stale_prices",
        "suspect_jump",
        "unit_changed",
        "yields_as_prices",
    }
)

# Assets are screened in blocks of about this many values, which bounds the memory that a large dataset needs.
_BLOCK_VALUES = 250_000


def review(
    assets: Sequence[str],
    returns: Array,
    dates: Dates | None,
    spans: Array | None = None,
    prices: Array | None = None,
    factors: Sequence[Factor] = (),
    own_calendars: bool = False,
    rolling: bool = False,
) -> list[Note]:
    """Notes on changes, one column per asset and NaN where it has none.

    `spans` holds the calendar days that each change covers, and `prices` the quotes if the data was given so.
    `rolling` marks the window of a monitor or a backtest.
    """
    if not len(returns):
        return []
    factors, market = factors or [PRICE] * len(assets), MarketMoves(returns, assets)
    found: list[tuple[str, Note]] = []
    width = max(_BLOCK_VALUES // len(returns), 1)
    for first in range(0, len(assets), width):
        block = slice(first, first + width)
        histories = Histories(returns[:, block], dates, None if prices is None else prices[:, block], factors[block])
        notes = [*jump_notes(histories, market, first, rolling), *stale_notes(histories)]
        notes += repeat_notes(histories) if prices is None else scale_notes(histories)
        if spans is not None and dates is not None:
            notes += spacing_notes(histories, spans[:, block], own_calendars=own_calendars)
        found += [(assets[first + place], note) for place, note in sorted(notes, key=lambda pair: pair[0])]
    if prices is None:
        of_kind = unit_change_notes(assets, returns, dates)
    else:
        of_kind = yield_notes(assets, prices, factors) + cross_notes(assets, returns, prices, factors)
    found += lag_notes(assets, returns, rolling)
    return of_kind + notes_by_asset(found) + closed_day_notes(returns, dates, factors)


def reviewed(sample: Sample) -> Sample:
    """The sample with the notes of a fresh review in place of those of any earlier one."""
    kept = [note for note in sample.notes if note.code not in _CODES]
    changes, own = sample.own_changes(), sample.calendar.align == "own"
    days = _days_covered(sample)
    fresh = review(sample.assets, changes, sample.dates, days, sample.prices, sample.factors, own, sample.rolling)
    return replace(sample, notes=(*kept, *fresh))


def _days_covered(sample: Sample) -> Array | None:
    """The calendar days of each change. Rows before the sample's first count as one day each."""
    if sample.dates is None:
        return None
    steps = np.diff(sample.dates).astype(np.float64)
    steps = np.append(sample.first_span or (np.median(steps) if len(steps) else 1), steps)
    if not sample.calendar.has_gaps:
        return np.broadcast_to(steps[:, None], sample.returns.shape)
    elapsed = np.append(0, steps.cumsum())
    starts = np.arange(1, len(sample) + 1)[:, None] - sample.calendar.spans
    return elapsed[1:, None] - elapsed[starts.clip(min=0)] - starts.clip(max=0)

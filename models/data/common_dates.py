"""What it costs to keep only the dates that all assets have, and which assets are responsible."""

import numpy as np

from models.data.panel import Panel
from models.data.period import DAYS_PER_YEAR, period_of, weekdays
from models.notes import Note, info, name_some, warning

CODES = frozenset({"dropped_dates", "latest_dates_dropped", "mixed_periods"})
"""Of the notes made here. They hold only for a sample of the same assets and rows, on common dates."""
_MATERIAL_SHARE = 0.1
# An asset is of a lower frequency if the most frequent one has this many times its rows in a year.
_LOWER_FREQUENCY = 2


def dropped_dates(panel: Panel, first: int, stop: int, fate: str = "were left out") -> list[Note]:
    """Notes on the rows from `first` to `stop` that some assets have and others lack."""
    missing = np.isnan(panel.values[first:stop])
    rows = first + np.flatnonzero(~missing.all(axis=1))
    missing = missing[rows - first]
    lost = missing.any(axis=1)
    if not lost.any():
        return []
    dropped, counts = rows[lost], missing.sum(axis=0)
    worst = [f"{panel.assets[i]} ({counts[i]})" for i in np.argsort(-counts, kind="stable") if counts[i]]
    if len(dropped) == 1:
        fate = fate.replace("were ", "was ", 1).replace("are left", "is left")
    found = f"{len(dropped)} of {len(rows)} rows {fate} for missing values of {name_some(worst)}"
    if len(dropped) == 1:
        found += f", {panel.where(dropped[0])}."
    else:
        found += f"; the first {panel.where(dropped[0])}, the last {panel.where(dropped[-1])}."
    note = info("dropped_dates", found)
    if lost.mean() >= _MATERIAL_SHARE:
        culprits = most_missing(panel, missing)
        advice = f"To keep more rows, set align: own, or leave {name_some(culprits)} out of assets."
        if panel.dates is not None and np.mean(weekdays(panel.dates[dropped]) >= 5) > 0.5:
            advice += " If weekends do not matter, use drop_weekends in POST /v1/datasets/combine."
        note = warning("dropped_dates", f"{found} {advice}", culprits)
    if lost.all():
        return [note]
    return [note, *_latest_rows(panel, rows, missing), *_mixed_periods(panel, rows, missing)]


def most_missing(panel: Panel, missing: np.ndarray) -> list[str]:
    """The assets that lack at least half as many of these rows as the worst one does, the worst first."""
    counts = missing.sum(axis=0)
    return [panel.assets[i] for i in np.argsort(-counts, kind="stable") if 0 < counts.max() <= 2 * counts[i]]


def _latest_rows(panel: Panel, rows: np.ndarray, missing: np.ndarray) -> list[Note]:
    last = int(np.flatnonzero(~missing.any(axis=1))[-1])
    if last == len(rows) - 1:
        return []
    culprits = most_missing(panel, missing[last + 1 :])
    message = (
        f"The data ends {panel.where(rows[-1])}, but the last row with every asset is {panel.where(rows[last])}, so "
        f"a forecast ignores all that came later. Set align: own, send the latest values of {name_some(culprits)}, "
        f"or leave {'it' if len(culprits) == 1 else 'them'} out of assets."
    )
    return [warning("latest_dates_dropped", message, culprits)]


def _mixed_periods(panel: Panel, rows: np.ndarray, missing: np.ndarray) -> list[Note]:
    if panel.dates is None:
        return []
    dates = panel.dates[rows]
    common = period_of(dates[~missing.any(axis=1)])
    if common.name == "day":
        return []
    own = [period_of(dates[~absent]) for absent in missing.T]
    finest = max(own, key=lambda period: period.per_year)
    if finest.per_year < _LOWER_FREQUENCY * common.per_year:
        return []
    slow = [a for a, each in zip(panel.assets, own, strict=True) if finest.per_year >= _LOWER_FREQUENCY * each.per_year]
    culprits = slow or most_missing(panel, missing)
    step = f"{DAYS_PER_YEAR / common.per_year:.0f} days" if common.name == "period" else common.name
    message = (
        f"Because of {name_some(culprits)}, the assets share only one date every {step}, though others have a value "
        f"every {finest.name}. Returns, VaR and horizons then count in {common.name}s, not {finest.name}s. "
        f"Leave {name_some(culprits)} out of assets, or set align: own."
    )
    return [warning("mixed_periods", message, culprits)]

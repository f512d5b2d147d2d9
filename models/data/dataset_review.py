"""Notes on the quality of a whole dataset, each series on its own dates."""

from datetime import date

import numpy as np

from models.arrays import Integers
from models.data.adjustment import back_adjusted, delisted
from models.data.common_dates import dropped_dates
from models.data.panel import Panel
from models.data.quality.checks import review
from models.data.quality.units import check_units
from models.data.renames import renamed
from models.data.sampling import rows_between
from models.data.values import DECLARE_TYPE, impossible_returns
from models.notes import Note, notes_by_asset, warning


def review_panel(panel: Panel, start: date | None = None, end: date | None = None) -> list[Note]:
    """Notes on the quality of each series on its own dates. Values that give no return are noted and passed over."""
    first, stop = rows_between(panel, start, end)
    returns = np.full((stop, len(panel.assets)), np.nan, order="F")
    spans = None if panel.dates is None else np.zeros_like(returns)
    values = panel.values[:stop] / (100 if panel.unit == "percent" else 1)
    bad = panel.convention.impossible(values.T).T if panel.kind == "prices" else impossible_returns(panel, values)
    values[bad] = np.nan
    if panel.kind != "log_returns":
        values = (panel.convention.accumulated if panel.kind == "prices" else panel.convention.to_changes)(values.T).T
    unusable = []
    for column, asset in enumerate(panel.assets):
        rows = np.flatnonzero(~np.isnan(values[:, column]))
        if bad[first:, column].any():
            unusable.append((asset, _unusable(panel, column, first + np.flatnonzero(bad[first:, column]))))
        if panel.kind == "prices":
            returns[rows[1:], column] = np.diff(values[rows, column])
        else:
            returns[rows, column] = values[rows, column]
        if spans is not None and panel.dates is not None and len(rows) > 1:
            days = np.diff(panel.dates[rows]).astype(np.float64)
            spans[rows, column] = np.append(days[0], days)
    used = slice(max(first, int(panel.kind == "prices")), stop)
    dates = None if panel.dates is None else panel.dates[used]
    prices = panel.values[used] if panel.kind == "prices" else None
    found = review(panel.assets, returns[used], dates, None if spans is None else spans[used], prices, panel.factors)
    return check_units(panel) + notes_by_asset(unusable) + found


def dataset_notes(panel: Panel) -> list[Note]:
    """What a request for all of the dataset would run into."""
    gone = delisted(renamed(panel), panel.last_date) if panel.actions else {}
    panel = back_adjusted(panel)
    listed = panel.select([asset for asset in panel.assets if asset not in gone]) if gone else panel
    return dropped_dates(listed, 0, len(listed), "are left out when all assets are used,") + review_panel(panel)


def _unusable(panel: Panel, column: int, rows: Integers) -> Note:
    prices = panel.kind == "prices"
    fault = "zero or negative" if prices else "beyond any possible return"
    message = (
        f"{len(rows)} of its values {'is' if len(rows) == 1 else 'are'} {fault}, the first "
        f"{panel.values[rows[0], column]:g} {panel.where(rows[0])}, and a request that uses them is refused. "
        "Send null for a missing value, or correct kind and unit."
    )
    if prices:
        message += f" {DECLARE_TYPE}"
    return warning("non_positive_price" if prices else "impossible_return", message)

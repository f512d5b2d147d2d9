"""An asset's names over time.

A panel with corporate actions has one column for each asset, under its *first name*, and all of the asset's actions
bear that name. A name that one asset has given up may pass to another.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from operator import le, lt
from typing import NamedTuple

import numpy as np

from models.arrays import Array
from models.data.actions import Action, Rename, in_order
from models.data.panel import Panel
from models.errors import InputError
from models.notes import name_some


def names_on(actions: Iterable[Action], day: date) -> dict[str, str]:
    """From first name to the name on a day, for the assets that a panel's actions have renamed by then."""
    return {each.asset: each.to for each in actions if isinstance(each, Rename) and each.date <= day}


def first_name(panel: Panel, name: str) -> str:
    """What the panel calls the asset that has, or will have, this name."""
    renames = (action.asset for action in panel.actions if isinstance(action, Rename) and action.to == name)
    return name if name in panel.assets else next(renames, name)


def renamed(panel: Panel, day: date | None = None) -> Panel:
    """The panel in the names of `day`, by default its last date. The renames up to that day leave `actions`."""
    if not any(isinstance(action, Rename) for action in panel.actions):
        return panel
    day = day or panel.last_date
    names = names_on(panel.actions, day)
    actions = tuple(
        action.on(names.get(action.asset, action.asset))
        for action in panel.actions
        if action.date > day or not isinstance(action, Rename)
    )
    return replace(panel, assets=tuple(names.get(asset, asset) for asset in panel.assets), actions=actions)


def under_first_names(sent: Panel, actions: Sequence[Action]) -> Panel:
    """Series and actions as they were sent, with each asset's prices joined into one series, in new memory."""
    bearers = _bearers(sent.assets, [action for action in actions if isinstance(action, Rename)])
    series = _joined(sent, bearers)
    actions = in_order(action.on(_subject(bearers, action)) for action in actions)
    return replace(sent.select(list(series)), values=np.column_stack(list(series.values())), actions=actions)


class _Bearer(NamedTuple):
    """An asset that has borne a name."""

    first_name: str
    rename: Rename | None = None
    """What gave it the name, unless that is its first."""

    @property
    def since(self) -> date:
        return self.rename.date if self.rename else date.min


def _bearers(assets: Sequence[str], renames: Sequence[Rename]) -> dict[str, list[_Bearer]]:
    """For each name, the assets that have borne it, in turn."""
    bearers = {name: [_Bearer(name)] for name in assets}
    latest_names: dict[str, str] = {}
    for rename in renames:
        asset = _subject(bearers, rename)
        if rename.to in (latest_names.get(asset, asset), *latest_names.values()):
            raise _name_in_use(rename)
        # A series under the new name is this asset's, unless it is that of an asset which has given the name up.
        earlier = [bearer for bearer in bearers.get(rename.to, ()) if bearer.first_name in latest_names]
        bearers[rename.to] = [*earlier, _Bearer(asset, rename)]
        latest_names[asset] = rename.to
    return bearers


def _subject(bearers: Mapping[str, Sequence[_Bearer]], action: Action) -> str:
    """The first name of the asset which bears the action's name on its day, or else of the next one to bear it."""
    if not (own := bearers.get(action.asset)):
        raise action.refusal(f"names no series. The series are {name_some(list(bearers), 20)}.", "unknown_asset")
    earlier = lt if isinstance(action, Rename) else le
    return next((bearer for bearer in reversed(own) if earlier(bearer.since, action.date)), own[0]).first_name


def _joined(sent: Panel, bearers: Mapping[str, Sequence[_Bearer]]) -> dict[str, Array]:
    """Each asset's prices under all its names. A feed may keep the old name, or repeat the past under the new one."""
    pieces, rows = [], np.arange(len(sent))
    for name, values in zip(sent.assets, sent.values.T, strict=True):
        turns = np.searchsorted([sent.row_from(bearer.since) for bearer in bearers[name][1:]], rows, "right")
        pieces += [(bearer, np.where(turns == turn, values, np.nan)) for turn, bearer in enumerate(bearers[name])]
    series: dict[str, Array] = {}
    for (asset, rename), new in sorted(pieces, key=lambda piece: piece[0].since):
        old = series.setdefault(asset, new)
        if rename:
            must_agree = ~np.isnan(new) & ((rows < sent.row_from(rename.date)) | ~np.isnan(old))
            if (differs := must_agree & (new != old)).any():
                raise _name_in_use(rename, f": it has a price of its own {sent.where(int(differs.argmax()))}")
            series[asset] = np.where(np.isnan(old), new, old)
    return series


def _name_in_use(rename: Rename, evidence: str = "") -> InputError:
    return rename.refusal(f"is to {rename.to}, a name in use{evidence}. Correct the name or the date.")

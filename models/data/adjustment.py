"""What corporate actions do to a panel of prices.

`with_actions` checks them and joins each renamed asset into one series. `adjusted` gives the panel on the terms of
one day, so that no action changes a day before its date. `total_return` gives the prices whose changes a model sees.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from operator import le, lt
from typing import NamedTuple

import numpy as np

from models.arrays import Array
from models.data.actions import Action, Delisting, Dividend, Rename, Split, in_order
from models.data.panel import Panel
from models.data.sample import Sample
from models.errors import InputError
from models.notes import info, name_some, notes_by_asset


def with_actions(sent: Panel, actions: Iterable[Action]) -> Panel:
    """The prices as traded, with their actions. Any action that does not suit them is refused by name.

    A renamed asset becomes one series under its first name, which all its actions then bear. A delisted series ends
    with its final price, unless that is 0.
    """
    if not (actions := in_order(actions)):
        return sent
    if sent.kind != "prices" or sent.dates is None:
        raise InputError("bad_action", "actions need prices with dates. Returns should already allow for them.")
    bearers = _bearers(sent.assets, [action for action in actions if isinstance(action, Rename)])
    series = _joined(sent, bearers)
    actions = in_order(action.model_copy(update={"asset": _first_name(bearers, action)}) for action in actions)
    panel = replace(sent.select(list(series)), values=np.column_stack(list(series.values())), actions=actions)
    for column, own in _by_column(panel).items():
        _check(panel, column, own)
        if isinstance(last := own[-1], Delisting):
            row = _row(panel, last.date)
            panel.values[row:, column] = np.nan
            panel.values[row : row + 1, column] = last.price or np.nan
    return panel


class _Bearer(NamedTuple):
    """An asset that has borne a name. A name that one asset has given up may pass to another."""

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
        asset = _first_name(bearers, rename)
        if rename.to in (latest_names.get(asset, asset), *latest_names.values()):
            raise _name_in_use(rename)
        earlier = [bearer for bearer in bearers.get(rename.to, ()) if bearer.first_name in latest_names]
        bearers[rename.to], latest_names[asset] = [*earlier, _Bearer(asset, rename)], rename.to
    return bearers


def _first_name(bearers: Mapping[str, Sequence[_Bearer]], action: Action) -> str:
    """That of the asset which bears the action's name on its day, or else of the next one to bear it."""
    if not (own := bearers.get(action.asset)):
        raise action.refusal(f"names no series. The series are {name_some(list(bearers), 20)}.", "unknown_asset")
    earlier = lt if isinstance(action, Rename) else le
    return next((bearer for bearer in reversed(own) if earlier(bearer.since, action.date)), own[0]).first_name


def _joined(sent: Panel, bearers: Mapping[str, Sequence[_Bearer]]) -> dict[str, Array]:
    """Each asset's prices under all its names. A feed may keep the old name, or repeat the past under the new one."""
    pieces = []
    for name, values in zip(sent.assets, sent.values.T, strict=True):
        turns = np.searchsorted([_row(sent, bearer.since) for bearer in bearers[name][1:]], range(len(sent)), "right")
        pieces += [(bearer, np.where(turns == turn, values, np.nan)) for turn, bearer in enumerate(bearers[name])]
    series: dict[str, Array] = {}
    for (asset, rename), new in sorted(pieces, key=lambda piece: piece[0].since):
        old = series.setdefault(asset, new)
        if rename:
            before = np.arange(len(sent)) < _row(sent, rename.date)
            if (differs := ~np.isnan(new) & (new != old) & (before | ~np.isnan(old))).any():
                raise _name_in_use(rename, f": it has a price of its own {sent.where(int(differs.argmax()))}")
            series[asset] = np.where(np.isnan(old), new, old)
    return series


def _name_in_use(rename: Rename, evidence: str = "") -> InputError:
    return rename.refusal(f"is to {rename.to}, a name in use{evidence}. Correct the name or the date.")


def _check(panel: Panel, column: int, actions: Sequence[Action]) -> None:
    """Refuse those of one asset's actions that it cannot have had."""
    kind, priced = panel.factor(column).type, np.flatnonzero(~np.isnan(panel.values[:, column]))
    splits = [action for action in actions if isinstance(action, Split)]
    for before, action in zip([None, *actions], actions, strict=False):
        if isinstance(before, Delisting):
            raise action.refusal(f"comes after its delisting on {before.date}. Correct one of the dates.")
        if kind != "price" and not isinstance(action, Rename):
            raise action.refusal(f"needs a series of the type price, and this is of the type {kind}.")
        if isinstance(action, Dividend) and (earlier := np.searchsorted(priced, _row(panel, action.date))):
            row = priced[earlier - 1]
            since = [split.ratio for split in splits if row < _row(panel, split.date) and split.date <= action.date]
            if action.amount >= (price := panel.values[row, column] / math.prod(since)):
                raise action.refusal(
                    f"is {action.amount:g}, which is not below the price of {price:g} {panel.where(row)}. "
                    "Give the amount per share, in the units of the quotes."
                )


def renamed(panel: Panel, day: date | None = None) -> Panel:
    """The panel in the names of `day`, by default its last date. The renames up to that day leave `actions`."""
    if not any(isinstance(action, Rename) for action in panel.actions):
        return panel
    day = day or _last_day(panel)
    names = {each.asset: each.to for each in panel.actions if isinstance(each, Rename) and each.date <= day}
    actions = tuple(
        action.model_copy(update={"asset": names[action.asset]}) if action.asset in names else action
        for action in panel.actions
        if action.date > day or not isinstance(action, Rename)
    )
    return replace(panel, assets=tuple(names.get(asset, asset) for asset in panel.assets), actions=actions)


def adjusted(panel: Panel, day: date | None = None) -> Panel:
    """The panel in the names and shares of `day`, by default its last date.

    Prices and dividends before a split are divided by its ratio, and the split leaves `actions`. Actions after that day
    stay there, and their prices stay as traded.
    """
    panel = renamed(panel, day)
    if not any(isinstance(action, Split) for action in panel.actions):
        return panel
    day, values = day or _last_day(panel), panel.values.copy()
    kept: list[Action] = []
    columns, shares = {asset: column for column, asset in enumerate(panel.assets)}, dict.fromkeys(panel.assets, 1.0)
    for action in reversed(panel.actions):
        if isinstance(action, Split) and action.date <= day:
            values[: _row(panel, action.date), columns[action.asset]] /= action.ratio
            shares[action.asset] *= action.ratio
        elif isinstance(action, Dividend) and shares[action.asset] != 1:
            kept.append(action.model_copy(update={"amount": action.amount / shares[action.asset]}))
        else:
            kept.append(action)
    return replace(panel, values=values, actions=tuple(reversed(kept)))


def shares_owned(panel: Panel) -> Array:
    """What one first share of each asset has become by each row, through splits and with its dividends reinvested.

    A dividend D is reinvested at the first price P on or after its date, so the shares grow by 1 + D / P.
    """
    growth = np.ones_like(panel.values)
    for column, own in _by_column(panel).items():
        for row, terms in _terms_by_row(panel, column, own).items():
            if (price := panel.values[row, column]) > 0:  # any other is refused where it is used
                growth[row, column] = terms.ratio + terms.dividend / price
    return growth.cumprod(axis=0)


def total_return(panel: Panel) -> Panel:
    """The worth of the `shares_owned`, whose changes are those that a holder has."""
    return replace(panel, values=panel.values * shares_owned(panel), actions=()) if panel.actions else panel


def back_adjusted(panel: Panel, day: date | None = None) -> Panel:
    """Prices as vendors adjust them: in the names of `day`, without jumps, and ending at each asset's traded price."""
    if not panel.actions:
        return panel
    traded = adjusted(panel, day)
    grown, last = total_return(traded), len(panel) - 1 - np.isnan(traded.values[::-1]).argmin(axis=0)
    price, worth = (values[last, np.arange(len(last))] for values in (traded.values, grown.values))
    return replace(grown, values=grown.values * np.divide(price, worth, out=np.ones(len(last)), where=worth > 0))


def delisted(panel: Panel, day: date) -> dict[str, date]:
    """The assets that have been delisted by a day, and when."""
    return {each.asset: each.date for each in panel.actions if isinstance(each, Delisting) and each.date <= day}


def sample_with_actions(
    panel: Panel, assets: Sequence[str] | None, end: date | None, keep_all: bool, take: Callable[[Panel], Sample]
) -> Sample:
    """The sample that `take` would make of these assets, had their prices been adjusted all along.

    Its changes include dividends, and its prices are as traded, in the shares of its last day. `assets` are named as on
    `end`. Those delisted by then are left out, unless `keep_all`.
    """
    if not panel.actions:
        return take(panel.select(assets))
    day = min(end or date.max, _last_day(panel))
    named = adjusted(panel, day)
    ends, chosen = delisted(named, day), assets or named.assets
    gone = {} if keep_all else {asset: f"it was delisted on {ends[asset]}" for asset in chosen if asset in ends}
    if not (listed := [asset for asset in chosen if asset not in gone]):
        raise InputError("too_few_returns", f"{name_some(chosen)}: no asset is still listed on {day}. Set end earlier.")
    sample = take(total_return(named.select(listed)))
    traded = adjusted(panel.select([panel.assets[column] for column in named.positions(listed)]), sample.as_of)
    notes = notes_by_asset(
        (asset, info("asset_left_out", f"it was left out, because {gone[asset]}.")) for asset in gone
    )
    return replace(
        sample, assets=traded.assets, prices=take(traded).prices, left_out=gone, notes=(*sample.notes, *notes)
    )


@dataclass(frozen=True)
class Terms:
    """What one share has become."""

    name: str
    ratio: float = 1
    """New shares per old."""
    dividend: float = 0
    """Paid per old share, in quoted units."""
    final_price: float | None = None
    """Per new share, if it has been delisted."""

    def after(self, action: Action) -> "Terms":
        """The terms once a further action has taken effect."""
        match action:
            case Split():
                return replace(self, ratio=self.ratio * action.ratio)
            case Dividend():
                return replace(self, dividend=self.dividend + self.ratio * action.amount)
            case Rename():
                return replace(self, name=action.to)
            case Delisting():
                return replace(self, final_price=action.price)


def terms_between(panel: Panel, after: date, until: date) -> dict[str, Terms]:
    """What a share held at the close of `after` is at the close of `until`, by its name at `after`.

    Assets to which nothing happens are left out. A dividend counts on the day of the first price that is without it.
    """
    found = {}
    for column, own in _by_column(panel).items():
        name = _name_on(after, panel.assets[column], own)
        terms, (first, last) = Terms(name), (_priced_by(panel, column, day) for day in (after, until))
        for action in own:
            if not isinstance(action, Dividend):
                terms = terms.after(action) if after < action.date <= until else terms
            elif first < action.date <= last:
                since = [each.ratio for each in own if isinstance(each, Split) and action.date < each.date <= after]
                terms = terms.after(action.model_copy(update={"amount": action.amount / math.prod(since)}))
        if terms != Terms(name):
            found[name] = terms
    return found


def _terms_by_row(panel: Panel, column: int, actions: Sequence[Action]) -> dict[int, Terms]:
    """What a share has become since its previous price, for the rows whose price is the first after an action."""
    assert panel.dates is not None
    priced = np.flatnonzero(~np.isnan(panel.values[:, column]))
    places = np.searchsorted(panel.dates[priced], np.array([action.date for action in actions], "datetime64[D]"))
    found: dict[int, Terms] = {}
    for action, row in zip(actions, priced[places[places < len(priced)]].tolist(), strict=False):
        found[row] = found.get(row, Terms(action.asset)).after(action)
    return found


def _priced_by(panel: Panel, column: int, day: date) -> date:
    """The date of an asset's latest price up to `day`."""
    assert panel.dates is not None
    dates = panel.dates[(panel.dates <= np.datetime64(day)) & ~np.isnan(panel.values[:, column])]
    return dates[-1].item() if len(dates) else date.min


def _name_on(day: date, first: str, actions: Sequence[Action]) -> str:
    return [first, *(action.to for action in actions if isinstance(action, Rename) and action.date <= day)][-1]


def _by_column(panel: Panel) -> dict[int, list[Action]]:
    columns = {asset: column for column, asset in enumerate(panel.assets)}
    found: dict[int, list[Action]] = {}
    for action in panel.actions:
        found.setdefault(columns[action.asset], []).append(action)
    return found


def _row(panel: Panel, day: date) -> int:
    """The first row on or after a day."""
    assert panel.dates is not None
    return int(np.searchsorted(panel.dates, np.datetime64(day)))


def _last_day(panel: Panel) -> date:
    assert panel.dates is not None
    return panel.dates[-1].item() if len(panel) else date.min

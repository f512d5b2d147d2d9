"""What corporate actions do to a panel of prices.

`with_actions` checks them and joins each renamed asset into one series. `adjusted` gives the panel on the terms of
one day, so that no action changes a day before its date. `total_return` gives the prices whose changes a model sees.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from models.arrays import Array
from models.data.actions import Action, Delisting, Dividend, Rename, Split, in_order
from models.data.panel import Panel
from models.data.renames import names_on, renamed, under_first_names
from models.errors import InputError


def with_actions(sent: Panel, actions: Iterable[Action]) -> Panel:
    """The prices as traded, with their actions. Any action that does not suit them is refused by name.

    A renamed asset becomes one series under its first name, which all its actions then bear. A delisted series ends
    with its final price, unless that is 0.
    """
    if not (actions := in_order(actions)):
        return sent
    if sent.kind != "prices" or sent.dates is None:
        raise InputError("bad_action", "actions need prices with dates. Returns should already allow for them.")
    panel = under_first_names(sent, actions)
    for column, own in _by_column(panel).items():
        _check(panel, column, own)
        if isinstance(last := own[-1], Delisting):
            row = panel.row_from(last.date)
            panel.values[row:, column] = np.nan
            panel.values[row : row + 1, column] = last.price or np.nan
    return panel


def _check(panel: Panel, column: int, actions: Sequence[Action]) -> None:
    """Refuse those of one asset's actions that it cannot have had."""
    kind, priced = panel.factor(column).type, np.flatnonzero(~np.isnan(panel.values[:, column]))
    splits = [action for action in actions if isinstance(action, Split)]
    for before, action in zip([None, *actions], actions, strict=False):
        if isinstance(before, Delisting):
            raise action.refusal(f"comes after its delisting on {before.date}. Correct one of the dates.")
        if kind != "price" and not isinstance(action, Rename):
            raise action.refusal(f"needs a series of the type price, and this is of the type {kind}.")
        if isinstance(action, Dividend) and (earlier := np.searchsorted(priced, panel.row_from(action.date))):
            row = priced[earlier - 1]
            since = [split.ratio for split in splits if row < panel.row_from(split.date) and split.date <= action.date]
            if action.amount >= (price := panel.values[row, column] / math.prod(since)):
                raise action.refusal(
                    f"is {action.amount:g}, which is not below the price of {price:g} {panel.where(row)}. "
                    "Give the amount per share, in the units of the quotes."
                )


def adjusted(panel: Panel, day: date | None = None) -> Panel:
    """The panel in the names and shares of `day`, by default its last date.

    Prices and dividends before a split are divided by its ratio, and the split leaves `actions`. Actions after that day
    stay there, and their prices stay as traded.
    """
    panel = renamed(panel, day)
    if not any(isinstance(action, Split) for action in panel.actions):
        return panel
    day, values = day or panel.last_date, panel.values.copy()
    columns = {asset: column for column, asset in enumerate(panel.assets)}
    shares = dict.fromkeys(panel.assets, 1.0)  # how many of that day's shares one was before the action at hand
    kept: list[Action] = []
    for action in reversed(panel.actions):
        if isinstance(action, Split) and action.date <= day:
            values[: panel.row_from(action.date), columns[action.asset]] /= action.ratio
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
    grown = total_return(traded)
    last = len(panel) - 1 - np.isnan(traded.values[::-1]).argmin(axis=0)
    price, worth = (values[last, np.arange(len(last))] for values in (traded.values, grown.values))
    return replace(grown, values=grown.values * np.divide(price, worth, out=np.ones(len(last)), where=worth > 0))


def delisted(panel: Panel, day: date) -> dict[str, date]:
    """The assets that have been delisted by a day, and when."""
    return {each.asset: each.date for each in panel.actions if isinstance(each, Delisting) and each.date <= day}


def delisting_reasons(panel: Panel, day: date) -> dict[str, str]:
    """The same assets, as a sample's `left_out`."""
    return {asset: f"it was delisted on {end}" for asset, end in delisted(panel, day).items()}


@dataclass(frozen=True)
class ShareTerms:
    """What one share has become."""

    name: str
    ratio: float = 1
    """New shares per old."""
    dividend: float = 0
    """Paid per old share, in quoted units."""
    final_price: float | None = None
    """Per new share, if it has been delisted."""

    def after(self, action: Action) -> "ShareTerms":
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


def terms_between(panel: Panel, after: date, until: date) -> dict[str, ShareTerms]:
    """What a share held at the close of `after` is at the close of `until`, by its name at `after`.

    Assets to which nothing happens are left out. A dividend counts on the day of the first price that is without it.
    """
    found, names = {}, names_on(panel.actions, after)
    for column, own in _by_column(panel).items():
        name = names.get(panel.assets[column], panel.assets[column])
        first_price, last_price = (_priced_by(panel, column, day) for day in (after, until))
        terms = ShareTerms(name)
        for action in own:
            if isinstance(action, Dividend) and first_price < action.date <= last_price:
                since = [each.ratio for each in own if isinstance(each, Split) and action.date < each.date <= after]
                terms = terms.after(action.model_copy(update={"amount": action.amount / math.prod(since)}))
            elif not isinstance(action, Dividend) and after < action.date <= until:
                terms = terms.after(action)
        if terms != ShareTerms(name):
            found[name] = terms
    return found


def _terms_by_row(panel: Panel, column: int, actions: Sequence[Action]) -> dict[int, ShareTerms]:
    """What a share has become since its previous price, for the rows whose price is the first after an action."""
    assert panel.dates is not None
    priced = np.flatnonzero(~np.isnan(panel.values[:, column]))
    places = np.searchsorted(panel.dates[priced], np.array([action.date for action in actions], "datetime64[D]"))
    found: dict[int, ShareTerms] = {}
    for action, row in zip(actions, priced[places[places < len(priced)]].tolist(), strict=False):
        found[row] = found.get(row, ShareTerms(action.asset)).after(action)
    return found


def _priced_by(panel: Panel, column: int, day: date) -> date:
    """The date of an asset's latest price up to `day`."""
    assert panel.dates is not None
    dates = panel.dates[(panel.dates <= np.datetime64(day)) & ~np.isnan(panel.values[:, column])]
    return dates[-1].item() if len(dates) else date.min


def _by_column(panel: Panel) -> dict[int, list[Action]]:
    columns = {asset: column for column, asset in enumerate(panel.assets)}
    found: dict[int, list[Action]] = {}
    for action in panel.actions:
        found.setdefault(columns[action.asset], []).append(action)
    return found

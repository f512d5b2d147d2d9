"""One portfolio's day: its forecast at the close, and what its positions of the close before lost, and why."""

import datetime as dt
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from models.assessment.contributions import risk_classes
from models.data.quality.splits import undeclared_split
from models.errors import ModelError
from models.monitoring.closes import Close, books_of, warning_codes
from models.monitoring.days import Day, PortfolioDay
from models.monitoring.record import Account
from models.monitoring.rows import OPEN_DAY, Row
from models.notes import Note, relevant_to, warning
from models.portfolios.doubts import unmodelled_notes
from models.portfolios.exposures import unit_of
from models.portfolios.spec import PortfolioSpec
from models.rolling.positions import Carried, Held, realised_losses
from models.schema import Output

_LARGEST_LOSSES = 5
"""The positions that an exception names."""
_LEAST_SPLIT = 0.08
"""A smaller move is not looked into as a split."""
_PNL_IN_MONEY = warning(
    "pnl_in_money",
    "its figures are fractions of its value, but the day's pnl looks like money, so it is not judged. Send pnl as a "
    "fraction, or hold amounts.",
)


@dataclass(frozen=True)
class AtClose:
    """A portfolio at one close."""

    close: Close
    carried: Carried
    held: Held
    account: Account

    @property
    def portfolio(self) -> PortfolioSpec:
        """In that day's names and shares."""
        return self.held.portfolio

    @property
    def currency(self) -> str | None:
        """That of its sums, if it is known."""
        with suppress(ModelError):
            return self.close.book(self.portfolio).currency
        return None

    def assessed(self) -> tuple[list[Row], list[Note], set[str]]:
        """As `Close.assess`, with the cash that the portfolio has no place for. It never fails."""
        try:
            rows, notes, assets = self.close.assess(self.portfolio)
        except ModelError as error:
            return self.close.unassessed(self.portfolio, error.detail)
        if cash := self.held.cash:
            rows = [row.model_copy(update={"value": (row.value or 0) + cash}) for row in rows]
        return rows, notes, assets


@dataclass(frozen=True)
class Comparison:
    """What a portfolio's day takes from the close before."""

    rows_before: Sequence[Row] = ()
    losses: Mapping[str | None, float] = field(default_factory=dict)
    """What the positions of that close lost, by book."""
    pit: float | None = None
    largest_losses: dict[str, dict[str, float]] = field(default_factory=dict)
    repositioned: list[Row] = field(default_factory=list)
    """The new positions on the earlier model."""
    carried: PortfolioSpec | None = None
    """The old positions, if that model cannot value all the new ones. They are then valued on today's."""
    notes: Sequence[Note] = ()


def compare(
    before: Mapping[str, AtClose], held: Mapping[str, AtClose], rows_before: Mapping[str, Sequence[Row]]
) -> dict[str, Comparison]:
    """Each portfolio that is held at both closes. Nothing else of a day needs the earlier close's scenarios."""
    pairs = {name: (before[name], now) for name, now in held.items() if name in before}
    traded = {name: new for name, pair in pairs.items() if (new := _new_positions(*pair))}
    if traded:
        next(iter(before.values())).close.expect(traded.values())
    return {name: _compare(*pair, traded.get(name), rows_before.get(name, ())) for name, pair in pairs.items()}


def _compare(before: AtClose, now: AtClose, new: PortfolioSpec | None, rows_before: Sequence[Row]) -> Comparison:
    if change := _change_of_unit(before, now):
        return Comparison(notes=[change])
    found = _losses(before, now.close, rows_before)
    if new is None:
        return found
    found = replace(found, notes=_undeclared_splits(before, new, now.close))
    with suppress(ModelError):
        if len(before.close.book(new).unmodelled) <= len(now.close.book(now.portfolio).unmodelled):
            return replace(found, repositioned=before.close.figures(new))
    with suppress(ModelError):
        return replace(found, carried=before.carried.at(now.close.place).portfolio)
    return found


def portfolio_day(now: AtClose, since: Comparison) -> Day:
    """The day of one portfolio, without its limits."""
    close, carried = now.close, []
    fitted = close.fitted  # fails without a model
    rows, notes, assets = now.assessed()
    further = [*now.held.notes(close.day), *close.undeclared_notes(assets)]
    if unit_of(now.portfolio) == "fraction" and abs(now.account.pnl or 0) > 1:
        now, further = replace(now, account=Account(now.account.nav)), [*further, _PNL_IN_MONEY]
    further += since.notes
    with suppress(ModelError):
        carried = close.figures(since.carried) if since.carried else []
    rows = _completed(rows, now, since, warning_codes(further))
    day = Day(date=close.day, fitted=fitted, rows=rows, repositioned=since.repositioned, carried=carried)
    part = PortfolioDay(
        notes=[*notes, *further], assets=sorted(assets), currency=now.currency, largest_losses=since.largest_losses
    )
    return day.model_copy(update={"rows": day.linked(since.rows_before), "portfolios": {now.portfolio.name: part}})


def _completed(rows: Sequence[Row], now: AtClose, since: Comparison, codes: Sequence[str]) -> list[Row]:
    """The rows with their losses and further warnings, and those of the whole portfolio with its accounts."""
    (nav, pnl), lead = now.account, [OPEN_DAY] if now.close.is_open else []
    value = 1.0 if unit_of(now.portfolio) == "fraction" else rows[0].value
    accounts = {"nav": nav or now.portfolio.nav or value, "actual_loss": None if pnl is None else 0.0 - pnl}
    return [
        row.model_copy(
            update={
                "warnings": [*lead, *sorted({*row.warnings, *codes} - {OPEN_DAY})],
                "loss": since.losses.get(row.book),
                **({} if row.book else {"pit": since.pit, **accounts}),
            }
        )
        for row in rows
    ]


def _change_of_unit(before: AtClose, now: AtClose) -> Note | None:
    """A warning if the portfolio has gone from money to weights or back, or into another currency."""
    if before.carried is now.carried:
        return None
    old, new = ("money" if unit_of(each.portfolio) == "money" else "fractions of its value" for each in (before, now))
    if old == new == "money":
        old, new = before.currency or "", now.currency or ""
    if old == new or not old or not new:
        return None
    message = (
        f"its figures were in {old} and are now in {new}, so this day has no loss and no change of VaR. Earlier rows "
        "keep their unit. Check that its limits and accounts are in the new one."
    )
    return warning("portfolio_unit_changed", message, dates=[now.close.day])


def _losses(before: AtClose, close: Close, rows_before: Sequence[Row]) -> Comparison:
    """What the positions `before` lost, and for each book with an exception those that lost most."""
    earlier, old = before.close, before.portfolio
    try:
        book, by_position = earlier.book(old), earlier.position_losses(close, old)
    except ModelError:  # the previous row has no VaR either, and says why
        return Comparison(rows_before)
    members = books_of(book)
    losses = {path: float(by_position[own].sum()) + 0.0 for path, own in members.items()}
    passed = {row.book for row in rows_before if row.var is not None and losses.get(row.book, -np.inf) > row.var}
    pit = None
    with suppress(ModelError):  # only an exception needs the earlier close's scenarios
        pit = earlier.probability(old, losses[None]) if None in passed else None
    largest = {}
    for path in passed:
        worst = sorted(members[path], key=lambda place: -by_position[place])[:_LARGEST_LOSSES]
        largest[path or ""] = {book.ids[place]: float(by_position[place]) for place in worst if by_position[place] > 0}
    return Comparison(rows_before, losses, pit, dict(sorted(largest.items())))


def _new_positions(before: AtClose, now: AtClose) -> PortfolioSpec | None:
    """Today's positions in the names and shares of the close before, unless they are those held then."""
    if before.carried is now.carried and not now.held.ended:
        return None
    new = now.carried.in_terms_before(now.close.place)
    return None if new.model_copy(update={"nav": before.portfolio.nav}) == before.portfolio else new


def _undeclared_splits(before: AtClose, new: PortfolioSpec, close: Close) -> list[Note]:
    """Warnings where a price has jumped while the quantity sent moved the other way."""
    moves, assets = before.close.moves_to(close).total, before.close.window.assets
    if not (jumped := np.flatnonzero(np.abs(moves) > _LEAST_SPLIT).tolist()):
        return []
    old, sent = _quantities(before.portfolio), _quantities(new)
    return [
        note
        for column in jumped
        if old.get(asset := assets[column]) and asset in sent and before.close.window.factor(column).type == "price"
        for note in undeclared_split(asset, close.day, 1 + moves[column], sent[asset] / old[asset])
    ]


def _quantities(portfolio: PortfolioSpec) -> dict[str, float]:
    found = dict(portfolio.quantities or {})
    for position in portfolio.positions or ():
        if position.type == "holding" and position.quantity:
            found[position.asset] = found.get(position.asset, 0) + position.quantity
    return found


class Explanation(Output):
    """Where a portfolio's loss on one day came from."""

    date: dt.date
    """The day of the loss."""
    loss: float
    """As in the day's row: what the previous close's positions lost."""
    positions: dict[str, float]
    """Each position's loss, by id. They add up to `loss`."""
    risk_classes: dict[str, float]
    """The loss had only the factors of each type moved. With `interaction`, and `time` if it passes, they add up."""
    time_loss: float
    """The day's theta and carry. It is part of `loss` only if time passes."""
    notes: list[Note]
    """Warnings where the loss is partial: the day is open, a price is late, or a position is left out."""


def explain(before: AtClose, close: Close) -> Explanation:
    """The loss of a portfolio from one close to the next, by position and by class of risk."""
    earlier, portfolio = before.close, before.portfolio
    book, moves, window = earlier.book(portfolio), earlier.moves_to(close), earlier.window
    losses = earlier.position_losses(close, portfolio)
    classes = risk_classes(book, window)
    by_class = {name: float(realised_losses(portfolio, part, moves).sum()) + 0.0 for name, part in classes.items()}
    loss, time_loss = float(losses.sum()) + 0.0, float(book.at(close.day).time_losses.sum()) + 0.0
    by_class |= {"time": time_loss} if earlier.options.time == "passes" else {}
    held = range(len(losses)) if portfolio.positions else book.factors_held.tolist()
    missing = relevant_to(close.missing_price_notes, {window.assets[row] for row in book.factors_held})
    return Explanation(
        date=close.day,
        loss=loss,
        positions={book.ids[place]: float(losses[place]) + 0.0 for place in held},
        risk_classes=by_class | {"interaction": loss - sum(by_class.values())},
        time_loss=time_loss,
        notes=[*missing, *(note.of_portfolios(portfolio.name) for note in unmodelled_notes(book.unmodelled))],
    )

"""A portfolio from one close to the next: through corporate actions and expiries, and what it loses on the way."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from models.arrays import Array
from models.data.actions import Delisting, Split
from models.data.sample import Sample
from models.errors import ModelError
from models.notes import Note, name_some, warning
from models.portfolios import lifecycle
from models.portfolios.exposures import build_book
from models.portfolios.instruments.cash import Cash
from models.portfolios.instruments.interface import Instrument
from models.portfolios.instruments.on_curve import Debt
from models.portfolios.market import Market
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress, no_progress
from models.risk.book import Book
from models.risk.loss import Forecast
from models.rolling.closes import Closes, Moves


def rolling_book(
    portfolio: PortfolioSpec, window: Sample, forecast: Forecast | None = None, progress: Progress = no_progress
) -> Book:
    """The portfolio on a window. Positions that can no longer be valued are left out, if any with risk remain."""
    try:
        return build_book(portfolio, window, forecast, True, progress)
    except ModelError:
        if portfolio.rule or portfolio.on_missing == "leave_out":
            raise
        book = build_book(lenient(portfolio), window, None, True)
        if not len(book.factors_held):
            raise
        return book


def lenient(portfolio: PortfolioSpec) -> PortfolioSpec:
    """The portfolio such that a position which can no longer be valued is left out, and costs it no figure."""
    return portfolio.model_copy(update={"on_missing": "leave_out"})


def realised_losses(portfolio: PortfolioSpec, book: Book, moves: Moves) -> Array:
    """What each position of the portfolio's book lost. Holdings receive dividends, and derivatives do not.

    A derivative that expired between the two closes was settled at the prices of the first, and so missed the moves.
    """
    places, positions = np.arange(len(book.ids)), portfolio.positions or ()
    losses = book.position_losses(moves.traded[:, None], places)[:, 0]
    if moves.total is not moves.traded:
        holdings = [each.id or "" for each in positions if each.type == "holding"] if positions else book.ids
        with_dividends = book.position_losses(moves.total[:, None], places)[:, 0]
        losses = np.where(np.isin(book.ids, holdings), with_dividends, losses)
    if moves.next_day and (expired := _expired_before(portfolio, moves.next_day)):
        losses = np.where(np.isin(book.ids, expired), book.time_losses, losses)
    return losses


def _expired_before(portfolio: PortfolioSpec, day: date) -> list[str]:
    """The ids of the derivatives that ended before a day. What a bond repays does not depend on any price."""
    derivatives = (each for each in portfolio.positions or () if not isinstance(each, Debt))
    return [each.id or "" for each in derivatives if each.end and each.end < day]


@dataclass(frozen=True)
class Held:
    """A portfolio at one close, in that day's names and shares."""

    portfolio: PortfolioSpec
    cash: float = 0.0
    """What delistings have paid to weights, amounts or quantities, which have no place for cash."""
    ended: tuple[str, ...] = ()
    """The positions that became cash at this close."""
    settled_early: tuple[str, ...] = ()
    """Those of them that expired on a day without a close, such as a Saturday."""

    def notes(self, day: date) -> list[Note]:
        """Those of the close, which is on this day. Each is written to follow the portfolio's name."""
        if not self.ended:
            return []
        message = (
            f"{name_some(self.ended)} ended on {day}, and became cash at the final value. If that cash was "
            "reinvested or a contract was rolled, send the new positions."
        )
        if self.settled_early:
            message += (
                f" {name_some(self.settled_early)} expired on a day without a close, and so was settled at the prices "
                "of the close before. If its market traded in between, send the cash that it really paid."
            )
        return [warning("position_ended", message, dates=[day])]


class Carried:
    """Positions that are held from the close `first` on, in the shares of that close. Windows have this `length`."""

    def __init__(self, closes: Closes, portfolio: PortfolioSpec, first: int, length: int | None) -> None:
        self._closes, self._sent, self._first, self._length = closes, portfolio, first, length
        self._last: tuple[int, Held] | None = None

    def at(self, close: int) -> Held:
        """The positions at a close from the first on. It is quickest if closes are asked for in order."""
        since, held = self._last if self._last and self._last[0] <= close else (self._first, self._at_first())
        for step in sorted({*self._eventful(held.portfolio, since, close), close} - {since}):
            held = self._stepped(held, step)
        self._last = close, held
        return held

    def in_terms_before(self, close: int) -> PortfolioSpec:
        """The positions at a close, in the names and shares of the close before."""
        portfolio = self._after_splits(self.at(close).portfolio, close, undo=True)
        return named_at(self._closes, portfolio, close, close - 1)

    def _at_first(self) -> Held:
        """A portfolio may still name an asset that has just been delisted, or one by a name that is not its own yet."""
        portfolio = named_at(self._closes, self._sent, self._first, self._first)
        if any(position.has_open_terms for position in portfolio.positions or ()):
            portfolio = lifecycle.first_held(portfolio, self._window(self._first))
        held = Held(portfolio)
        for close in self._closes.closes_with_actions(0, self._first):
            held = self._after_delistings(held, close, held.portfolio)
        return self._after_expiries(held, self._first)

    def _eventful(self, portfolio: PortfolioSpec, since: int, until: int) -> list[int]:
        """The closes after one and up to another at which the positions may change."""
        ends = map(self._closes.first_from, {each.end or date.max for each in portfolio.positions or ()})
        return [*self._closes.closes_with_actions(since, until), *(close for close in ends if since < close <= until)]

    def _stepped(self, held: Held, close: int) -> Held:
        """From the close before to this one."""
        portfolio = self._after_splits(named_at(self._closes, held.portfolio, close - 1, close), close)
        return self._after_expiries(self._after_delistings(Held(portfolio, held.cash), close, held.portfolio), close)

    def _after_splits(self, portfolio: PortfolioSpec, close: int, *, undo: bool = False) -> PortfolioSpec:
        for action in self._closes.actions_at(close):
            if isinstance(action, Split):
                portfolio = lifecycle.after_split(portfolio, action.asset, 1 / action.ratio if undo else action.ratio)
        return portfolio

    def _after_expiries(self, held: Held, close: int) -> Held:
        day = self._closes.date_of(close)
        if day is None or not any(each.end and each.end <= day for each in held.portfolio.positions or ()):
            return held
        portfolio, ended = lifecycle.settled(held.portfolio, self._window(close))
        early = tuple(name for name in _expired_before(held.portfolio, day) if name in ended)
        return replace(held, portfolio=portfolio, ended=(*held.ended, *ended), settled_early=early)

    def _after_delistings(self, held: Held, close: int, before: PortfolioSpec) -> Held:
        """Each position in a delisted asset becomes cash. `before` is the portfolio as it was at the close before."""
        portfolio = held.portfolio
        gone = {action.asset for action in self._closes.actions_at(close) if isinstance(action, Delisting)}
        if not gone or not (affected := _in_assets(portfolio, gone)):
            return held
        book, final_values = self._final_values(lenient(before), close)
        paid = {name: final_values[name] for name in affected if name in final_values}
        if not paid:
            return held
        if portfolio.positions is None:
            field = next(field for field in ("weights", "amounts", "quantities") if getattr(portfolio, field))
            portfolio = portfolio.model_copy(update={field: getattr(portfolio, field) | dict.fromkeys(paid, 0.0)})
            return Held(portfolio, held.cash + sum(paid.values()), (*held.ended, *paid))
        market = Market(self._window(close), book.currency)
        currencies = dict(zip(book.ids, book.currencies, strict=True))
        positions = [
            _cash(each, paid[each.id], currencies[each.id], market) if each.id in paid else each
            for each in portfolio.positions
        ]
        return Held(portfolio.model_copy(update={"positions": positions}), held.cash, (*held.ended, *paid))

    def _final_values(self, before: PortfolioSpec, close: int) -> tuple[Book, dict[str, float]]:
        """The book of the close before, and each position's value then less its loss since, by its name at `close`."""
        window = self._window(close - 1)
        book = build_book(before, window, None, lenient=True)
        losses = realised_losses(before, book, self._closes.moves(window, close - 1, close, self._length))
        names = book.ids if before.positions else self._closes.renamed(window.assets, close - 1, close)
        return book, dict(zip(names, (book.values - losses).tolist(), strict=True))

    def _window(self, close: int) -> Sample:
        return self._closes.window(close, self._length)


def named_at(closes: Closes, portfolio: PortfolioSpec, written: int, close: int) -> PortfolioSpec:
    """A portfolio that was written at one close, with its assets under their names at another."""
    for old, new in closes.new_names(written, close).items():
        portfolio = lifecycle.renamed(portfolio, old, new)
    return portfolio


def _in_assets(portfolio: PortfolioSpec, assets: Collection[str]) -> list[str]:
    """The ids of the positions in any of these assets."""
    if portfolio.positions:
        return [each.id or "" for each in portfolio.positions if vars(each).get("asset") in assets]
    sizes = portfolio.weights or portfolio.amounts or portfolio.quantities or {}
    return [asset for asset in sorted(assets) if sizes.get(asset)]


def _cash(position: Instrument, amount: float, currency: str | None, market: Market) -> Cash:
    """In the position's place and currency. `amount` is in the portfolio's."""
    rate = market.converted(1.0, currency)
    labels = position.model_dump(include={"id", "book", "tags"})
    return Cash.model_construct(amount=amount / (rate or 1), currency=currency if rate else None, **labels)

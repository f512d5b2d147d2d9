"""Sums, multiples and restrictions of books, whichever class holds them, and the cache of their losses."""

from datetime import date

import numpy as np
import pytest
from pytest import approx

from models.assessment.kept_losses import CACHE_BYTES, KeptBook, LossCache, kept_book, value_together
from models.portfolios.exposures import build_book
from models.portfolios.spec import PortfolioSpec
from tests.models.portfolios.desk import ASSETS, EVERY_TYPE, FORWARD, book_of, market, scenario

MOVES = 0.05 * np.random.default_rng(0).standard_normal((len(ASSETS), 40))
LATER = date(2020, 3, 18)


def cached(cache=None, **fields):
    spec = PortfolioSpec(name="p", **fields)
    return kept_book(spec, build_book(spec, market(), None), cache or LossCache(CACHE_BYTES))


BOOKS = {
    "linear": lambda: cached(amounts={"SPX": 100, "BRK.B": -30}),
    "positions": lambda: book_of(*EVERY_TYPE),
    "cached": lambda: cached(positions=EVERY_TYPE, currency="USD"),
    "cached and later": lambda: cached(positions=EVERY_TYPE, currency="USD").at(LATER),
    "combined": lambda: book_of(*EVERY_TYPE).at(LATER) - 3 * cached(amounts={"SPX": 100}),
}
every_book = pytest.mark.parametrize("make", BOOKS.values(), ids=BOOKS)


@every_book
@pytest.mark.parametrize("other", ["linear", "cached"])
def test_a_combination_loses_what_its_terms_do_and_its_positions_add_up(make, other):
    first, second = make(), BOOKS[other]()
    both = 2 * first - second * 0.5
    assert both.losses(MOVES) == approx(2 * first.losses(MOVES) - 0.5 * second.losses(MOVES))
    assert both.exposures == approx(2 * first.exposures - 0.5 * second.exposures)
    assert both.value == approx(2 * first.value - 0.5 * second.value)
    by_position = both.position_losses(MOVES, np.arange(len(both.ids)))
    assert by_position.sum(axis=0) == approx(both.losses(MOVES))
    assert both.select([0, len(both.ids) - 1]).losses(MOVES) == approx(by_position[0] + by_position[-1])
    assert len(both.tags) == len(both.currencies) == len(both.notionals) == len(both.time_losses) == len(both.ids)


@every_book
def test_a_restricted_book_feels_only_its_factors_and_no_time(make):
    book, rows = make(), [ASSETS.index(name) for name in ("SPX", "EURUSD", "10Y")]
    only, part = np.zeros_like(MOVES), book.restricted_to(rows)
    only[rows] = MOVES[rows]
    expected = book.losses(only) - book.losses(0 * only)
    assert part.losses(MOVES) == approx(expected)
    assert part.position_losses(MOVES, np.arange(len(part.ids))).sum(axis=0) == approx(expected)
    assert set(part.factors_held) <= set(rows) and part.exposures[rows] == approx(book.exposures[rows])


def test_books_in_two_currencies_are_not_added():
    with pytest.raises(ValueError, match="USD cannot be added to one in EUR"):
        book_of(FORWARD) + book_of(FORWARD, currency="EUR")


def test_one_cache_keeps_the_same_positions_apart_by_currency_and_by_day():
    cache, moves = LossCache(CACHE_BYTES), scenario({"GBPUSD": -0.1})
    pounds = [{"type": "cash", "currency": "GBP", "amount": 100}]
    assert cached(cache, positions=pounds, currency="USD").losses(moves) == approx([13])
    assert cached(cache, positions=pounds, currency="GBP").losses(moves) == approx([0])
    bill = cached(cache, positions=[{"type": "bond", "curve": "UST", "notional": 100, "coupon": 0, "maturity": LATER}])
    assert bill.losses(moves) == approx([0])
    assert bill.at(LATER).losses(moves) == approx([100 * 1.006 ** (-2 * 28 / 365) - 100])


def test_positions_have_their_tags_currencies_and_notionals():
    future = {"type": "future", "asset": "BP", "quantity": -3, "multiplier": 1000, "tags": {"sector": "Energy"}}
    book = cached(positions=[{"asset": "SPX", "amount": 5}, future, FORWARD], currency="USD")
    assert (book.tags, book.currencies) == ([{}, {"sector": "Energy"}, {}], ["USD", "GBP", "EUR"])
    assert book.notionals == approx([0, 3000 * 4.6 * 1.3, 1.1e4])


def test_books_that_are_valued_together_take_one_pass_and_lose_what_they_do_alone(monkeypatch):
    moves, passes, value = (
        0.05 * np.random.default_rng(1).standard_normal((len(ASSETS), 1301)),
        [],
        KeptBook._value_from,
    )
    monkeypatch.setattr("models.assessment.kept_losses._SLOW_TO_READ", 0)
    monkeypatch.setattr(KeptBook, "_value_from", lambda *arguments: passes.append(1) or value(*arguments))
    fields = [{"positions": EVERY_TYPE[k::3], "currency": code} for k in range(3) for code in ("USD", "EUR")]
    cache = LossCache(CACHE_BYTES)
    value_together(books := [cached(cache, **each) for each in fields])
    together = [book.losses(moves) for book in books]
    assert len(passes) == 1
    for losses, each in zip(together, fields, strict=True):
        assert np.array_equal(losses, cached(**each).losses(moves))


def test_a_block_that_another_request_caches_meanwhile_is_still_valued(monkeypatch):
    book, value = cached(positions=EVERY_TYPE, currency="USD"), KeptBook._value_from
    monkeypatch.setattr(KeptBook, "_value_from", lambda *arguments: value(*arguments) and value(*arguments))
    assert book.losses(MOVES) == approx(book_of(*EVERY_TYPE).losses(MOVES))

"""Books of positions: conversion, derivatives, ids, expiry and refusals."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx

from models.errors import InputError
from models.portfolios.exposures import assets_held
from models.portfolios.spec import PortfolioSpec
from tests.models.portfolios.desk import ASSETS, BOND, EVERY_TYPE, PUT, book_of, market, scenario

MOVES = scenario({"BP": -0.1, "GBPUSD": 0.05, "EURUSD": -0.02, "EURJPY": 0.03, "NIKKEI": 0.04, "WTI": -3, "SPX": 0.01})


@pytest.mark.parametrize(
    ("position", "currency", "now", "after"),
    [
        ({"asset": "BP", "quantity": 100}, "USD", 460 * 1.3, 414 * 1.365),
        ({"asset": "BP", "amount": 100}, "USD", 100, 90 * 1.05),
        ({"asset": "SPX", "quantity": 1}, "GBP", 3400 / 1.3, 3434 / 1.365),
        ({"asset": "NIKKEI", "quantity": 1}, "USD", 23000 / 120 * 1.1, 23920 / 123.6 * 1.078),
        ({"asset": "WTI", "quantity": 10}, None, -50, -80),
        ({"type": "cash", "currency": "GBP", "amount": -10}, "EUR", -13 / 1.1, -13.65 / 1.078),
        ({"type": "cash", "amount": 10}, "EUR", 10, 10),
        ({"type": "future", "asset": "BP", "quantity": 2, "multiplier": 50}, "USD", 0, -46 * 1.365),
        ({"type": "sensitivity", "asset": "BP", "delta": 2, "gamma": 1}, "USD", 0, -92 + 46**2 / 2),
    ],
)
def test_a_position_is_converted_at_the_scenarios_own_rate(position, currency, now, after):
    book = book_of(position, currency=currency)
    assert (book.value, book.losses(MOVES)[0]) == approx((now, now - after))


def test_exposures_are_the_derivatives_of_the_full_revaluation():
    book, steps, everyone = book_of(*EVERY_TYPE), 1e-6 * np.eye(len(ASSETS)), np.arange(len(EVERY_TYPE))
    slopes = (book.position_losses(-steps, everyone) - book.position_losses(steps, everyone)) / 2e-6
    assert book.position_exposures.toarray() == approx(slopes, rel=1e-6, abs=1e-4)
    assert book.exposures == approx(slopes.sum(axis=0), rel=1e-6, abs=1e-4)
    assert book.losses(0 * steps) == approx(0, abs=1e-9)


def test_a_groups_losses_do_not_depend_on_the_rest_of_the_book():
    moves, groups = 0.05 * np.random.default_rng(2).standard_normal((len(ASSETS), 4101)), np.arange(len(EVERY_TYPE)) % 2
    book = book_of(*EVERY_TYPE)
    together = book.group_losses(moves, groups, 2)
    assert np.array_equal(together[1], book_of(*EVERY_TYPE[1::2]).losses(moves))
    assert np.array_equal(together[0], book.select(range(0, len(EVERY_TYPE), 2)).losses(moves))
    assert together.sum(axis=0) == approx(book.losses(moves))
    assert book.losses(moves)[-9:] == approx(book.losses(moves[:, -9:]))


def test_a_put_on_a_worthless_asset_pays_its_strike_and_no_move_gives_nan():
    book = book_of(PUT | {"rate": 0}, currency="GBP")
    assert book.value - book.losses(scenario({"BP": -1, "VIX": -1}))[0] == approx(900 * 4.5)
    wild = np.random.default_rng(3).choice([-0.999999, 0, 1e4], (len(ASSETS), 200))
    wild[-5:] *= -1
    assert np.isfinite(book_of(*EVERY_TYPE).losses(wild)).all()


def test_a_hedged_factor_is_still_held():
    hedged = [{"asset": "BP", "quantity": 5}, {"type": "future", "asset": "BP", "quantity": -5}]
    spec = PortfolioSpec(name="p", currency="USD", positions=hedged)
    assert assets_held([spec], ASSETS, market()) == {"BP", "GBPUSD"}


def test_default_ids_are_numbered_and_survive_storage():
    share, cash = {"asset": "BP", "quantity": 1}, {"type": "cash", "amount": 1, "book": " a / b"}
    spec = PortfolioSpec(name="p", positions=[share, share, share | {"id": "BP 2"}, cash, cash])
    assert [each.id for each in spec.positions] == ["BP", "BP 3", "BP 2", "cash", "cash 2"]
    assert [each.book for each in spec.positions[2:4]] == ["other", "a/b"]
    assert PortfolioSpec.model_validate_json(spec.model_dump_json()) == spec


def test_an_ended_position_drops_out_when_lenient_and_an_amount_stays_constant():
    later = market(date(2020, 6, 19))
    with pytest.raises(InputError, match=r"BP \(expiry 2020-06-19\)"):
        book_of(PUT, sample=later)
    book = book_of(PUT, {"asset": "SPX", "amount": 7}, sample=later.rows(0, 60), lenient=True)
    assert book.values.tolist() == [0, 7] and [note.code for note in book.notes] == ["position_ended"]
    assert book.losses(MOVES) == approx([-0.07])
    assert book_of(PUT, sample=later, lenient=True).losses(MOVES).tolist() == [0]
    assert book_of({"asset": "BP", "amount": 7}, sample=later.rows(0, 30), lenient=True).value == approx(7)


@pytest.mark.parametrize(
    ("position", "field", "advice"),
    [
        (PUT | {"volatility": 20}, "volatility", "write 0.2"),
        (PUT | {"volatility": 0}, "volatility", "above 0"),
        (PUT | {"rate": -1.5}, "rate", "write -0.015"),
        (PUT | {"dividend_yield": 2}, "dividend_yield", "write 0.02"),
        (BOND | {"coupon": 2.5}, "coupon", "write 0.025"),
        (BOND | {"spread": 50}, "spread", "write 0.5"),
        (BOND | {"book": "a//b"}, "book", "a path"),
    ],
)
def test_a_bad_field_is_refused_by_position_and_name(position, field, advice):
    with pytest.raises(ValidationError, match=advice) as raised:
        book_of(PUT, position)
    assert [(fault["loc"][1], fault["loc"][-1]) for fault in raised.value.errors()] == [(1, field)]


@pytest.mark.parametrize(
    ("positions", "currency", "told"),
    [
        (
            [{"asset": "BRKB", "quantity": 1}, PUT | {"id": "x", "volatility": "VIXX"}, {"asset": "Q", "amount": 1}],
            "USD",
            r"BRKB \(.*did you mean BRK.B\?\), Q .*VIXX \(position x, field volatility; did you mean VIX\?",
        ),
        ([{"type": "cash", "currency": "CHF", "amount": 1}], "USD", r"from CHF \(position cash\) to USD"),
        ([{"asset": "NIKKEI", "quantity": 1}], "GBP", "from JPY .* to GBP"),
        ([PUT, BOND], None, "EUR, GBP. Give the portfolio a currency"),
        ([BOND | {"curve": "ust"}], "USD", "position bond, field curve: .*did you mean UST"),
        ([{"asset": "10Y", "quantity": 1}], "USD", "10Y is of the type rate"),
        ([{"asset": "WTI", "amount": 1}], "USD", "field amount: WTI is a level"),
        ([PUT | {"asset": "WTI"}], "USD", "field asset: WTI is of the type level"),
        ([PUT | {"volatility": "SPX"}], "USD", "field volatility: SPX is of the type price"),
    ],
)
def test_what_the_data_cannot_value_is_refused_by_name(positions, currency, told):
    with pytest.raises(InputError, match=told):
        book_of(*positions, currency=currency)


def test_returns_without_dates_value_only_amounts():
    bare = replace(market(), prices=None, dates=None, factors=())
    assert book_of({"asset": "BP", "amount": 10}, sample=bare).losses(MOVES) == approx([1])
    with pytest.raises(InputError, match="need prices"):
        book_of({"asset": "BP", "quantity": 10}, sample=bare)
    with pytest.raises(InputError, match="no dates"):
        book_of(PUT | {"volatility": 0.2, "rate": 0}, sample=bare)

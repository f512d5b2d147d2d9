"""Positions through time: over a horizon, from the first day held, through splits and renames, and at their end."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

from models.data.sample import Sample
from models.portfolios.exposures import build_book
from models.portfolios.lifecycle import after_split, first_held, renamed, settled
from models.portfolios.market import date_after
from models.portfolios.spec import PortfolioSpec
from tests.models.portfolios.desk import (
    ASSETS,
    BOND,
    EVERY_TYPE,
    FLOATER,
    FORWARD,
    PUT,
    SWAP,
    TODAY,
    book_of,
    market,
    scenario,
)

MOVES = scenario({"BP": -0.1, "VIX": 0.3, "GBPUSD": 0.05, "2Y": 0.4, "10Y": -0.2, "EUR 5Y": 0.3, "HY": 1})


def portfolio(*positions):
    return PortfolioSpec(name="p", currency="USD", positions=list(positions))


def moved(sample, moves):
    after = sample.convention.levels_after(sample.prices[-1], moves).T
    return replace(sample, prices=np.vstack([sample.prices[:-1], after]))


def test_with_no_payment_due_a_later_book_is_worth_what_that_days_market_says():
    """The bond future is left out: it is settled daily, and so has no value to compare."""
    positions = [
        each | ({"current_rate": 0.01} if "fixed_rate" in each or "margin" in each else {}) for each in EVERY_TYPE
    ]
    spec = first_held(
        portfolio(*(each for each in positions if "amount" not in each and each.get("type") != "bond_future")), market()
    )
    day, everyone = TODAY + timedelta(8), np.arange(len(spec.positions))
    today, then = build_book(spec, market(), None), build_book(spec, moved(market(day), MOVES), None)
    valued = today.values - today.at(day).position_losses(MOVES, everyone)[:, 0]
    settled_daily = [each.type in ("future", "sensitivity") for each in spec.positions]
    assert np.where(settled_daily, 0, valued) == approx(then.values, rel=2e-4, abs=0.2)
    assert today.at(day).values.tolist() == today.values.tolist() and today.at(day).at(None).time_losses.sum() == 0


def test_payments_until_the_horizon_count_in_full_and_an_expired_option_pays_off():
    short = BOND | {"curve": "UST", "maturity": "2020-09-01", "spread": 0.005}
    positions = [short, PUT, PUT | {"exercise": "american"}, FORWARD]
    book = book_of(*positions).at(date(2020, 9, 1))
    final = book.values - book.position_losses(MOVES, np.arange(4))[:, 0]
    assert final == approx([1e4 + 2 * 100, *[9 * (450 - 414) * 1.365] * 2, 0], abs=1e-8)


def test_a_floater_earns_its_rate_across_resets():
    """The curve is flat at 1.2% up to two years, so half a year on it has earned about that and its margin."""
    book = book_of(FLOATER | {"maturity": "2021-08-19", "spread_factor": None, "spread": 0.005, "margin": 0.005})
    assert -book.at(date(2020, 8, 19)).time_losses == approx([1e4 * 0.017 * 182 / 365], rel=0.01)


def test_a_book_without_dated_payments_does_not_age():
    book = book_of(*EVERY_TYPE[:6])
    assert book.at(date(2021, 1, 1)) is book


@pytest.mark.parametrize(
    ("dates", "expected"),
    [
        (np.busday_offset("2020-02-14", np.arange(-30, 1)), date(2020, 2, 18)),
        (np.datetime64("2020-02-14") + np.arange(-30, 1), date(2020, 2, 16)),
        (np.datetime64("2020-02-14") + 7 * np.arange(-30, 1), date(2020, 2, 28)),
        ((np.datetime64("2020-02") + np.arange(-30, 1)).astype("M8[D]") + 13, date(2020, 4, 14)),
    ],
)
def test_a_horizon_counts_the_samples_own_periods(dates, expected):
    assert date_after(Sample(("A",), np.zeros((31, 1)), dates), 2) == expected


def test_a_price_fixes_the_spread_on_the_first_day_only():
    quoted = portfolio(BOND | {"curve": "UST", "price": 97, "spread_factor": "HY"}, {"asset": "UNKNOWN", "amount": 1})
    fixed = first_held(quoted, market())
    bond = fixed.model_copy(update={"positions": fixed.positions[:1]})
    today, wider = build_book(bond, market(), None), build_book(bond, moved(market(), MOVES), None)
    assert today.value == approx(9700 + 100 * 4 / 182)
    assert wider.value == approx(today.value - today.losses(MOVES)[0]) and wider.value < 9300
    assert first_held(fixed, market()) is fixed


def test_a_current_rate_lapses_at_the_next_reset():
    fixed = first_held(portfolio(SWAP | {"current_rate": 0.05}), market())
    gaps = [
        build_book(fixed, market(day), None).value - book_of(SWAP, sample=market(day)).value
        for day in (date(2020, 3, 4), date(2020, 3, 5))
    ]
    assert gaps == approx([1e4 * (0.05 - 0.012) * 91 / 365, 0], rel=0.01)


def test_a_split_and_a_rename_change_no_value_or_loss():
    spec = portfolio(*EVERY_TYPE, {"asset": "BP", "quantity": 7}, EVERY_TYPE[5] | {"asset": "BP"})
    sample = moved(market(), scenario({"BP": 2 / 3 - 1}))
    sample = replace(sample, assets=tuple({"BP": "BP.L", "HY": "junk"}.get(name, name) for name in ASSETS))
    after = build_book(renamed(renamed(after_split(spec, "BP", 1.5), "BP", "BP.L"), "HY", "junk"), sample, None)
    before, everyone = build_book(spec, market(), None), np.arange(len(spec.positions))
    assert after.ids == before.ids and after.values == approx(before.values)
    assert after.position_losses(MOVES, everyone) == approx(before.position_losses(MOVES, everyone))
    counted = PortfolioSpec(name="p", quantities={"BP": 10}, benchmark={"weights": {"BP": 1}})
    counted = renamed(after_split(counted, "BP", 1.5), "BP", "BP.L")
    assert (counted.quantities, counted.benchmark.weights) == ({"BP.L": 15}, {"BP.L": 1})


def test_what_has_ended_becomes_cash_at_its_final_value():
    end, sample = date(2020, 2, 10), market()
    quotes = dict(zip(ASSETS, sample.prices[-10], strict=True))
    spec = portfolio(
        PUT | {"strike": 600, "expiry": end, "book": "hedges"},
        BOND | {"maturity": end, "price": 90},
        FORWARD | {"maturity": end},
        SWAP | {"maturity": end, "current_rate": 0.01},
        PUT,
    )
    after, ended = settled(spec, sample)
    assert sorted(ended) == ["BP", "bond", "forward", "swap"] and after.positions[-1] is spec.positions[-1]
    assert [(each.currency, each.amount) for each in after.positions[:4]] == [
        ("GBP", approx(9 * (600 - quotes["BP"]))),
        ("EUR", approx(1e4 + 100)),
        (None, approx(1.1e4 - 1e4 * quotes["EURUSD"])),
        ("USD", approx(100 * 92 / 365 - 100)),
    ]
    assert build_book(after, sample, None).paths[0] == "hedges"

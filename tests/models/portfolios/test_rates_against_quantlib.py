"""Swaps, floaters, forwards and quoted bonds, with QuantLib's own curves and pricers as the oracle."""

from datetime import date
from itertools import product

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

from models.portfolios.exposures import basis_point_gains
from tests.models.portfolios.desk import (
    BOND,
    BOND_FUTURE,
    FLOATER,
    FORWARD,
    QUOTES,
    SWAP,
    TODAY,
    book_of,
    market,
    scenario,
)

NOW, YEAR, UNADJUSTED = ql.Date.from_date(TODAY), ql.Actual365Fixed(), (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted)
DAY_COUNTS = {
    None: ql.ActualActual(ql.ActualActual.ISMA),
    "act/360": ql.Actual360(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
}
TWIST = {"2Y": -0.6, "10Y": 1.1, "EUR 1Y": -0.5, "EUR 10Y": 2, "HY": 3, "EURUSD": -0.04}
CURRENCY = {"UST": "USD", "EUR": "EUR"}


@pytest.fixture(autouse=True)
def today():
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = NOW
        yield
    ql.IndexManager.instance().clearHistories()


def schedule(start, end, frequency, month_ends=True):
    tenor = ql.Period(12 // frequency, ql.Months)
    return ql.Schedule(start, end, tenor, *UNADJUSTED, ql.DateGeneration.Backward, month_ends)


def curve(name, moves):
    """The euro's zero rates, which are negative, or QuantLib's bootstrap of dollar bonds at par."""

    def rate(factor):
        return (QUOTES[factor] + moves.get(factor, 0)) / 100

    if name == "EUR":
        points = {0: "EUR 1Y", 1: "EUR 1Y", 5: "EUR 5Y", 10: "EUR 10Y", 60: "EUR 10Y"}
        zero = ql.ZeroCurve([NOW + 365 * years for years in points], list(map(rate, points.values())), YEAR)
        return ql.YieldTermStructureHandle(zero)
    par, bonds = ql.QuoteHandle(ql.SimpleQuote(100)), []
    for half in range(1, 42):
        coupon = float(np.interp(half / 2, [2, 10], [rate("2Y"), rate("10Y")]))
        dates = schedule(NOW, NOW + ql.Period(6 * half, ql.Months), 2)
        bonds.append(ql.FixedRateBondHelper(par, 0, 100, dates, [coupon], DAY_COUNTS[None], ql.Unadjusted))
    return ql.YieldTermStructureHandle(ql.PiecewiseLinearZero(NOW, bonds, YEAR))


def index(handle, frequency, dates, current_rate):
    """Its running coupon was fixed at `current_rate`."""
    tenor = ql.Period(12 // frequency, ql.Months)
    found = ql.IborIndex("index", tenor, 0, ql.USDCurrency(), ql.NullCalendar(), ql.Unadjusted, True, YEAR, handle)
    for day in dates:
        if day <= NOW:
            found.addFixing(day, current_rate, True)
    return found


@pytest.mark.parametrize("name", CURRENCY)
@pytest.mark.parametrize(
    ("start", "maturity", "day_count"),
    [
        (None, date(2030, 2, 19), None),  # today is a payment date
        (None, date(2026, 11, 30), "30/360"),  # at month ends
        (date(2020, 1, 7), date(2035, 3, 5), None),  # in a short first period
        (date(2021, 4, 1), date(2028, 6, 17), "act/360"),  # a later start, with short first periods
    ],
)
def test_swaps_agree(name, start, maturity, day_count):
    def value(moves):
        handle, ends = curve(name, moves), (ql.Date.from_date(start or date(2018, 12, 31)), ql.Date.from_date(maturity))
        fixed, floating = schedule(*ends, 2), schedule(*ends, 4)
        legs = (fixed, 0.02, DAY_COUNTS[day_count], floating, index(handle, 4, floating, 0.004), 0, YEAR)
        swap = ql.VanillaSwap(ql.Swap.Payer, 1e4, *legs)
        swap.setPricingEngine(ql.DiscountingSwapEngine(handle))
        return swap.NPV()

    terms = {"curve": name, "start": start, "maturity": maturity, "day_count": day_count, "current_rate": 0.004}
    book = book_of(SWAP | terms, currency=CURRENCY[name])
    assert book.value == approx(value({}), abs=1e-6)
    assert book.losses(scenario(TWIST)) == approx([value({}) - value(TWIST)], abs=1e-6)
    gains = basis_point_gains(book, market(), "rate")
    assert gains == approx({rate: (value({rate: -0.01}) - value({rate: 0.01})) / 2 for rate in gains}, abs=1e-4)
    assert gains and book.gross_notional == 1e4


@pytest.mark.parametrize(("name", "maturity"), list(product(CURRENCY, [date(2024, 5, 31), date(2029, 8, 19)])))
def test_floaters_agree_with_a_spread_that_moves_or_is_solved(name, maturity):
    def floater(moves, spread):
        handle, dates = curve(name, moves), schedule(NOW - 400, ql.Date.from_date(maturity), 4)
        bond = ql.FloatingRateBond(0, 1e4, dates, index(handle, 4, dates, 0.004), YEAR, ql.Unadjusted, spreads=[0.03])
        wider = ql.ZeroSpreadedTermStructure(handle, ql.QuoteHandle(ql.SimpleQuote(spread)))
        bond.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(wider)))
        return bond

    terms = FLOATER | {"curve": name, "maturity": maturity, "current_rate": 0.004}
    value, after = floater({}, 0.036).NPV(), floater(TWIST, 0.066).NPV()
    for given in ({"spread": 0.001}, {"price": floater({}, 0.036).cleanPrice()}):
        book = book_of(terms | given, currency=CURRENCY[name])
        assert (book.value, book.losses(scenario(TWIST))[0]) == approx((value, value - after), abs=1e-6)


@pytest.mark.parametrize(("name", "day_count"), list(product(CURRENCY, DAY_COUNTS)))
@pytest.mark.parametrize(
    ("maturity", "price"), [(date(2027, 2, 19), 35), (date(2031, 4, 30), 141), (date(2020, 3, 2), 99.9)]
)
def test_a_quoted_bond_is_worth_its_price_and_accrued_interest(name, day_count, maturity, price):
    bond = ql.FixedRateBond(0, 1e4, schedule(NOW - 400, ql.Date.from_date(maturity), 2), [0.06], DAY_COUNTS[day_count])
    terms = {"curve": name, "coupon": 0.06, "maturity": maturity, "day_count": day_count, "price": price}
    book, dirty = book_of(BOND | terms, currency=CURRENCY[name]), 100 * (price + bond.accruedAmount())
    assert book.value == approx(dirty, rel=1e-10)
    if name == "UST":
        convention = (YEAR, ql.Compounded, ql.Semiannual)
        own = ql.InterestRate(ql.CashFlows.yieldRate(bond.cashflows(), dirty, *convention, False), *convention)
        duration = ql.CashFlows.duration(bond.cashflows(), own, ql.Duration.Modified, False)
        assert sum(basis_point_gains(book, market(), "rate").values()) == approx(dirty * duration * 1e-4, rel=1e-6)


def test_a_forward_discounts_each_leg_on_its_own_curve_and_is_converted_into_a_third_currency():
    def dollars(moves):
        euro, day = 1.1 * (1 + moves.get("EURUSD", 0)), ql.Date(19, 8, 2023)
        return 1.1e4 * curve("UST", moves).discount(day) - 1e4 * euro * curve("EUR", moves).discount(day)

    book = book_of(FORWARD | {"maturity": "2023-08-19"}, currency="GBP")
    assert book.value == approx(dollars({}) / 1.3, abs=1e-6)
    assert book.losses(scenario(TWIST | {"GBPUSD": 0.1})) == approx([dollars({}) / 1.3 - dollars(TWIST) / 1.43])
    assert book.gross_notional == approx(2 * 1.1e4 / 1.3)
    assert book_of(FORWARD).gross_notional == approx(1.1e4)


def test_a_bond_future_is_its_deliverable_over_the_conversion_factor_and_earns_no_interest():
    future, bond = book_of(BOND_FUTURE), book_of(BOND | {"curve": "UST", "coupon": 0.0225, "notional": -1.25e4})
    assert future.value == 0 and future.losses(scenario(TWIST)) == approx(bond.losses(scenario(TWIST)))
    assert future.gross_notional == approx(-bond.value - 1.25e4 * 0.01125 * 4 / 182)
    assert future.at(date(2020, 3, 19)).time_losses.tolist() == [0]

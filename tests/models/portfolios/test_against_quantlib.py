"""Prices and first derivatives, with QuantLib as the oracle."""

from datetime import date, timedelta
from itertools import product

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

from tests.models.portfolios.desk import ASSETS, QUOTES, TODAY, book_of, market, scenario

ACTUAL_365 = ql.Actual365Fixed()


def day(value):
    return ql.Date(value.day, value.month, value.year)


def vanilla(right, strike, expiry, spot, volatility, rate, dividend_yield, american=False):
    ql.Settings.instance().evaluationDate = today = day(TODAY)
    flat = [ql.YieldTermStructureHandle(ql.FlatForward(today, each, ACTUAL_365)) for each in (dividend_yield, rate)]
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, ACTUAL_365))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *flat, surface)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if right == "call" else ql.Option.Put, strike)
    if american:
        option = ql.VanillaOption(payoff, ql.AmericanExercise(today, day(expiry)))
        option.setPricingEngine(ql.BinomialVanillaEngine(process, "lr", 1501))
    else:
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(day(expiry)))
        option.setPricingEngine(ql.AnalyticEuropeanEngine(process))
    return option


@pytest.mark.parametrize(("right", "days", "rate"), list(product(["call", "put"], [1, 121, 3650], ["2Y", "EUR 1Y"])))
def test_options_agree_at_any_strike_near_expiry_and_at_negative_rates(right, days, rate):
    expiry, strikes = TODAY + timedelta(days), [34, 2000, 3390, 3400, 3600, 7000, 340000]
    terms = {"type": "option", "asset": "SPX", "right": right, "expiry": expiry, "quantity": 1, "volatility": "VIX"}
    book = book_of(*({**terms, "strike": strike, "rate": rate, "dividend_yield": 0.02} for strike in strikes))
    exposures = book.position_exposures.toarray()[:, [ASSETS.index(name) for name in ("SPX", "VIX", rate)]]
    losses = book.position_losses(scenario({"SPX": -0.2, "VIX": 2, rate: -0.5}), np.arange(len(strikes)))[:, 0]
    for k, strike in enumerate(strikes):
        now = vanilla(right, strike, expiry, 3400, 0.15, QUOTES[rate] / 100, 0.02)
        after = vanilla(right, strike, expiry, 2720, 0.45, QUOTES[rate] / 100 - 0.005, 0.02)
        assert book.values[k] == approx(now.NPV(), rel=1e-10, abs=1e-9)
        assert exposures[k] == approx([3400 * now.delta(), 0.15 * now.vega(), now.rho() / 100], rel=1e-9, abs=1e-9)
        assert losses[k] == approx(now.NPV() - after.NPV(), rel=1e-10, abs=1e-8)


def test_a_currency_option_with_fixed_inputs_is_valued_in_the_quote_currency():
    expiry = date(2021, 2, 19)
    terms = {"asset": "EURUSD", "right": "put", "strike": 1.15, "expiry": expiry, "quantity": -3, "multiplier": 1000}
    book = book_of({"type": "option", **terms, "volatility": 0.08, "rate": -0.01, "dividend_yield": -0.005})
    assert book.value == approx(-3000 * vanilla("put", 1.15, expiry, 1.1, 0.08, -0.01, -0.005).NPV(), rel=1e-11)
    assert [ASSETS[row] for row in book.factors_held] == ["EURUSD"]


@pytest.mark.parametrize("seed", range(12))
def test_american_options_are_within_half_a_percent_of_a_fine_lattice_today_and_after_a_shock(seed):
    rng, right, on_future = np.random.default_rng(seed), ("put", "call")[seed % 2], seed % 3 == 0
    expiry, strike = TODAY + timedelta(int(rng.integers(30, 1100))), 3400 * rng.uniform(0.92, 1.15)
    dividends, rise = 0.0 if on_future else rng.uniform(-0.01, 0.08), rng.uniform(-2, 6)
    fall, surge = rng.uniform(-0.25, 0.1), rng.uniform(0.3, 2)
    terms = {"type": "option", "asset": "SPX", "right": right, "strike": strike, "expiry": expiry, "quantity": 1}
    inputs = {"volatility": "VIX", "rate": "2Y", "dividend_yield": dividends, "on_future": on_future}
    book = book_of(terms | inputs | {"exercise": "american"})
    now, after = (
        vanilla(right, strike, expiry, spot, volatility, rate, rate if on_future else dividends, american=True)
        for spot, volatility, rate in ((3400, 0.15, 0.012), (3400 * (1 + fall), 0.15 * (1 + surge), 0.012 + rise / 100))
    )
    shocked = book.value - book.losses(scenario({"SPX": fall, "VIX": surge, "2Y": rise}))[0]
    assert (book.value, shocked) == approx((now.NPV(), after.NPV()), rel=0.005)
    assert book.exposures[ASSETS.index("SPX")] == approx(3400 * now.delta(), rel=0.01)


@pytest.mark.parametrize("right", ["call", "put"])
def test_an_option_on_a_future_follows_blacks_formula(right):
    def black(future, rate):
        kind = ql.Option.Call if right == "call" else ql.Option.Put
        return ql.blackFormula(kind, 3500, future, 0.3 * 2**0.5, np.exp(-2 * rate))

    terms = {"asset": "SPX", "right": right, "strike": 3500, "expiry": TODAY + timedelta(730), "quantity": 1}
    book = book_of({"type": "option", **terms, "volatility": 0.3, "rate": "2Y", "on_future": True})
    assert book.value == approx(black(3400, 0.012), rel=1e-10)
    assert book.losses(scenario({"SPX": 0.1, "2Y": 3})) == approx([black(3400, 0.012) - black(3740, 0.042)])


def payments(today, maturity, frequency):
    """A coupon of 2.5% on 100, on QuantLib's dates counted back from maturity."""
    ql.Settings.instance().evaluationDate = day(today)
    period, rule = ql.Period(12 // frequency, ql.Months), ql.DateGeneration.Backward
    dates = ql.Schedule(
        day(today) - 800, day(maturity), period, ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, rule, True
    )
    return ql.Leg(
        [*(ql.SimpleCashFlow(2.5 / frequency, each) for each in dates), ql.SimpleCashFlow(100, day(maturity))]
    )


MATURITIES = [date(2020, 2, 20), date(2023, 8, 31), date(2027, 2, 19), date(2028, 2, 29), date(2050, 5, 30)]


@pytest.mark.parametrize(("maturity", "frequency", "spread"), list(product(MATURITIES, [1, 2, 12], [0, -0.03])))
def test_bonds_on_a_par_curve_agree(maturity, frequency, spread):
    terms = {"notional": 100, "coupon": 0.025, "maturity": maturity, "frequency": frequency, "spread": spread}
    book, leg = book_of({"type": "bond", "curve": "UST", **terms}), payments(TODAY, maturity, frequency)
    long_share = float(np.clip(((maturity - TODAY).days / 365 - 2) / 8, 0, 1))
    now, after = (
        ql.InterestRate(0.012 + 0.004 * long_share + spread + rise, ACTUAL_365, ql.Compounded, frequency)
        for rise in (0, 0.01 * long_share)
    )
    value = ql.CashFlows.npv(leg, now, False)
    slope = -value * ql.CashFlows.duration(leg, now, ql.Duration.Modified, False) / 100
    assert book.value == approx(value, rel=1e-11)
    assert book.exposures == approx(scenario({"2Y": slope * (1 - long_share), "10Y": slope * long_share})[:, 0])
    assert book.losses(scenario({"10Y": 1})) == approx([value - ql.CashFlows.npv(leg, after, False)], abs=1e-9)


@pytest.mark.parametrize("maturity", MATURITIES)
def test_bonds_on_a_negative_zero_curve_agree(maturity):
    def value(moves):
        points = [(0, "EUR 1Y"), (1, "EUR 1Y"), (5, "EUR 5Y"), (10, "EUR 10Y"), (60, "EUR 10Y")]
        rates = [(QUOTES[name] + moves.get(name, 0)) / 100 + 0.001 for _, name in points]
        curve = ql.ZeroCurve([day(TODAY) + 365 * years for years, _ in points], rates, ACTUAL_365)
        return ql.CashFlows.npv(payments(TODAY, maturity, 4), ql.YieldTermStructureHandle(curve), False)

    terms = {"notional": 100, "coupon": 0.025, "maturity": maturity, "frequency": 4, "spread": 0.001}
    book = book_of({"type": "bond", "curve": "EUR", **terms}, currency=None, sample=market())
    assert (book.currency, book.value) == ("EUR", approx(value({}), rel=1e-11))
    slopes = {name: (value({name: 1e-4}) - value({name: -1e-4})) / 2e-4 for name in ASSETS[-3:]}
    assert book.exposures == approx(scenario(slopes)[:, 0], abs=1e-7)
    twist = {"EUR 1Y": -0.5, "EUR 10Y": 2}
    assert book.losses(scenario(twist)) == approx([value({}) - value(twist)], abs=1e-9)

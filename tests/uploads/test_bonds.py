"""Bond funds' holdings in their managers' layouts, with invented figures."""

from contextlib import suppress
from datetime import date

import numpy as np
import pytest
import QuantLib as ql
from pytest import approx

from models.errors import InputError
from tests.uploads.reading import workbook
from tests.uploads.test_holdings import read, warnings

ISHARES = """Example Bond ETF
Fund Holdings as of,"Feb 14, 2020"
Inception Date,"Jul 22, 2002"

Name,Sector,Asset Class,Market Value,Notional Value,Par Value,ISIN,Price,Location,Currency,Duration,FX Rate,Maturity,\
Coupon (%),Mod. Duration,Market Currency
"""


def ishares(name, sector, price, duration, maturity, coupon, kind="Fixed Income", rate=1, currency="USD"):
    value = 1e4 * (price + 0.5) / rate
    return (
        f'{name},{sector},{kind},"{value:,.2f}","{value:,.2f}","1,000,000.00",-,{price / rate:.2f},France,USD,'
        f'{duration},{rate},"{maturity}",{coupon},9,{currency}\n'
    )


def terms(bond):
    return bond.notional, approx(bond.coupon), bond.maturity, approx(bond.clean_price, rel=0.01), bond.currency


def test_bonds_and_bills_keep_their_terms_and_only_credit_gets_the_spread_factor():
    fund = read(
        ISHARES
        + ishares("TREASURY WINE", "Consumer", 98.5, 5.0, "Feb 14, 2026", 6)
        + ishares("TREASURY BILL", "Cash and/or Derivatives", 99.2, 0.25, "May 14, 2020", "-", kind="Cash")
        + ishares("JAPAN (GOVERNMENT OF)", "Treasury", 101, 9.7, "Dec 20, 2029", 0.1, rate=110, currency="JPY")
        + ishares("GAMMA", "Agency", 104, 4.7, "Jan 15, 2025", 1.5, rate=0.92, currency="EUR"),
        spread_factor="IG",
    )
    bonds = fund.portfolio.positions
    assert list(map(terms, bonds)) == [
        (1e6, 0.06, date(2026, 2, 14), 98.5, "USD"),
        (1e6, 0, date(2020, 5, 14), 99.2, "USD"),
        (1e6, 0.001, date(2029, 12, 20), 101, "JPY"),
        (1e6, 0.015, date(2025, 1, 15), 104, "EUR"),
    ]
    assert [(bond.spread_factor, bond.frequency) for bond in bonds] == [("IG", 2), (None, 2), (None, 2), ("IG", 1)]
    assert bonds[0].tags == {"sector": "Consumer", "country": "France", "asset_class": "Fixed Income"}
    assert not warnings(fund)


@pytest.mark.parametrize(
    ("price", "duration", "maturity", "coupon"),
    [(104, 2.5, "Jan 15, 2028", 6.5), (88, 7.2, "Mar 01, 2050", 2), (101, 4.1, "-", 5), (99, 6, "Dec 31, 9999", 5)],
    ids=["callable", "mortgage", "undated", "perpetual"],
)
def test_a_bond_that_ends_early_has_the_files_duration(price, duration, maturity, coupon):
    fund = read(ISHARES + ishares("ALPHA", "MBS Pass-Through", price, duration, maturity, coupon))
    (bond,), today = fund.portfolio.positions, ql.Date(14, 2, 2020)
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
    schedule = ql.Schedule(today, ql.Date.from_date(bond.maturity), ql.Period(ql.Semiannual), *rules)
    peer = ql.FixedRateBond(0, 100, schedule, [bond.coupon], basis := ql.Actual365Fixed())
    quoted = basis, ql.Compounded, ql.Semiannual
    rate = peer.bondYield(ql.BondPrice(price, ql.BondPrice.Clean), *quoted, today)
    assert ql.BondFunctions.duration(peer, rate, *quoted, ql.Duration.Modified, today) == approx(duration, rel=0.02)
    assert warnings(fund, "effective_maturities")


def test_long_bonds_without_duration_are_floaters():
    rows = [ishares(name, "Banking", 100.2, 0.1, "Feb 14, 2024", 2.4) for name in ("ALPHA", "BETA")]
    found = read(ISHARES + "".join(rows)).portfolio.positions
    assert [(each.type, each.maturity, each.current_rate) for each in found] == [
        ("floater", date(2024, 2, 14), 0.024)
    ] * 2


def test_a_workbook_without_prices_durations_or_asset_classes():
    rows = [
        ["Holdings:", "As of 14-Feb-2020"],
        ["Name", "Identifier", "Weight", "Coupon", "Par Value", "Market Value", "Local Currency", "Maturity"],
        ["US TREASURY N/B 05/49 2.875", "US0000000001", 50, 2.875, 1000, 1180, "USD", "05/15/2049"],
        ["ALPHA INC SR UNSECURED 03/25 4", "US0000000002", 30, 4, 700, 721, "USD", "03/01/2025"],
        ["BETA BANK JR SUBORDINA PERP VAR", "US0000000003", 5, 6, 100, 104, "USD", "12/31/2099"],
        ["FNMA POOL MA0000 FN 01/50 FIXED 3", "US0000000004", 5, 3, 100, 102, "USD", "01/01/2050"],
        ["US 10YR NOTE (CBT)MAR20", "ADI000000", 0, 0, 5000, 12, "USD", "03/20/2020"],
        ["SSI US GOV MONEY MARKET CLASS", "924QSGII3", 9, 1.55, 200, 200, "USD", "12/31/2030"],
        ["US DOLLAR", "999USDZ92", 1, 0, 20, 20, "USD", "-"],
    ]
    fund = read(workbook(holdings=rows), spread_factor="IG").portfolio
    treasury, corporate, *cash = fund.positions
    assert (terms(treasury), treasury.spread_factor) == ((1000, 0.02875, date(2049, 5, 15), 118, "USD"), None)
    assert (terms(corporate), corporate.spread_factor) == ((700, 0.04, date(2025, 3, 1), 103, "USD"), "IG")
    assert [(each.type, each.amount) for each in cash] == [("cash", 200), ("cash", 20)]
    assert [row.id for row in fund.unmodelled] == ["US0000000003", "US0000000004", "ADI000000"]


@pytest.mark.parametrize(
    "text",
    [
        "HOLDINGS,COUPON/YIELD,MARKET VALUE*,SHARES,FACE AMOUNT,MATURITY DATE\n"
        'Alpha,4.500%,"$9,850.00",0,"10,000",2/15/45\n',
        "Name,CouponRate,MaturityDate,Shares/Par Value,MarketValue\nAlpha,0.045,2045-02-15,10000,9850\n",
        "Name;Kupon (%);Fälligkeit;Nominale;Kurs;Marktwert\nAlpha;4,50;15.Feb.2045;10.000,00;98,50;9.850,00\n",
        "Name,Coupon,Maturity,Quantity,Price,Value\nAlpha,4.5,20450215,10,98.5,9850\n",
        "Name,Coupon,Maturity,Quantity,Price,Value\nAlpha,4.5,15-Feb-45,10,985,9850\n",
        "Name,Coupon,Maturity,Par,Price,Value\nAlpha,4.5,15/02/2045,10000,0.985,9850\n",
        "Name,Coupon,Maturity,Par,Price,Value\nAlpha,4.5,15/02/2045,9200,98.5,9850\n",
        "Name,Coupon,Maturity,Price,Value\nAlpha,4.5,15/02/2045,98.5,9850\n",
    ],
)
def test_the_spelling_and_units_of_a_bonds_terms_do_not_matter(text):
    (bond,) = read(text, currency="USD").portfolio.positions
    assert terms(bond) == (approx(10_000), 0.045, date(2045, 2, 15), 98.5, "USD")


def test_a_maturity_that_reads_both_ways_is_not_guessed():
    text = "Name,Coupon,Maturity,Par,Value\nAlpha,4.5,01/02/2030,100,99\nCash,,,,5\n"
    assert "date_order" in warnings(read(text))
    assert read(text, date_order="dmy").portfolio.positions[0].maturity == date(2030, 2, 1)


def test_floaters_and_forwards_whose_terms_are_given():
    floater, forward = read(
        "Name,Coupon,Coupon Type,Margin (bps),Maturity,Par,Price\nAlpha,3.1,Floating,85,2027-06-15,1000,100.1\n\n"
        "Buy Currency,Buy Amount,Sell Currency,Sell Amount,Settlement Date\nUSD,1090,EUR,(1000),2020-05-14\n",
        currency="USD",
    ).portfolio.positions
    assert (floater.margin, floater.current_rate, floater.notional) == approx((0.0085, 0.0225, 1000))
    assert (forward.buy.amount, forward.sell.currency, forward.sell.amount) == (1090, "EUR", 1000)
    assert forward.maturity == date(2020, 5, 14)


def test_any_figures_in_a_bonds_row_give_positions_or_a_refusal():
    generator = np.random.default_rng(0)
    figures = ["0", "-", "", "1", "-1", "0.001", "4.5", "98", "-98", "1e6", "1e15", "1e-300", "1e300", "x"]
    days = ["2030-01-15", "2019-01-01", "2020-02-14", "2/29/00", "-", "perpetual", "2199-12-31", "5"]
    for _ in range(60):
        rows = [
            [f"A {generator.choice(['', 'FRN'])}", *generator.choice(figures, 7), generator.choice(days), currency]
            for currency in ("USD", "JPY")
        ]
        headings = "2020-02-14\nName,Value,Par,Price,Coupon,Duration,FX Rate,Margin,Maturity,Market Currency\n"
        with suppress(InputError):
            fund = read(headings + "\n".join(map(",".join, rows)), currency="USD").portfolio
            assert 1 <= len(fund.positions) + len(fund.unmodelled) <= 2


@pytest.mark.parametrize(
    ("name", "duration", "kind"),
    [("A (FXD-FRN)", "-", "bond"), ("A (FX-FRN)", "-", "bond"), ("A FRN", 4.5, "bond"), ("A FRN", 0.2, "floater")],
)
def test_a_bond_that_floats_only_after_its_call_has_a_fixed_coupon(name, duration, kind):
    (found,) = read(ISHARES + ishares(name, "Banking", 100, duration, "Feb 14, 2025", 4)).portfolio.positions
    assert found.type == kind


def test_an_undated_file_is_dated_by_the_durations_of_its_bonds():
    def at_par(years):
        return round((1 - 1.02 ** (-2 * years)) / 0.04, 2)

    rows = [ishares(f"A{k}", "Energy", 100, at_par(k), f"Feb 14, {2020 + k}", 4) for k in range(2, 8)]
    rows.append(ishares("CALLED", "Energy", 100, at_par(3), "Feb 14, 2030", 4))
    *bullets, called = read(ISHARES[ISHARES.index("Name,") :] + "".join(rows)).portfolio.positions
    assert [bond.maturity for bond in bullets] == [date(year, 2, 14) for year in range(2022, 2028)]
    assert abs((called.maturity - date(2023, 2, 14)).days) < 10


def test_a_funds_own_bond_is_a_bond_and_a_money_market_fund_with_a_maturity_is_cash():
    found = read(
        "Ticker,Name,Asset Class,Market Value,Par Value,Price,Maturity,Coupon\n"
        "ACRED,ALPHA CREDIT FUND,Fixed Income,990,1000,99,2026-09-15,2.6\n"
        "-,BLK CSH FND,Money Market,500.23,500,1,2049-12-31,3.6\n"
    )
    assert [each.type for each in found.portfolio.positions] == ["bond", "cash"]


@pytest.mark.parametrize("price", [90, 97.2], ids=["local", "converted"])
def test_a_price_is_local_or_converted_as_the_exchange_rate_shows(price):
    text = "Name,Coupon,Maturity,Par,Price,Value,FX Rate,Market Currency\n"
    text += f"A,2.2,2034-02-15,1000,{price},980,0.926,EUR\n"
    assert terms(*read(text, currency="USD").portfolio.positions) == (1000, 0.022, date(2034, 2, 15), 90, "EUR")


def test_low_coupons_stay_in_percent_loans_float_and_convertibles_are_left_out():
    fund = read(
        "As of 2020-02-14\nName,Security Type,Coupon,Maturity,Par,Price,Modified Duration\n"
        "A,Bond,0.125,2030-02-14,100,100,2\nB,Term Loan,0.2,2027-02-14,100,100,\nC,Convertible,0,2025-02-14,100,209,\n"
    ).portfolio
    bond, loan = fund.positions
    assert (bond.coupon, bond.maturity.year, loan.type) == (0.00125, 2022, "floater")
    assert [row.id for row in fund.unmodelled] == ["C"]


def test_a_mortgage_pool_that_is_dated_by_its_delivery_has_the_files_duration():
    duration = round((1 - 1.02**-16) / 0.04, 2)  # that of eight years at par
    row = ishares("UMBS 30YR TBA(REG A)", "Securitized", 100, duration, "Mar 12, 2020", 4)
    fund = read(ISHARES + row)
    assert abs((fund.portfolio.positions[0].maturity - date(2028, 2, 14)).days) < 10
    assert warnings(fund, "effective_maturities")


def test_collateral_with_a_nominal_maturity_is_cash_and_a_term_loan_b_floats():
    collateral = ishares("CASH COLLATERAL X", "Cash", 100, 0, "Dec 31, 2079", 3.6, kind="Cash Collateral and Margins")
    loan = ishares("ALPHA INC TL-B", "Corporates", 100, 0.04, "Jun 3, 2027", 6)
    bonds = [ishares(name, "Energy", 100, 4.5, "Feb 14, 2025", 4) for name in ("BETA", "GAMMA")]
    fund = read(ISHARES + collateral + loan + "".join(bonds))
    assert [each.type for each in fund.portfolio.positions] == ["cash", "floater", "bond", "bond"]
    assert not warnings(fund)


@pytest.mark.parametrize(("notional", "size"), [("-310.25", None), ("-", None), ("-27000", -27000)])
def test_a_forward_that_is_left_out_counts_at_its_notional_and_never_at_its_value(notional, size):
    text = "Ticker,Name,Asset Class,Market Value,Notional Value,Shares\nAAA,ALPHA,Equity,39000,39000,1000\n"
    (forward,) = read(f"{text}USD,USD/CAD,Forwards,-310.25,{notional},-27000\n").portfolio.unmodelled
    assert forward.value == size


def test_cash_whose_quantity_is_rounded_still_tells_the_funds_currency():
    fund = read(
        "Ticker,Name,Asset Class,Market Value,Shares,Market Currency\nAAA,ALPHA,Equity,900,10,USD\n"
        "BBB,BETA,Equity,800,10,USD\nEUR,EUR CASH,Cash,4233.26,4233,EUR\n"
    )
    assert fund.portfolio.currency == "EUR" and not warnings(fund, "guessed_currency")

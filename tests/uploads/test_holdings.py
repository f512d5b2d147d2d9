"""Holdings files in the layouts of funds and brokers, with invented figures."""

import gzip
import io

import pandas as pd
import pytest

from models.errors import InputError
from service.datasets.files.options import UploadedFile
from service.datasets.holdings.options import HoldingsOptions
from service.datasets.holdings.reader import read_holdings
from service.settings import Settings
from tests.uploads.reading import SETTINGS, workbook


def read(content, settings=SETTINGS, **options):
    file = UploadedFile(None, content.encode() if isinstance(content, str) else content)
    return read_holdings([file], HoldingsOptions(**options), settings)


def sizes(holdings):
    """Each holding's ticker and quantity (or amount), and each balance's currency and amount."""
    return [
        (f"cash {one.currency}", one.amount) if one.type == "cash" else (one.asset, one.quantity or one.amount)
        for one in holdings.portfolio.positions
    ]


def books(holdings):
    return [position.book for position in holdings.portfolio.positions]


def warnings(holdings, code=None):
    return " ".join(note.message for note in holdings.notes if note.severity == "warning" and code in (None, note.code))


ISHARES = """Example World ETF
Fund Holdings as of,"Apr 06, 2023"
Shares Outstanding,"1,200,000.00"
Cash,"-"
\u00a0
Ticker,Name,Asset Class,Market Value,Weight (%),Notional Value,Shares,Price,Currency,FX Rate,Market Currency
"X","STEEL CO","Equity","600,000.00","60.00","600,000.00","20,000.00","30.00","USD","1.00","USD"
"7203","MOTOR CORP","Equity","280,000.00","28.00","280,000.00","14,000.00","20.00","USD","130.00","JPY"
"CASH","BANK GROUP","Equity","50,000.00","5.00","50,000.00","1,000.00","50.00","USD","1.00","USD"
"-","UNLISTED RIGHTS","Equity","10,000.00","1.00","10,000.00","500.00","20.00","USD","1.00","USD"
"XTSLA","TREASURY FUND","Money Market","40,000.00","4.00","40,000.00","40,000.00","1.00","USD","1.00","USD"
"JPY","JPY CASH","Cash","20,000.00","2.00","20,000.00","2,600,000.00","0.77","USD","130.00","JPY"
"ESM3","S&P500 EMINI JUN 23","Futures","0.00","0.00","413,200.00","2.00","4,132.00","USD","1.00","USD"
\u00a0
"Holdings are subject to change, and are no advice.
All rights reserved, 2023."
"""


@pytest.mark.parametrize("pack", [str.encode, lambda text: gzip.compress(text.encode("utf-16"))])
def test_a_fund_gives_shares_and_cash_in_its_own_currency(pack):
    fund = read(pack(ISHARES))
    assert sizes(fund) == [("X", 20000), ("7203", 14000), ("CASH", 1000), ("cash USD", 40000), ("cash JPY", 2.6e6)]
    assert fund.portfolio.currency == "USD"
    assert "7203: listed in JPY" in warnings(fund, "foreign_listing")


def test_rows_left_out_are_named_with_their_sizes():
    message = warnings(read(ISHARES), "rows_left_out")
    assert (
        "UNLISTED RIGHTS (row 10; quantity 500; value 10,000; weight 1)" in message and "1.00% of the file" in message
    )
    assert "ESM3" in message and "notional 413,200" in message


def test_the_look_through_table_of_a_fund_of_funds_is_not_added_to_it():
    table = 'Fund Holdings as of,"Apr 06, 2023"\nTicker,Shares,Weight (%)\n{},10,100\n'
    fund = read(table.format("FUND") + table.format("SHARE"))
    assert sizes(fund) == [("FUND", 10)] and "row 5" in warnings(fund, "skipped_holdings")


def test_a_german_fund_is_kept_in_the_currency_of_its_cash_at_par():
    fund = read(
        'Fondsposition per,"15.Okt.2024"\n\n'
        "Emittententicker,Name,Anlageklasse,Marktwert,Gewichtung (%),Nominalwert,Nominale,Kurs,Marktwährung\n"
        '"SAP","SAP SE","Aktien","1.050.000,00","91,30","1.050.000,00","5.000,00","210,00","EUR"\n'
        '"USD","USD CASH","Cash","100.000,00","8,70","100.000,00","100.000,00","100,00","USD"\n'
    )
    assert (sizes(fund), fund.portfolio.currency) == ([("SAP", 5000), ("cash USD", 100000)], "USD")


def test_a_workbook_without_values_or_asset_classes():
    rows = [
        ["Fund Name:", "Example Trust"],
        ["Ticker Symbol:", "EXT"],
        [],
        ["Name", "Ticker", "Identifier", "Weight", "Sector", "Shares Held", "Local Currency"],
        ["TOTAL SYSTEMS INC", "TSS", "000000001", 60.1, "-", 1200, "USD"],
        ["US CASH COWS", "COWZ", "000000002", 39.0, "-", 300, "USD"],
        ["US DOLLAR", "-", "CASH_USD", 0.9, "-", 1750.5, "USD"],
        ["XAF FINANCIAL     DEC26", "IXAZ6", "000000003", -0.01, "-", 250, "USD"],
        [],
        ["Past performance is no guide."],
    ]
    fund = read(workbook(cover=[["Holdings"]], holdings=rows))
    assert sizes(fund) == [("TSS", 1200), ("COWZ", 300), ("cash USD", 1750.5)]
    assert "IXAZ6" in warnings(fund) and "futures" in warnings(fund)


@pytest.mark.parametrize(
    "text",
    [
        "Fund Ticker,Security Identifier,Holding Ticker,Shares/Par Value,MarketValue,Weight,Name,Class,Date\n"
        'QQQ,1,AAA ,"1,500","30,000.50",60.0,A Inc,Common Stock,04/06/2023\n'
        'QQQ,2,BBB ,20,"20,000",40.0,B Inc,Common Stock,04/06/2023\n',
        "date,fund,company,ticker,cusip,shares,market value ($),weight (%)\n"
        '04/06/2023,ARKK,A INC,AAA,1,"1,500","$30,000.50",60.00%\n'
        '04/06/2023,ARKK,B,BBB,2,20,"$20,000.00",40.00%\n'
        '"Investors should consider the objectives, risks and charges."\n',
        ',SEDOL,HOLDINGS,TICKER,% OF FUNDS*,MARKET VALUE*,SHARES\n,1,A Inc,AAA,99.99%,"$30,000.50","1,500"\n'
        ",2,B Inc,BBB,<0.01%,$2.00,20\nData as of month end, unaudited, in dollars, for information, only\n",
        "Depotübersicht\nBezeichnung;WKN;Stück/Nominale;Kurs;Wert in EUR\nA AG;AAA;1.500;20,00;30.000,00\n"
        "B AG;BBB;20;10,50;210,00\nSumme;;;;30.210,00\n",
        "Position,Symbol,Units\n1,AAA,1500\n2,BBB,20\n",
        "ticker\tqty\nAAA\t1500\nBBB\t20",
    ],
)
def test_usual_headings_are_recognised_without_a_warning(text):
    fund = read(text)
    assert (sizes(fund), books(fund), warnings(fund)) == ([("AAA", 1500), ("BBB", 20)], ["other", "other"], "")


def test_captions_above_repeated_headings_are_books():
    headings = '"Symbol","Description","Qty (Quantity)","Mkt Val (Market Value)","Security Type"\n'
    accounts = read(
        f'"Positions for all accounts as of 04:00 PM ET, 2024/11/21"\n\n"Individual ...123"\n{headings}'
        '"AAA","A INC","(10)","($1,000.00)","Equity"\n'
        '"AAA 01/16/2026 250.00 C","CALL A INC $250 EXP 01/16/26","2","$830.00","Option"\n'
        '"Cash & Cash Investments","--","--","$5,000.00","Cash and Money Market"\n'
        f'"Account Total","--","--","$4,830.00","--"\n\n"Roth ...456"\n{headings}'
        '"AAA","A INC","5","$500.00","Equity"\n"912828XX1","UST 2.5% 02/15/30","1,000","$950.00","Fixed Income"\n'
        '"Account Total","--","--","$1,450.00","--"\n'
    )
    assert sizes(accounts) == [("AAA", -10), ("cash USD", 5000), ("AAA", 5)]
    assert books(accounts) == ["Individual ...123", "Individual ...123", "Roth ...456"]
    assert "options" in warnings(accounts) and "bonds" in warnings(accounts) and not warnings(accounts, "total_differs")


def test_shares_in_a_cash_account_are_not_cash():
    accounts = read(
        "Account Number,Account Name,Symbol,Description,Quantity,Current Value,Type\n"
        "Z1,Joint,SPAXX**,HELD IN MONEY MARKET,,$900.00,Cash,\nZ1,Joint,AAA,A INC,22.458,$1700.34,Cash,\n"
        "Z2,Joint, -AAA260116C250,AAA JAN 2026 $250 CALL,-1,-$415.00,Margin,\nZ2,Joint,Pending Activity,,,-$25.00,,\n"
    )
    assert sizes(accounts) == [("cash USD", 900), ("AAA", 22.458), ("cash USD", -25)]
    assert books(accounts) == ["Joint Z1", "Joint Z1", "Joint Z2"]


def test_trades_below_the_holdings_are_not_read():
    account = read(
        "Account Number,Investment Name,Symbol,Shares,Share Price,Total Value,\n1,Total Stock Market,VTI,30,10,300,\n\n"
        "Account Number,Trade Date,Transaction Type,Symbol,Shares,Net Amount,\n1,2024-01-02,Buy,VTI,10,-100,\n"
    )
    assert sizes(account) == [("VTI", 30)]


def test_an_activity_statement_gives_open_positions_without_their_lots():
    account = read(
        "Statement,Header,Field Name,Field Value\nAccount Information,Data,Base Currency,EUR\n"
        "Cash Report,Header,Currency Summary,Currency,Total\nCash Report,Data,Ending Cash,Base Currency Summary,190\n"
        "Cash Report,Data,Ending Cash,EUR,100\nCash Report,Data,Ending Cash,USD,99.5\n"
        "Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Value\n"
        "Open Positions,Data,Summary,Stocks,USD,AAA,100,1,19000\nOpen Positions,Data,Lot,Stocks,USD,AAA,60,1,11400\n"
        "Open Positions,Total,,Stocks,USD,,,,19000\n"
        "Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity\nTrades,Data,Order,Stocks,USD,BBB,10\n"
    )
    assert (sizes(account), account.portfolio.currency) == (
        [("AAA", 100), ("cash EUR", 100), ("cash USD", 99.5)],
        "EUR",
    )


@pytest.mark.parametrize(("gap", "mark"), [("", " "), (",", ",")])
def test_an_amount_beside_a_value_is_a_quantity_and_cash_keeps_its_local_value(gap, mark):
    account = read(
        f"Product,Symbol/ISIN,Amount,Closing,Local value,{gap}Value in EUR\n"
        f'CASH & CASH FUND & FTX CASH (USD),,,,USD{mark}110.00,"100,00"\n'
        f'A CORP,US0000000001,20,"55,00",USD{mark}1100.00,"1000,00"\n'
    )
    assert (sizes(account), account.portfolio.currency) == ([("cash USD", 110), ("US0000000001", 20)], "EUR")


@pytest.mark.parametrize("weights", [("70", "30"), ("70%", "30%"), ("0.7", "0.3")])
def test_weights_alone_make_a_portfolio_worth_the_total_value(weights):
    text = "Ticker,Weight\nAAA,{}\nBBB,{}\n".format(*weights)
    assert dict(sizes(read(text))) == pytest.approx({"AAA": 0.7, "BBB": 0.3})
    assert dict(sizes(read(text, total_value=1000))) == pytest.approx({"AAA": 700, "BBB": 300})


def test_weights_show_that_values_are_in_the_funds_currency_and_not_the_listings():
    fund = read("Ticker,Value,Weight,Currency\nAAA,750,75,USD\nBBB,250,25,JPY\n", currency="USD")
    assert sizes(fund) == [("AAA", 750), ("BBB", 250)]


def test_a_bond_fund_is_held_but_a_bond_under_its_issuers_ticker_is_not():
    fund = read("Ticker,Name,Asset Class,Shares\nTLT,Treasury Bond ETF,Fixed Income,5\nAAPL,APPLE INC,Fixed Income,9\n")
    assert sizes(fund) == [("TLT", 5)] and "AAPL" in warnings(fund)


def test_values_size_the_rows_without_a_quantity_and_a_side_gives_the_sign():
    long, short = read("Ticker,Side,Shares,Market Value\nAAA,Long,,500\nBBB,Short,10,200\n").portfolio.positions
    assert (long.quantity, long.amount, short.quantity, short.amount) == (None, 500, -10, None)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("Ticker,Weight (%)\nAAA,0.7\nBBB,0.3\n", "weights_incomplete"),
        ("Ticker,Shares,Value\nAAA,1,100\nTotal,,250\n", "total_differs"),
        ("Ticker,Name,Shares\nMRK,Merck & Co,1\nMRK,Merck KGaA,2\n", "shared_ticker"),
        ("Date,Ticker,Shares\n2024-01-02,AAA,1\n2024-01-03,AAA,1\n", "several_dates"),
        ("Ticker,Shares,Currency\nAAA,1,USD\nBBB,1,EUR\n", "guessed_currency"),
        ("Ticker,Shares,Weight\nAAA,1,60\nBBB,,40\n", "rows_left_out"),
        ("Ticker,Shares\nAAA,1\nBBB,\n", "rows_left_out"),
        ("Ticker,Shares\nAAA,1\nShort positions\nBBB,2\n", "ignored_captions"),
        ("Ticker,Shares\nAAA,1\nName,Maturity\nNote,2030\n", "skipped_holdings"),
        ("Name,Currency,Value in USD\nAAA,USD,10\nEUR Cash,EUR,10\n", "converted_cash"),
    ],
)
def test_a_doubtful_file_gets_a_warning(text, code):
    assert warnings(read(text), code)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("date,AAA\n2024-01-02,10\n", "no_holdings"),
        ("Trade Date,Symbol,Quantity\n2024-01-02,AAA,10\n", "no_holdings"),
        ("Ticker,Shares\nAAA,10\nBBB,ten\n", "unreadable_number"),
        ("Ticker;Shares\nAAA;1.500\n", "ambiguous_number"),
        ("Ticker,Shares,Value\nAAA,1,500,20\nBBB,3,10\n", "shifted_row"),
        ("Ticker,Market Value (000s)\nAAA,15\n", "scaled_column"),
        ("Ticker,Value,Currency\nAAA,10,USD\nBBB,1000,JPY\n", "foreign_value"),
        ("Ticker,Shares\nAAA,1e30\n", "bad_holding"),
    ],
)
def test_a_file_that_could_be_misread_is_refused(text, code):
    with pytest.raises(InputError) as caught:
        read(text)
    assert caught.value.code == code


def test_options_name_unknown_columns():
    fund = read(
        "Papier,Menge gehalten,Team\nAAA,5,a/b\n", ticker_column="Papier", quantity_column="2", book_column="Team"
    )
    assert (sizes(fund), books(fund)) == ([("AAA", 5)], ["a/b"])


def test_the_number_of_rows_is_limited():
    with pytest.raises(InputError, match="TAILGAUGE_MAX_POSITIONS"):
        read(ISHARES, Settings(max_positions=3))


def parquet(rows):
    pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    "pack",
    [
        lambda rows: gzip.compress("\n".join(map(",".join, rows)).encode()),
        lambda rows: "<table>" + "".join(f"<tr><td>{one}<td>{other}" for one, other in rows),
        parquet,
    ],
    ids=["gzip", "html", "parquet"],
)
def test_a_file_far_past_the_limit_is_refused_before_its_tables_are_sought(pack):
    with pytest.raises(InputError, match="over 10,006 rows"):
        read(pack([("Symbol", "Quantity"), *[("A", "1")] * 60_000]), Settings(max_positions=3))


def test_rows_left_out_stay_with_the_portfolio_and_rows_kept_have_their_values_and_tags():
    fund = read(ISHARES).portfolio
    assert [(row.id, row.value) for row in fund.unmodelled] == [("UNLISTED RIGHTS", 10_000), ("ESM3", 413_200)]
    assert (fund.positions[1].stated_value, fund.positions[1].tags) == (280_000, {"asset_class": "Equity"})
    in_own_currency = read("Ticker,Shares,Value,Currency\nAAA,1,10,USD\nBBB,1,900,JPY\n", currency="USD").portfolio
    assert [position.stated_value for position in in_own_currency.positions] == [10, None]


@pytest.mark.parametrize("heading", ["Holdings name", "Unknown heading"])
def test_tickers_that_are_words_are_shares(heading):
    text = f"Ticker,{heading},Shares,Market value*\nAAA,Alpha,100,5000\nSUM,Sigma,200,7000\nCASH,Gamma,300,15000\n"
    assert sizes(read(text)) == sizes(read(text + "SUM,,600,27000\n")) == [("AAA", 100), ("SUM", 200), ("CASH", 300)]


def test_foreign_cash_is_held_in_its_currency_whatever_its_asset_class():
    fund = read(
        "Emittententicker;Name;Anlageklasse;Marktwert;Nominale;Marktwährung\nAAA;ALPHA AG;Aktien;880,00;8,00;EUR\n"
        "GBP;GBP CASH;Geldmarkt;120,00;100,00;GBP\nICSE;LIQUIDITY FUND;Geldmarkt;50,00;0,50;EUR\n",
        currency="EUR",
    )
    assert sizes(fund) == [("AAA", 8), ("cash GBP", 100), ("cash EUR", 50)]


def test_a_caption_gives_the_rows_under_it_their_asset_class():
    fund = read(
        "Name,Shares,Market Value\nCommon Stocks\nEnergy\nAlpha,10,500\nU.S. Treasury Bills\nUnited States\n"
        "Due in May,1000,990\nExchange Traded Funds\nBeta,5,100\n"
    )
    assert sizes(fund) == [("Alpha", 10), ("Beta", 5)]
    assert [row.id for row in fund.portfolio.unmodelled] == ["Due in May"]


FLEX = {
    "POST": [
        "CurrencyPrimary,AssetClass,Symbol,Quantity,PositionValue,LevelOfDetail",
        "EUR,STK,AAA,125,5000,SUMMARY",
        "EUR,STK,AAA,125,5000,LOT",
    ],
    "ODIV": [
        "CurrencyPrimary,AssetClass,Symbol,ExDate,PayDate,Quantity,GrossAmount",
        "EUR,STK,CCC,20250829,20250918,3,30",
    ],
    "CORP": ["CurrencyPrimary,AssetClass,Symbol,Quantity,Proceeds,Value,ActionID", "EUR,STK,DDD,7,0,70,1"],
    "CRTT": ["CurrencyPrimary,StartingCash,EndingCash", "BASE_SUMMARY,1,95", "EUR,1,50", "USD,0,49.5"],
}


@pytest.mark.parametrize("marks", ["markers", "codes", "none"])
def test_a_flex_query_gives_its_positions_and_not_its_other_sections(marks):
    lines = []
    for code, (headings, *rows) in FLEX.items():
        if marks == "codes":
            lines += [f"HEADER,{code},{headings}", *(f"DATA,{code},{row}" for row in rows)]
        else:
            lines += (
                [f"BOS,{code},Section", headings, *rows, f"EOS,{code},2,5"] if marks == "markers" else [headings, *rows]
            )
    account = read("\n".join(lines), currency="EUR")
    assert sizes(account) == [("AAA", 125), ("cash EUR", 50), ("cash USD", 49.5)]
    assert not warnings(account)


@pytest.mark.parametrize(
    ("section", "cash"),
    [
        (
            "Forex Balances,Header,Asset Category,Currency,Description,Quantity\n"
            "Forex Balances,Data,Forex,EUR,JPY,-900\nForex Balances,Data,Total,,,\n",
            [("cash JPY", -900)],
        ),
        (
            "Net Asset Value,Header,Asset Class,Prior Total,Current Total\nNet Asset Value,Data,Cash ,1,75\n"
            "Net Asset Value,Data,Stock,1,500\n",
            [("cash EUR", 75)],
        ),
        ("", []),
    ],
)
def test_a_statement_without_a_cash_report_gives_its_cash_or_a_warning(section, cash):
    account = read(
        f"{section}Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Value\n"
        "Open Positions,Data,Summary,Stocks,EUR,AAA,10,500\n"
    )
    assert sizes(account) == [("AAA", 10), *cash]
    assert bool(warnings(account, "no_cash")) == (not cash)

"""The layouts of data vendors and exchanges. The figures are made up."""

import pytest

from tests.uploads.reading import DAYS, codes, contents, read, refusal
from tests.uploads.test_layouts import A, B, table


def long_table(head, *rows):
    """Each row is a day's position, followed by the other cells."""
    return "\n".join([head, *(f"{DAYS[int(row[0])]}{row[1:]}" for row in rows)])


def severities(content, **options):
    return {note.code: note.severity for note in read(content, **options).notes}


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("PERMNO", "10001", "10002"),
        ("gvkey", "001004", "001690"),
        ("CUSIP", "037833100", "12345E108"),
        ("ISIN", "US0000000001", "US0000000002"),
        ("SEDOL", "2046251", "B0YBKJ7"),
        ("FIGI", "BBG000000001", "BBG000000002"),
    ],
)
def test_a_ticker_that_passes_to_another_company_does_not_splice_them(heading, first, second):
    rows = (f"0,{first},X,1.5", f"0,{second},Y,20.5", f"1,{second},X,21", f"2,{second},X,22")
    assert contents(long_table(f"date,{heading},ticker,close", *rows))[1] == {
        f"X ({first})": [1.5, None, None],
        f"X ({second})": [20.5, 21, 22],
    }


def test_a_renamed_security_is_one_asset_under_its_latest_ticker_across_files():
    head = "date,permno,ticker,prc"
    early, late = long_table(head, "0,7,OLD,1.5", "1,7,OLD,2", "0,8,B,5"), long_table(head, "2,7,NEW,3", "2,8,B,6")
    assert contents({"b.csv": late, "a.csv": early})[1] == {"NEW": [1.5, 2, 3], "B": [5, None, 6]}
    assert list(contents(early + "\n2024-01-16,7,NEW,3", ticker_column="ticker")[1]) == ["OLD", "B", "NEW"]


def test_listings_that_share_an_identifier_stay_apart():
    rows = ("0,1004,01,X.A,1.5", "0,1004,02,X.B,7", "1,1004,01,X.A,2", "1,1004,02,X.B,8")
    assert contents(long_table("datadate,gvkey,iid,tic,prccd", *rows))[1] == {"X.A": [1.5, 2], "X.B": [7, 8]}


def test_rows_without_an_identifier_go_by_their_ticker():
    rows = ("0,US01,A,1.5", "1,,A,2", "2,US01,A,3", "0,US02,B,5", "1,US02,B,6", "0,,INDEX,9")
    series = contents(long_table("date,isin,ticker,close", *rows))[1]
    assert series == {"A": [1.5, 2, 3], "B": [5, 6, None], "INDEX": [9, None, None]}


def test_crsp_midpoints_lose_their_minus_sign():
    text = long_table("date,PERMNO,TICKER,PRC,SHROUT", "0,7,A,1.5,90", "1,7,A,-1.625,90", "2,7,A,0,90", "2,8,B,4,70")
    assert contents(text)[1]["A"] == [1.5, 1.625, None]
    assert [note.assets for note in read(text).notes if note.code == "quote_midpoints"] == [("A",)]


@pytest.mark.parametrize(
    "head",
    [
        "Date,A,A Dividend Yield,B,B P/E",
        "Date,A,A PE,B,B Market Cap (USD)",
        "Date,A,A(DY),B,B(MV)",
        "Date,A,Div. Yield %,B,PE Ratio (TTM)",
        "Date,A,Yield_A,B,B Return",
        "Date,A,A市盈率,B,B 배당수익률",
        ",A,,B,\nDates,PX_LAST,EQY_DVD_YLD_IND,PX_LAST,PE_RATIO",
        ",PX_LAST,PE_RATIO,PX_LAST,CUR_MKT_CAP\nDate,A,A,B,B",
    ],
)
def test_yields_and_ratios_beside_prices_are_not_assets(head):
    text = table(head, "{d},{a},2.5,{b},3.5")
    assert contents(text) == (DAYS, {"A": A, "B": B})
    assert severities(text)["skipped_columns"] == "info"


@pytest.mark.parametrize(
    "names",
    [
        "Treasuries,US High Yield",
        "SPY,Vanguard High Dividend Yield",
        "S&P 500,S&P 500 Total Return",
        "S&P 500,S&P 500 Low Volatility",
        "PE,EPS",
        "AAPL,BETA",
        "2Y Yield,10Y Yield",
        "Policy Rate,10Y Yield",
    ],
)
def test_assets_that_sound_like_measures_stay_assets(names):
    assert list(contents(table(f"date,{names}", "{d},{a},{b}"))[1]) == names.split(",")


@pytest.mark.parametrize(
    "prose",
    [
        "The rate is a simple one that,\nover a month, compounds to the bill rate.",
        "To date, returns are in percent, with dividends, and in dollars.",
        "In this period, large, small, value, and growth stocks are covered",
        "Index Level :,Price,Net",
    ],
)
@pytest.mark.parametrize("key", ["", "Date"])
def test_prose_with_commas_is_not_taken_for_headings(prose, key):
    assert contents(table(f"{prose}\n\n{key},A,B", "{c},{a},{b}")) == (DAYS, {"A": A, "B": B})


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("Equal weights\n,A,B", "{c},1.5,2.5"),
        (",A,B", "{c},1.5,2.5"),
        ("Number of firms", "{c},15,25"),
        ("Date,C,D,E", "{c},1.5,2.5,3"),
        ("Name,Paid,Amount", "X,{d},2.5"),
        ("Annual\n,A,B\n2023,1.5,2.5\n\nDaily again\n,A,B", "{c},1.5,2.5"),
    ],
)
def test_the_first_of_two_tables_is_read(head, row):
    text = table(",A,B", "{c},{a},{b}") + "\n" + table(head, row)
    assert contents(text) == (DAYS, {"A": A, "B": B})
    assert {"skipped_tables", "skipped_rows"} & set(codes(text))


def test_a_second_table_is_a_warning_only_if_it_has_other_dates():
    first = table("date,A", "{d},{a}")
    assert severities(first + table("date,B", "{d},{b}")) == {"skipped_tables": "info"}
    assert severities(first + table("date,A,B", "2024-02-{day},{a},{b}")) == {"skipped_tables": "warning"}


def test_downloads_pasted_one_below_another_are_one_table():
    blocks = table("date,permno,prc", "{d},7,{a}") + table("date,permno,prc", "{d},8,{b}")
    assert contents(blocks) == (DAYS, {"7": A, "8": B})
    assert contents(2 * table("date,A", "{d},{a}")) == (DAYS, {"A": A})


@pytest.mark.parametrize(
    ("encoding", "head", "row"),
    [
        ("shift_jis", "データ日付,終値,始値,高値,安値", "{d},{a},9,30,8"),
        ("euc_jp", "日付,始値,高値,安値,終値,出来高", "2024年1月{day}日,9,30,8,{a},5"),
        (
            "gbk",
            "日期,股票代码,名称,收盘价,最高价,最低价,开盘价,前收盘,换手率",
            "{d},'600000,浦发银行,{a},30,8,9,9,0.5",
        ),
        ("gbk", "日期Date,开盘Open,最高High,最低Low,收盘Close,成交量（万手）", "{c},9,30,8,{a},5"),
        ("big5", "日期,成交股數,開盤價,最高價,最低價,收盤價", "113/01/{day},5,9,30,8,{a}"),
        ("cp949", "일자,종가,대비,등락률,시가,고가,저가,거래량,시가총액", "{d},{a},1,0.5,9,30,8,5,700"),
        ("cp1251", "Дата;Цена;Откр.;Макс.;Мин.", "{d};{x};9;30;8"),
        ("cp1250", "Data;Otwarcie;Najwyższy;Najniższy;Zamknięcie", "{d};9;30;8;{x}"),
    ],
)
def test_quotes_in_legacy_encodings(encoding, head, row):
    dates, series = contents(table(head, row).encode(encoding))
    assert (dates, list(series.values())) == (DAYS, [A])


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("shift_jis", "トヨタ,サッポロ"),
        ("gbk", "贵州茅台,招商银行"),
        ("cp949", "삼성전자,현대차"),
        ("cp1251", "Газпром,Сбербанк"),
        ("cp1252", "Nestlé,L'Oréal"),
        ("cp1252", "España,Perú"),
        ("cp1252", "Gold £,Ações €"),
    ],
)
def test_names_survive_their_code_page(encoding, names):
    assert list(contents(table(f"date,{names}", "{d},{a},{b}").encode(encoding))[1]) == names.split(",")


def test_a_note_names_its_assets_as_they_are_finally_called():
    files = {"X.csv": table("date,Close", "{d},{a}", "2024-01-17,-999"), "Y.csv": table("date,Close", "{d},{b}")}
    assert [(note.code, note.assets) for note in read(files, assets=["P", "Q"]).notes] == [("missing_codes", ("P",))]


def test_a_short_row_is_a_warning_only_between_full_ones():
    assert severities(long_table("date,A,B", "0,1.5,2", "1,2", "2,3,4")) == {"short_rows": "warning"}
    assert severities(long_table("date,A,B", "0,1.5", "1,2,3", "2,3,4")) == {"short_rows": "info"}


def test_quotes_whose_close_cannot_be_told_from_the_open_are_refused():
    rows = (f"2024-01-{day + 1:02},{100 + day % 2},{101 - day % 2},102,99" for day in range(30))
    assert "name the close" in refusal("\n".join(["date,p,q,r,s", *rows])).detail


def test_short_ratios_beside_one_index_and_its_yield_are_not_tickers():
    assert contents(table("Date,A,Dividend Yield,PE,CAPE", "{d},{a},1.5,20,30")) == (DAYS, {"A": A})


def test_returns_are_read_in_place_of_prices_when_the_kind_asks_for_them():
    text = table("permno,date,ticker,prc,vol,ret", "7,{d},A,{a},500,0.0{n}")
    assert contents(text, kind="simple_returns")[1] == {"A": [0, 0.01, 0.02]}
    assert contents(text)[1] == {"A": A}


def test_monthly_tables_with_an_annual_one_between_them():
    def monthly(value):
        return ",A,B\n" + "".join(f"2020{month:02},{value},2.5\n" for month in range(1, 13))

    dates, series = contents(f"{monthly(1.5)}\nAnnual\n,A,B\n2020,5.5,6.5\n\nFirms\n{monthly(15)}\nCopyright")
    assert (dates[0], dates[-1], series["A"]) == ("2020-01-01", "2020-12-01", [1.5] * 12)


def test_a_stray_byte_does_not_garble_utf8():
    assert list(contents(table("date,Газпром", "{d},{a}").encode() + b"\xa9 The exchange")[1]) == ["Газпром"]

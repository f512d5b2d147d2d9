"""Tables laid out as publishers and programs lay them out. The figures are made up."""

import numpy as np
import pytest

from tests.uploads.reading import DAYS, codes, contents, read, refusal

A, B = [10.5, 11.25, 12], [20.5, 21, 19.75]


def table(head, row, foot=""):
    """`row` is filled in for each day: d is the date, n a counter, a and b the values; x has a decimal comma."""
    rows = [
        row.format(d=d, n=n, a=a, b=b, c=d.replace("-", ""), day=d[-2:], x=str(a).replace(".", ","), hi=a + 1, lo=a - 1)
        for n, (d, a, b) in enumerate(zip(DAYS, A, B, strict=True))
    ]
    return "\n".join([head, *rows, foot]).lstrip("\n")


ONE = {
    "adjusted close": ("Date,Open,High,Low,Close,Adj Close,Volume", "{d},9,30,8,{b},{a},1200", "Adj Close"),
    "long headings": (
        "Date\tOpen\tHigh\tLow\tClose Close price adjusted for splits.\t"
        "Adj Close Adjusted close price adjusted for splits and dividend and/or capital gain distributions.\tVolume",
        "{d}\t9\t30\t8\t{b}\t{a}\t1,200",
        None,
    ),
    "price first": ("Date,Price,Open,High,Low,Vol.,Change %", "{d},{a},9,30,8,1.2M,0.5%", "Price"),
    "numbered": ("timestamp,1. open,2. high,3. low,4. close,5. volume", "{d},9,30,8,{a},5", None),
    "abbreviated": ("Date,Ouv,Haut,Bas,Clot,Vol", "{d},9,30,8,{a},5", "Clot"),
    "turnover": ("Fecha;Cierre;Nominal;Efectivo", "{d};{x};400;5000", "Cierre"),
    "a change beside an asset": ("Fecha,COLCAP,Variación %", "{d},{a},0.{n}", "COLCAP"),
    "spaces": ("Date, Open, High, Low, Close", "{d}, 9, 30, 8, {a}", "Close"),
    "Polish": ("Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen", "{d},9,30,8,{a},5", "Zamkniecie"),
    "German": ("Datum;Erster;Hoch;Tief;Schlusskurs;Stuecke;Volumen", "{d};9;30;8;{x};4;5", "Schlusskurs"),
    "French": ("Date;Ouverture;+Haut;+Bas;Clôture;Volume", "{d};9;30;8;{x};5", "Clôture"),
    "exchange": ("Date,Series,Prev Close,Open Price,Last Price,Close Price,No. of Trades", "{d},EQ,9,9,8,{a},4", None),
    "angle brackets": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>,<OPENINT>",
        "A.US,D,{c},000000,9,30,8,{a},5,0",
        "A.US",
    ),
    "terminal": (
        "<DATE>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>\t<TICKVOL>\t<SPREAD>",
        "2024.01.{day}\t9\t30\t8\t{a}\t4\t1",
        None,
    ),
    "quotes without headings": ("", "2024.01.{day},00:00,{lo},{hi},{lo},{a},1{n}0", None),
    "four timestamps": (
        "timeOpen;timeClose;timeHigh;name;open;high;low;close;volume;marketCap;timestamp",
        '"{d}T00:00:00.000Z";"{d}T23:59:59.999Z";"{d}T04:00:00.000Z";"2781";9;30;8;{a};5;6;"{d}T23:59:59.999Z"',
        "close",
    ),
    "ticker row": ("Price,Close,High,Low,Volume\nTicker,A,A,A,A\nDate,,,,", "{d},{a},30,8,5", "A"),
    "security above": (
        "Security,A Index\nStart Date,2024-01-12\nPeriod,D\n\nDate,PX_LAST,PX_VOLUME",
        "{d},{a},5",
        "A Index",
    ),
    "flags": (
        '"";BBX.D.A;BBX.D.A_FLAGS\n"";Reference rate / EUR 1 = A;\n'
        "unit;USD;\nDecimals;4;\nlast update;2024-01-16 15:59:00;",
        "{d};{x};",
        "BBX.D.A",
    ),
    "sections": (
        '"TERMS"\n"see the site"\n\n"SERIES"\n"id","label"\n"FXA","A/B"\n\n"OBSERVATIONS"\n"date","FXA"',
        '"{d}","{a}"',
        "FXA",
    ),
    "statistical exchange": (
        "KEY,FREQ,CURRENCY,TIME_PERIOD,OBS_VALUE,OBS_STATUS,DECIMALS,UNIT_MULT",
        "EXR.A,D,A,{d},{a},A,4,0",
        None,
    ),
    "vintage dates": ("realtime_start,realtime_end,date,value", "2024-02-01,2024-02-01,{d},{a}", "value"),
    "volume beside an asset": ("date,GOLD,Volume", "{d},{a},5", "GOLD"),
    "change beside an asset": ("date,GOLD,daily", "{d},{a},0.5%", "GOLD"),
    "no headings": ("", "{d},{a}", "column 2"),
}
TWO = {
    "fields above tickers": ("Price,Close,Close,Volume,Volume\nTicker,A,B,A,B\nDate,,,,", "{d},{a},{b},5,6"),
    "tickers above fields": ("Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,", "{d},9,{a},9,{b}"),
    "merged fields": (",Adj Close,,Close,,Volume,\n,A,B,A,B,A,B\nDate,,,,,,", "{d},{a},{b},7,8,5,6"),
    "merged tickers": (",A,,B,\nDate,Close,Volume,Close,Volume", "{d},{a},5,{b},6"),
    "two rows of fields": (
        "Start Date,2024-01-12\n\n,A,B\n,Last Price,Last Price\nDates,PX_LAST,PX_LAST",
        "{d},{a},{b}",
    ),
    "suffixes": ("Index,A.Open,A.Volume,A.Adjusted,B.Low,B.Close", "{d},9,5,{a},9,{b}"),
    "prefixes": ("Date,Adj Close_A,Adj Close_B,Close_A,Close_B,Volume_A,Volume_B", "{d},{a},{b},7,8,5,6"),
    "tuples": ("Date,\"('Close', 'A')\",\"('Close', 'B')\",\"('Low', 'A')\",\"('Low', 'B')\"", "{d},{a},{b},7,8"),
    "series ids": (
        "F1 RATES\nTitle,First rate,Second rate\nUnits,USD,Index\n\n"
        "Publication date,17-Jan-2024,17-Jan-2024\nSeries ID,A,B",
        "{day}-Jan-2024,{a},{b}",
    ),
    "units below": ("date,A,B\n,USD,EUR", "{d},{a},{b}"),
    "groups above": (",Metals,Energy\ndate,A,B", "{d},{a},{b}"),
    "index column": (",date,A,B", "{n},{d},{a},{b}"),
    "row names": ('"A" "B"', '"{d}" {a} {b}'),
    "no heading for dates": ("Made from the 202401 database.\n\n,A,B", "{c},  {a},  {b}"),
    "dates last": ("A,B,when", "{a},{b},{d}"),
    "year, month and day": ("Año;Mes;Día;A;B", "2024;enero;{day};{x};{b}"),
    "calendar columns too": ("date,year,weekday,A,B", "{d},2024,Mon,{a},{b}"),
    "long": ("date,ticker,value", "{d},A,{a}\n{d},B,{b}"),
    "long without headings": ("", "A,{d},{a}\nB,{d},{b}"),
    "long quotes": ("Data;Papel;Nome;Abertura;Fechamento;Volume", "{d};A;Alfa;9;{a};5\n{d};B;Beta;9;{b};6"),
    "long with dimensions": (
        '"CubeId";"rates"\n"PublishingDate";"2024-01-17 14:30"\n\nDate;D0;D1;Value',
        "{d};M0;A;{a}\n{d};M0;B;{b}",
    ),
    "long with fields": ("date,symbol,field,value", "{d},A,close,{a}\n{d},A,volume,5\n{d},B,close,{b}\n{d},B,volume,6"),
    "repeated headings": ("date,A,B", "{d},{a},{b}\ndate,A,B"),
}


@pytest.mark.parametrize(("head", "row", "name"), ONE.values(), ids=ONE)
def test_one_asset(head, row, name):
    dates, series = contents(table(head, row))
    assert (dates, list(series.values())) == (DAYS, [A])
    assert name in (None, *series)


@pytest.mark.parametrize(("head", "row"), TWO.values(), ids=TWO)
def test_two_assets(head, row):
    assert contents(table(head, row)) == (DAYS, {"A": A, "B": B})


def test_each_security_may_have_its_own_dates():
    text = (
        "A Index,,,B Curncy,\nDate,PX_LAST,,Date,PX_LAST\n"
        "1/12/2024,10.5,,1/12/2024,20.5\n1/15/2024,11.25,,1/16/2024,19.75\n1/16/2024,12,,,\n"
    )
    assert contents(text) == (DAYS, {"A Index": A, "B Curncy": [20.5, None, 19.75]})


def test_securities_may_be_named_above_their_dates():
    assert contents(table("A,,,B,", "{d},{a},,{d},{b}")) == (DAYS, {"A": A, "B": B})


def test_prices_that_look_like_counters_or_serial_dates_stay_prices():
    rows = [f"2024-01-{day:02},{28000 + day},{day}" for day in range(1, 31)]
    series = contents("\n".join(["Fecha,Valor del día,B", *rows]))[1]
    assert series == {"Valor del día": list(range(28001, 28031)), "B": list(range(1, 31))}


def test_dates_may_run_along_a_row():
    assert contents(f"name,{','.join(DAYS)}\nA,10.5,11.25,12\nB,20.5,21,19.75") == (DAYS, {"A": A, "B": B})


def test_tickers_that_look_like_fields_or_dates_stay_assets():
    for names in (
        "LOW,OPEN",
        "DIA,VOL",
        "7203,6758",
        "Value,Growth",
        "NA,MAR",
        "Compra,Venta",
        "Mar24,Jun24",
        "0.5,2.5",
    ):
        assert list(contents(table(f"date,{names}", "{d},{a},{b}"))[1]) == names.split(",")


@pytest.mark.parametrize(
    ("head", "row"),
    [("A,B", "{a},{b}"), ("obs,A,B", "{n},{a},{b}"), (",A,B", "{n},{a},{b}"), ("day,A,B", "{n},{a},{b}")],
)
def test_undated_rows_keep_their_order_without_their_counter(head, row):
    assert contents(table(head, row)) == (None, {"A": A, "B": B})
    assert "no_dates" in codes(table(head, row))


def test_undated_tables_of_other_kinds():
    assert contents("1.5\n2.5\n3.5")[1] == {"column 1": [1.5, 2.5, 3.5]}
    assert contents(table(",0,1", "{n},{a},{b}"))[1] == {"0": A, "1": B}
    assert contents("DOW,B\n25000,1.5\n25010,2\n25020,3")[1]["DOW"] == [25000, 25010, 25020]
    assert contents("year,A\n2001,1.5\n2002,2")[0] == ["2001-01-01", "2002-01-01"]
    assert refusal("obs,A\n3,1.5\n2,2\n1,3").code == "unordered_rows"
    assert refusal("sample,A\nx,1.5\nx,2\ny,3\ny,4").code == "unreadable_date"


def test_a_second_table_and_a_total_are_skipped_aloud():
    monthly = ",A\n202401,1.5\n202402,2\n202403,3\n\nAnnual\n,A\n2024,9\n"
    assert contents(monthly)[1] == {"A": [1.5, 2, 3]}
    assert "skipped_rows" in codes(monthly)
    assert "skipped_rows" in codes(table("date,A", "{d},{a}", "Total,33.75"))
    both = table("date,A", "{d},{a}") + table("date,B", "{d},{b}")
    assert contents(both)[1] == {"A": A} and "skipped_tables" in codes(both)
    assert contents(both, last_row=4)[1] == {"A": A}
    assert contents(both, first_row=6)[1] == {"B": B}


def test_what_was_detected_is_reported():
    text = table("Quotes\n\nFecha;Apertura;Cierre;Volumen", "{day}/01/2024;9;{x};5", "Source: the exchange")
    assert read(text).files[0].model_dump(exclude_none=True) == {
        "encoding": "utf-8",
        "delimiter": "semicolon",
        "decimal": "comma",
        "transposed": False,
        "shape": "quotes",
        "header_row": 3,
        "first_row": 4,
        "last_row": 6,
        "date_column": "Fecha",
        "date_order": "dmy",
        "columns": ["Cierre"],
        "skipped_columns": [
            {"column": "Apertura", "reason": "not the closing price"},
            {"column": "Volumen", "reason": "volume"},
        ],
        "skipped_rows": 2,
    }


def test_options_replace_the_guesses():
    quotes = table("Date,Close,Adj Close,Settled", "{d},{a},{b},2024-02-{day}")
    assert contents(quotes, columns=["close"], assets=["X"]) == (DAYS, {"X": A})
    assert contents(quotes, columns=["2"], date_column="Settled")[0][0] == "2024-02-12"
    assert contents(quotes, date_column="none")[0] is None
    assert contents(table("date,A\nwhen,B", "{d},{a}"), header_row=2)[1] == {"B": A}
    assert contents(table("date,k,p", "{d},1,{a}\n{d},2,{b}"), ticker_column="k")[1] == {"1": A, "2": B}
    assert contents(table(*TWO["tickers above fields"]), columns=["Open"])[1] == {"A": [9] * 3, "B": [9] * 3}
    assert "Adj Close" in refusal(quotes, columns=["Mid"]).detail


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (table("Date,Open,High,Low,Mid", "{d},9,30,8,{a}"), "no_close"),
        (table("date,A,A", "{d},{a},{b}"), "repeated_asset"),
        (table("date,A", "{d},{a}\n{d},{b}"), "repeated_date"),
        (table("date,ticker,value", "{d},A,{a}\n{d},,{b}"), "no_ticker"),
        (table("date,Volume", "{d},5"), "no_table"),
        ("year,Jan,Feb,Mar,Apr\n2023,1.5,2,3,4\n2024,1.5,2,3,4", "calendar_table"),
        ("date,A\n", "no_table"),
        ("", "no_table"),
        ("<!DOCTYPE html><p>Too many requests", "unreadable_file"),
        ('{"kind": "prices"}', "unreadable_file"),
    ],
)
def test_what_cannot_be_read_is_refused_by_its_cause(text, code):
    assert refusal(text).code == code


def test_columns_and_cells_that_are_left_out_are_noted():
    assert "skipped_columns" in codes(table("date,A,B", "{d},{a},"))
    assert "skipped_columns" in codes(table("date,LOW,NAV", "{d},{a},{b}"))
    assert "short_rows" in codes(table("date,A,B", "{d},{a},{b}", "2024-01-17,13"))
    assert "skipped_rows" in codes(table("date,A,B\n,9.5,9.5", "{d},{a},{b}"))
    failed = table("Price,Close,Close,Volume,Volume\nTicker,A,B,A,B", "{d},{a},,5,")
    assert "B Close (no values)" in read(failed).notes[0].message


def bars(order, days=40):
    """A table of quotes under headings that mean nothing, and its closes."""
    rng = np.random.default_rng(0)
    close = (100 * np.exp(np.cumsum(rng.normal(0, 0.01, days)))).round(2)
    opening = np.roll(close, 1)
    cells = {"o": opening, "c": close, "v": rng.integers(1000, 9000, days)}
    cells |= {"h": np.maximum(opening, close) + 0.5, "l": np.minimum(opening, close) - 0.5}
    rows = zip(np.datetime64("2024-01-01") + np.arange(days), *(cells[name].round(2) for name in order), strict=True)
    return "\n".join(["date,aa,bb,cc,dd,ee", *(",".join(map(str, row)) for row in rows)]), close.tolist()


def test_quotes_in_an_unknown_language_are_told_by_their_values():
    text, close = bars("ohlcv")
    assert list(contents(text)[1].values()) == [close] and "skipped_columns" in codes(text)
    for order in ("cohlv", "hlcvo", "vlohc", "chlov"):
        head, *rows = bars(order)[0].splitlines()
        for lines in (rows, rows[::-1]):
            assert list(contents("\n".join([head, *lines]))[1].values()) == [close]
            assert list(contents("\n".join(lines))[1].values()) == [close]


def test_assets_that_keep_their_order_are_not_taken_for_quotes():
    levels = np.array([100, 108, 95, 100.2]) * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.001, (300, 4)), 0))
    rows = (f"{np.datetime64('2023-01-01') + day},{','.join(map(str, row))}" for day, row in enumerate(levels.round(4)))
    assert read("\n".join(["date,A,B,C,D", *rows])).panel.assets == ("A", "B", "C", "D")

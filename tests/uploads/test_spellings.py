"""Encodings, delimiters, numbers and dates."""

import numpy as np
import pytest

from tests.uploads.reading import DAYS, codes, column, contents, read, refusal

CLEAN = "date,Perú,B\n2024-01-12,3.5,10\n2024-01-15,3.75,\n2024-01-16,4,12\n"
EXPECTED = (DAYS, {"Perú": [3.5, 3.75, 4], "B": [10, None, 12]})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, ending):
    assert contents(CLEAN.replace("\n", ending).encode(encoding)) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", "|", " , ")),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("\n", ",\n,,,\n \n"),
        "Rates, daily\nExported,2024-01-17\n\n" + CLEAN + "\nSource: the bank, 2024\n",
        CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
        "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
        CLEAN + "2024-01-15,3.75,\n",
        "\n".join(CLEAN.splitlines()[line] for line in (0, 3, 1, 2)),
    ],
)
def test_delimiters_titles_and_row_orders(text):
    assert contents(text) == EXPECTED


def test_a_guessed_code_page_is_noted_and_can_be_set():
    assert "guessed_encoding" in codes(CLEAN.encode("cp1252"))
    assert contents(CLEAN.encode("mac-roman"), encoding="mac-roman") == EXPECTED
    assert refusal(CLEAN, encoding="rot13").code == "unknown_encoding"


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "1,235", "999"], [1234.5, 1235, 999]),
        (["1.234,5", "1.235", "1.234.567"], [1234.5, 1235, 1234567]),
        (["1\u202f234,5", "1\u00a0235", "12 345"], [1234.5, 1235, 12345]),
        (["1'234.5", "1,23,456.5", ".5"], [1234.5, 123456.5, 0.5]),
        (["$ 693,32", "R$3,5", "4,25 €"], [693.32, 3.5, 4.25]),
        (["S/. 3.51", "USD 3.5", "US$4"], [3.51, 3.5, 4]),
        (["(1.5)", "\u22122.5", "3.5-"], [-1.5, -2.5, -3.5]),
        (["($1,200.50)", "$-2", "-$3"], [-1200.5, -2, -3]),
        (["1.234E+03", "+1.235e-3", "１２"], [1234, 0.001235, 12]),
        (["998", "1.002", "1.010"], [998, 1002, 1010]),
        (["1", "1.002", "1.010"], [1, 1.002, 1.01]),
        (["0,125", "1,250", "2,500"], [0.125, 1.25, 2.5]),
    ],
)
def test_numbers(cells, values):
    assert contents(column(cells))[1] == {"A": values}


@pytest.mark.parametrize("mark", ["null", "N/A", "N/E", "n.d.", ".", "..", "-", "NaN", "#N/A N/A", "ND", "-99.99"])
def test_missing_values(mark):
    assert contents(column(["1.5", mark, "2"]))[1] == {"A": [1.5, None, 2]}


def test_a_mark_that_may_be_thousands_follows_the_other_columns_or_is_refused():
    text = 'Data,Último,Var%\n12.01.2024,"119.380","-0,11%"\n15.01.2024,"119.508","0,11%"\n'
    assert contents(text)[1] == {"Último": [119380, 119508]}
    alone = column(["119.380", "119.508", "120.586"])
    assert (refusal(alone).code, "decimal" in refusal(alone).detail) == ("ambiguous_number", True)
    assert contents(alone, decimal="comma")[1]["A"][0] == 119380
    assert contents(alone.replace(";", ","))[1]["A"][0] == 119.38


def test_one_asset_of_a_long_table_says_nothing_about_the_size_of_another():
    assert refusal("date;ticker;value\n2024-01-12;A;80\n2024-01-12;B;45.609").code == "ambiguous_number"


@pytest.mark.parametrize("cell", ["about 3", "2,5", "1e999", "inf", "1.2.3"])
def test_a_bad_cell_is_named_with_its_row(cell):
    error = refusal(column(["1.5", cell, "2.25"]))
    assert error.code == "unreadable_number"
    assert f"{cell!r} in row 3" in error.detail


def test_another_spelling_of_missing_is_an_option():
    assert contents(column(["1.5", "shut", "0"]), missing=["shut", "0"])[1] == {"A": [1.5, None, None]}


def test_percent_signs_set_the_unit_and_are_not_taken_for_prices():
    text = column(["1.5%", "(0.5%)", "0"])
    panel = read(text, kind="simple_returns").panel
    assert (panel.unit, panel.values[:, 0].tolist()) == ("percent", [1.5, -0.5, 0])
    assert contents(text, kind="simple_returns", unit="fraction")[1] == {"A": [0.015, -0.005, 0]}
    assert refusal(text).code == "percent_prices"
    assert "'0.02' in row 3" in refusal(column(["1.5%", "0.02", "2%"]), kind="simple_returns").detail


def test_bare_commas_inside_numbers_are_not_taken_for_columns():
    assert refusal(column(["1,5", "2,25", "3,1"], delimiter=",")).code == "unequal_lengths"
    assert refusal(column(["999.5", "1,002.25", "998.5"], delimiter=",")).code == "unequal_lengths"
    assert contents("A\n1,5\n2,25\n")[1] == {"A": [1.5, 2.25]}
    assert contents("A,B\n7,5\n2,25\n")[1] == {"A": [7, 2], "B": [5, 25]}
    assert refusal("7,5\n2,25\n").code == "ambiguous_delimiter"


@pytest.mark.parametrize(
    "days",
    [
        "12/01/2024|15/01/2024|16/01/2024",
        "1/12/2024|1/15/2024|1/16/2024",
        "12.01.24|15.01.24|16.01.24",
        "1/12/24|1/15/24|1/16/24",
        "2024/1/12|2024.01.15|2024年1月16日",
        "20240112|20240115|20240116",
        "12012024|15012024|16012024",
        "1122024|1152024|1162024",
        "Jan 12, 2024|Monday, January 15, 2024|16th January 2024",
        "12 ene 2024|15 de enero de 2024|mar, 16 ene. 2024",
        "12-Jan-24|15.Ene.24|16JAN2024",
        "12 de janeiro de 2024|15/jan/2024|16. Januar 2024",
        "45303|45306.0|45307.75",
        "2024-01-12|45306|2024-01-16",
        "1705017600|1705276800000|1705363200",
        "2024-01-12 00:00:00-05:00|2024-01-15T23:59:59.999Z|2024-01-16 00:00:00+09:00",
        "1/12/2024 4:00:00 PM|1/15/2024 16:00 EST|1/16/2024 16:00",
    ],
)
def test_dates(days):
    assert contents(column([1.5, 2, 3], days.split("|")))[0] == DAYS


def test_months_and_quarters_are_dated_on_their_first_day():
    for days in ("2024-01|2024-04|2024-07", "202401|202404|202407", "Ene24|Abr 2024|2024M07", "2024Q1|Q2 2024|2024-Q3"):
        assert contents(column([1.5, 2, 3], days.split("|")))[0] == ["2024-01-01", "2024-04-01", "2024-07-01"]


def test_day_and_month_are_not_guessed():
    text = column([1.5, 2, 3], ["01/02/2020", "01/03/2020", "01/04/2020"])
    assert all(word in refusal(text).detail for word in ("date_order", "2020-02-01", "2020-01-02"))
    assert contents(text, date_order="mdy")[0][-1] == "2020-01-04"
    assert contents(text.replace("date", "Fecha (dd/mm/aaaa)"))[0][-1] == "2020-04-01"


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%y%m%d", "%d-%b-%y"])
@pytest.mark.parametrize("step", ["D", "M"])
def test_the_whole_column_settles_the_order(pattern, step):
    days = (np.datetime64("2011-03", step) + np.arange(40)).astype("datetime64[D]")
    text = column([1.5] * 40, [day.strftime(pattern) for day in days.tolist()])
    assert contents(text)[0] == days.astype(str).tolist()


@pytest.mark.parametrize(
    ("days", "code"),
    [
        ("13/01/2024|01/14/2024|15/01/2024", "unreadable_date"),
        ("2024-01-12|2024-02-30|2024-03-01", "unreadable_date"),
        ("2024-01-1x|2024-01-15|2024-01-16", "unreadable_date"),
        ("12 maart 2024|12 april 2024|13 april 2024", "unreadable_date"),
        ("2024-01-12||2024-01-16", "unreadable_date"),
        ("2024 w1|2024 w2|2024 w3", "unreadable_date"),
        ("2024-11-01|2024-12-01|13/01/2024", "swapped_dates"),
        ("2024-01-12 10:00|2024-01-12 11:00|2024-01-12 12:00", "repeated_date"),
    ],
)
def test_doubtful_dates_are_refused(days, code):
    assert refusal(column([1.5, 2, 3], days.split("|"))).code == code


def test_a_format_reads_any_other_dates():
    assert contents(column([1.5, 2, 3], ["2024#012", "2024#015", "2024#016"]), date_format="%Y#%j")[0] == DAYS


def test_eastern_midnights_written_in_utc_need_their_zone():
    text = column([1.5, 2, 3], ["2024-01-11T15:00:00Z", "2024-01-14T15:00:00Z", "2024-01-15T15:00:00Z"])
    assert refusal(text).code == "ambiguous_timezone"
    assert contents(text, timezone="Asia/Tokyo")[0] == DAYS


def test_an_open_quotation_mark_does_not_swallow_rows():
    text = 'date,A,remark\n2024-01-11,1,\n2024-01-12,1.5,"a\n2024-01-15,2,\n2024-01-16,3,\n'
    assert "Row 3" in refusal(text).detail


def stamped(*times):
    return "time,A\n" + "".join(f"{time},{100 + row}.5\n" for row, time in enumerate(times))


@pytest.mark.parametrize("unit", [1, 1000])
@pytest.mark.parametrize("first", ["1973-02-20", "1969-12-01"])
def test_unix_times_may_reach_back_before_they_had_nine_digits(first, unit):
    days = np.busday_offset(first, np.arange(0, 1000, 1 if first > "1970" else 5))
    text = stamped(*days.astype("M8[s]").astype(int) * unit)
    assert contents(text)[0] == contents(text.replace("time", "t"))[0] == days.astype(str).tolist()


@pytest.mark.parametrize("times", [("2024-01-12 10:00", "2024-01-12 11:00"), (1705053600, 1705053660, 1705053720)])
def test_intraday_bars_are_refused_as_such(times):
    assert "intraday" in refusal(stamped(*times)).detail


@pytest.mark.parametrize(
    ("days", "time", "outcome"),
    [
        ([16], "T15:00:00Z", "doubtful_timezone"),
        (range(8, 22), "T16:00:00Z", "doubtful_timezone"),
        ([14, 15, 16, 17, 18, 21], " 23:00:00", "doubtful_timezone"),
        ([13, 14, 15, 16, 17, 20], "T21:00:00Z", "ambiguous_timezone"),
        ([15, 16, 17, 18, 19], "T16:00:00Z", None),
        ([16], "T21:00:00Z", None),
        ([16], " 16:00:00", None),
    ],
)
def test_a_time_that_may_be_a_local_midnight_in_utc_is_not_silently_a_day_early(days, time, outcome):
    text = stamped(*(f"2024-01-{day:02}{time}" for day in days))
    if outcome == "ambiguous_timezone":
        assert refusal(text).code == outcome
    else:
        assert [note.code for note in read(text).notes if note.severity == "warning"] == ([outcome] if outcome else [])

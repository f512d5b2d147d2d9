"""Workbooks, archives, several files, and the limits."""

import gzip
import io
import zipfile
from datetime import date

import openpyxl
import pandas as pd
import pytest
import xlwt

from service.errors import TooLargeError
from service.settings import Settings
from tests.uploads.reading import DAYS, codes, column, contents, read, refusal, workbook

ROWS = [
    ["date", "A"],
    *([date.fromisoformat(day), value] for day, value in zip(DAYS, [1.234, 2.345, 3.456], strict=True)),
]
EXPECTED = (DAYS, {"A": [1.234, 2.345, 3.456]})
CSV = column([1.234, 2.345, 3.456], delimiter=",")


def archive(**files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as opened:
        for name, content in files.items():
            opened.writestr(f"folder/{name}.csv", content)
    return packed.getvalue()


def test_the_table_is_found_behind_a_cover_and_away_from_the_corner():
    cover = [["Made on", date(2024, 1, 17)], ["Version", 3]]
    found = read(workbook(cover=cover, data=[[], [None, "Title"], *([None, *row] for row in ROWS)]))
    assert (found.panel.values[:, 0].tolist(), found.files[0].sheet) == (EXPECTED[1]["A"], "data")
    assert found.files[0].header_row == 3


def test_sheets_are_chosen_or_joined():
    book = workbook(X=ROWS, Y=[*ROWS[:2], [date(2024, 1, 15), "2,5"]])
    assert "skipped_sheets" in codes(book)
    assert contents(book, sheet=["2"])[1] == {"A": [1.234, 2.5]}
    assert contents(book, sheet=["X", "Y"])[1] == {"X": [1.234, 2.345, 3.456], "Y": [1.234, 2.5, None]}
    assert "X, Y" in refusal(book, sheet=["Z"]).detail


def test_an_old_workbook_with_serial_dates():
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for number, row in enumerate([["Fecha", "A"], [45303, 1.234], [45306, 2.345], [45307, 3.456]]):
        for position, cell in enumerate(row):
            sheet.write(number, position, cell)
    book.save(saved := io.BytesIO())
    assert contents(saved.getvalue()) == EXPECTED


def test_lines_pasted_into_one_column_are_split():
    assert contents(workbook(data=[[line] for line in CSV.splitlines()])) == EXPECTED


def test_packed_files():
    assert contents(gzip.compress(CSV.encode())) == contents(archive(rates=CSV)) == EXPECTED


def test_files_are_joined_on_date_and_named_after_themselves():
    files = {
        "ISA.csv": "Date,Open,Close\n2024-01-12,1,2.5\n2024-01-15,1,3",
        "dir/ECO.TXT": "Fecha;Último\n16.01.2024;4,5",
    }
    assert contents(files) == (DAYS, {"ISA": [2.5, 3, None], "ECO": [None, None, 4.5]})
    assert list(contents(archive(x=CSV, y=CSV))[1]) == ["x", "y"]
    assert refusal({"a.csv": CSV, "b.csv": column(["1.5", "oops", "2"])}).detail.startswith("b.csv: ")
    assert refusal({"a.csv": CSV, "b.csv": "B\n1.5\n2"}).code == "no_dates"


def test_files_with_the_same_headings_continue_each_other_or_are_told_apart():
    early, late = "date,bid,ask\n2024-01-12,1,2", "date,bid,ask\n2024-01-15,3,4"
    assert contents({"1.csv": early, "2.csv": late})[1] == {"bid": [1, 3], "ask": [2, 4]}
    assert list(contents({"x.csv": early, "y.csv": late.replace("15", "12")})[1]) == [
        "x bid",
        "x ask",
        "y bid",
        "y ask",
    ]


@pytest.mark.parametrize(
    "content", [b"%PDF-1.7", b"\xd0\xcf\x11\xe0" + bytes(600), gzip.compress(b"1,2", mtime=0)[:-6], b"PK\x03\x04"]
)
def test_foreign_and_damaged_files_are_refused(content):
    assert refusal(content).code == "unreadable_file"


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(bytes(200_000)),
        archive(a="1" * 60_000, b="1" * 60_000),
        workbook(a=[["x" * 99, n] for n in range(3000)]),
    ],
    ids=["gzip", "zip", "xlsx"],
)
def test_the_size_limit_holds_for_what_is_unpacked(content):
    assert len(content) < 100_000
    with pytest.raises(TooLargeError, match="MAX_BODY_BYTES"):
        read(content, Settings(max_body_bytes=100_000))


def test_a_stray_cell_in_the_far_corner_is_refused_without_harm():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(saved := io.BytesIO())
    assert refusal(saved.getvalue()).code == "limit_exceeded"


def test_assets_and_values_are_limited_in_every_shape():
    wide = "date,A,B,C\n" + "".join(f"{day},1,2,3\n" for day in DAYS)
    sparse = "date,ticker,value\n" + "".join(f"{day},T{day[-1]},1\n" for day in DAYS)
    for text in (wide, sparse):
        assert "MAX_ASSETS" in refusal(text, settings=Settings(max_assets=2)).detail
        assert "MAX_VALUES" in refusal(text, settings=Settings(max_values=8)).detail
        assert read(text, Settings(max_assets=3, max_values=9)).panel.values.size == 9


def test_percent_cells_are_not_divided_by_100_again():
    book = openpyxl.load_workbook(
        io.BytesIO(workbook(data=[["date", "A"], *zip(DAYS, [0.005, -0.01, 0.02], strict=True)]))
    )
    for cell in book.active["B"]:
        cell.number_format = "0.00%"
    book.save(saved := io.BytesIO())
    assert "leave unit out" in refusal(saved.getvalue(), kind="log_returns", unit="percent").detail
    assert contents(saved.getvalue(), kind="log_returns")[1] == {"A": [0.005, -0.01, 0.02]}


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("frequency", ["D", "B", "W", "W-FRI", "M", "Q-MAR"])
def test_the_periods_of_pandas_are_read_as_their_dates(frequency):
    periods, file = pd.period_range("2016-01-04", periods=4, freq=frequency), io.BytesIO()
    pd.DataFrame({"A": [1.5, 2, 3, 4]}, periods).to_parquet(file)
    expected = periods.end_time if frequency[0] == "W" else periods.start_time
    assert contents(file.getvalue())[0] == expected.strftime("%Y-%m-%d").tolist()

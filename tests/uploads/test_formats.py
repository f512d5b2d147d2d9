"""Parquet, Feather, very old workbooks, and web pages that are named like workbooks."""

import io
import struct
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

from service.settings import Settings
from tests.uploads.reading import DAYS, codes, contents, read, refusal
from tests.uploads.test_layouts import A, B, table

EXPECTED = (DAYS, {"A": A, "B": B})


def saved(write, columns):
    write(columns if isinstance(columns, pa.Table) else pa.table(columns), file := io.BytesIO())
    return file.getvalue()


def test_parquet_from_pandas_keeps_local_dates_and_single_precision_digits():
    values = {"A": np.float32([1.234, 2.345, np.nan]), "B": B}
    frame = pd.DataFrame(values, index=pd.DatetimeIndex(DAYS, tz="Asia/Tokyo"))
    content = saved(parquet.write_table, pa.Table.from_pandas(frame))
    assert contents(content) == (DAYS, {"A": [1.234, 2.345, None], "B": B})


def test_a_long_feather_table_with_categories_decimals_and_lists():
    columns = {
        "date": np.array(DAYS * 2, "datetime64[D]"),
        "ticker": pa.array(list("AAABBB")).dictionary_encode(),
        "close": [Decimal(str(value)) for value in A + B],
        "tags": [[1]] * 6,
    }
    assert contents(saved(feather.write_feather, columns)) == EXPECTED


@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather])
def test_a_small_columnar_file_with_too_many_cells_is_refused(write):
    content = saved(write, {"A": np.ones(100_000)})
    assert refusal(content, settings=Settings(max_values=1000)).code == "limit_exceeded"


def test_a_parquet_file_that_is_cut_short_is_refused():
    assert refusal(saved(parquet.write_table, {"A": A})[:-9]).code == "unreadable_file"


def test_an_excel_2_sheet_which_calamine_rejects():
    def record(code, body):
        return struct.pack("<HH", code, len(body)) + body

    def cell(row, column, value):
        place = struct.pack("<HH3x", row, column)
        if isinstance(value, str):
            return record(4, place + bytes([len(value)]) + value.encode())
        return record(3, place + struct.pack("<d", value))

    rows = [("Date", "A", "B"), *zip(DAYS, A, B, strict=True)]
    cells = b"".join(cell(at, column, value) for at, row in enumerate(rows) for column, value in enumerate(row))
    assert contents(record(9, struct.pack("<HH", 2, 0x10)) + cells + record(10, b"")) == EXPECTED


PAGES = {
    "bare": table("<table><tr><th>Date<th>A<th>B", "<tr><td>{d}<td>&nbsp;{a}<sup>1</sup><td><b>{b}</b>"),
    "inside a layout": table(
        "<!DOCTYPE html><script>x = '<td>1'</script><table><tr><td>Menu</td></tr><tr><td>"
        "<table><tr><td colspan=3>Prices, daily</td></tr><tr><td>Date</td><td>A</td><td>B</td></tr>",
        "<tr><td>{d}</td><td>{a}</td><td>{b}</td></tr>",
        "</table></td></tr></table>",
    ),
    "merged headings": table(
        "<html><table><tr><th rowspan=2>Date<th colspan=2>A<th colspan=2>B<tr><th>Open<th>Close<th>Open<th>Close",
        "<tr><td>{d}<td>9<td>{a}<td>9<td>{b}",
    ),
    "merged dates": table(
        "<table><tr><td>date<td>ticker<td>close", "<tr><td rowspan=2>{d}<td>A<td>{a}<tr><td>B<td>{b}"
    ),
    "Excel 2003 XML": table(
        '<?xml version="1.0"?><ss:Workbook><ss:Worksheet ss:Name="Prices"><ss:Table><ss:Row><ss:Cell/>'
        "<ss:Cell><ss:Data>A</ss:Data></ss:Cell><ss:Cell/><ss:Cell><ss:Data>B</ss:Data></ss:Cell></ss:Row>",
        '<Row><Cell><Data ss:Type="DateTime">{d}T00:00:00.000</Data></Cell><Cell><Data ss:Type="Number">{a}</Data>'
        '</Cell><Cell ss:Index="4"><Data ss:Type="Number">{b}</Data></Cell></Row>',
        "</ss:Table></ss:Worksheet></ss:Workbook>",
    ),
}


@pytest.mark.parametrize("page", PAGES.values(), ids=PAGES)
def test_web_tables(page):
    assert contents({"prices.xls": page}) == EXPECTED


def test_a_page_is_decoded_as_it_declares():
    page = '<meta charset="koi8-r">' + PAGES["bare"].replace("<th>A", "<th>Я")
    assert read(page.encode("koi8-r")).panel.assets == ("Я", "B")


def test_the_tables_of_a_page_are_its_sheets():
    page = PAGES["bare"] + "</table>" + PAGES["bare"].replace("<th>A", "<th>C")
    assert "skipped_sheets" in codes(page)
    assert list(contents(page, sheet=["2"])[1]) == ["C", "B"]


def test_a_cell_that_spans_a_billion_columns_is_refused():
    assert refusal("<table><tr><td colspan=999999999>1<tr><td>2").code == "limit_exceeded"

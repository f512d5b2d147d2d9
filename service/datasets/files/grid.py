"""The cells of a text file or a sheet, as rows and columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from models.arrays import Integers
from models.errors import InputError
from service.datasets.files.cells import EMPTY, NUMBER, Mask, Texts, classify
from service.datasets.files.options import Delimiter
from service.datasets.files.sheet_dump import STORED_NUMBER
from service.settings import Settings

# Files hold more than their values: dates, tickers, volumes.
CELLS_PER_VALUE = 3

_CELLS_PER_BATCH = 50_000
_TO_ASCII = (
    dict.fromkeys(map(ord, "\u00a0\u2002\u2003\u2007\u2008\u2009\u200a\u202f\u3000"), " ")
    | dict.fromkeys(map(ord, "\u200b\u200e\u200f\u202a\u202c\ufeff"), "")
    | dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013"), "-")
    | {ord(narrow) + 0xFEE0: narrow for narrow in "0123456789.,+-/%"}
)


@dataclass(frozen=True, eq=False)
class Grid:
    """Without its empty rows."""

    texts: Texts
    """Every cell, trimmed. The first is empty, and stands for those that a short row lacks."""
    stored: Mask
    """For each text, whether a workbook holds it as a number, which leaves no doubt about its decimal mark."""
    places: NDArray[np.int32]
    """Rows by columns: where in `texts` each cell is."""
    kinds: NDArray[np.int8]
    """Rows by columns."""
    lines: Integers
    """Each row's number in the file."""
    sheet: str | None = None
    encoding: str | None = None
    delimiter: Delimiter | None = None
    quoted_numbers: bool = False
    transposed: bool = False

    @property
    def width(self) -> int:
        return self.places.shape[1]

    def column(self, column: int, rows: Integers | Mask | slice = slice(None)) -> Texts:
        return self.texts.take(np.ascontiguousarray(self.places[rows, column]))

    def row(self, row: int) -> list[str]:
        return [" ".join(text.split()) for text in self.texts.take(np.ascontiguousarray(self.places[row])).to_pylist()]

    def cell(self, row: int, column: int) -> str:
        return str(self.texts[int(self.places[row, column])].as_py())

    def where(self, row: int) -> str:
        return f"{'column' if self.transposed else 'row'} {self.lines[row]}"

    def transpose(self) -> "Grid":
        used = np.flatnonzero((self.kinds != EMPTY).any(axis=0))
        return replace(self, places=self.places.T[used], kinds=self.kinds.T[used], lines=used + 1, transposed=True)

    def rewrite(self, column: int, rows: Integers, texts: Sequence[str]) -> "Grid":
        """The grid with other texts in some cells of a column."""
        added, places, kinds = pa.array(texts, self.texts.type), self.places.copy(), self.kinds.copy()
        places[rows, column], kinds[rows, column] = len(self.texts) + np.arange(len(rows)), classify(added)
        stored = np.append(self.stored, np.zeros(len(rows), bool))
        return replace(self, texts=pa.concat_arrays([self.texts, added]), stored=stored, places=places, kinds=kinds)


def check_cells(settings: Settings, cells: int) -> None:
    what = f"The file's {cells:,} cells, counted as one value for every {CELLS_PER_VALUE}"
    settings.enforce("max_values", cells / CELLS_PER_VALUE, what)


def check_rows(rows: int, most_rows: int | None) -> None:
    """Refuse a file of holdings as soon as it has more rows than its reader allows."""
    if most_rows is not None and rows > most_rows:
        raise InputError(
            "limit_exceeded",
            f"The file has over {most_rows:,} rows, which is far more than a portfolio may have positions. "
            "Send fewer, or have TAILGAUGE_MAX_POSITIONS raised.",
        )


def build_grid(
    rows: Iterable[tuple[int, list[str]]],
    missing: Sequence[str],
    settings: Settings,
    *,
    from_workbook: bool = False,
    most_rows: int | None = None,
) -> Grid:
    """From rows with their numbers. Only one batch at a time is held as Python strings."""
    batches, batch, widths, lines, widest = [], [""], [], [], 1
    for line, row in rows:
        if any(row):
            batch += row
            widths.append(len(row))
            lines.append(line)
            widest = max(widest, len(row))
            if len(batch) >= _CELLS_PER_BATCH:
                check_cells(settings, len(widths) * widest)
                check_rows(len(widths), most_rows)
                batches.append(_batch(batch, missing, from_workbook))
                batch = []
    check_cells(settings, len(widths) * widest)
    check_rows(len(widths), most_rows)
    texts, stored, kinds = zip(*batches, _batch(batch, missing, from_workbook), strict=True)
    filled = np.arange(widest) < np.array(widths, dtype=np.int64)[:, None]
    places = np.zeros(filled.shape, np.int32)
    places[filled] = np.arange(1, filled.sum() + 1, dtype=np.int32)
    table = np.concatenate(kinds)[places]
    used = (table != EMPTY).any(axis=1)
    numbers = np.array(lines, dtype=np.int64)[used]
    return Grid(pa.concat_arrays(texts), np.concatenate(stored), places[used], table[used], numbers)


def _batch(cells: list[str], missing: Sequence[str], from_workbook: bool) -> tuple[Texts, Mask, NDArray[np.int8]]:
    if not "".join(cells).isascii():
        cells = [cell if cell.isascii() else cell.translate(_TO_ASCII) for cell in cells]
    texts = pc.utf8_trim_whitespace(pa.array(cells, pa.large_string()))
    stored = np.zeros(len(cells), bool)
    if from_workbook:
        stored = pc.starts_with(texts, STORED_NUMBER).to_numpy(zero_copy_only=False)
        texts = pc.utf8_ltrim(texts, STORED_NUMBER)
    kinds = classify(texts, missing)
    return texts, stored & (kinds == NUMBER), kinds

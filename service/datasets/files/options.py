"""What a client uploads, and what it is told about the reading."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from models.data.factors import Currency, FactorType, RateConvention, Scale
from models.data.sample import Kind, Unit
from models.data.values import YIELD_TYPES
from models.schema import Input, Name, Output

Delimiter = Literal["comma", "semicolon", "tab", "pipe", "space", "none"]
Decimal = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy", "ymd"]
Shape = Literal["wide", "long", "quotes"]
Row = Annotated[int, Field(ge=1, le=2**31)]
Names = Annotated[list[Name], Field(max_length=10_000)]


@dataclass(frozen=True)
class UploadedFile:
    name: str | None
    content: bytes


def fingerprints(files: Sequence[UploadedFile]) -> list[bytes]:
    """What makes two uploads the same request."""
    return [part for file in files for part in ((file.name or "").encode(errors="replace"), file.content)]


class ReadOptions(Input):
    """Each option replaces a guess. A column is given by its heading, or by its number counted from 1."""

    name: Name | None = None
    """The dataset's name."""
    sheet: Names | None = None
    """A workbook's sheet, by name or number. Repeat it to join several."""
    encoding: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,40}$")] | None = None
    """Such as utf-8, utf-16, cp1252, shift_jis or gbk."""
    delimiter: Delimiter | None = None
    """What separates the cells of a text file."""
    decimal: Decimal | None = None
    """The decimal mark. The other one then separates thousands."""
    missing: Names | None = None
    """More spellings of a missing value. Repeat it for each."""
    header_row: Annotated[int, Field(ge=0, le=2**31)] | None = None
    """The row of headings, counted from 1; 0 if there is none."""
    first_row: Row | None = None
    """The first row of values."""
    last_row: Row | None = None
    """The last row of values."""
    transpose: bool | None = None
    """Whether the dates run along a row. Rows and columns in the other options are then swapped too."""
    date_column: Name | None = None
    """`none` reads the rows without dates, oldest first."""
    date_order: DateOrder | None = None
    """The order of day, month and year."""
    date_format: Name | None = None
    """A strptime pattern such as `%d%b%Y`, or `excel` or `unix`."""
    timezone: Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_+/-]{0,60}$")] | None = None
    """The zone, such as Asia/Tokyo, in which timestamps with an offset are dated. By default, as they are written."""
    ticker_column: Name | None = None
    """The column that names each row's asset; `none` if there is none."""
    columns: Names | None = None
    """The columns to take as values. Repeat it for each."""
    assets: Names | None = None
    """Names for the assets that are read, in their order. Repeat it for each."""

    @property
    def expects_rates(self) -> bool:
        """Whether columns of yields are series, even beside prices."""
        return False


class UploadOptions(ReadOptions):
    """What a file does not say about itself."""

    kind: Kind | None = None
    """What the values are; `prices` by default."""
    unit: Unit | None = None
    """`percent` for returns in percent; by default `fraction`, unless the values have percent signs."""
    factor_type: FactorType | None = None
    """What every column is. The currencies of an `fx`, and the tenor of a `rate`, come from the column's name."""
    currency: Currency | None = None
    """The currency of every column."""
    scale: Scale | None = None
    """Turns every quote into money or a fraction: 0.01 for pence, or 1 for rates that are not in percent."""
    curve: Name | None = None
    """With `factor_type=rate`: the name of their curve."""
    convention: RateConvention | None = None
    """With `factor_type=rate`: `par` by default."""

    @property
    def expects_rates(self) -> bool:
        """Whether columns of yields are series, even beside prices."""
        return self.factor_type in YIELD_TYPES


class SkippedColumn(Output):
    column: str
    """The column's heading."""
    reason: str
    """Why it was not taken as values."""


class Detected(Output):
    """How one file or sheet was read. Rows are counted from 1."""

    file: str | None
    """The file's name, if it was sent with one."""
    sheet: str | None
    """The sheet's name, for a workbook."""
    encoding: str | None
    """The encoding of a text file."""
    delimiter: Delimiter | None
    """What separates the cells of a text file."""
    decimal: Decimal | None
    """Null if no value has a mark that could be read in two ways."""
    transposed: bool
    """Whether rows and columns were swapped, because the dates ran across."""
    shape: Shape
    """`wide`: a column per asset. `long`: a row per asset and date. `quotes`: open, high, low, close and the like."""
    header_row: int | None
    """The row of the headings; null if there are none."""
    first_row: int
    """The first row of values."""
    last_row: int
    """The last row of values."""
    date_column: str | None
    """The column taken as dates, if any."""
    date_order: DateOrder | None
    """Null for serial numbers, Unix times and a given `date_format`."""
    ticker_column: str | None
    """The column that names the assets, in a `long` table."""
    columns: list[str]
    """The columns taken as values."""
    skipped_columns: list[SkippedColumn]
    """The first 200."""
    skipped_rows: int
    """Titles, notes and other rows that are neither empty, headings nor values."""

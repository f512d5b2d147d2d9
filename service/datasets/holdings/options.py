"""What a client may say about a holdings file."""

from typing import Annotated

from pydantic import Field

from models.data.factors import Currency
from models.schema import Input, Name
from service.datasets.files.options import DateOrder, Decimal, Delimiter, Names, ReadOptions, Row


class HoldingsOptions(Input):
    """Each option replaces a guess. A column is given by its heading or its number, or as `none` to use none."""

    name: Name | None = None
    """The portfolio's name; by default the file's."""
    currency: Currency | None = None
    """The portfolio's currency; by default that of the file's market values."""
    value_currency: Currency | None = None
    """The currency of all the market values, whatever their rows say."""
    total_value: Annotated[float, Field(gt=0, le=1e18)] | None = None
    """What a weight of 100% is worth, in a file that has only weights; 1 by default."""
    spread_factor: Name | None = None
    """The factor of the type `spread` that moves the credit spreads of all but government bonds."""
    curve: Name | None = None
    """The yield curve of the bonds in the portfolio's currency; by default that currency's only one."""
    date_order: DateOrder | None = None
    """The order of day, month and year in maturities."""
    sheet: Names | None = None
    """A workbook's sheet, by name or number. Repeat it to read several, each as a book."""
    encoding: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,40}$")] | None = None
    """Such as utf-8, utf-16 or cp1252."""
    delimiter: Delimiter | None = None
    """What separates the cells of a text file."""
    decimal: Decimal | None = None
    """The decimal mark. The other one then separates thousands."""
    missing: Names | None = None
    """More spellings of a missing number. Repeat it for each."""
    first_row: Row | None = None
    """Rows before this one are ignored. The headings must not be among them."""
    last_row: Row | None = None
    """Rows after this one are ignored."""
    ticker_column: Name | None = None
    """The column that names each asset as the dataset does."""
    quantity_column: Name | None = None
    """The column of shares or units held."""
    value_column: Name | None = None
    """The column of market values."""
    weight_column: Name | None = None
    """The column of weights."""
    book_column: Name | None = None
    """The column of accounts or books."""
    category_column: Name | None = None
    """The column of asset classes."""

    def for_cells(self) -> ReadOptions:
        """The options that turn bytes into cells."""
        return ReadOptions(**self.model_dump(include={"sheet", "encoding", "delimiter", "decimal", "missing"}))

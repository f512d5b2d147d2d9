"""Permanent identifiers in long tables. A ticker can change, and can pass from one company to another."""

from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Dates, Integers
from service.datasets.files.cells import MISSING, TEXT, matches
from service.datasets.files.headings import Headings
from service.datasets.files.table import Table
from service.datasets.files.tickers import encode, refine
from service.datasets.files.vocabulary import IDENTIFIER_WORDS, LOOSE_TICKER_WORDS, TICKER_WORDS, plain

_ISSUE_WORDS = ("iid", "liid")  # Compustat numbers the securities of one gvkey


@dataclass(frozen=True)
class Identity:
    keys: list[int]
    """The identifier's column, then any that tell apart its listings."""
    ticker: int | None
    """The column that names the securities; None if their identifiers do."""

    def name(self, table: Table, keys: list[int], rows: Integers) -> str:
        """The latest ticker in `rows`, which are oldest first, followed by the other `keys`; empty without one."""
        if self.ticker is None or not len(named := rows[table.grid.kinds[rows, self.ticker] > 0]):
            return ""
        columns = [self.ticker, *(key for key in keys if key not in self.keys and key != self.ticker)]
        return " ".join(word for column in columns for word in table.grid.cell(named[-1], column).split())


def find_identity(table: Table, headings: Headings, days: Dates) -> tuple[Table, Identity | None]:
    """The most permanent identifier, and the table with its gaps filled. `days` has a date for each row."""
    words = [plain(label) for label in headings.labels]
    dates = np.unique(days, return_inverse=True)[1]
    headed = sorted((IDENTIFIER_WORDS.index(word), at) for at, word in enumerate(words) if word in IDENTIFIER_WORDS)
    column = next((at for _, at in headed if _identifies(table, at, dates)), None)
    if column is None:
        return table, None
    tickers = [at for at, word in enumerate(words) if word in TICKER_WORDS and word not in IDENTIFIER_WORDS]
    if words[column] not in TICKER_WORDS:
        tickers += [at for at, word in enumerate(words) if word in LOOSE_TICKER_WORDS and _is_name(table, at, word)]
    ticker = next((at for at in tickers if at != column), None)
    if ticker is not None:
        table = _filled(table, column, ticker)
    keys, groups = [column], refine(dates, encode(table, column))
    for other in [at for at, word in enumerate(words) if word in _ISSUE_WORDS or at == ticker]:
        if (finer := refine(groups, encode(table, other))).max() > groups.max():
            keys, groups = [*keys, other], finer
    return table, Identity(keys, ticker)


def _is_name(table: Table, column: int, word: str) -> bool:
    return word not in ("currency", "moneda", "moeda") and (table.grid.kinds[table.rows, column] == TEXT).mean() > 0.5


def _identifies(table: Table, column: int, dates: Integers) -> bool:
    """Where each date has one row, the heading may be a ticker. Its prices then have decimals, or never repeat."""
    texts = table.grid.column(column, table.rows[table.grid.kinds[table.rows, column] > MISSING])
    if 2 * len(texts) <= len(table.rows):
        return False
    if dates.max() + 1 < len(dates):
        return True
    return len(texts.unique()) <= max(len(texts) / 2, 1) and not matches(texts, r"^\d*[.,]\d*[1-9]\d*$").any()


def _filled(table: Table, column: int, ticker: int) -> Table:
    """A row without an identifier takes the only one that its ticker has elsewhere, or else the ticker itself."""
    blank = table.grid.kinds[table.rows, column] <= MISSING
    if not blank.any():
        return table
    identifiers, tickers = encode(table, column), encode(table, ticker)
    pairs = np.unique(np.column_stack([tickers.of_rows, identifiers.of_rows])[~blank], axis=0)
    alone = pairs[np.bincount(pairs[:, 0])[pairs[:, 0]] == 1]
    known = {code: identifiers.texts[identifier] for code, identifier in alone.tolist() if tickers.texts[code]}
    texts = [known.get(code, tickers.texts[code]) for code in tickers.of_rows[blank].tolist()]
    return replace(table, grid=table.grid.rewrite(column, table.rows[blank], texts))

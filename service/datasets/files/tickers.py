"""Long tables: the columns that say which asset a row is about."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from models.arrays import Dates, Integers
from models.errors import InputError
from service.datasets.files.cells import EMPTY, TEXT, TIME, matches
from service.datasets.files.date_columns import find_column
from service.datasets.files.headings import Headings
from service.datasets.files.measures import is_measure
from service.datasets.files.options import ReadOptions
from service.datasets.files.table import Table
from service.datasets.files.vocabulary import LOOSE_TICKER_WORDS, TICKER_WORDS, Role, plain, role_of
from service.settings import Settings

_MOST_CANDIDATES = 12


@dataclass(frozen=True, eq=False)
class Codes:
    """A column's distinct texts, and which of them each row has."""

    of_rows: Integers
    texts: list[str]


def encode(table: Table, column: int) -> Codes:
    encoded = pc.dictionary_encode(table.grid.column(column, table.rows))
    return Codes(encoded.indices.to_numpy().astype(np.int64), encoded.dictionary.to_pylist())


def refine(groups: Integers, codes: Codes) -> Integers:
    """Numbers the groups of rows anew, splitting each by `codes`."""
    return np.unique(groups * len(codes.texts) + codes.of_rows, return_inverse=True)[1]


def find_ticker_columns(
    table: Table, headings: Headings, days: Dates | None, options: ReadOptions, identifiers: Sequence[int] = ()
) -> list[int]:
    """`identifiers` or a column headed as tickers, then those of text that tell apart the rows of one date."""
    if options.ticker_column == "none":
        return []
    given = options.ticker_column and [find_column([headings.labels], options.ticker_column, "ticker_column")]
    if days is None or len(days) != len(table.rows):
        return given or []
    grid, words = table.grid, [plain(label) for label in headings.labels]
    textual = (grid.kinds[table.rows] == TEXT).mean(axis=0) > 0.5
    groups = np.unique(days, return_inverse=True)[1]
    repeats = groups.max() + 1 < len(days)
    headed = [c for c, word in enumerate(words) if word in TICKER_WORDS and (textual[c] or repeats)]
    loose = [c for c, word in enumerate(words) if word in LOOSE_TICKER_WORDS and (textual[c] or repeats)]
    keys = given or list(identifiers) or headed[:1]
    for column in keys:
        groups = refine(groups, encode(table, column))
    for column in list(dict.fromkeys([*loose, *np.flatnonzero(textual).tolist()]))[:_MOST_CANDIDATES]:
        if column in keys or column in table.date_columns:
            continue
        clocks = matches(grid.column(column, table.rows[:20]), rf"(?i)^{TIME}$").any()
        if groups.max() + 1 < len(days) and not clocks:
            finer = refine(groups, codes := encode(table, column))
            if finer.max() - groups.max() >= 0.1 * len(days) and 2 * len(codes.texts) <= len(days):
                keys, groups = [*keys, column], finer
    if not keys and not repeats:  # assets one after another, whose dates do not meet
        keys = [column for column in loose if 1 < len(encode(table, column).texts) <= len(days) / 2][:1]
    return keys


def split_rows(table: Table, keys: list[int], settings: Settings) -> dict[str, Integers]:
    """Each asset's positions among the table's rows. Of rows that name a field, only the best price is kept."""
    groups, kept, naming = np.zeros(len(table.rows), np.int64), np.ones(len(table.rows), bool), []
    for column in keys:
        if len(blank := table.rows[table.grid.kinds[table.rows, column] == EMPTY]) and column == keys[0]:
            raise InputError("no_ticker", f"No asset is named in {table.grid.where(blank[0])}: fill it in.")
        codes = encode(table, column)
        roles = [Role.OTHER if is_measure(text) else role_of(text) for text in codes.texts[:50]]
        best = min((role for role in roles if role is not None), default=Role.OTHER)
        if best.is_price and 2 * roles.count(None) < len(roles) > 1 and len(roles) == len(codes.texts):
            kept &= np.array([role is best for role in roles])[codes.of_rows]
        else:
            groups = refine(groups, codes)
            naming.append(codes)
    positions = np.flatnonzero(kept)
    positions = positions[np.argsort(groups[positions], kind="stable")]
    starts = np.flatnonzero(np.diff(groups[positions])) + 1
    settings.enforce("max_assets", len(starts) + 1, "Assets")
    assets: dict[str, Integers] = {}
    for part in np.split(positions, starts) if len(positions) else []:
        name = " ".join(word for codes in naming for word in codes.texts[codes.of_rows[part[0]]].split())
        assets[name] = np.append(assets[name], part) if name in assets else part
    return assets

"""The notes that say what was read from a holdings file, what was left out, and what is doubtful."""

from collections.abc import Sequence
from math import isclose

from models.notes import Note, info, name_some, notes_by_asset, warning
from service.datasets.holdings.headings import SIZES, asset_column
from service.datasets.holdings.lines import Line, Table

# A bond fund has thousands of rows that are left out.
_MOST_NAMED = 200
_TOTAL_TOLERANCE = 0.005


def listed(lines: Sequence[Line], most: int = _MOST_NAMED) -> str:
    """The rows with their sizes, the largest first."""
    by_size = sorted(lines, key=lambda line: -abs(line.notional or line.value or line.weight or 0))
    return name_some([line.describe() for line in by_size], most)


def left_out(omitted: Sequence[Line], reason: str, lines: Sequence[Line]) -> Note:
    """Names the omitted rows, and their share of the gross value or weight of all the lines."""
    gross, part = (sum(abs(line.value or 0) for line in some) for some in (lines, omitted))
    if not gross or len({line.value_currency or line.currency for line in lines} - {None}) > 1:
        gross, part = (sum(abs(line.weight or 0) for line in some) for some in (lines, omitted))
    share = f" They make up {part / gross:.2%} of the file's value." if part else ""
    return warning("rows_left_out", f"These rows were left out: {listed(omitted)}.{share} The reason is that {reason}")


def columns_read(table: Table) -> Note:
    """Which columns gave the assets and their sizes."""
    asset = table.grid.cell(table.header, asset_column(table.columns) or 0)
    sizes = ", or else ".join(f"{table.heading(s)[:60]!r} ({s.name.lower()})" for s in SIZES if s in table.columns)
    return info("holdings_columns", f"Assets were read from the column {asset[:60]!r}, and their sizes from {sizes}.")


def total_notes(totals: Sequence[Line], lines: Sequence[Line]) -> list[Note]:
    """Rows of totals are no positions, but they show whether the other rows are complete."""
    if not totals:
        return []
    notes = [info("total_rows", f"These rows are totals, and not positions: {listed(totals)}.")]
    stated = [total.value for total in totals if total.value is not None]
    found = sum(line.value or 0 for line in lines)
    comparable = stated and len({line.value_currency or line.currency for line in lines} - {None}) <= 1
    if comparable and not any(isclose(found, total, rel_tol=_TOTAL_TOLERANCE) for total in (*stated, sum(stated))):
        message = (
            f"The values of the rows add up to {found:,.2f}, which matches no total in the file. "
            "Check that it is complete, and that no subtotal was taken for a position."
        )
        notes.append(warning("total_differs", message))
    return notes


def repeat_notes(held: Sequence[Line]) -> list[Note]:
    """A ticker may repeat for lots and accounts. It may also stand for two companies, or two days' holdings."""
    by_asset: dict[str, list[Line]] = {}
    for line in held:
        by_asset.setdefault(line.asset, []).append(line)
    repeated = {asset: lines for asset, lines in by_asset.items() if len(lines) > 1}
    notes = []
    if repeated:
        message = f"Each row is a position of its own, so these repeated tickers add up: {name_some(list(repeated))}."
        notes.append(info("repeated_tickers", message, repeated))
    if shared := [
        asset
        for asset, lines in repeated.items()
        if len({(line.name.lower(), line.listing_currency or line.currency) for line in lines}) > 1
    ]:
        message = (
            f"{name_some(shared)}: the ticker has several names or currencies, but all its rows follow one price. "
            "If they are different securities, give each a ticker of its own."
        )
        notes.append(warning("shared_ticker", message, shared))
    if dated := [asset for asset, lines in repeated.items() if len({line.date for line in lines}) > 1]:
        message = (
            f"{name_some(dated)}: rows of several dates were added up. "
            "If they are holdings on different days and not lots, keep the rows of one day."
        )
        notes.append(warning("several_dates", message, dated))
    return notes


def listing_notes(held: Sequence[Line], currency: str | None) -> list[Note]:
    """A price without a declared currency counts as the portfolio's, which is wrong for a foreign listing."""
    message = (
        "listed in {0}, but the portfolio is in {1}. Declare the currency of their prices in the dataset's factors, "
        "or they will count as {1}."
    )
    listings = dict.fromkeys(
        (line.asset, line.listing_currency or line.currency or line.value_currency) for line in held
    )
    notes = {
        code: warning("foreign_listing", message.format(code, currency)) for code in {code for _, code in listings}
    }
    return notes_by_asset((asset, notes[code]) for asset, code in listings if code not in (None, currency))

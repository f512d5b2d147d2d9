"""Tables of what a portfolio holds, and of where its risk lies."""

from collections.abc import Mapping, Sequence

from api.reports.toolkit.blocks import Cell, Table
from api.reports.toolkit.formats import Unit, amount, count, short

MOST_POSITIONS = 15
_MOST_BOOKS = 60


def holdings_table(title: str, exposures: Mapping[str, float], unit: Unit) -> Table:
    held = sorted((asset for asset in exposures if exposures[asset]), key=lambda asset: -abs(exposures[asset]))
    largest = max(map(abs, exposures.values()))
    rows: list[list[Cell | str]] = [
        [short(asset), Cell(amount(exposures[asset], unit), bar=exposures[asset] / largest)]
        for asset in held[:MOST_POSITIONS]
    ]
    if rest := held[MOST_POSITIONS:]:
        rows.append([count(len(rest), "other"), amount(sum(exposures[asset] for asset in rest), unit)])
    rows.append(["Net", amount(round(sum(exposures.values()), 12), unit)])
    if min(exposures.values()) < 0:
        rows.append(["Gross", amount(sum(map(abs, exposures.values())), unit)])
    return Table(title, ["Asset", "Weight" if unit == "fraction" else "Exposure"], rows)


def book_tree(
    title: str,
    portfolio: str,
    columns: Sequence[str],
    cells: Mapping[str | None, Sequence[Cell | str]],
    caption: str,
) -> Table:
    """`cells` is by path, and None is the whole portfolio. A large tree loses its deepest levels."""
    paths = sorted(path.split("/") for path in cells if path is not None)
    depth = max(map(len, paths), default=1)
    while depth > 1 and sum(len(path) <= depth for path in paths) > _MOST_BOOKS:
        depth -= 1
    shown = [path for path in paths if len(path) <= depth][:_MOST_BOOKS]
    if len(shown) < len(paths):
        caption += f" This shows {len(shown)} of the {len(paths):,} books."
    rows = [[Cell(short(path[-1]), depth=len(path)), *cells["/".join(path)]] for path in shown]
    return Table(title, ["Book", *columns], [[short(portfolio), *cells[None]], *rows], caption)

"""A portfolio's sub-books as a tree."""

from collections.abc import Mapping, Sequence

from api.reports.toolkit.blocks import Cell, Table
from api.reports.toolkit.formats import short

_MOST_BOOKS = 60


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

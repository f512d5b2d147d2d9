"""A portfolio's risk by position and by sub-book: each part alone, and its share of the whole."""

from collections.abc import Sequence

from models.arrays import Array
from models.assessment.kept_losses import KeptBook, leaf_books
from models.assessment.result import BookFigures, Contribution
from models.errors import ModelError
from models.progress import Progress
from models.risk.book import Book
from models.risk.loss import Forecast, Loss
from models.risk.scenarios import ScenarioLoss

_Figures = tuple[float | None, float | None]
"""VaR and ES."""


def sub_books(book: Book) -> dict[str, list[int]]:
    """The positions at or below every path and each of its parents. A parent comes just before its children."""
    leaves = leaf_books(book)
    found: dict[str, list[int]] = {}
    for names in sorted(path.split("/") for path in leaves):
        own = leaves["/".join(names)].tolist()
        for depth in range(len(names)):
            found.setdefault("/".join(names[: depth + 1]), []).extend(own)
    return found


def position_contributions(
    forecast: Forecast, loss: Loss, book: Book, levels: Sequence[float], progress: Progress
) -> list[dict[str, Contribution]]:
    """For each level, by position."""
    alone = []
    for position in range(len(book.ids)):
        part = book.select([position])
        if len(part.factors_held):
            progress(position / len(book.ids))
            alone.append(_alone(forecast, part, levels)[1])
        else:
            alone.append([(0.0, 0.0)] * len(levels))
    found = []
    for k, level in enumerate(levels):
        var, es = loss.contributions(level)
        found.append(
            {
                name: Contribution(
                    var=var[position] + 0.0,
                    es=None if es is None else es[position] + 0.0,
                    standalone_var=own[k][0],
                    standalone_es=own[k][1],
                )
                for position, (name, own) in enumerate(zip(book.ids, alone, strict=True))
            }
        )
    return found


def book_figures(
    forecast: Forecast, loss: Loss, book: Book, levels: Sequence[float], progress: Progress
) -> list[list[BookFigures]]:
    """For each level, by sub-book. Only a book of positions has any."""
    found: list[list[BookFigures]] = [[] for _ in levels]
    if not isinstance(book, KeptBook):
        return found
    shares = _Shares(loss, levels)
    for path, positions in sub_books(book).items():
        progress(0)
        part, alone = _alone(forecast, book.sub_book(path, positions), levels)
        for rows, (var, es), share in zip(found, alone, shares.of(part, positions), strict=True):
            rows.append(BookFigures(book=path, var=var, es=es, contribution_var=share[0], contribution_es=share[1]))
    return found


class _Shares:
    """The contributions of groups of positions, which are the sums of their members'.

    Where there are scenarios, a group's own losses give the same sums without a second valuation of its positions.
    """

    def __init__(self, loss: Loss, levels: Sequence[float]) -> None:
        self._weights = [loss.allocation_weights(each) for each in levels] if isinstance(loss, ScenarioLoss) else []
        self._by_position = [] if self._weights else [loss.contributions(each) for each in levels]

    def of(self, part: Loss | None, positions: list[int]) -> list[tuple[float, float | None]]:
        """At each level, for the group that holds these positions and has the loss `part`."""
        if self._weights:
            assert isinstance(part, ScenarioLoss)
            return [tuple(part.losses[worst] @ weights + 0.0) for worst, weights in self._weights]
        return [(_sum(var, positions), None if es is None else _sum(es, positions)) for var, es in self._by_position]


def _sum(parts: Array, positions: list[int]) -> float:
    return float(parts[positions].sum()) + 0.0


def _alone(forecast: Forecast, part: Book, levels: Sequence[float]) -> tuple[Loss | None, list[_Figures]]:
    """The loss of a part of a book, and its figures at each level. All None if the method cannot fit it."""
    try:
        loss = forecast.revalue(part)
        return loss, [(each.var + 0.0, each.es) for each in loss.measures(levels)]
    except ModelError:
        return None, [(None, None)] * len(levels)

"""A portfolio's risk by position, sub-book and group: each part alone, and its share of the whole."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from models.arrays import Array, Integers
from models.assessment.kept_losses import KeptBook, leaf_books
from models.assessment.result import BookFigures, Contribution, GroupFigures
from models.data.sample import Sample
from models.errors import ModelError
from models.progress import Progress
from models.risk.book import Book, BookView
from models.risk.loss import Forecast, Loss
from models.risk.scenarios import ScenarioLoss

_Figures = tuple[float | None, float | None]
"""VaR and ES."""
_Share = tuple[float, float | None]
"""A contribution to VaR and to ES."""
_Group = tuple[str, Sequence[_Figures], Sequence[_Share]]
"""A group's name, and at each level its figures alone and its share."""

_OTHER, _INTERACTION = "other", "interaction"


def sub_books(book: Book) -> dict[str, list[int]]:
    """The positions at or below every path and each of its parents. A parent comes just before its children."""
    leaves = leaf_books(book)
    found: dict[str, list[int]] = {}
    for names in sorted(path.split("/") for path in leaves):
        own = leaves["/".join(names)].tolist()
        for depth in range(len(names)):
            found.setdefault("/".join(names[: depth + 1]), []).extend(own)
    return found


def risk_classes(book: Book, sample: Sample) -> dict[str, Book]:
    """For each type of factor that the book depends on, the book with only those factors moving."""
    types = np.array([sample.factor(row).type for row in book.factors_held])
    return {name: book.restricted_to(book.factors_held[types == name]) for name in sorted(set(types.tolist()))}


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


def group_figures(
    forecast: Forecast,
    loss: Loss,
    book: Book,
    sample: Sample,
    group_by: Sequence[str],
    levels: Sequence[float],
    progress: Progress,
) -> list[list[GroupFigures]]:
    """For each level, the groups of each entry of `group_by`: a tag, `currency` or `risk_class`."""
    found: list[list[GroupFigures]] = [[] for _ in levels]
    for by in group_by:
        if by == "risk_class":
            groups = _by_class(forecast, book, sample, levels)
        else:
            groups = _by_label(forecast, loss, book, by, levels)
        for name, alone, shares in groups:
            progress(0)
            for rows, (var, es), share in zip(found, alone, shares, strict=True):
                rows.append(
                    GroupFigures(by=by, group=name, var=var, es=es, contribution_var=share[0], contribution_es=share[1])
                )
    return found


def _by_label(forecast: Forecast, loss: Loss, book: Book, by: str, levels: Sequence[float]) -> Iterator[_Group]:
    """The positions with each value of a tag, or in each currency. A book without positions has one for each factor."""
    labels = book.currencies if by == "currency" else [tags.get(by) for tags in book.tags]
    members: dict[str, list[int]] = {}
    for position in range(len(labels)) if book.paths else book.factors_held.tolist():
        members.setdefault(labels[position] or _OTHER, []).append(position)
    shares = _Shares(loss, levels)
    for name, positions in sorted(members.items()):
        part, alone = _alone(forecast, book.select(positions), levels)
        yield name, alone, shares.of(part, positions)


def _by_class(forecast: Forecast, book: Book, sample: Sample, levels: Sequence[float]) -> Iterator[_Group]:
    """The book with only each type of factor moving, and last what that leaves of its loss."""
    parts = risk_classes(book, sample)
    split = forecast.revalue(_ByClass(book, parts))
    contributions = [split.contributions(level) for level in levels]
    for place, name in enumerate([*parts, _INTERACTION]):
        alone = _alone(forecast, parts[name], levels)[1] if name in parts else [(None, None)] * len(levels)
        yield name, alone, _summed(contributions, [place])


class _ByClass(BookView):
    """A book's loss split for Euler's allocation: its positions are the `parts` of that loss, and the rest of it."""

    def __init__(self, book: Book, parts: Mapping[str, Book]) -> None:
        super().__init__(book)
        self._parts = parts

    @property
    def ids(self) -> list[str]:  # type: ignore[override]
        return [*self._parts, _INTERACTION]

    @property
    def position_exposures(self) -> sparse.csr_array:
        return sparse.csr_array(np.array([*(part.exposures for part in self._parts.values()), 0 * self.exposures]))

    @property
    def time_losses(self) -> Array:
        return np.append(np.zeros(len(self._parts)), self._book.time_losses.sum())

    def losses(self, moves: Array) -> Array:
        return self._book.losses(moves)

    def position_losses(self, moves: Array, positions: Integers) -> Array:
        parts = [part.losses(moves) for part in self._parts.values()]
        return np.array([*parts, self.losses(moves) - sum(parts)])[positions]


class _Shares:
    """The contributions of groups of positions, which are the sums of their members'.

    Where there are scenarios, a group's own losses give the same sums without a second valuation of its positions.
    """

    def __init__(self, loss: Loss, levels: Sequence[float]) -> None:
        self._loss, self._levels = loss, levels
        self._weights = [loss.allocation_weights(each) for each in levels] if isinstance(loss, ScenarioLoss) else []

    @cached_property
    def _by_position(self) -> list[tuple[Array, Array | None]]:
        return [self._loss.contributions(each) for each in self._levels]

    def of(self, part: Loss | None, positions: list[int]) -> list[_Share]:
        """At each level, for the group that holds these positions and has the loss `part`."""
        if isinstance(part, ScenarioLoss) and part.shares_scenarios(self._loss):
            return [tuple(part.losses[worst] @ weights + 0.0) for worst, weights in self._weights]
        return _summed(self._by_position, positions)


def _summed(contributions: Sequence[tuple[Array, Array | None]], positions: list[int]) -> list[_Share]:
    return [
        (float(var[positions].sum()) + 0.0, None if es is None else float(es[positions].sum()) + 0.0)
        for var, es in contributions
    ]


def _alone(forecast: Forecast, part: Book, levels: Sequence[float]) -> tuple[Loss | None, list[_Figures]]:
    """The loss of a part of a book, and its figures at each level. All None if the method cannot fit it."""
    try:
        loss = forecast.revalue(part)
        return loss, [(each.var + 0.0, each.es) for each in loss.measures(levels)]
    except ModelError:
        return None, [(None, None)] * len(levels)

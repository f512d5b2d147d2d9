"""Which positions, books, tags and classes of risk drive a portfolio's VaR, and which caused the day's loss."""

from collections import defaultdict

from api.reports.toolkit.blocks import Block, Cell, Table, Text
from api.reports.toolkit.formats import Unit, amount, short
from api.reports.toolkit.holdings import (
    MOST_NAMED,
    coverage_blocks,
    group_tables,
    parts_table,
    position_labels,
    position_parts,
)
from models.assessment.result import GroupFigures
from models.risk.book import DEFAULT_BOOK
from service.monitors.breakdown import Breakdown, tags_of

_BOOK = "book"


def driver_blocks(breakdown: Breakdown, unit: Unit) -> list[Block | None]:
    """Coverage, the largest contributions and losses, and then both by each kind of group."""
    blocks = [_why_not(breakdown), _largest_losses(breakdown, unit)]
    if breakdown.risk is None or breakdown.held is None:
        return blocks
    row = breakdown.risk.results[0]
    if parts := position_parts(row):
        caption = "The parts add up to the portfolio's VaR and ES, and a negative part is a hedge."
        labels = position_labels(breakdown.held)
        blocks[0] = parts_table("Largest contributions", "position", parts, row.var, unit, labels, {}, caption)
    books = [
        GroupFigures(by=_BOOK, group=each.book, **each.model_dump(exclude={"book"}))
        for each in row.books
        if "/" not in each.book
    ]
    groups = group_tables([*(books if books[1:] else ()), *row.groups], row.var, unit, _losses_by_group(breakdown))
    return [*coverage_blocks(breakdown.risk.portfolios[0]), *blocks, *groups]


def _why_not(breakdown: Breakdown) -> Block | None:
    if (failure := breakdown.failure) is None:
        return None
    cause = "That takes too long for a page, but a stored forecast of the day can do it."
    return Text(f"VaR is not split among the positions. {cause if failure.code == 'too_heavy' else failure.detail}")


def _largest_losses(breakdown: Breakdown, unit: Unit) -> Table | None:
    if (found := breakdown.losses) is None or breakdown.held_before is None:
        return None
    labels, largest = position_labels(breakdown.held_before), max(map(abs, found.positions.values()), default=0)
    rows = [
        [Cell(short(id), labels.get(id, "")), Cell(amount(loss, unit), bar=loss / largest)]
        for id, loss in sorted(found.positions.items(), key=lambda item: -item[1])
        if loss
    ]
    caption = f"The previous close's positions lost {amount(found.loss, unit)} in all. Gains are negative."
    return Table("Largest losses on the day", ["Position", "Loss"], rows, caption, most=MOST_NAMED) if rows else None


def _losses_by_group(breakdown: Breakdown) -> dict[str, dict[str, float]]:
    if not (breakdown.losses and breakdown.held and breakdown.held_before):
        return {}
    tags, found = tags_of(breakdown.held), defaultdict[str, dict[str, float]](lambda: defaultdict(float))
    for position in breakdown.held_before.positions or ():
        groups = {tag: (position.tags or {}).get(tag) for tag in tags} | {_BOOK: position.book.partition("/")[0]}
        for by, group in groups.items():
            found[by][group or DEFAULT_BOOK] += breakdown.losses.positions.get(str(position.id), 0.0)
    return {**found, "risk_class": {name: loss for name, loss in breakdown.losses.risk_classes.items() if loss}}

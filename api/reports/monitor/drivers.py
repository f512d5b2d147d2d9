"""Which positions, books, tags and classes of risk drive a portfolio's VaR, and which caused the day's loss."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

from api.reports.toolkit.blocks import Block, Cell, Table, Text
from api.reports.toolkit.formats import amount, figure, share, short
from api.reports.toolkit.holdings import coverage_blocks, group_tables, position_labels, split_table
from models.assessment.result import RiskFigures
from models.portfolios.instruments.interface import Instrument
from models.risk.book import DEFAULT_BOOK
from service.monitor_reports import MonitorRecord
from service.monitors.breakdown import Breakdown

_MOST_NAMED = 10


def driver_blocks(record: MonitorRecord) -> list[Block | None]:
    """Coverage, the largest contributions and losses, and then both by each kind of group."""
    breakdown, unit = record.breakdown, record.unit
    if breakdown.risk is None:
        return [Text(_why_not(breakdown)) if breakdown.failure else None, _largest_losses(record)]
    row, losses = breakdown.risk.results[0], _losses_by_group(breakdown)
    books = {
        each.book: (each.contribution_var, each.contribution_es, each.var) for each in row.books if "/" not in each.book
    }
    return [
        *coverage_blocks(breakdown.risk.portfolios[0]),
        _largest_contributions(record, row),
        _largest_losses(record),
        split_table("book", books, row.var, unit, _losses_by_book(breakdown)) if len(books) > 1 else None,
        *group_tables(row, unit, losses),
    ]


def _why_not(breakdown: Breakdown) -> str:
    if breakdown.failure and breakdown.failure.code != "too_heavy":
        return f"VaR could not be split among the positions. {breakdown.failure.detail}"
    return "Splitting this VaR among the positions takes too long for a page. A stored forecast of the day can do it."


def _largest_contributions(record: MonitorRecord, row: RiskFigures) -> Table | None:
    parts = {id: part for id, part in (row.contributions or {}).items() if part.var or part.standalone_var}
    labels = position_labels(record.breakdown.held) if record.breakdown.held else {}
    largest = max((abs(part.var) for part in parts.values()), default=0) or 1.0
    rows: list[list[Cell | str]] = [
        [
            Cell(short(id), labels.get(id, "")),
            Cell(share(part.var, row.var), bar=part.var / largest),
            *(figure(each, record.unit) for each in (part.var, part.es, part.standalone_var)),
        ]
        for id, part in sorted(parts.items(), key=lambda item: -abs(item[1].var))
    ]
    columns = ["Position", "Share of VaR", "Part of VaR", "Part of ES", "VaR alone"]
    caption = "The parts add up to the portfolio's VaR and ES, and a negative part is a hedge."
    return Table("Largest contributions", columns, rows, caption, most=_MOST_NAMED) if rows else None


def _largest_losses(record: MonitorRecord) -> Table | None:
    if (found := record.breakdown.losses) is None:
        return None
    labels = position_labels(record.breakdown.held_before) if record.breakdown.held_before else {}
    largest = max(map(abs, found.positions.values()), default=0)
    rows = [
        [Cell(short(id), labels.get(id, "")), Cell(amount(loss, record.unit), bar=loss / largest)]
        for id, loss in sorted(found.positions.items(), key=lambda item: -item[1])
        if loss
    ]
    caption = f"The previous close's positions lost {amount(found.loss, record.unit)} in all. Gains are negative."
    return Table("Largest losses on the day", ["Position", "Loss"], rows, caption, most=_MOST_NAMED) if rows else None


def _losses_by_book(breakdown: Breakdown) -> dict[str, float] | None:
    return _summed(breakdown, lambda position: (position.book or DEFAULT_BOOK).partition("/")[0])


def _losses_by_group(breakdown: Breakdown) -> dict[str, dict[str, float]]:
    if breakdown.losses is None or breakdown.risk is None:
        return {}
    tags = {each.by for each in breakdown.risk.results[0].groups}
    by_tag = {tag: _summed(breakdown, partial(_tag_of, tag)) or {} for tag in tags}
    return by_tag | {"risk_class": {name: loss for name, loss in breakdown.losses.risk_classes.items() if loss}}


def _tag_of(tag: str, position: Instrument) -> str:
    return (position.tags or {}).get(tag, DEFAULT_BOOK)


def _summed(breakdown: Breakdown, group_of: Callable[[Instrument], str]) -> dict[str, float] | None:
    if breakdown.losses is None or breakdown.held_before is None:
        return None
    groups = {each.id: group_of(each) for each in breakdown.held_before.positions or ()}
    sums = defaultdict[str, float](float)
    for id, loss in breakdown.losses.positions.items():
        sums[groups.get(id, DEFAULT_BOOK)] += loss
    return sums

"""Where the risk of a book of positions lies: its sub-books, and its largest risks and hedges."""

from collections.abc import Mapping, Sequence

from api.reports.toolkit.blocks import Block, Cell, Section, Table, Text
from api.reports.toolkit.formats import amount, count, in_currency, level, share, short
from api.reports.toolkit.holdings import MOST_POSITIONS, book_tree
from models.assessment.result import Contribution, Holdings, PositionValue, RiskFigures

_MOST_NAMED = 10


def position_sections(row: RiskFigures, holdings: Holdings, positions: Mapping[str, PositionValue]) -> list[Section]:
    if row.contributions:
        largest = Section("Largest risks and hedges", _risks_and_hedges(row, row.contributions, positions))
    else:
        advice = Text("Ask for contributions to see the largest risks and hedges.", small=True)
        largest = Section("Largest positions", [_by_value(positions), advice])
    return [Section("The book", [_tree(row, holdings, positions)]), largest]


def _tree(row: RiskFigures, holdings: Holdings, positions: Mapping[str, PositionValue]) -> Table:
    def money(*figures: float | None) -> list[Cell | str]:
        return [amount(figure, "money") for figure in figures]

    values: dict[str, float] = {}
    for position in positions.values():
        parts = position.book.split("/")
        for path in ("/".join(parts[: depth + 1]) for depth in range(len(parts))):
            values[path] = values.get(path, 0.0) + position.value
    cells: dict[str | None, list[Cell | str]] = {
        None: [*money(holdings.value, row.var, row.es, row.var, row.es), "100%"]
    }
    for each in row.books:
        figures = money(values[each.book], each.var, each.es, each.contribution_var, each.contribution_es)
        cells[each.book] = [*figures, share(each.contribution_var, row.var)]
    columns = ["Value", "VaR alone", "ES alone", "Part of VaR", "Part of ES", "Share of VaR"]
    caption = (
        "“Alone” is the book by itself. The parts of the books at one level add up to the portfolio's VaR and ES, "
        "and a negative part is a hedge."
    )
    return book_tree(
        f"At {level(row.confidence)}{in_currency(holdings.currency)}", holdings.name, columns, cells, caption
    )


def _risks_and_hedges(
    row: RiskFigures, parts: Mapping[str, Contribution], positions: Mapping[str, PositionValue]
) -> list[Block]:
    ordered = sorted(parts, key=lambda id: -abs(parts[id].var))
    largest = abs(parts[ordered[0]].var) or 1.0

    def table(title: str, ids: Sequence[str], caption: str) -> Table:
        rows: list[list[Cell | str]] = [
            [
                Cell(short(id), short(positions[id].book)),
                Cell(share(parts[id].var, row.var), bar=parts[id].var / largest),
                *(
                    amount(x, "money")
                    for x in (parts[id].var, parts[id].es, parts[id].standalone_var, positions[id].value)
                ),
            ]
            for id in ids[:_MOST_NAMED]
        ]
        columns = ["Position", "Share of VaR", "Part of VaR", "Part of ES", "VaR alone", "Value"]
        more = f" These are the largest of {len(ids):,}." if len(ids) > _MOST_NAMED else ""
        return Table(title, columns, rows, caption + more)

    risks, hedges = [id for id in ordered if parts[id].var > 0], [id for id in ordered if parts[id].var < 0]
    return [
        *([table("Risks", risks, "These positions lose when the portfolio does.")] if risks else []),
        table("Hedges", hedges, "These positions gain when the portfolio loses.")
        if hedges
        else Text("No position gains when the portfolio loses."),
    ]


def _by_value(positions: Mapping[str, PositionValue]) -> Table:
    ordered = sorted(positions, key=lambda id: -abs(positions[id].value))
    rows: list[list[Cell | str]] = [
        [Cell(short(id), short(positions[id].book)), amount(positions[id].value, "money")]
        for id in ordered[:MOST_POSITIONS]
    ]
    if rest := ordered[MOST_POSITIONS:]:
        rows.append([count(len(rest), "other"), amount(sum(positions[id].value for id in rest), "money")])
    return Table("", ["Position", "Value"], rows, "A future or a sensitivity is worth 0 today, whatever its risk.")

"""Where the risk of a book of positions lies: its sub-books, largest risks and hedges, and rates."""

from collections.abc import Mapping

from api.reports.toolkit.blocks import Block, Cell, Section, Table, Text
from api.reports.toolkit.formats import amount, count, figure, in_currency, level, share, short
from api.reports.toolkit.holdings import MOST_POSITIONS, book_tree, parts_table, position_labels, position_parts
from models.assessment.result import Holdings, PositionValue, RiskFigures
from models.portfolios.spec import PortfolioSpec


def position_sections(
    row: RiskFigures, holdings: Holdings, positions: Mapping[str, PositionValue], spec: PortfolioSpec | None = None
) -> list[Section]:
    labels = {id: short(each.book) for id, each in positions.items()} | (position_labels(spec) if spec else {})
    if row.contributions:
        largest = Section("Largest risks and hedges", _risks_and_hedges(row, positions, labels))
    else:
        advice = Text("Ask for contributions to see the largest risks and hedges.", small=True)
        largest = Section("Largest positions", [_by_value(positions, labels), advice])
    return [Section("The book", [_tree(row, holdings, positions)]), largest]


def sensitivity_table(holdings: Holdings) -> Table | None:
    """The dv01 of each rate and the cs01 of each spread, if any is held."""
    kinds = {name: own for name, own in (("DV01", holdings.dv01), ("CS01", holdings.cs01)) if own}
    rows = [["Total", *(amount(sum(own.values()), holdings.unit) for own in kinds.values())]]
    gains = holdings.dv01 | holdings.cs01
    for factor in sorted(gains, key=lambda name: -abs(gains[name])):
        rows.append([short(factor), *(figure(own.get(factor), holdings.unit) for own in kinds.values())])
    caption = "The gain when a rate (DV01) or a credit spread (CS01) falls by one basis point. The largest first."
    return Table("", ["Factor", *kinds], rows, caption, most=MOST_POSITIONS + 1) if kinds else None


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
    row: RiskFigures, positions: Mapping[str, PositionValue], labels: Mapping[str, str]
) -> list[Block]:
    parts, values = position_parts(row), {"Value": {id: each.value for id, each in positions.items()}}

    def table(title: str, sign: int, verb: str) -> Block:
        if own := {id: part for id, part in parts.items() if sign * part.var > 0}:
            caption = f"These positions {verb} when the portfolio loses."
            return parts_table(title, "position", own, row.var, "money", labels, values, caption)
        return Text(f"No position {verb}s when the portfolio loses.")

    return [table("Risks", 1, "lose"), table("Hedges", -1, "gain")]


def _by_value(positions: Mapping[str, PositionValue], labels: Mapping[str, str]) -> Table:
    ordered = sorted(positions, key=lambda id: -abs(positions[id].value))
    rows: list[list[Cell | str]] = [
        [Cell(short(id), labels[id]), amount(positions[id].value, "money")] for id in ordered[:MOST_POSITIONS]
    ]
    if rest := ordered[MOST_POSITIONS:]:
        rows.append([count(len(rest), "other"), amount(sum(positions[id].value for id in rest), "money")])
    return Table("", ["Position", "Value"], rows, "A future or a sensitivity is worth 0 today, whatever its risk.")

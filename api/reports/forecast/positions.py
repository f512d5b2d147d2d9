"""Where the risk of a book of positions lies: its sub-books, types, largest risks and hedges, and rates."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from api.reports.toolkit.blocks import Block, Cell, Section, Table, Text
from api.reports.toolkit.formats import amount, count, figure, in_currency, level, sentence, share, short
from api.reports.toolkit.holdings import MOST_POSITIONS, book_tree, position_labels
from models.assessment.result import Contribution, Holdings, PositionValue, RiskFigures
from models.portfolios.spec import PortfolioSpec

_MOST_NAMED = 10


def position_sections(
    row: RiskFigures, holdings: Holdings, positions: Mapping[str, PositionValue], spec: PortfolioSpec | None = None
) -> list[Section]:
    labels = {id: short(each.book) for id, each in positions.items()} | (position_labels(spec) if spec else {})
    if row.contributions:
        largest = Section("Largest risks and hedges", _risks_and_hedges(row, row.contributions, positions, labels))
    else:
        advice = Text("Ask for contributions to see the largest risks and hedges.", small=True)
        largest = Section("Largest positions", [_by_value(positions, labels), advice])
    types = _by_type(row, positions, spec) if spec else []
    return [Section("The book", [_tree(row, holdings, positions), *types]), largest]


def _by_type(row: RiskFigures, positions: Mapping[str, PositionValue], spec: PortfolioSpec) -> list[Block]:
    ids, parts = defaultdict(list), row.contributions or {}
    for each in spec.positions or ():
        if each.id in positions:
            ids[sentence(each.type.replace("_", " "))].append(each.id)
    rows = [
        [
            name,
            f"{len(own):,}",
            amount(sum(positions[id].value for id in own), "money"),
            *([amount(sum(parts[id].var for id in own), "money")] if parts else []),
        ]
        for name, own in sorted(ids.items())
    ]
    columns = ["Type", "Positions", "Value", *(["Part of VaR"] if parts else [])]
    return [Table("By type of position", columns, rows)] if len(rows) > 1 else []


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
    row: RiskFigures,
    parts: Mapping[str, Contribution],
    positions: Mapping[str, PositionValue],
    labels: Mapping[str, str],
) -> list[Block]:
    ordered = sorted(parts, key=lambda id: -abs(parts[id].var))
    largest = abs(parts[ordered[0]].var) or 1.0

    def table(title: str, ids: Sequence[str], caption: str) -> Table:
        rows: list[list[Cell | str]] = [
            [
                Cell(short(id), labels[id]),
                Cell(share(parts[id].var, row.var), bar=parts[id].var / largest),
                *(
                    amount(x, "money")
                    for x in (parts[id].var, parts[id].es, parts[id].standalone_var, positions[id].value)
                ),
            ]
            for id in ids
        ]
        columns = ["Position", "Share of VaR", "Part of VaR", "Part of ES", "VaR alone", "Value"]
        return Table(title, columns, rows, f"{caption} The largest first.", most=_MOST_NAMED)

    risks, hedges = [id for id in ordered if parts[id].var > 0], [id for id in ordered if parts[id].var < 0]
    return [
        *([table("Risks", risks, "These positions lose when the portfolio does.")] if risks else []),
        table("Hedges", hedges, "These positions gain when the portfolio loses.")
        if hedges
        else Text("No position gains when the portfolio loses."),
    ]


def _by_value(positions: Mapping[str, PositionValue], labels: Mapping[str, str]) -> Table:
    ordered = sorted(positions, key=lambda id: -abs(positions[id].value))
    rows: list[list[Cell | str]] = [
        [Cell(short(id), labels[id]), amount(positions[id].value, "money")] for id in ordered[:MOST_POSITIONS]
    ]
    if rest := ordered[MOST_POSITIONS:]:
        rows.append([count(len(rest), "other"), amount(sum(positions[id].value for id in rest), "money")])
    return Table("", ["Position", "Value"], rows, "A future or a sensitivity is worth 0 today, whatever its risk.")

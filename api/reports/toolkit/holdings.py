"""Tables of what a portfolio holds, and of where its risk lies."""

from collections.abc import Mapping, Sequence

from api.reports.toolkit.blocks import Block, Cell, Table, Text
from api.reports.toolkit.formats import Unit, amount, count, figure, percent, sentence, share, short
from models.assessment.result import Holdings, RiskFigures
from models.portfolios.spec import PortfolioSpec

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


def position_labels(portfolio: PortfolioSpec) -> dict[str, str]:
    """For each position's id, its type and book."""
    return {
        str(each.id): " · ".join(filter(None, [each.type.replace("_", " "), each.book and short(each.book)]))
        for each in portfolio.positions or ()
    }


def group_tables(row: RiskFigures, unit: Unit, losses: Mapping[str, Mapping[str, float]] | None = None) -> list[Block]:
    """One for each way in which the risk is split. `losses` adds those of the day, by the same ways and groups."""
    tables: list[Block] = []
    for by in dict.fromkeys(each.by for each in row.groups):
        parts = {
            each.group: (each.contribution_var, each.contribution_es, each.var) for each in row.groups if each.by == by
        }
        tables.append(split_table(by, parts, row.var, unit, (losses or {}).get(by)))
    return tables


def split_table(
    by: str,
    parts: Mapping[str, tuple[float, float | None, float | None]],
    var: float,
    unit: Unit,
    losses: Mapping[str, float] | None,
) -> Table:
    """`parts` has each group's part of VaR, its part of ES, and its VaR alone."""
    noun = "risk class" if by == "risk_class" else short(by)
    largest = max(abs(part) for part, *_ in parts.values()) or 1.0
    rows: list[list[Cell | str]] = []
    for group in sorted({**parts, **(losses or {})}, key=lambda name: -abs(parts[name][0]) if name in parts else 0):
        part, *others = parts.get(group, (0.0, None, None))
        figures = [part, *others, *([] if losses is None else [losses.get(group)])]
        rows.append(
            [short(group), Cell(share(part, var), bar=part / largest), *(figure(each, unit) for each in figures)]
        )
    columns = [sentence(noun), "Share of VaR", "Part of VaR", "Part of ES", "VaR alone"]
    caption = "“Interaction” is what the classes do only by moving together." if "interaction" in parts else ""
    return Table(
        f"By {noun}", columns + ([] if losses is None else ["Loss on the day"]), rows, caption, most=MOST_POSITIONS
    )


def coverage_blocks(holdings: Holdings) -> list[Block]:
    """How much of the portfolio the figures cover, and what they leave out."""
    if not holdings.unmodelled:
        return [Text("Coverage is 100%: every position is modelled.")] if holdings.coverage else []
    told = f"Coverage is {coverage_percent(holdings)} of the gross value, with derivatives at their notional."
    if holdings.coverage is None:
        told = "Coverage is not known, since the size of a position that is left out is not."
    rows = [
        [short(each.id), figure(each.value, holdings.unit), sentence(each.reason)]
        for each in sorted(holdings.unmodelled, key=lambda each: -abs(each.value or 0))
    ]
    table = Table("Not modelled", ["Position", "Value", "Reason"], rows, prose=[2], most=MOST_POSITIONS)
    return [Text(f"{told} No figure here includes what this table lists."), table]


def coverage_percent(holdings: Holdings) -> str:
    """Never rounded up to 100% while something is left out."""
    return "not known" if holdings.coverage is None else percent(min(holdings.coverage, 0.999))


def fund_cards(row: RiskFigures, holdings: Holdings) -> list[tuple[str, Cell]]:
    """Those of NAV, leverage, the benchmark and coverage that say something of this portfolio."""
    cards = []
    if holdings.nav and holdings.unit == "money":
        cards.append(("NAV", Cell(amount(holdings.nav, "money"), f"VaR is {percent(row.var_share)} of it")))
    if holdings.leverage:
        cards.append(("Leverage", Cell(percent(holdings.leverage), "derivatives' notionals over NAV")))
    if row.benchmark and row.benchmark.ratio is not None:
        error = f"tracking error {percent(row.benchmark.tracking_error)}"
        cards.append(("VaR / benchmark's", Cell(f"{row.benchmark.ratio:z.2f}×", error)))
    if holdings.unmodelled:
        left_out = f"{count(len(holdings.unmodelled), 'position')} left out"
        cards.append(("Coverage", Cell(coverage_percent(holdings), left_out, "yellow")))
    return cards

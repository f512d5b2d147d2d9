"""Tables of what a portfolio holds, and of where its risk lies."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from api.reports.toolkit.blocks import Block, Cell, Table, Text
from api.reports.toolkit.formats import Unit, amount, count, figure, percent, sentence, share, short
from models.assessment.result import GroupFigures, Holdings, RiskFigures
from models.portfolios.spec import PortfolioSpec
from models.risk.book import DEFAULT_BOOK

MOST_POSITIONS, MOST_NAMED = 15, 12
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
        str(each.id): each.type.replace("_", " ") + ("" if each.book == DEFAULT_BOOK else f" · {short(each.book)}")
        for each in portfolio.positions or ()
    }


class Part(NamedTuple):
    """A position's or a group's part in VaR and ES, and its VaR alone."""

    var: float = 0.0
    es: float | None = None
    alone: float | None = None


def parts_table(
    title: str,
    noun: str,
    parts: Mapping[str, Part],
    var: float,
    unit: Unit,
    labels: Mapping[str, str],
    further: Mapping[str, Mapping[str, float]],
    caption: str = "",
) -> Table:
    """The largest part of `var` first. `further` has more columns, by heading and name."""
    largest = max(abs(part.var) for part in parts.values()) or 1.0
    rows: list[list[Cell | str]] = [
        [
            Cell(short(name), labels.get(name, "")),
            Cell(share(part.var, var), bar=part.var / largest),
            *(figure(each, unit) for each in (*part, *(column.get(name) for column in further.values()))),
        ]
        for name, part in sorted(parts.items(), key=lambda item: -abs(item[1].var))
    ]
    columns = [sentence(noun), "Share of VaR", "Part of VaR", "Part of ES", "VaR alone", *further]
    return Table(title, columns, rows, caption, most=MOST_NAMED)


def position_parts(row: RiskFigures) -> dict[str, Part]:
    """Those of the positions or assets that have any risk."""
    parts = {id: Part(each.var, each.es, each.standalone_var) for id, each in (row.contributions or {}).items()}
    return {id: part for id, part in parts.items() if any(part)}


def group_tables(
    groups: Sequence[GroupFigures], var: float, unit: Unit, losses: Mapping[str, Mapping[str, float]]
) -> list[Block | None]:
    """One for each way in which the risk is split. `losses` are those of the day, by the same ways and groups."""
    tables: list[Block | None] = []
    for by in dict.fromkeys(each.by for each in groups):
        parts = dict.fromkeys(losses.get(by, ()), Part())
        parts |= {
            each.group: Part(each.contribution_var, each.contribution_es, each.var) for each in groups if each.by == by
        }
        noun, further = short(by.replace("_", " ")), {"Loss on the day": losses[by]} if by in losses else {}
        caption = "“Interaction” is what the classes do only by moving together." if "interaction" in parts else ""
        tables.append(parts_table(f"By {noun}", noun, parts, var, unit, {}, further, caption))
    return tables


def coverage_blocks(holdings: Holdings) -> list[Block | None]:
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

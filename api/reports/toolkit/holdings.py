"""The table of a portfolio's positions."""

from collections.abc import Mapping

from api.reports.toolkit.blocks import Cell, Table
from api.reports.toolkit.formats import Unit, amount, count, short

MOST_POSITIONS = 15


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

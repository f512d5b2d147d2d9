"""A monitor's portfolios side by side, for the home page and for its report. Nothing here draws."""

from collections import defaultdict
from collections.abc import Sequence

from api.reports.monitor.figures import light_cell, limit_cell, risk_cell, severity
from api.reports.toolkit.blocks import Cell, Table
from api.reports.toolkit.formats import level, short
from api.reports.toolkit.rendering import MonitorPanel
from api.reports.toolkit.selection import usual_level, view
from service.monitors.overview import MonitorSummary

_PORTFOLIOS_AT_HOME = 6
_WARNINGS_AT_HOME = 3


def portfolios_table(monitor: MonitorSummary, confidence: float, most: int, report: str = "") -> Table:
    """Those that need attention come first. `report` is the address of the report, if this is another page."""
    limits = defaultdict(list)
    for limit in monitor.limits:
        limits[limit.portfolio].append(limit)
    standings = {each.portfolio: each for each in monitor.standings if each.confidence == confidence}
    rows = [
        [
            Cell(
                short(row.portfolio),
                "exception on the day" if row.exception else "",
                link=report + view(portfolio=row.portfolio, confidence=confidence),
            ),
            risk_cell(row.var, row.previous_var, monitor.units[row.portfolio]),
            risk_cell(row.es, row.previous_es, monitor.units[row.portfolio]),
            limit_cell(limits[row.portfolio]),
            light_cell(standings.get(row.portfolio)),
        ]
        for row in monitor.latest
        if row.book is None and row.confidence == confidence
    ]
    rows.sort(key=_need_of_attention, reverse=True)
    caption = f"This shows {most} of {len(rows):,} portfolios, the most pressing first." if len(rows) > most else ""
    at = level(confidence)
    return Table("", ["Portfolio", f"VaR {at}", f"ES {at}", "Limit use", "Traffic light"], rows[:most], caption)


def _need_of_attention(row: Sequence[Cell]) -> tuple[int, int, bool]:
    name, _var, _es, *judged = row
    limit, light = (max(severity(cell.tone), severity("green")) for cell in judged)
    return max(limit, light), limit, bool(name.aside)


def monitor_panel(monitor: MonitorSummary) -> MonitorPanel:
    """What the home page shows of a monitor."""
    table, report = None, f"./v1/monitors/{monitor.name}/report"
    if monitor.latest:
        confidence = usual_level([row.confidence for row in monitor.latest])
        table = portfolios_table(monitor, confidence, _PORTFOLIOS_AT_HOME, report)
    warnings = [note.message for note in monitor.notes if note.severity == "warning"]
    if (more := len(warnings) - _WARNINGS_AT_HOME) > 0:
        warnings = [*warnings[:_WARNINGS_AT_HOME], f"The report has {more:,} more."]
    return MonitorPanel(monitor, table, warnings)

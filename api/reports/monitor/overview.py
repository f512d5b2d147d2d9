"""A monitor's portfolios side by side, for the home page and for its report. Nothing here draws."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime

from api.reports.monitor.attention import KINDS, alerts, first_few, is_outdated
from api.reports.monitor.figures import light_cell, limit_cell, risk_cell, severity
from api.reports.toolkit.blocks import Alert, Cell, Table
from api.reports.toolkit.formats import count, level, short
from api.reports.toolkit.rendering import Attention, MonitorPanel
from api.reports.toolkit.selection import usual_level, view
from service.monitors.overview import MonitorSummary

_PORTFOLIOS_AT_HOME = 6
_WARNINGS_AT_HOME = 3
_ALERTS_OF_A_KIND = 2


def today() -> date:
    """In UTC."""
    return datetime.now(UTC).date()


def portfolios_table(
    monitor: MonitorSummary, confidence: float, most: int, report: str = "", on: date | None = None
) -> Table:
    """Those that need attention come first. The links lead to the `report` of the day `on`, or of the last."""
    limits = defaultdict(list)
    for limit in monitor.limits:
        limits[limit.portfolio].append(limit)
    standings = {each.portfolio: each for each in monitor.standings if each.confidence == confidence}
    exceptions = {row.portfolio for row in monitor.latest if row.exception or row.actual_exception}
    rows = [
        [
            Cell(
                short(row.portfolio),
                "exception on the day" if row.portfolio in exceptions else "has warnings" if row.warnings else "",
                link=report + view(portfolio=row.portfolio, confidence=confidence, date=on),
            ),
            risk_cell(row.var, row.previous_var, monitor.units[row.portfolio], monitor.currencies.get(row.portfolio)),
            risk_cell(row.es, row.previous_es, monitor.units[row.portfolio]),
            limit_cell(limits[row.portfolio]),
            light_cell(standings.get(row.portfolio)),
        ]
        for row in monitor.latest
        if row.book is None and row.confidence == confidence
    ]
    rows.sort(key=_need_of_attention, reverse=True)
    if monitor.error or (on is None and is_outdated(monitor, today())):  # green would vouch for today
        rows = [[replace(cell, tone="muted") if cell.tone == "green" else cell for cell in row] for row in rows]
    caption = f"This shows {most} of {len(rows):,} portfolios, the most pressing first." if len(rows) > most else ""
    at = level(confidence)
    return Table("", ["Portfolio", f"VaR {at}", f"ES {at}", "Limit use", "Traffic light"], rows[:most], caption)


def _need_of_attention(row: Sequence[Cell]) -> tuple[int, int, bool]:
    name, _var, _es, *judged = row
    limit, light = (max(severity(cell.tone), severity("green")) for cell in judged)
    return max(limit, light), limit, bool(name.aside)


def monitor_panel(monitor: MonitorSummary) -> MonitorPanel:
    """What the home page shows of a monitor. It is small, however large the monitor is."""
    table, report = None, f"./v1/monitors/{monitor.name}/report"
    if monitor.latest:
        confidence = usual_level([row.confidence for row in monitor.latest])
        table = portfolios_table(monitor, confidence, _PORTFOLIOS_AT_HOME, report)
    warnings = list(dict.fromkeys(note.message for note in monitor.notes if note.severity == "warning"))
    if (more := len(warnings) - _WARNINGS_AT_HOME) > 0:
        warnings = [*warnings[:_WARNINGS_AT_HOME], f"The report has {more:,} more."]
    bare = monitor.model_copy(
        update={"latest": [], "units": {}, "currencies": {}, "limits": [], "standings": [], "notes": []}
    )
    return MonitorPanel(bare, table, warnings, first_few(alerts(monitor, today(), report), _ALERTS_OF_A_KIND))


def home_page(
    panels: Iterable[MonitorPanel], cursor: str | None, most: int
) -> tuple[list[MonitorPanel], str | None, Attention]:
    """From all monitors in order of name: the `most` after the cursor, the next cursor, and what needs attention.

    The first page begins with the `most` that are most pressing, whatever their names.
    """
    by_name: list[MonitorPanel] = []
    pressing: list[MonitorPanel] = []
    kinds, links = Counter[str](), dict[str, str]()
    monitors = troubled = 0
    for panel in panels:
        monitors, troubled = monitors + 1, troubled + bool(panel.alerts)
        kinds.update({alert.label for alert in panel.alerts})
        links = {alert.label: alert.link for alert in reversed(panel.alerts) if alert.link} | links
        if panel.alerts and cursor is None:
            pressing = sorted([*pressing, panel], key=lambda each: list(KINDS).index(each.alerts[0].label))[:most]
        if panel.monitor.name > (cursor or "") and len(by_name) <= most:
            by_name.append(panel)
    shown = {panel.monitor.name: panel for panel in (*pressing, *by_name[:most])}
    counts = [
        Alert(kind, count(kinds[kind], "monitor"), KINDS[kind], links.get(kind, "")) for kind in KINDS if kinds[kind]
    ]
    next_cursor = by_name[most - 1].monitor.name if len(by_name) > most else None
    return list(shown.values()), next_cursor, Attention(monitors, troubled, counts)

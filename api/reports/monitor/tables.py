"""The tables of a monitor's report."""

from datetime import date

from api.reports.monitor.figures import (
    LIMIT_TONES,
    limit_amount,
    limit_cell,
    limit_label,
    limit_measure,
    loss_cell,
    most_pressing,
    risk_cell,
    signed,
    use_percent,
)
from api.reports.toolkit.blocks import Cell, Table
from api.reports.toolkit.formats import ABSENT, amount, day, figure, fixed, joined, level, short
from api.reports.toolkit.holdings import book_tree
from api.reports.toolkit.selection import view
from models.monitoring.rows import Row
from service.monitor_reports import MOST_EXCEPTIONS, ReportRecord

_RECENT_DAYS = 10
_MOST_DAYS = 31
_MOST_LIMITS = 50


def var_bridge(record: ReportRecord) -> Table | None:
    """From the previous VaR to this one, if the day has that breakdown."""
    row, unit = record.row, record.unit
    before, positions, market, now = row.previous_var, row.var_change_positions, row.var_change_market, row.var
    if before is None or positions is None or market is None or now is None:
        return None
    largest = max(map(abs, (before, positions, market, now))) or 1.0
    rows = [
        [Cell("Previous VaR"), Cell(amount(before, unit), bar=before / largest)],
        [
            Cell("Positions", "the new positions on the previous model"),
            Cell(signed(positions, unit), bar=positions / largest),
        ],
        [Cell("Market", "new prices, volatilities and parameters"), Cell(signed(market, unit), bar=market / largest)],
        [Cell(f"VaR on {day(row.date)}"), Cell(amount(now, unit), bar=now / largest)],
    ]
    return Table("", ["Step", f"VaR {level(row.confidence)}"], rows)


def recent_days(record: ReportRecord) -> Table:
    """Each day's VaR, what moved it, the loss and the use of limits. The page has the latest, and the CSV all."""
    days, rows = record.shown[::-1], []
    for row in days:
        unit, uses = row.unit or record.unit, (course.uses.get(row.date) for course in record.courses)
        rows.append(
            [
                _day_cell(record, row),
                risk_cell(row.var, row.previous_var, unit),
                *(Cell(signed(change, unit)) for change in (row.var_change_positions, row.var_change_market)),
                loss_cell(row.loss, row.exception, unit),
                *([limit_cell(filter(None, uses))] if record.courses else []),
            ]
        )
    columns = ["Close", "VaR", "From positions", "From the market", "Loss", *(["Limit use"] if record.courses else [])]
    most = _MOST_DAYS if record.period else _RECENT_DAYS
    return Table("" if record.period else "The last days", columns, rows, "A negative loss is a gain.", most=most)


def exceptions(record: ReportRecord) -> Table | None:
    """The judged days whose loss or actual loss was above VaR, if there are any."""
    with_accounts = any(row.actual_loss is not None for row in record.judged)
    rows: list[list[Cell | str]] = []
    for row in record.exceptions:
        unit, loss, var = row.unit or record.unit, row.loss, row.previous_var
        cells: list[Cell | str] = [_day_cell(record, row), figure(loss, unit)]
        if with_accounts:
            cells[1:] = loss_cell(loss, row.exception, unit), loss_cell(row.actual_loss, row.actual_exception, unit)
        cells += [
            figure(var, unit),
            figure(row.previous_es, unit),
            fixed(loss / var) if loss and var and var > 0 else ABSENT,
        ]
        rows.append([*cells, _causes(record, row)] if record.causes else cells)
    columns = ["Date", "Loss", *["Actual loss"] * with_accounts, "VaR", "ES", "Loss / VaR"]
    caption = "The latest first. VaR and ES are those forecast at the close before."
    if with_accounts:
        caption += (
            " “Loss” is hypothetical: that of the previous close's positions. “Actual loss” is from the accounts."
        )
    causes = ["Largest losses"] if record.causes else []
    return Table("", columns + causes, rows, caption, [len(columns)], MOST_EXCEPTIONS) if rows else None


def _causes(record: ReportRecord, row: Row) -> str:
    losses = found.positions if (found := record.causes.get(row.date)) else {}
    worst = sorted((id for id in losses if losses[id] > 0), key=lambda id: -losses[id])[:3]
    return "; ".join(f"{short(id, 24)} {amount(losses[id], row.unit or record.unit)}" for id in worst) or ABSENT


def books(record: ReportRecord) -> Table | None:
    """The portfolio's tree of books, if it has any."""
    whole, unit = record.row, record.unit
    limits = [limit for limit in record.monitor.limits if limit.portfolio == whole.portfolio]
    cells = {
        row.book: [
            risk_cell(row.var, row.previous_var, unit),
            risk_cell(row.es, row.previous_es, unit),
            limit_cell((limit for limit in limits if limit.book == row.book), name_book=False),
            loss_cell(row.loss, row.exception, unit),
            Cell(figure(row.value, unit)),
        ]
        for row in record.monitor.latest
        if (row.portfolio, row.confidence) == (whole.portfolio, whole.confidence)
    }
    at = level(whole.confidence)
    columns = [f"VaR {at}", f"ES {at}", "Limit use", "Loss on the day", "Value"]
    caption = "Each book is taken by itself, so VaR and ES do not add up. A negative loss is a gain."
    return book_tree("", whole.portfolio, columns, cells, caption) if len(cells) > 1 else None


def limits(record: ReportRecord) -> Table | None:
    """The limits of all the monitor's portfolios, if it has any."""
    ordered, rows = most_pressing(record.monitor.limits), []
    for limit in ordered:
        unit, book = record.monitor.units.get(limit.portfolio, "money"), f", {short(limit.book)}" if limit.book else ""
        headroom = None if limit.limit is None or limit.value is None else limit.limit - limit.value
        lasting = f"for {limit.days_in_breach:,} days" if limit.days_in_breach > 1 else ""
        tracked = limit.limit is None and limit.value is not None
        rows.append(
            [
                Cell(short(limit.portfolio) + book, joined(limit_measure(limit), limit_label(limit), by=" · ")),
                Cell("tracked", tone="muted") if tracked else Cell(limit.status, lasting, LIMIT_TONES[limit.status]),
                Cell(use_percent(limit), bar=max(limit.use or 0, 0) / max(1, ordered[0].use or 0)),
                *(Cell(limit_amount(limit, value, unit)) for value in (limit.value, limit.limit, headroom)),
            ]
        )
    columns = ["Limit on", "Status", "Use", "Figure", "Limit", "Headroom"]
    return (
        Table("", columns, rows, "Those of every portfolio, the most pressing first.", most=_MOST_LIMITS)
        if rows
        else None
    )


def date_cell(record: ReportRecord, when: date, aside: str = "") -> Cell:
    """A date, which leads to that morning's report."""
    return Cell(
        day(when), aside, link=view(portfolio=record.row.portfolio, confidence=record.row.confidence, date=when)
    )


def _day_cell(record: ReportRecord, row: Row) -> Cell:
    restated = "restated" if row.date in record.first_reported else ""
    return date_cell(record, row.date, joined(restated, "has warnings" if row.warnings else "", by=", "))

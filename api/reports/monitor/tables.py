"""The tables of a monitor's report."""

from api.reports.monitor.figures import (
    LIMIT_TONES,
    figure,
    limit_cell,
    limit_measure,
    most_pressing,
    risk_cell,
    signed,
    use_percent,
)
from api.reports.toolkit.blocks import Cell, Table
from api.reports.toolkit.formats import ABSENT, amount, day, fixed, level, short
from api.reports.toolkit.holdings import book_tree
from models.monitoring.rows import Row
from service.monitor_reports import MonitorRecord

_RECENT_DAYS = 5
_MOST_EXCEPTIONS = 30
_MOST_LIMITS = 50


def var_bridge(record: MonitorRecord) -> Table | None:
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


def recent_days(record: MonitorRecord) -> Table:
    """The last few days' VaR, and what moved it."""
    unit = record.unit
    rows: list[list[Cell | str]] = [
        [
            _date_cell(row),
            risk_cell(row.var, row.previous_var, unit),
            *(signed(change, unit) for change in (row.var_change_positions, row.var_change_market)),
        ]
        for row in reversed(record.history[-_RECENT_DAYS:])
    ]
    return Table("The last days", ["Close", "VaR", "From positions", "From the market"], rows)


def exceptions(record: MonitorRecord) -> Table | None:
    """The judged days whose loss was above VaR, if there are any."""
    found = [row for row in reversed(record.judged) if row.exception]
    rows: list[list[Cell | str]] = [
        [
            _date_cell(row),
            *(figure(value, record.unit) for value in (row.loss, row.previous_var, row.previous_es)),
            fixed(row.loss / row.previous_var) if row.loss and row.previous_var and row.previous_var > 0 else ABSENT,
        ]
        for row in found[:_MOST_EXCEPTIONS]
    ]
    which = "The latest first." if len(rows) == len(found) else f"The latest {len(rows)} of {len(found)}."
    caption = f"{which} VaR and ES are those forecast at the close before."
    return Table("", ["Date", "Loss", "VaR", "ES", "Loss / VaR"], rows, caption) if rows else None


def books(record: MonitorRecord) -> Table | None:
    """The portfolio's tree of books, if it has any."""
    whole, unit = record.row, record.unit
    limits = [limit for limit in record.monitor.limits if limit.portfolio == whole.portfolio]
    cells = {
        row.book: [
            risk_cell(row.var, row.previous_var, unit),
            risk_cell(row.es, row.previous_es, unit),
            limit_cell((limit for limit in limits if limit.book == row.book), name_book=False),
            Cell(figure(row.loss, unit), *(("above VaR", "red") if row.exception else ())),
            Cell(figure(row.value, unit)),
        ]
        for row in record.monitor.latest
        if (row.portfolio, row.confidence) == (whole.portfolio, whole.confidence)
    }
    at = level(whole.confidence)
    columns = [f"VaR {at}", f"ES {at}", "Limit use", "Loss on the day", "Value"]
    caption = "Each book is taken by itself, so VaR and ES do not add up. A negative loss is a gain."
    return book_tree("", whole.portfolio, columns, cells, caption) if len(cells) > 1 else None


def limits(record: MonitorRecord) -> Table | None:
    """The limits of all the monitor's portfolios, if it has any."""
    ordered, rows = most_pressing(record.monitor.limits), []
    for limit in ordered[:_MOST_LIMITS]:
        unit, book = record.monitor.units[limit.portfolio], f", {short(limit.book)}" if limit.book else ""
        rows.append(
            [
                Cell(short(limit.portfolio) + book, limit_measure(limit)),
                Cell(limit.status, tone=LIMIT_TONES[limit.status]),
                Cell(use_percent(limit), bar=max(limit.use, 0) / max(1, ordered[0].use)),
                *(Cell(amount(value, unit)) for value in (limit.value, limit.limit, limit.limit - limit.value)),
            ]
        )
    which = "The most pressing " + ("first." if len(rows) == len(ordered) else f"{len(rows)} of {len(ordered):,}.")
    return Table("", ["Limit on", "Status", "Use", "Figure", "Limit", "Headroom"], rows, which) if rows else None


def _date_cell(row: Row) -> Cell:
    return Cell(day(row.date), "restated" if row.revision > 1 else "")

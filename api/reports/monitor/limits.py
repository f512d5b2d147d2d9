"""A portfolio's limits over time: charts, statistics, and breaches with their acknowledgements."""

from collections.abc import Sequence
from statistics import fmean, median

import numpy as np
from matplotlib.axes import Axes

from api.reports.monitor.figures import limit_amount, limit_label, limit_measure, limit_unit, most_pressing, use_percent
from api.reports.monitor.tables import date_cell
from api.reports.toolkit.blocks import Block, Cell, Chart, Charts, Form, FormField, Key, Table, Text
from api.reports.toolkit.canvas import BLUE, Scale, chart, timeline
from api.reports.toolkit.formats import ABSENT, day, joined, period, sentence, short
from api.reports.toolkit.loss_chart import LIMIT_KEYS, draw_limit
from models.arrays import Array
from models.monitoring.limits import LimitUse
from service.monitor_reports import ReportRecord
from service.monitors.breaches import Breach, LimitCourse

_MOST_BREACHES = 30


def name_cell(limit: LimitUse) -> Cell:
    """What is limited, above its book, its rule, and the id that its user gave it."""
    book = limit.book and f"book {short(limit.book)}"
    return Cell(sentence(limit_measure(limit)), joined(book, limit_label(limit), by=", "))


def limit_name(limit: LimitUse) -> str:
    """That cell on one line."""
    cell = name_cell(limit)
    return f"{cell.text} ({cell.aside})" if cell.aside else cell.text


def var_limit(record: ReportRecord) -> Array | None:
    """The lowest limit that each judged day's forecast was held to, at the close before, if there was any."""
    wanted, lowest = record.row.key, dict[object, float]()
    for course in record.courses:
        for when, use in course.uses.items():
            if use.limit is not None and use.is_on_rows and use.measure == "var" and use.key == wanted:
                lowest[when] = min(use.limit, lowest.get(when, np.inf))
    dates = [row.date for row in record.history]
    before = dict(zip(dates[1:], dates, strict=False))
    limits = np.array([lowest.get(before.get(row.date), np.nan) for row in record.judged])
    return None if np.isnan(limits).all() else limits


def course_charts(record: ReportRecord, courses: Sequence[LimitCourse], most: int) -> Charts | None:
    """Each limit's figure against the limit, for those that have at least two days."""
    drawn = [course for course in courses if sum(use.value is not None for use in course.uses.values()) > 1][:most]
    return Charts([_chart(record, course, len(drawn) == 1) for course in drawn]) if drawn else None


def _chart(record: ReportRecord, course: LimitCourse, wide: bool) -> Chart:
    days = [row.date for row in record.shown if row.date >= min(course.uses)]
    uses = [course.uses.get(each) for each in days]
    values, limits = np.array([(use.value, use.limit) if use else (None, None) for use in uses], float).T
    x, scale = timeline(np.array(days, "datetime64[D]"), len(days))
    is_limited = not np.isnan(limits).all()

    def draw(axes: Axes) -> None:
        axes.plot(x, values, color=BLUE, marker="o" if len(x) < 30 else "")
        if is_limited:
            draw_limit(axes, x, values, limits)
        axes.set_ylim(min(0, axes.get_ylim()[0]), 1.08 * np.nanmax([*values, *limits, 0]) or 1)

    keys = [Key("At the close", BLUE), *(LIMIT_KEYS if is_limited else ())]
    y = Scale("", "count" if course.last.measure == "exceptions" else limit_unit(course.last, record.unit))
    return chart(limit_name(course.last), draw, scale, y, keys, wide=wide, height=200)


def statistics_table(record: ReportRecord, courses: Sequence[LimitCourse]) -> Table | None:
    """The range of each limit's figure, and its days in breach."""
    rows: list[list[Cell | str]] = []
    for course in courses:
        last, uses = course.last, course.uses.values()
        values = [use.value for use in uses if use.value is not None]
        figures = (min(values), fmean(values), median(values), max(values)) if values else (None,) * 4
        breached, unchecked = (sum(use.status == status for use in uses) for status in ("breach", "unchecked"))
        name = name_cell(last)
        if last.stress_start:
            name = Cell(name.text, joined(name.aside, period(last.stress_start, last.stress_end), by=", "))
        rows.append(
            [
                name,
                *(limit_amount(last, each, record.unit) for each in (*figures, last.value, last.limit)),
                use_percent(max(uses, key=lambda use: -np.inf if use.use is None else use.use)),
                Cell(f"{breached:,}", f"{unchecked:,} not checked" if unchecked else "", "red" if breached else ""),
            ]
        )
    columns = ["Figure", "Lowest", "Mean", "Median", "Highest", "Last", "Limit", "Highest use", "Days in breach"]
    return (
        Table("", columns, rows, "The limit is that of the last day. Each day's use is of its own limit.")
        if rows
        else None
    )


def breach_blocks(record: ReportRecord, query: str) -> list[Block]:
    """The breaches, and a form to acknowledge one. It returns to the view that `query` gives."""
    blocks: list[Block] = []
    if record.breaches:
        columns = ["Limit", "From", "To", "Days", "Highest use", "Acknowledged"]
        rows = [_breach_row(record, breach) for breach in record.breaches]
        blocks.append(Table("Breaches", columns, rows, "The latest first.", [5], _MOST_BREACHES))
    waiting = {
        str(breach.events[-1].id): f"{limit_name(breach.uses[-1])}, {day(breach.days[-1])}"
        for breach in record.breaches[:_MOST_BREACHES]
        if breach.events and not breach.events[-1].acknowledged
    }
    if waiting:
        fields = [
            FormField("event", "Breach", options=waiting),
            FormField("comment", "Comment: what was done"),
        ]
        blocks.append(Form("Acknowledge", fields, f"/forms/acknowledgement{query}"))
    if len(record.courses) < record.limit_count:
        told = f"This covers {len(record.courses)} of {record.limit_count:,} limits, those last breached first."
        blocks.append(Text(told, small=True))
    return blocks


def _breach_row(record: ReportRecord, breach: Breach) -> list[Cell | str]:
    first, last, length = breach.days[0], breach.days[-1], len(breach.days)
    said = [
        f"“{each.comment or 'No comment'}” ({joined(each.key, day(each.timestamp.date()), by=', ')})"
        for event in breach.events
        if (each := event.acknowledged)
    ]
    unsaid = Cell("not yet", tone="yellow") if breach.events else Cell(ABSENT, "computed afterwards, so no event")
    earlier = breach.uses[-1].days_in_breach - length
    return [
        name_cell(breach.uses[-1]),
        date_cell(record, first, f"and {earlier:,} days before" if earlier > 0 else ""),
        date_cell(record, last, "still in breach" if last == record.row.date else ""),
        Cell(f"{length:,}", tone="red"),
        use_percent(most_pressing(breach.uses)[0]),
        " ".join(said) or unsaid,
    ]

"""A monitor's reports: the morning's on one close, and the period's for a board."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from api.reports.monitor import limits, period, summary, tables
from api.reports.monitor.changes import changes_table, limit_changes, model_changes, model_in_words
from api.reports.monitor.drivers import driver_blocks
from api.reports.monitor.overview import portfolios_table
from api.reports.toolkit import formats
from api.reports.toolkit.blocks import (
    Block,
    Cell,
    Charts,
    Choice,
    Form,
    FormField,
    Identity,
    Report,
    Text,
    sections_of,
)
from api.reports.toolkit.formats import count, day, joined, level, listed, short, unit_words
from api.reports.toolkit.loss_chart import LossHistory, common_range, loss_chart
from api.reports.toolkit.selection import choices, view
from api.reports.toolkit.wording import FALSE_ALARMS
from models.notes import Note, warning
from service import VERSION
from service.monitor_reports import MOST_EXCEPTIONS, ReportRecord

_MOST_PORTFOLIOS = 50
_CHARTS_A_DAY, _CHARTS_A_PERIOD = 4, 8

_Sections = dict[str, list[Block | None]]


def monitor_report(record: ReportRecord) -> Report:
    """The period's report if the record is of a period, else the morning's."""
    return _period_report(record, *record.period) if record.period else _morning_report(record)


def _morning_report(record: ReportRecord) -> Report:
    monitor, row = record.monitor, record.row
    on = _days(record).get("date")
    bridge = tables.var_bridge(record) or Text("This needs a VaR at this close and at the one before.")
    others = portfolios_table(monitor, row.confidence, _MOST_PORTFOLIOS, on=on) if len(record.portfolios) > 1 else None
    sections: _Sections = {
        "Limits": [
            tables.limits(record) or Text("No limit was checked on this day."),
            *limits.breach_blocks(record, _view(record, **_days(record))),
            limits.course_charts(record, record.courses, _CHARTS_A_DAY),
        ],
        "What drives the risk and the loss": driver_blocks(record.breakdown, record.unit),
        "Why VaR moved": [
            bridge,
            tables.recent_days(record) if len(record.history) > 1 else None,
            _whole_history(record),
        ],
        f"Losses against {level(row.confidence)} VaR and ES": _losses(record),
        "Exceptions": _exceptions(record),
        "Books": [tables.books(record)],
        "All portfolios": [others],
        "Changes of model": [changes_table(record, model_changes(record))],
    }
    return replace(
        _without_opening(record, f"At the close of {row.date:%A}, {day(row.date)}", sections),
        alerts=summary.alerts_of_day(record),
        headline=summary.headline(record),
        tone=summary.tone(record),
        answer=summary.answer(record),
        cards=summary.cards(record),
    )


def _period_report(record: ReportRecord, start: date, end: date) -> Report:
    stressed = [course for course in record.courses if course.last.measure in ("stress", "stressed_var")]
    others = [course for course in record.courses if course not in stressed]
    changes = [*model_changes(record, start), *limit_changes(record)]
    sections: _Sections = {
        "Limits": [
            limits.statistics_table(record, others) or Text("No limit on VaR or another standing figure was checked."),
            *limits.breach_blocks(record, _view(record, **_days(record))),
            limits.course_charts(record, others, _CHARTS_A_PERIOD),
        ],
        f"Losses against {level(record.row.confidence)} VaR and ES": _losses(record),
        "Exceptions": _exceptions(record),
        "Stress results": [
            limits.statistics_table(record, stressed) or Text("The monitor followed no stress test or stressed VaR."),
            limits.course_charts(record, stressed, _CHARTS_A_PERIOD),
        ],
        "Changes of model and limits": [changes_table(record, changes) or Text("There were none in the period.")],
        "Day by day": [tables.recent_days(record), _whole_history(record)],
    }
    return replace(
        _without_opening(record, f"The period from {formats.period(start, end)}", sections),
        alerts=period.alerts_of_period(record),
        headline=period.headline(record),
        tone=period.tone(record),
        answer=period.answer(record),
        cards=period.cards(record),
    )


def _without_opening(record: ReportRecord, when: str, sections: _Sections) -> Report:
    """What both reports have."""
    name, computed = record.monitor.name, max(row.computed_at for row in record.shown if row.computed_at)
    unit = unit_words(record.unit, record.currency)
    return Report(
        identity=Identity("Monitor", name, name, VERSION, computed),
        scope=f"{when} · portfolio “{short(record.row.portfolio)}” · figures are {unit}",
        choices=_choices(record),
        headline="",
        answer=[],
        notes=_warnings(record) if record.period or record.next_day else record.monitor.notes,
        sections=sections_of(sections),
        settings=_settings(record),
    )


def _days(record: ReportRecord) -> dict[str, date]:
    """The part of the query that chooses this report's days."""
    if record.period:
        return {"start": record.period[0], "end": record.period[1]}
    return {"date": record.row.date} if record.next_day else {}


def _view(record: ReportRecord, **days: date | None) -> str:
    return view(portfolio=record.row.portfolio, confidence=record.row.confidence, **days)


def _choices(record: ReportRecord) -> list[Choice | Form]:
    """Another portfolio or level on the same days, another day, or a period."""
    row, days = record.row, _days(record)
    same = {"portfolio": row.portfolio, "confidence": str(row.confidence)}
    hidden = [FormField(name, "", "hidden", value) for name, value in same.items()]
    start, end = record.period or (row.date.replace(day=1), row.date)
    steps = {"‹ Previous": record.history[-2].date if record.history[1:] else None, "Next ›": record.next_day}
    nearby = {} if record.period else {str(when): label for label, when in steps.items() if when}
    return [
        *choices(record.portfolios, row.portfolio, record.monitor.request.confidence, row.confidence, **days),
        Choice("date", nearby | {"": "Latest"}, [] if days else [""], list(same.items())),
        Form("Show the day", [*hidden, FormField("date", "Day", "date", str(row.date))]),
        Form(
            "Show the period",
            [*hidden, FormField("start", "From", "date", str(start)), FormField("end", "to", "date", str(end))],
        ),
    ]


def _warnings(record: ReportRecord) -> list[Note]:
    """Each warning of an earlier day or of a period, in the words of the last day on which it stood."""
    found = []
    for code, days in record.warning_days.items():
        worded = [note for note in record.warnings.get(days[-1], ()) if note.code == code]
        unworded = warning(code, f"The figures have the warning {code}, which the manual's list of notes explains.")
        when = f"This was so on {day(days[-1])}." if record.period else ""
        if len(days) > 1:
            when += f" There was such a warning on {len(days):,} days in all, from {day(days[0])}."
        found += [warning(code, joined(note.message, when), note.assets) for note in worded or [unworded]]
    return found


def _whole_history(record: ReportRecord) -> Text:
    start, end = record.period or (None, record.row.date)
    address = f"history{view(portfolio=record.row.portfolio, start=start, end=end, format='csv')}"
    return Text(
        f"Download {'these days' if start else 'the whole history'} as CSV, with every book and level", link=address
    )


def _losses(record: ReportRecord) -> list[Block | None]:
    if not (days := record.judged):
        return [Text("The first loss is judged when the next day's prices are complete.")]
    figures = [
        (row.loss, row.previous_var, row.previous_es) if row.unit in (None, record.unit) else (None,) * 3
        for row in days
    ]
    loss, var, es = np.array(figures, float).T
    dates = np.array([row.date for row in days], "datetime64[D]")
    history = LossHistory(dates, loss, var, es, record.row.confidence, record.unit, limit=limits.var_limit(record))
    title = f"{count(len(days), 'day')}, {formats.period(days[0].date, days[-1].date)}"
    aligned = "Each loss stands against the forecast of the close before, so the latest VaR is not on the chart yet."
    return [Charts([loss_chart(title, history, common_range([history]))]), Text(aligned, small=True)]


def _exceptions(record: ReportRecord) -> list[Block | None]:
    if (verdict := record.verdict) is None:
        return []
    caveats = " ".join([FALSE_ALARMS, *(note.message for note in verdict.notes)])
    cut = len(record.exceptions) > MOST_EXCEPTIONS
    before = (record.exceptions[MOST_EXCEPTIONS - 1] if cut else record.judged[0]).date - timedelta(1)
    has_earlier = cut or record.history[0].date > record.first_day or len(record.history) > len(record.shown)
    earlier = Text("Earlier exceptions", link=_view(record, start=record.first_day, end=before) + "#exceptions")
    return [
        tables.exceptions(record) or Text("No loss was above VaR."),
        earlier if has_earlier else None,
        Text(summary.judgement(record)),
        Text(caveats, small=True),
    ]


def _settings(record: ReportRecord) -> dict[str, Cell | str]:
    request, model_id = record.monitor.request, record.monitor.model_id
    last_fit = {"Last fit": Cell(str(model_id), link=f"../../models/{model_id}/report")} if model_id else {}
    return {
        **model_in_words(record, request),
        "Assets": listed(record.assets, 20),
        "Traffic light": "Yellow means that a right model would have more exceptions than this at most 1 time in 20, "
        "and red at most 1 time in 10,000.",
        **last_fit,
    }

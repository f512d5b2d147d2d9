"""A monitor's reports: the morning's on one close, and the period's for a board."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise
from types import ModuleType

import numpy as np

from api.reports.monitor import limits, period, summary, tables
from api.reports.monitor.caveats import in_plain_words, meaning
from api.reports.monitor.drivers import driver_blocks
from api.reports.monitor.figures import limit_in_words
from api.reports.monitor.overview import portfolios_table
from api.reports.toolkit import formats
from api.reports.toolkit.blocks import (
    Block,
    Cell,
    Charts,
    Choice,
    Entry,
    Form,
    Identity,
    Report,
    Table,
    Text,
    sections_of,
)
from api.reports.toolkit.formats import count, day, level, listed, sentence, short, unit_words
from api.reports.toolkit.loss_chart import LossHistory, common_range, loss_chart
from api.reports.toolkit.selection import choices, view
from api.reports.toolkit.wording import FALSE_ALARMS, TIME_PASSES, describe_spec
from models.monitoring.settings import MonitorOptions
from models.notes import Note, relevant_to, warning
from service import VERSION
from service.monitor_reports import MOST_EXCEPTIONS, MonitorRecord

_MOST_PORTFOLIOS = 50
_CHARTS_A_DAY, _CHARTS_A_PERIOD = 4, 8

_Sections = dict[str, list[Block | None]]


def monitor_report(record: MonitorRecord) -> Report:
    """The period's report if the record is of a period, else the morning's."""
    return _period_report(record, *record.period) if record.period else _morning_report(record)


def _morning_report(record: MonitorRecord) -> Report:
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
        "Changes of model": [_table_of_changes(record, list(_model_changes(record, date.min)))],
    }
    notes = _notes(record)
    plain = [in_plain_words(note) for note in notes]
    report = _report(record, summary, f"At the close of {row.date:%A}, {day(row.date)}", sections, plain)
    return replace(
        report, advice=[note.message for note, shown in zip(notes, plain, strict=True) if note != shown][:20]
    )


def _period_report(record: MonitorRecord, start: date, end: date) -> Report:
    stressed = [course for course in record.courses if course.last.measure in ("stress", "stressed_var")]
    others = [course for course in record.courses if course not in stressed]
    changes = [*_model_changes(record, start), *_limit_changes(record)]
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
        "Changes of model and limits": [_table_of_changes(record, changes) or Text("There were none in the period.")],
        "Day by day": [tables.recent_days(record), _whole_history(record)],
    }
    return _report(record, period, f"The period from {formats.period(start, end)}", sections, period.notes(record))


def _report(record: MonitorRecord, opening: ModuleType, when: str, sections: _Sections, notes: list[Note]) -> Report:
    """`opening` is the module that words the report's first part."""
    name, computed = record.monitor.name, max(row.computed_at for row in record.shown if row.computed_at)
    unit = unit_words(record.unit, record.currency)
    return Report(
        identity=Identity("Monitor", name, name, VERSION, computed),
        scope=f"{when} · portfolio “{short(record.row.portfolio)}” · figures are {unit}",
        choices=_choices(record),
        alerts=opening.troubles(record),
        headline=opening.headline(record),
        tone=opening.tone(record),
        answer=opening.answer(record),
        cards=opening.cards(record),
        notes=notes,
        sections=sections_of(sections),
        settings=_settings(record),
    )


def _days(record: MonitorRecord) -> dict[str, date]:
    """The part of the query that chooses this report's days."""
    if record.period:
        return {"start": record.period[0], "end": record.period[1]}
    return {"date": record.row.date} if record.next_day else {}


def _view(record: MonitorRecord, **days: date | None) -> str:
    return view(portfolio=record.row.portfolio, confidence=record.row.confidence, **days)


def _choices(record: MonitorRecord) -> list[Choice | Form]:
    """Another portfolio or level on the same days, another day, or a period."""
    row, days = record.row, _days(record)
    same = {"portfolio": row.portfolio, "confidence": str(row.confidence)}
    hidden = [Entry(name, "", "hidden", value) for name, value in same.items()]
    start, end = record.period or (row.date.replace(day=1), row.date)
    steps = {"‹ Previous": record.history[-2].date if record.history[1:] else None, "Next ›": record.next_day}
    nearby = {} if record.period else {str(when): label for label, when in steps.items() if when}
    return [
        *choices(record.portfolios, row.portfolio, record.monitor.request.confidence, row.confidence, **days),
        Choice("date", nearby | {"": "Latest"}, [] if days else [""], list(same.items())),
        Form("Show the day", [*hidden, Entry("date", "Day", "date", str(row.date))]),
        Form(
            "Show the period",
            [*hidden, Entry("start", "From", "date", str(start)), Entry("end", "to", "date", str(end))],
        ),
    ]


def _notes(record: MonitorRecord) -> list[Note]:
    """The last day's are stored. Of an earlier day only the warnings' codes are."""
    if record.next_day is None:
        return record.monitor.notes
    breakdown, name = record.breakdown, record.row.portfolio
    found = list(breakdown.data_notes)
    if risk := breakdown.risk:
        held = [asset for asset, exposure in risk.portfolios[0].exposures.items() if exposure]
        found = [*relevant_to(found, held), *risk.notes]
    limits_of = {code: (use.id,) for use in record.monitor.limits if use.portfolio == name for code in use.warnings}
    notes = []
    for code, ids in {**limits_of, **dict.fromkeys(record.row.warnings, ())}.items():
        again = [note for note in found if (note.code, note.severity) == (code, "warning")]
        notes += again or [in_plain_words(warning(code, meaning(code), portfolios=[name], limits=ids))]
    return notes


def _whole_history(record: MonitorRecord) -> Text:
    start, end = record.period or (None, record.row.date)
    address = f"history{view(portfolio=record.row.portfolio, start=start, end=end, format='csv')}"
    return Text(
        f"Download {'these days' if start else 'the whole history'} as CSV, with every book and level", link=address
    )


def _losses(record: MonitorRecord) -> list[Block | None]:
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


def _exceptions(record: MonitorRecord) -> list[Block | None]:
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


_Change = tuple[date, str, str, str]
"""Its first day, what changed, and from what to what."""


def _model_changes(record: MonitorRecord, since: date) -> Iterator[_Change]:
    for change in record.changes:
        before, after = (_model_in_words(record, options) for options in (change.before, change.after))
        if change.date >= since:
            differing = [name for name in after if before[name] != after[name]] or ["Model"]
            for name in differing:
                yield change.date, name, before[name], after[name] + ", with other options" * (before == after)


def _limit_changes(record: MonitorRecord) -> Iterator[_Change]:
    for course in record.courses:
        allowed = [
            (row.date, use.limit, limit_in_words(use, record.unit))
            if (use := course.uses.get(row.date)) and use.limit
            else (row.date, None, "No limit")
            for row in record.shown
        ]
        for (_, old, before), (when, new, after) in pairwise(allowed):
            if old != new:
                yield when, f"Limit: {limits.limit_name(course.last)}", before, after


def _table_of_changes(record: MonitorRecord, changes: list[_Change]) -> Table | None:
    rows: list[list[Cell | str]] = [
        [tables.date_cell(record, when), *words] for when, *words in sorted(changes, reverse=True)
    ]
    return Table("", ["From", "What", "Before", "After"], rows, prose=[1, 2, 3], most=30) if rows else None


def _model_in_words(record: MonitorRecord, options: MonitorOptions) -> dict[str, str]:
    return {
        "Model": sentence(describe_spec(options.spec, len(record.assets))),
        "Window": f"Up to {count(options.window, 'return')}",
        "Refits": f"Every {'day' if options.refit_every == 1 else count(options.refit_every, 'day')}",
        "Simulation": f"{options.scenarios:,} scenarios if the model simulates, seed {options.seed}",
        "Time": TIME_PASSES if options.time == "passes" else "Frozen",
    }


def _settings(record: MonitorRecord) -> dict[str, Cell | str]:
    request, model_id = record.monitor.request, record.monitor.model_id
    last_fit = {"Last fit": Cell(str(model_id), link=f"../../models/{model_id}/report")} if model_id else {}
    return {
        **_model_in_words(record, request),
        "Assets": listed(record.assets, 20),
        "Traffic light": "Yellow means that a right model would have more exceptions than this at most 1 time in 20, "
        "and red at most 1 time in 10,000.",
        **last_fit,
    }

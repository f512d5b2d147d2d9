"""A monitor's report: the morning's risk report on its last day computed."""

import numpy as np

from api.reports.monitor import summary, tables
from api.reports.monitor.overview import portfolios_table
from api.reports.toolkit.blocks import Block, Cell, Charts, Identity, Report, Section, Text
from api.reports.toolkit.formats import UNIT_WORDS, count, day, level, listed, period, sentence, short
from api.reports.toolkit.loss_chart import LossHistory, common_range, loss_chart
from api.reports.toolkit.selection import choices
from api.reports.toolkit.wording import FALSE_ALARMS, describe_spec
from service import VERSION
from service.monitor_reports import MonitorRecord

_MOST_PORTFOLIOS = 50


def monitor_report(record: MonitorRecord) -> Report:
    """The answer, why VaR moved, losses against VaR, the exceptions, the books and the limits."""
    monitor, row, at = record.monitor, record.row, level(record.row.confidence)
    assert row.computed_at is not None, "a stored row has its time"
    several = len(record.portfolios) > 1
    sections: dict[str, list[Block | None]] = {
        "Why VaR moved": _why_var_moved(record),
        f"Losses against {at} VaR and ES": _losses(record),
        "Exceptions": _exceptions(record),
        "Books": [tables.books(record)],
        "Limits": [tables.limits(record) or Text("No limit was checked. Limits are set with PATCH on the monitor.")],
        "All portfolios": [portfolios_table(monitor, row.confidence, _MOST_PORTFOLIOS) if several else None],
    }
    return Report(
        identity=Identity("Monitor", monitor.name, monitor.name, VERSION, row.computed_at),
        scope=f"At the close of {row.date:%A}, {day(row.date)} · portfolio “{short(row.portfolio)}” · "
        f"figures are {UNIT_WORDS[record.unit]}",
        choices=choices(record.portfolios, row.portfolio, monitor.request.confidence, row.confidence),
        headline=summary.headline(record),
        tone=summary.tone(record),
        answer=summary.answer(record),
        cards=summary.cards(record),
        notes=monitor.notes,
        sections=[Section(title, list(filter(None, blocks))) for title, blocks in sections.items() if any(blocks)],
        settings=_settings(record),
    )


def _why_var_moved(record: MonitorRecord) -> list[Block | None]:
    bridge = tables.var_bridge(record) or Text("This needs a VaR at this close and at the one before.")
    return [bridge, tables.recent_days(record) if len(record.history) > 1 else None]


def _losses(record: MonitorRecord) -> list[Block | None]:
    if not (days := record.judged):
        return [Text("The first loss is judged when the next day's prices are complete.")]
    loss, var, es = np.array([(row.loss, row.previous_var, row.previous_es) for row in days], float).T
    dates = np.array([row.date for row in days], "datetime64[D]")
    history = LossHistory(dates, loss, var, es, record.row.confidence, record.unit)
    title = f"{count(len(days), 'day')}, {period(days[0].date, days[-1].date)}"
    aligned = "Each loss stands against the forecast of the close before, so the latest VaR is not on the chart yet."
    return [Charts([loss_chart(title, history, common_range([history]))]), Text(aligned, small=True)]


def _exceptions(record: MonitorRecord) -> list[Block | None]:
    if (verdict := record.verdict) is None:
        return []
    caveats = " ".join([FALSE_ALARMS, *(note.message for note in verdict.notes)])
    return [
        Text(summary.judgement(record)),
        Text(caveats, small=True),
        tables.exceptions(record) or Text("No loss was above VaR."),
    ]


def _settings(record: MonitorRecord) -> dict[str, Cell | str]:
    request, model_id = record.monitor.request, record.monitor.model_id
    often = "day" if request.refit_every == 1 else count(request.refit_every, "day")
    last_fit = {"Last fit": Cell(str(model_id), link=f"../../models/{model_id}/report")} if model_id else {}
    return {
        "Model": sentence(describe_spec(request.spec, len(record.assets))),
        "Assets": listed(record.assets, 20),
        "Window": f"Each forecast rests on up to {count(request.window, 'return')}. "
        f"Parameters are fitted again every {often}.",
        "Simulation": f"{request.scenarios:,} scenarios if the model simulates, seed {request.seed}",
        "Traffic light": "Yellow means that a right model would have more exceptions than this at most 1 time in 20, "
        "and red at most 1 time in 10,000.",
        **last_fit,
    }

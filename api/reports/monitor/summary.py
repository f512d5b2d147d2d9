"""The opening of a monitor's report: the morning's answer in words."""

from api.reports.monitor.attention import alerts, first_few, unchecked_limits
from api.reports.monitor.figures import LIMIT_TONES, light_cell, limit_cell, loss_cell, movement, risk_cell, severity
from api.reports.monitor.overview import today
from api.reports.toolkit.blocks import Alert, Cell, Tone
from api.reports.toolkit.formats import amount, amount_in, brief, count, day, figure, level, p_value, paragraphs, short
from api.reports.toolkit.holdings import fund_cards
from api.reports.toolkit.wording import is_rejected, strongest_evidence
from models.monitoring.rows import OPEN_DAY
from service.monitor_reports import ReportRecord

_ALERTS_OF_A_KIND = 3
_RECENT_DAYS = 20


def headline(record: ReportRecord) -> str:
    """VaR and its change, then whatever is wrong with any limit of the monitor."""
    row, statuses = record.row, [limit.status for limit in record.monitor.limits if limit.limit]
    subject = f"The {level(row.confidence)} VaR of {short(row.portfolio)}"
    if row.var is None:
        opening = f"{subject} could not be computed."
    else:
        moved = movement(row.var, row.previous_var)
        opening = f"{subject} is {amount_in(row.var, record.unit, record.currency)}{moved and f', {moved} on the day'}."
    for status, state in (("breach", "breached"), ("warning", "in warning")):
        if number := statuses.count(status):  # type: ignore[arg-type]
            return f"{opening} {count(number, 'limit')} {'is' if number == 1 else 'are'} {state}."
    if unchecked_limits(record.monitor):
        return f"{opening} Not every limit could be checked."
    return f"{opening} No limit is breached." if statuses else opening


def tone(record: ReportRecord) -> Tone:
    """That of the worst among what needs attention, the limits, the traffic light and the tests."""
    tones = [LIMIT_TONES[limit.status] for limit in record.monitor.limits]
    tones += [alert.tone for alert in alerts_of_day(record)]
    tones.append(record.standing.zone if record.standing else "")
    if record.verdict and is_rejected(record.verdict):
        tones.append("yellow")
    if record.standing and record.standing.es_too_low:
        tones.append("red")
    return max(tones, key=severity)


def answer(record: ReportRecord) -> list[str]:
    """A paragraph each on the figures' state, the risk, the loss and the tests."""
    risk, loss = [_meaning(record), _cause(record)], [_loss(record), track_record(record), _actual_record(record)]
    return paragraphs(_state(record), risk, loss, [_rejections(record)])


def judgement(record: ReportRecord) -> str:
    """The overall judgement of the days that the traffic light counts."""
    if (verdict := record.verdict) is None or verdict.overall is None:
        return ""
    outcome = "reject" if verdict.overall.rejected else "do not reject"
    told = f"Taken together, the tests {outcome} these forecasts (p-value {p_value(verdict.overall.p_value)})."
    return f"{told} The strongest evidence: {evidence}" if (evidence := strongest_evidence(verdict)) else told


def cards(record: ReportRecord) -> list[tuple[str, Cell]]:
    """The figures to remember."""
    row, unit, at, risk = record.row, record.unit, level(record.row.confidence), record.breakdown.risk
    result = loss_cell(row.loss and abs(row.loss), row.exception, unit)
    return [
        (f"VaR {at}", risk_cell(row.var, row.previous_var, unit)),
        (f"ES {at}", risk_cell(row.es, row.previous_es, unit)),
        (f"{'Gain' if (row.loss or 0) < 0 else 'Loss'} on the day", result),
        ("Limit use", limit_cell(limit for limit in record.monitor.limits if limit.portfolio == row.portfolio)),
        ("Traffic light", light_cell(record.standing)),
        *(fund_cards(risk.results[0], risk.portfolios[0]) if risk else ()),
    ]


def alerts_of_day(record: ReportRecord) -> list[Alert]:
    """All that needs attention in the monitor on the day, whichever portfolio is in view."""
    return first_few(alerts(record.monitor, None if record.next_day else today()), _ALERTS_OF_A_KIND)


def _state(record: ReportRecord) -> list[str]:
    sentences, row = [], record.row
    if record.monitor.status == "updating":
        sentences.append("Newer prices or positions are being computed, so these figures may change.")
    if OPEN_DAY in row.warnings:
        sentences.append("These figures are provisional: some of the day's prices have not arrived.")
    if (first := record.first_reported.get(row.date)) and row.computed_at:
        unit = first.unit or record.unit
        reported = f"a VaR of {figure(first.var, unit)} and a loss of {figure(first.loss, unit)}"
        sentences.append(f"This day was restated on {day(row.computed_at.date())}. It first had {reported}.")
    if record.changes and (changed := record.changes[-1].date) >= record.history[-_RECENT_DAYS:][0].date:
        sentences.append(f"The model was changed on {day(changed)}, which also moves VaR.")
    return sentences


def _meaning(record: ReportRecord) -> str:
    row = record.row
    if row.var is None:
        return ""
    beyond = "" if row.es is None else f", and such a loss would average {amount(row.es, record.unit)} (ES)"
    return f"The next day's loss has a {level(1 - row.confidence)} chance of being above VaR{beyond}."


def _cause(record: ReportRecord) -> str:
    def effect(change: float) -> str:
        return f"{'raised' if change > 0 else 'lowered'} VaR by {amount(abs(change), record.unit)}"

    positions, market = record.row.var_change_positions, record.row.var_change_market
    if positions is None or not market:
        return f"Changes of positions {effect(positions)}." if positions else ""
    if not positions:
        return f"The market {effect(market)}, and changes of positions played no part."
    return f"Changes of positions {effect(positions)}, and the market {effect(market).replace('VaR', 'it')}."


def _loss(record: ReportRecord) -> str:
    row = record.row
    if row.loss is None:
        return ""
    verb = "gained" if row.loss < 0 else "lost"
    result = f"On {day(row.date)} the portfolio {verb} {amount(abs(row.loss), record.unit)}"
    actual = ""
    if row.actual_loss is not None:
        outcome = "gain" if row.actual_loss < 0 else "loss"
        actual = f" Its accounts show a {outcome} of {amount(abs(row.actual_loss), record.unit)}."
    if row.loss <= 0 or row.previous_var is None:
        return f"{result}.{actual}"
    against = f"the VaR of {amount(row.previous_var, record.unit)} forecast for that day"
    return (
        f"{result}, more than {against}: an exception.{actual}"
        if row.exception
        else f"{result}, within {against}.{actual}"
    )


def track_record(record: ReportRecord) -> str:
    """The exceptions that the traffic light counts."""
    if (standing := record.standing) is None:
        return "No forecast has been judged against a closed day's loss yet."
    expected = round(standing.days * (1 - standing.confidence), 2)
    return (
        f"The last {count(standing.days, 'day')} had {count(standing.exceptions, 'exception')} against "
        f"{brief(expected)} expected, so the traffic light is {standing.zone}."
    )


def _actual_record(record: ReportRecord) -> str:
    if (standing := record.standing) is None or not standing.actual_days:
        return ""
    actual = f"{count(standing.actual_exceptions, 'exception')} in {count(standing.actual_days, 'day')}"
    return f"That count is of hypothetical results. The actual results had {actual}."


def _rejections(record: ReportRecord) -> str:
    sentences = []
    if record.verdict and is_rejected(record.verdict):
        sentences.append("The statistical tests reject these forecasts. They reject a right model only 1 time in 20.")
    if (standing := record.standing) and standing.es_too_low:
        sentences.append("The daily check of ES, its e-value, finds that ES has been too low.")
    return " ".join(sentences)

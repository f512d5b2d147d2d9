"""The opening of a monitor's report: the morning's answer in words."""

from collections.abc import Sequence

from api.reports.monitor.figures import (
    LIMIT_TONES,
    figure,
    light_cell,
    limit_cell,
    limit_measure,
    most_pressing,
    movement,
    risk_cell,
    severity,
    use_percent,
)
from api.reports.toolkit.blocks import Cell, Tone
from api.reports.toolkit.formats import amount, brief, count, day, level, listed, p_value, short
from api.reports.toolkit.wording import is_rejected, strongest_evidence
from models.monitoring.limits import LimitUse
from models.monitoring.rows import OPEN_DAY, Row
from models.monitoring.standing import Standing
from service.monitor_reports import MonitorRecord

_LIMITS_NAMED = 3


def headline(record: MonitorRecord) -> str:
    """VaR and its change, then whatever is wrong with any limit of the monitor."""
    row, statuses = record.row, [limit.status for limit in record.monitor.limits]
    subject = f"The {level(row.confidence)} VaR of {short(row.portfolio)}"
    if row.var is None:
        opening = f"{subject} could not be computed."
    else:
        moved = movement(row.var, row.previous_var)
        opening = f"{subject} is {amount(row.var, record.unit)}{f', {moved} on the day' if moved else ''}."
    for status, state in (("breach", "breached"), ("warning", "in warning")):
        if number := statuses.count(status):  # type: ignore[arg-type]
            return f"{opening} {count(number, 'limit')} {'is' if number == 1 else 'are'} {state}."
    if _unchecked_limits(record):
        return f"{opening} Not every limit could be checked."
    return f"{opening} No limit is breached." if statuses else opening


def tone(record: MonitorRecord) -> Tone:
    """That of the worst among the monitor's state, its limits, the day's loss, the traffic light and the tests."""
    monitor = record.monitor
    tones: list[Tone] = [LIMIT_TONES[limit.status] for limit in monitor.limits]
    tones.append(record.standing.zone if record.standing else "")
    if record.row.exception or _unchecked_limits(record) or (record.verdict and is_rejected(record.verdict)):
        tones.append("yellow")
    if monitor.error or record.row.var is None or (record.standing and record.standing.es_too_low):
        tones.append("red")
    return max(tones, key=severity)


def answer(record: MonitorRecord) -> list[str]:
    """A paragraph each on the figures' state, the limits, the risk, the loss, the tests and other portfolios."""
    paragraphs = [[_state(record)], [_limits(record)], [_meaning(record), _cause(record)]]
    paragraphs += [[_loss(record), _track_record(record)], [_rejections(record)], [_elsewhere(record)]]
    return [text for sentences in paragraphs if (text := " ".join(filter(None, sentences)))]


def judgement(record: MonitorRecord) -> str:
    """The overall judgement of the days that the traffic light counts."""
    if (verdict := record.verdict) is None or verdict.overall is None:
        return ""
    outcome = "reject" if verdict.overall.rejected else "do not reject"
    told = f"Taken together, the tests {outcome} these forecasts (p-value {p_value(verdict.overall.p_value)})."
    return f"{told} The strongest evidence: {evidence}" if (evidence := strongest_evidence(verdict)) else told


def cards(record: MonitorRecord) -> list[tuple[str, Cell]]:
    """The five figures to remember."""
    row, unit, at = record.row, record.unit, level(record.row.confidence)
    result = Cell(figure(row.loss and abs(row.loss), unit), *(("above VaR", "red") if row.exception else ()))
    return [
        (f"VaR {at}", risk_cell(row.var, row.previous_var, unit)),
        (f"ES {at}", risk_cell(row.es, row.previous_es, unit)),
        (f"{'Gain' if (row.loss or 0) < 0 else 'Loss'} on the day", result),
        ("Limit use", limit_cell(limit for limit in record.monitor.limits if limit.portfolio == row.portfolio)),
        ("Traffic light", light_cell(record.standing)),
    ]


def _unchecked_limits(record: MonitorRecord) -> bool:
    return len(record.monitor.limits) < len(record.monitor.request.limits)


def _state(record: MonitorRecord) -> str:
    if error := record.monitor.error:
        return f"These figures are out of date: what was sent since could not be computed. {error.detail}"
    if record.monitor.status == "updating":
        return "Newer prices or positions are being computed, so these figures may change."
    if OPEN_DAY in record.row.warnings:
        return "These figures are provisional: some of the day's prices have not arrived."
    return ""


def _limits(record: MonitorRecord) -> str:
    def told(limit: LimitUse) -> str:
        unit, book = record.monitor.units[limit.portfolio], f", book {short(limit.book)}," if limit.book else ""
        return (
            f"{limit.status.capitalize()}: the {limit_measure(limit)} of {short(limit.portfolio)}{book} is "
            f"{use_percent(limit)} of its limit of {amount(limit.limit, unit)}."
        )

    pressing = most_pressing(limit for limit in record.monitor.limits if limit.status != "ok")
    more = [f"The table of limits has {len(pressing) - _LIMITS_NAMED:,} more."] if pressing[_LIMITS_NAMED:] else []
    return " ".join([*map(told, pressing[:_LIMITS_NAMED]), *more])


def _meaning(record: MonitorRecord) -> str:
    row = record.row
    if row.var is None:
        return ""
    beyond = "" if row.es is None else f", and such a loss would average {amount(row.es, record.unit)} (ES)"
    return f"The next day's loss has a {level(1 - row.confidence)} chance of being above VaR{beyond}."


def _cause(record: MonitorRecord) -> str:
    def effect(change: float) -> str:
        return f"{'raised' if change > 0 else 'lowered'} VaR by {amount(abs(change), record.unit)}"

    positions, market = record.row.var_change_positions, record.row.var_change_market
    if positions is None or not market:
        return f"Changes of positions {effect(positions)}." if positions else ""
    if not positions:
        return f"The market {effect(market)}, and changes of positions played no part."
    return f"Changes of positions {effect(positions)}, and the market {effect(market).replace('VaR', 'it')}."


def _loss(record: MonitorRecord) -> str:
    row = record.row
    if row.loss is None:
        return ""
    verb = "gained" if row.loss < 0 else "lost"
    result = f"On {day(row.date)} the portfolio {verb} {amount(abs(row.loss), record.unit)}"
    if row.loss <= 0 or row.previous_var is None:
        return f"{result}."
    against = f"the VaR of {amount(row.previous_var, record.unit)} forecast for that day"
    return f"{result}, more than {against}: an exception." if row.exception else f"{result}, within {against}."


def _track_record(record: MonitorRecord) -> str:
    if (standing := record.standing) is None:
        return "No forecast has been judged against a closed day's loss yet."
    expected = round(standing.days * (1 - standing.confidence), 2)
    return (
        f"The last {count(standing.days, 'day')} had {count(standing.exceptions, 'exception')} against "
        f"{brief(expected)} expected, so the traffic light is {standing.zone}."
    )


def _rejections(record: MonitorRecord) -> str:
    sentences = []
    if record.verdict and is_rejected(record.verdict):
        sentences.append("The statistical tests reject these forecasts. They reject a right model only 1 time in 20.")
    if (standing := record.standing) and standing.es_too_low:
        sentences.append("The daily check of ES, its e-value, finds that ES has been too low.")
    return " ".join(sentences)


def _elsewhere(record: MonitorRecord) -> str:
    """What a reader of this portfolio and level alone would miss."""

    def told(what: str, where: Sequence[Row | Standing]) -> str:
        places = [f"{short(each.portfolio, 28)} at {level(each.confidence)}" for each in where]
        return f"{what} elsewhere: {listed(places)}." if places else ""

    monitor, known = record.monitor, record.row.portfolio if record.row.exception else None
    exceptions = [row for row in monitor.latest if row.exception and row.book is None and row.portfolio != known]
    others = [each for each in monitor.standings if each != record.standing]
    sentences = [
        told("An exception on the day", exceptions),
        told("A red traffic light", [each for each in others if each.zone == "red"]),
        told("An ES that has been too low", [each for each in others if each.es_too_low]),
    ]
    return " ".join(filter(None, sentences))

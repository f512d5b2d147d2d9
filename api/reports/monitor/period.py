"""The opening of a period's report: what a board must know, in words."""

from statistics import fmean

from api.reports.monitor.attention import first_few
from api.reports.monitor.figures import light_cell, limit_cell, movement
from api.reports.monitor.summary import track_record
from api.reports.toolkit.blocks import Alert, Cell, Tone
from api.reports.toolkit.formats import amount_in, brief, count, day, figure, level, listed, paragraphs, period, short
from api.reports.toolkit.selection import view
from api.reports.toolkit.wording import is_rejected
from service.monitor_reports import ReportRecord


def alerts_of_period(record: ReportRecord) -> list[Alert]:
    """What this portfolio's figures would not show: a failure, and other portfolios' breaches."""
    start, end = record.period or (None, None)
    found = [
        Alert(
            "Breach",
            f"{short(name)} was above a limit on {count(days, 'day')}.",
            "red",
            view(portfolio=name, start=start, end=end) if name in record.portfolios else "",
        )
        for name, days in record.breach_days.items()
        if name != record.row.portfolio
    ]
    if error := record.monitor.error:
        found.append(Alert("Failure", f"What was sent last could not be computed. {error.detail}", "red"))
    return first_few(found, 5)


def _days_in_breach(record: ReportRecord) -> int:
    own = {each for breach in record.breaches for each in breach.days}
    return max(len(own), record.breach_days.get(record.row.portfolio, 0))


def _unchecked_days(record: ReportRecord) -> int:
    return len({when for course in record.courses for when, use in course.uses.items() if use.status == "unchecked"})


def headline(record: ReportRecord) -> str:
    """Whether the limits were kept, and the exceptions."""
    name, days = short(record.row.portfolio), count(len(record.history), "day")
    if breached := _days_in_breach(record):
        kept = f"{name} was above a limit on {breached:,} of {days}."
    elif unchecked := _unchecked_days(record):
        kept = f"No breach of {name} was found, but a limit could not be checked on {unchecked:,} of {days}."
    elif limited := {when for course in record.courses for when, use in course.uses.items() if use.limit}:
        kept = f"{name} kept its limits on the {count(len(limited), 'day')} checked."
    else:
        kept = f"No limit of {name} is on record for these {days}."
    exceptions = count(sum(bool(row.exception) for row in record.judged), "exception")
    expected = brief(round(len(record.judged) * (1 - record.row.confidence), 2))
    return f"{kept} Its {level(record.row.confidence)} VaR had {exceptions}, against {expected} expected."


def tone(record: ReportRecord) -> Tone:
    """Red for a breach or a red light, and yellow for any other finding."""
    zone = record.standing.zone if record.standing else ""
    if _days_in_breach(record) or zone == "red":
        return "red"
    doubtful = record.exceptions or record.warning_days or (record.verdict and is_rejected(record.verdict))
    return "yellow" if doubtful or _unchecked_days(record) else zone


def answer(record: ReportRecord) -> list[str]:
    """A paragraph each on VaR, the breaches, the exceptions, and changes and restatements."""
    span = f"The monitor has figures for {period(record.history[0].date, record.row.date)}."
    return paragraphs(
        [span, _var(record)], [_breaches(record)], [track_record(record), _actual_results(record)], _changes(record)
    )


def _var(record: ReportRecord) -> str:
    known = [(row.var, row.date) for row in record.history if row.var is not None and row.unit in (None, record.unit)]
    if not known:
        return ""
    highest, when = max(known)
    mean, peak = (amount_in(each, record.unit, record.currency) for each in (fmean(var for var, _ in known), highest))
    return f"The one-day VaR averaged {mean}, and peaked on {day(when)} at {peak}."


def _actual_results(record: ReportRecord) -> str:
    actual = [row.actual_exception for row in record.judged if row.actual_exception is not None]
    if not actual:
        return "No actual results were sent for the period."
    return f"The period's actual results had {count(sum(actual), 'exception')} in {count(len(actual), 'day')}."


def _changes(record: ReportRecord) -> list[str]:
    changed = [day(each.date) for each in record.changes if each.date >= record.history[0].date]
    sentences = [f"The model was changed on {listed(changed)}." if changed else "The model was not changed."]
    if restated := len(record.first_reported):
        sentences.append(f"The figures of {count(restated, 'day')} were restated after they were first reported.")
    return sentences


def _breaches(record: ReportRecord) -> str:
    if not (breaches := record.breaches):
        return ""
    acknowledged = sum(any(event.acknowledged for event in breach.events) for breach in breaches)
    lasting = sum(breach.days[-1] == record.row.date for breach in breaches)
    which = "There was 1 breach" if len(breaches) == 1 else f"There were {len(breaches):,} breaches"
    return f"{which}: {acknowledged:,} acknowledged, and {lasting:,} still open on the last day."


def cards(record: ReportRecord) -> list[tuple[str, Cell]]:
    """The figures to remember."""
    first, last = record.history[0], record.row
    moved = movement(last.var, first.var) if first.unit == last.unit else ""
    uses = [use for course in record.courses for use in course.uses.values()]
    breached = _days_in_breach(record)
    return [
        (
            f"Last VaR {level(last.confidence)}",
            Cell(figure(last.var, record.unit), moved and f"{moved} since {day(first.date)}"),
        ),
        ("Highest limit use", limit_cell(uses)),
        ("Days in breach", Cell(f"{breached:,}", f"of {len(record.history):,}", "red" if breached else "")),
        ("Traffic light", light_cell(record.standing)),
    ]

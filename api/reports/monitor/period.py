"""The opening of a period's report: what a board must know, in words."""

from collections import defaultdict
from collections.abc import Collection
from datetime import date
from statistics import fmean

from api.reports.monitor.attention import first_few
from api.reports.monitor.caveats import meaning
from api.reports.monitor.figures import light_cell, limit_cell, movement
from api.reports.monitor.summary import in_unit, track_record
from api.reports.toolkit.blocks import Alert, Cell, Tone
from api.reports.toolkit.formats import brief, count, day, figure, level, listed, period, short
from api.reports.toolkit.selection import view
from api.reports.toolkit.wording import is_rejected
from models.notes import Note, warning
from service.monitor_reports import MonitorRecord


def troubles(record: MonitorRecord) -> list[Alert]:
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


def _days_in_breach(record: MonitorRecord) -> int:
    own = {each for breach in record.breaches for each in breach.days}
    return max(len(own), record.breach_days.get(record.row.portfolio, 0))


def _unchecked_days(record: MonitorRecord) -> int:
    return len({when for course in record.courses for when, use in course.uses.items() if use.status == "unchecked"})


def headline(record: MonitorRecord) -> str:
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


def tone(record: MonitorRecord) -> Tone:
    """Red for a breach or a red light, and yellow for any other finding."""
    zone = record.standing.zone if record.standing else ""
    if _days_in_breach(record) or zone == "red":
        return "red"
    doubtful = record.exceptions or notes(record) or (record.verdict and is_rejected(record.verdict))
    return "yellow" if doubtful or _unchecked_days(record) else zone


def answer(record: MonitorRecord) -> list[str]:
    """A paragraph each on VaR, the breaches, the exceptions, and changes and restatements."""
    first, last = record.history[0], record.row
    paragraphs = [[f"The monitor has figures for {period(first.date, last.date)}.", _var(record)], [_breaches(record)]]
    actual = [row.actual_exception for row in record.judged if row.actual_exception is not None]
    in_accounts = f"The period's actual results had {count(sum(actual), 'exception')} in {count(len(actual), 'day')}."
    paragraphs.append([in_accounts if actual else "No actual results were sent for the period.", track_record(record)])
    changed = [day(each.date) for each in record.changes if record.period and each.date >= record.period[0]]
    restated = len(record.first_reported)
    paragraphs.append(
        [
            f"The model was changed on {listed(changed)}." if changed else "The model was not changed.",
            f"The figures of {count(restated, 'day')} were restated after they were first reported."
            if restated
            else "",
        ]
    )
    return [text for sentences in paragraphs if (text := " ".join(filter(None, sentences)))]


def _var(record: MonitorRecord) -> str:
    known = [(row.var, row.date) for row in record.history if row.var is not None and row.unit in (None, record.unit)]
    if not known:
        return ""
    (highest, when), mean = max(known), fmean(var for var, _ in known)
    return f"The one-day VaR averaged {in_unit(record, mean)}, and peaked on {day(when)} at {in_unit(record, highest)}."


def _breaches(record: MonitorRecord) -> str:
    if not (breaches := record.breaches):
        return ""
    acknowledged = sum(any(event.acknowledged for event in breach.events) for breach in breaches)
    lasting = sum(breach.days[-1] == record.row.date for breach in breaches)
    which = "There was 1 breach" if len(breaches) == 1 else f"There were {len(breaches):,} breaches"
    return f"{which}: {acknowledged:,} acknowledged, and {lasting:,} still open on the last day."


def cards(record: MonitorRecord) -> list[tuple[str, Cell]]:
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


def notes(record: MonitorRecord) -> list[Note]:
    """Each warning of the period once, with its days."""
    dates = defaultdict(set)
    for row in record.history:
        uses = filter(None, (course.uses.get(row.date) for course in record.courses))
        for code in [*row.warnings, *(code for use in uses for code in use.warnings)]:
            dates[code].add(row.date)
    return [warning(code, f"{meaning(code)} This was so on {_days(own)}.") for code, own in dates.items()]


def _days(dates: Collection[date]) -> str:
    return f"{len(dates):,} days, from {period(min(dates), max(dates))}" if len(dates) > 1 else day(min(dates))

"""A monitor's model in words, and the changes of its model and limits."""

from collections.abc import Iterable, Iterator
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from api.reports.monitor.figures import limit_in_words
from api.reports.monitor.limits import limit_name
from api.reports.monitor.tables import date_cell
from api.reports.toolkit.blocks import Cell, Table
from api.reports.toolkit.formats import count, sentence
from api.reports.toolkit.wording import TIME_PASSES, describe_spec
from models.monitoring.limits import LimitUse
from models.monitoring.settings import MonitorOptions
from service.monitor_reports import ReportRecord

_MOST_CHANGES = 30


class Change(NamedTuple):
    """A setting or a limit that changed, in words."""

    first_day: date
    what: str
    before: str
    after: str


def model_in_words(record: ReportRecord, options: MonitorOptions) -> dict[str, str]:
    """Each setting, by its heading."""
    return {
        "Model": sentence(describe_spec(options.spec, len(record.assets))),
        "Window": f"Up to {count(options.window, 'return')}",
        "Refits": f"Every {'day' if options.refit_every == 1 else count(options.refit_every, 'day')}",
        "Simulation": f"{options.scenarios:,} scenarios if the model simulates, seed {options.seed}",
        "Time": TIME_PASSES if options.time == "passes" else "Frozen",
    }


def model_changes(record: ReportRecord, since: date = date.min) -> Iterator[Change]:
    """One for each setting that changed."""
    for change in (each for each in record.changes if each.date >= since):
        before, after = model_in_words(record, change.before), model_in_words(record, change.after)
        if before == after:
            after["Model"] += ", with other options"
        yield from (
            Change(change.date, name, before[name], after[name]) for name in after if before[name] != after[name]
        )


def limit_changes(record: ReportRecord) -> Iterator[Change]:
    """One for each day on which a limit was set, moved or taken out."""

    def allowed(use: LimitUse | None) -> str:
        return limit_in_words(use, record.unit) if use and use.limit else "No limit"

    for course in record.courses:
        for earlier, later in pairwise(record.shown):
            old, new = course.uses.get(earlier.date), course.uses.get(later.date)
            if (old and old.limit) != (new and new.limit):
                yield Change(later.date, f"Limit: {limit_name(course.last)}", allowed(old), allowed(new))


def changes_table(record: ReportRecord, changes: Iterable[Change]) -> Table | None:
    """The latest first."""
    rows: list[list[Cell | str]] = [[date_cell(record, when), *words] for when, *words in sorted(changes, reverse=True)]
    return Table("", ["From", "What", "Before", "After"], rows, prose=[1, 2, 3], most=_MOST_CHANGES) if rows else None

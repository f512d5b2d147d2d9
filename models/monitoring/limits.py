"""A limit on a standing figure, and its use on one day."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, StringConstraints

from models.assessment.stress.request import StressScenario
from models.errors import InputError
from models.monitoring.rows import Row, RowKey
from models.notes import Note, warning
from models.schema import Confidence, Input, Name, Output

Measure = Literal["var", "es", "stressed_var", "stress", "tracking_error", "leverage", "exceptions"]
Status = Literal["ok", "warning", "breach", "unchecked"]
LimitId = Annotated[str, StringConstraints(min_length=1, max_length=1000, pattern=r"^[^\x00-\x1f\x7f]+$")]


class Limit(Input):
    """A ceiling on the one-day VaR or ES of a portfolio or of one of its books."""

    id: LimitId | None = None
    """Names the limit in its history and events. By default it is made from all fields but `limit` and `warn_at`."""
    portfolio: Name
    """The portfolio's name."""
    book: Name | None = None
    """The path of a book; null for the whole portfolio."""
    measure: Literal["var", "es"] = "var"
    """The figure that is limited."""
    confidence: Confidence
    """One of the monitor's levels."""
    limit: Annotated[float, Field(ge=1e-12)]
    """In the portfolio's unit."""
    warn_at: Annotated[float, Field(gt=0, le=1)] = 0.8
    """The use from which the status is `warning`."""

    @property
    def key(self) -> RowKey:
        """That of the rows to which it applies."""
        return self.portfolio, self.book, self.confidence

    @property
    def subject(self) -> str:
        """Such as `99% VaR of firm, book equity`."""
        book = f", book {self.book}" if self.book else ""
        return f"{100 * self.confidence:g}% {'VaR' if self.measure == 'var' else 'ES'} of {self.portfolio}{book}"

    @property
    def default_id(self) -> str:
        """Such as `firm:equity:var:0.99`."""
        return ":".join(str(part) for part in (self.portfolio, self.book, self.measure, self.confidence) if part)


class LimitUse(Output):
    """A limit beside the figure that it limits."""

    id: str = ""
    """The limit's id."""
    portfolio: str
    """The portfolio's name."""
    book: str | None
    """The path of a book; null for the whole portfolio."""
    rule: str | None = None
    """The regulation that sets the limit's terms."""
    measure: Measure
    """The figure that is limited."""
    confidence: float | None
    """The level of that figure."""
    horizon: int = 1
    """The days that the loss spans."""
    unit: Literal["portfolio", "nav", "benchmark"] = "portfolio"
    """Of `limit` and `value`."""
    scenario: StressScenario | None = None
    """For `stress`."""
    limit: float | None
    """Null only tracks the figure."""
    warn_at: float
    """The use from which the status is `warning`."""
    value: float | None
    """The figure, in the limit's `unit`. Null if the limit is `unchecked`."""
    use: float | None
    """`value` over `limit`; null without either."""
    status: Status
    """`breach` if `use` is above 1, else `warning` from `warn_at`. `unchecked` if there is no figure."""
    days_in_breach: int = 0
    """The length of the breach, up to and including this day."""
    stress_start: date | None = None
    """For `stressed_var`: the day of the period's first return."""
    stress_end: date | None = None
    """For `stressed_var`: the day of the period's last return."""
    warnings: list[str] = Field(default_factory=list)
    """The codes of the warnings on the limit and its figure."""


def with_ids(limits: Sequence[Limit]) -> list[Limit]:
    """Each limit with its id. Default ids that repeat are numbered in the list's order, even if they are sent back."""
    defaults = {limit.default_id for limit in limits}
    chosen = Counter(limit.id for limit in limits if limit.id and limit.id not in defaults)
    if repeated := next((id for id, count in chosen.items() if count > 1), None):
        raise ValueError(f"{chosen[repeated]} limits have the id {repeated}; give each an id of its own")
    taken, found = set(chosen), []
    for limit in limits:
        id, number = limit.id, 1
        if id not in chosen:
            id = limit.default_id
            while id in taken:
                id = f"{limit.default_id}-{(number := number + 1)}"
            taken.add(id)
        found.append(limit.model_copy(update={"id": id}))
    return found


Limits = Annotated[list[Limit], AfterValidator(with_ids)]


def use_of(limit: Limit, value: float | None) -> LimitUse:
    """The limit, judged against its figure."""
    use = None if value is None else value / limit.limit
    status: Status = (
        "unchecked" if use is None else "breach" if use > 1 else "warning" if use >= limit.warn_at else "ok"
    )
    return LimitUse(**dict(limit, id=limit.id or limit.default_id), value=value, use=use, status=status)


def listed(uses: Iterable[LimitUse]) -> list[LimitUse]:
    """The uses that a monitor and a trade check list. Programs expect a figure beside each limit on a row."""
    return [use for use in uses if use.status != "unchecked"]


def rows_with_use(rows: Sequence[Row], uses: Iterable[LimitUse]) -> list[Row]:
    """One day's rows, each with the highest use of a limit on it."""
    ascending = sorted((use for use in uses if use.use is not None), key=lambda each: each.use or 0)
    highest = {(each.portfolio, each.book, each.confidence): each.use for each in ascending}
    return [row.model_copy(update={"limit_use": highest.get(row.key)}) for row in rows]


def check_levels(limits: Sequence[Limit], levels: Sequence[float]) -> None:
    """Refuse a limit at a level that the monitor does not compute."""
    if other := next((limit for limit in limits if limit.confidence not in levels), None):
        detail = f"The limit on the {other.subject} needs one of the monitor's levels: {', '.join(map(str, levels))}."
        raise InputError("unknown_confidence", detail)


def judge_on_rows(limits: Sequence[Limit], rows: Iterable[Row]) -> tuple[list[LimitUse], list[Note]]:
    """The use of each limit on one day's rows, and a warning for each limit that has no figure there."""
    by_key = {row.key: row for row in rows}
    uses, notes = [], []
    for limit in limits:
        row = by_key.get(limit.key)
        uses.append(use := use_of(limit, getattr(row, limit.measure) if row else None))
        if row is None:
            message = f"The limit on the {limit.subject} matches no row. Check its portfolio and book."
            notes.append(warning("unmatched_limit", message, portfolios=[limit.portfolio], limits=[use.id]))
        elif use.value is None:
            message = f"There is no {limit.subject}, so its limit was not checked. See the other warnings."
            notes.append(warning("unchecked_limit", message, portfolios=[limit.portfolio], limits=[use.id]))
    return uses, notes


def check_limits(limits: Sequence[Limit], rows: Iterable[Row]) -> tuple[list[LimitUse], list[Note]]:
    """The uses that one day's rows decide alone, and a warning for each other limit."""
    uses, notes = judge_on_rows(limits, rows)
    return listed(uses), notes


def with_limit_use(limits: Sequence[Limit], rows: Sequence[Row]) -> list[Row]:
    """One day's rows, each with the highest use of a limit that they decide alone."""
    return rows_with_use(rows, judge_on_rows(limits, rows)[0])

"""A limit on a standing figure, and its use on one day."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, ConfigDict, Field, StringConstraints, model_validator

from models.assessment.stress.request import StressScenario
from models.errors import InputError
from models.monitoring.rows import Row
from models.notes import Note, warning
from models.risk.settings import Horizon, PastPeriod, StressedHistory
from models.schema import Confidence, Input, Name

Measure = Literal["var", "es", "stressed_var", "stress", "tracking_error", "leverage", "exceptions"]
Rule = Literal["ucits_absolute", "ucits_relative", "sec_18f4_absolute", "sec_18f4_relative"]
Status = Literal["ok", "warning", "breach", "unchecked"]
LimitId = Annotated[str, StringConstraints(min_length=1, max_length=1000, pattern=r"^[^\x00-\x1f\x7f]+$")]

_ABSOLUTE = {"measure": "var", "confidence": 0.99, "horizon": 20, "unit": "nav", "limit": 0.2, "book": None}
_RELATIVE = _ABSOLUTE | {"unit": "benchmark", "limit": 2.0}
_RULES = {
    "ucits_absolute": _ABSOLUTE,
    "ucits_relative": _RELATIVE,
    "sec_18f4_absolute": _ABSOLUTE,
    "sec_18f4_relative": _RELATIVE,
}
_NAMES: dict[Measure, str] = {
    "var": "VaR",
    "es": "ES",
    "stressed_var": "stressed VaR",
    "stress": "stress loss",
    "tracking_error": "tracking error",
    "leverage": "leverage",
    "exceptions": "exceptions",
}
_WITH_CONFIDENCE = ("var", "es", "stressed_var", "exceptions")
_WITH_HORIZON = ("var", "es", "stressed_var", "tracking_error")


class LimitTerms(Input):
    """What a limit measures, and how much of it is allowed."""

    id: LimitId | None = None
    """Names the limit in its history and events. By default it is made from all fields but `limit` and `warn_at`."""
    portfolio: Name
    """The portfolio's name."""
    book: Name | None = None
    """The path of a book; null for the whole portfolio."""
    rule: Rule | None = None
    """Sets the terms to 99% VaR over 20 days, at most 0.2 of the NAV or 2 times the benchmark's."""
    measure: Measure = "var"
    """The figure that is limited. `exceptions` counts those of the last 250 days."""
    confidence: Confidence | None = None
    """For `var`, `es`, `stressed_var` and `exceptions`."""
    horizon: Horizon = 1
    """The days that the loss spans."""
    unit: Literal["portfolio", "nav", "benchmark"] = "portfolio"
    """Of a loss: the portfolio's own unit, a share of its NAV, or a multiple of the benchmark's same figure."""
    history: StressedHistory | None = None
    """For `stressed_var`: the period. By default `worst`, which is sought again at each refit."""
    scenario: StressScenario | None = None
    """For `stress`: a past period or shocks, as in a stress test."""
    limit: Annotated[float, Field(ge=1e-12)] | None = None
    """The most that the figure may be. Null only tracks it. It must be given, unless there is a `rule`."""
    warn_at: Annotated[float, Field(gt=0, le=1)] = 0.8
    """The use from which the status is `warning`."""

    @property
    def key(self) -> tuple[str, str | None, float | None]:
        """That of the rows to which it applies."""
        return self.portfolio, self.book, self.confidence

    @property
    def is_on_rows(self) -> bool:
        """Whether its figure is a row's VaR or ES."""
        return self.measure in ("var", "es") and self.horizon == 1 and self.unit == "portfolio"

    @property
    def is_loss(self) -> bool:
        """Whether its figure is a loss, and so has a `unit`."""
        return self.measure in ("var", "es", "stressed_var", "stress")

    @property
    def needs_benchmark(self) -> bool:
        """Whether its figure is taken against the portfolio's benchmark."""
        return self.unit == "benchmark" or self.measure == "tracking_error"

    @property
    def needs_nav(self) -> bool:
        """Whether its figure is a share of the NAV, or rests on a benchmark scaled to it."""
        return self.unit == "nav" or self.measure == "leverage" or self.needs_benchmark

    @property
    def figure(self) -> str:
        """Such as `20-day 99% VaR`."""
        horizon = f"{self.horizon}-day " if self.horizon > 1 else ""
        level = f"{100 * self.confidence:g}% " if self.confidence else ""
        return f"{horizon}{level}{_NAMES[self.measure]}" + (f" in {self.scenario.name}" if self.scenario else "")

    @property
    def subject(self) -> str:
        """Such as `99% VaR of firm, book equity`."""
        return f"{self.figure} of {self.portfolio}" + (f", book {self.book}" if self.book else "")

    @property
    def default_id(self) -> str:
        """Such as `fund:ucits_absolute` or `firm:equity:var:0.99:10d:nav`."""
        if self.rule:
            return f"{self.portfolio}:{self.rule}"
        parts = [
            self.portfolio,
            self.book,
            self.measure,
            self.scenario and self.scenario.name,
            isinstance(self.history, PastPeriod) and f"{self.history.start}:{self.history.end}",
            self.confidence,
            self.horizon > 1 and f"{self.horizon}d",
            self.unit != "portfolio" and self.unit,
        ]
        return ":".join(str(part) for part in parts if part)

    @property
    def resolved_id(self) -> str:
        """`id`, or the default for a limit that has none, such as one stored by release 1.1.0."""
        return self.id or self.default_id


class Limit(LimitTerms):
    """A ceiling on a standing figure of a portfolio or of one of its books."""

    @model_validator(mode="before")
    @classmethod
    def _with_implied_terms(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        implied = dict(_RULES.get(str(given.get("rule")), {}))
        for name, value in implied.items():
            if given.get(name) not in (None, cls.model_fields[name].default, value):
                rule = given["rule"]
                raise ValueError(f"the rule {rule} sets {name}: leave that out, or give the terms without a rule")
        measure = given.get("measure", "var")
        if measure not in _WITH_CONFIDENCE:
            implied["confidence"] = None
        if measure == "stressed_var":
            implied["history"] = given.get("history") or "worst"
        return given | implied

    @model_validator(mode="after")
    def _terms_fit_the_measure(self) -> Self:
        measure = self.measure
        if "limit" not in self.model_fields_set:
            raise ValueError("give limit, or null to only track the figure")
        if measure in _WITH_CONFIDENCE and self.confidence is None:
            raise ValueError(f"the measure {measure} needs a confidence")
        if self.horizon > 1 and measure not in _WITH_HORIZON:
            raise ValueError(f"the measure {measure} has no horizon")
        if self.history and measure != "stressed_var":
            raise ValueError("history applies to the measure stressed_var only")
        if (measure == "stress") != bool(self.scenario):
            raise ValueError("the measure stress needs a scenario, and no other takes one")
        if (self.unit == "benchmark" and not self.is_loss) or (self.unit == "nav" and measure == "exceptions"):
            raise ValueError(f"the measure {measure} has no unit {self.unit}")
        if self.book and (self.needs_benchmark or measure == "exceptions"):
            raise ValueError("only a whole portfolio has this figure: leave out book")
        return self


class ResolvedLimit(Limit):
    """A limit as an answer gives it, with every field."""

    model_config = ConfigDict(
        from_attributes=True, json_schema_extra={"required": ["portfolio", "confidence", "limit"]}
    )


class LimitUse(LimitTerms):
    """A limit beside the figure that it limits."""

    model_config = ConfigDict(extra="ignore")

    id: str = ""
    """Names the limit in its history and events."""
    book: str | None
    """The path of a book; null for the whole portfolio."""
    confidence: float | None
    """The level of the figure, if it has one."""
    limit: float | None
    """The most that the figure may be; null if it is only tracked."""
    value: float | None
    """The figure, in the limit's `unit`. Null if the limit is `unchecked`."""
    use: float | None
    """`value` over `limit`; null without either."""
    status: Status
    """`breach` if `use` is above 1, else `warning` from `warn_at`, else `ok`. `unchecked` if there is no figure."""
    days_in_breach: int = 0
    """The days in breach since the limit was last kept, up to and including this one."""
    stress_start: date | None = None
    """For `stressed_var`: the day of the period's first return."""
    stress_end: date | None = None
    """For `stressed_var`: the day of the period's last return."""
    warnings: list[str] = Field(default_factory=list)
    """The codes of the warnings on the limit and on its portfolio's figures."""


def with_ids(limits: Sequence[Limit]) -> list[Limit]:
    """Each limit with its id. Default ids that repeat are numbered in the list's order, even if they are sent back."""
    defaults = {limit.default_id for limit in limits}
    chosen = Counter(limit.id for limit in limits if limit.id and limit.id not in defaults)
    if repeated := next((id for id, count in chosen.items() if count > 1), None):
        raise ValueError(f"{chosen[repeated]} limits have the id {repeated}; give each an id of its own")
    taken = set(chosen)
    last_number: dict[str, int] = {}
    found = []
    for limit in limits:
        id = limit.id
        if id not in chosen:
            id = default = limit.default_id
            while id in taken:
                last_number[default] = last_number.get(default, 1) + 1
                id = f"{default}-{last_number[default]}"
            taken.add(id)
        found.append(limit if id == limit.id else limit.model_copy(update={"id": id}))
    return found


Limits = Annotated[list[Limit], AfterValidator(with_ids)]


def use_of(limit: LimitTerms, value: float | None, **details: Any) -> LimitUse:
    """The limit, judged against its figure. `details` are further fields of the use."""
    use = None if value is None or limit.limit is None else value / limit.limit
    status: Status
    if value is None:
        status = "unchecked"
    elif use is None or use < limit.warn_at:
        status = "ok"
    else:
        status = "warning" if use <= 1 else "breach"
    return LimitUse(**vars(limit) | {"id": limit.resolved_id, "value": value, "use": use, "status": status} | details)


def limit_warning(limit: LimitTerms, code: str, message: str) -> Note:
    """A warning about one limit."""
    return warning(code, message, portfolios=[limit.portfolio], limits=[limit.resolved_id])


def unchecked(limit: LimitTerms, cause: str) -> Note:
    """The warning on a limit without a figure. `cause` is in full sentences."""
    return limit_warning(limit, "unchecked_limit", f"The limit on the {limit.subject} was not checked. {cause}")


def unmatched(limit: LimitTerms) -> Note:
    """The warning on a limit whose portfolio or book is not held."""
    message = f"The limit on the {limit.subject} matches no row. Check its portfolio and book."
    return limit_warning(limit, "unmatched_limit", message)


def listed(uses: Iterable[LimitUse]) -> list[LimitUse]:
    """The uses that a monitor and a trade check list.

    An unchecked limit on a row's VaR or ES is left out, since programs written for release 1.1.0 expect it to have a
    figure.
    """
    return [use for use in uses if use.status != "unchecked" or not use.is_on_rows]


def rows_with_use(rows: Sequence[Row], uses: Iterable[LimitUse]) -> list[Row]:
    """One day's rows, each with the highest use of a limit on it. A limit without a level is on all levels."""
    found: dict[object, list[float]] = {}
    for each in uses:
        if each.use is not None:
            found.setdefault(each.key, []).append(each.use)

    def with_use(row: Row) -> Row:
        highest = max([*found.get(row.key, ()), *found.get((row.portfolio, row.book, None), ())], default=None)
        return row if highest == row.limit_use else row.model_copy(update={"limit_use": highest})

    return [with_use(row) for row in rows]


def check_levels(limits: Sequence[Limit], levels: Sequence[float]) -> None:
    """Refuse a limit that is read from the rows of a level that the monitor does not compute."""
    for limit in limits:
        if (limit.is_on_rows or limit.measure == "exceptions") and limit.confidence not in levels:
            known = ", ".join(map(str, levels))
            raise InputError(
                "unknown_confidence", f"The limit on the {limit.subject} needs one of the monitor's levels: {known}."
            )


def judge_on_row(limit: Limit, row: Row | None) -> tuple[LimitUse, list[Note]]:
    """The use of a limit on a row's VaR or ES, and a warning if there is no such figure."""
    if row is None:
        return use_of(limit, None), [unmatched(limit)]
    value = getattr(row, limit.measure)
    if value is None or (value == 0 and "unmodelled" in row.warnings):  # all its risk has been left out
        return use_of(limit, None), [unchecked(limit, "It has no figure. See the other warnings.")]
    return use_of(limit, value), []


def check_limits(limits: Sequence[Limit], rows: Iterable[Row]) -> tuple[list[LimitUse], list[Note]]:
    """The uses of the limits on one day's VaR and ES, and a warning for each of them that has no figure in the rows."""
    by_key: dict[object, Row] = {row.key: row for row in rows}
    judged = [judge_on_row(limit, by_key.get(limit.key)) for limit in limits if limit.is_on_rows]
    return listed(use for use, _ in judged), [note for _, notes in judged for note in notes]


def with_limit_use(limits: Sequence[Limit], rows: Sequence[Row]) -> list[Row]:
    """As `rows_with_use`, for limits on VaR and ES. Only programs written for release 1.1.0 call it."""
    return rows_with_use(rows, check_limits(limits, rows)[0])

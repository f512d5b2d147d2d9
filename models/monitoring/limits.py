"""Limits on VaR and ES, and how much of each is used."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Literal

from pydantic import Field

from models.errors import InputError
from models.monitoring.rows import Row, RowKey
from models.notes import Note, warning
from models.schema import Confidence, Input, Name, Output


class Limit(Input):
    """A ceiling on the one-day VaR or ES of a portfolio or of one of its books."""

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


class LimitUse(Output):
    """A limit beside the figure that it limits."""

    portfolio: str
    """The portfolio's name."""
    book: str | None
    """The path of a book; null for the whole portfolio."""
    measure: Literal["var", "es"]
    """The figure that is limited."""
    confidence: float
    """The level of that figure."""
    limit: float
    """In the portfolio's unit."""
    warn_at: float
    """The use from which the status is `warning`."""
    value: float
    """The VaR or ES for one day, unstressed."""
    use: float
    """`value` over `limit`."""
    status: Literal["ok", "warning", "breach"]
    """`breach` if `use` is above 1, else `warning` from `warn_at`."""


def check_levels(limits: Sequence[Limit], levels: Sequence[float]) -> None:
    """Refuse a limit at a level that the monitor does not compute."""
    if other := next((limit for limit in limits if limit.confidence not in levels), None):
        detail = f"The limit on the {other.subject} needs one of the monitor's levels: {', '.join(map(str, levels))}."
        raise InputError("unknown_confidence", detail)


def check_limits(limits: Sequence[Limit], rows: Iterable[Row]) -> tuple[list[LimitUse], list[Note]]:
    """The use of each limit on one day's rows, and a warning for each limit that has no figure there."""
    by_key = {row.key: row for row in rows}
    uses, notes = [], []
    for limit in limits:
        if (row := by_key.get(limit.key)) is None:
            message = f"The limit on the {limit.subject} matches no row. Check its portfolio and book."
            notes.append(warning("unmatched_limit", message))
        elif (value := getattr(row, limit.measure)) is None:
            message = f"There is no {limit.subject}, so its limit was not checked. See the other warnings."
            notes.append(warning("unchecked_limit", message))
        else:
            use = value / limit.limit
            status = "breach" if use > 1 else "warning" if use >= limit.warn_at else "ok"
            uses.append(LimitUse(**dict(limit), value=value, use=use, status=status))
    return uses, notes


def with_limit_use(limits: Sequence[Limit], rows: Sequence[Row]) -> list[Row]:
    """One day's rows, each with the highest use of a limit on it."""
    uses = sorted(check_limits(limits, rows)[0], key=lambda each: each.use)
    highest = {(each.portfolio, each.book, each.confidence): each.use for each in uses}
    return [row.model_copy(update={"limit_use": highest.get(row.key)}) for row in rows]

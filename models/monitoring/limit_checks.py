"""Measures each limit's figure at a close, and follows it from day to day."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from models.data.panel import Panel
from models.data.sample import Sample
from models.methods.interface import FittedModel
from models.monitoring.limits import Limit, LimitUse, check_levels, judge_on_rows
from models.monitoring.rows import Row, RowKey
from models.notes import Note
from models.portfolios.spec import PortfolioSpec
from models.progress import Progress, no_progress
from models.risk.book import Book
from models.risk.loss import Forecast
from models.risk.settings import ForecastSettings, Time


@dataclass(frozen=True)
class LimitBasis:
    """The model and the market at one close. Nothing is called unless a limit needs it."""

    model: FittedModel
    outlook: ForecastSettings
    """The settings of the one-day forecast."""
    forecast: Callable[[], Forecast]
    """The one-day forecast."""
    book: Callable[[PortfolioSpec], Book]
    """A portfolio as it is held at this close, on the model's sample."""
    prices: Callable[[], Panel]
    """All prices up to this close."""
    refitted: bool
    """Whether the model was fitted on this day."""
    time: Time = "frozen"
    progress: Progress = no_progress


def check_limit_terms(
    limits: Sequence[Limit],
    levels: Sequence[float],
    portfolios: Mapping[str, PortfolioSpec],
    window: Sample,
    prices: Callable[[], Panel],
) -> None:
    """Refuse a limit that could not be judged today."""
    check_levels(limits, levels)


def measure_limits(
    limits: Sequence[Limit],
    portfolios: Mapping[str, PortfolioSpec],
    rows: Sequence[Row],
    basis: LimitBasis | None,
    previous: Sequence[LimitUse] = (),
) -> tuple[list[LimitUse], list[Note]]:
    """The use of each limit at one close, and a warning for each that has no figure."""
    return judge_on_rows(limits, rows)


def follow_limits(
    uses: Sequence[LimitUse], previous: Sequence[LimitUse], exceptions: Mapping[RowKey, int]
) -> tuple[list[LimitUse], list[Note]]:
    """The uses, with all that depends on earlier days. `previous` holds those of the day before."""
    runs = {use.id: use.days_in_breach for use in previous}
    days = [runs.get(use.id, 0) + 1 if use.status == "breach" else 0 for use in uses]
    return [use.model_copy(update={"days_in_breach": run}) for use, run in zip(uses, days, strict=True)], []

"""Where one day's risk and loss of a portfolio came from, worked out again from the monitor's record."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date

from models.assessment.request import RiskOptions
from models.assessment.result import RiskResult
from models.deadline import checking_progress, within
from models.errors import ModelError
from models.monitoring.portfolio_days import Explanation
from models.monitoring.rows import Row
from models.portfolios.spec import PortfolioSpec
from models.rolling.positions import lenient
from service.monitors.records import Record
from service.monitors.refits import open_engine
from service.monitors.snapshots import Snapshot
from service.risk import Reserve, RiskCalculator
from service.storage.database import Service

_MOST_TAGS = 4


@dataclass(frozen=True)
class Breakdown:
    """A portfolio at one close. What could not be worked out is None."""

    held: PortfolioSpec | None = None
    risk: RiskResult | None = None
    """At one level, with contributions and groups."""
    failure: ModelError | None = None
    """Why there is no `risk`, or it has no contributions."""
    held_before: PortfolioSpec | None = None
    losses: Explanation | None = None
    """Those of `held_before` on the day."""


def tags_of(portfolio: PortfolioSpec) -> list[str]:
    """The few tags that most of its positions have, apart from those that name another way to group them."""
    tags = Counter(tag for position in portfolio.positions or () for tag in position.tags or ())
    return [tag for tag, _ in tags.most_common() if tag not in ("book", "currency", "risk_class")][:_MOST_TAGS]


def break_down(service: Service, calculator: RiskCalculator, record: Record, row: Row, reserve: Reserve) -> Breakdown:
    """The parts of a whole portfolio's row. Each step may take as long as a risk request."""
    day, name = row.date, row.portfolio
    engine = open_engine(service.engine, record, day, day, [name], checking_progress())
    held = engine.held(day).get(name)
    found = Breakdown(held)
    if row.loss is not None and (before := engine.record.timeline.before(day)):
        with suppress(ModelError):
            found = replace(found, losses=engine.explain(name, day), held_before=engine.held(before).get(name))
    if held is None or row.var is None:
        return found
    try:
        with within(service.settings.max_risk_seconds, "The day's model takes too long to work out again."):
            close = open_engine(service.engine, record, day, day, [], checking_progress()).close(day)
            model = close.model
    except ModelError as error:
        return replace(found, failure=error)
    portfolios, _ = close.without_lost_benchmarks([lenient(held)])  # as the rows value it
    key = Snapshot.computed(service.engine, record).key(day)
    same = close.options.model_dump(include={"scenarios", "seed", "time"})
    groups = [*tags_of(held), "risk_class"]
    for contributions in (True, False):  # the groups alone take less time
        options = RiskOptions(**same, confidence=[row.confidence], group_by=groups, contributions=contributions)
        try:
            return replace(found, risk=calculator.answer_for(key, model, portfolios, options, reserve))
        except ModelError as error:
            found = replace(found, failure=error)
    return found


def currency_of(service: Service, record: Record, row: Row) -> str | None:
    """That of a whole portfolio's row, if it is known. No model is needed."""
    if row.unit == "fraction":
        return None
    engine = open_engine(service.engine, record, row.date, row.date, [row.portfolio])
    held = engine.held(row.date).get(row.portfolio)
    with suppress(ModelError):
        if held:
            return held.currency or engine.close(row.date, review=False).book(held).currency
    return None


def explanations(service: Service, record: Record, rows: Iterable[Row]) -> dict[date, Explanation]:
    """Those of these rows' losses. No model is needed."""
    found = {}
    for row in rows:
        with suppress(ModelError):
            engine = open_engine(service.engine, record, row.date, row.date, [row.portfolio])
            found[row.date] = engine.explain(row.portfolio, row.date)
    return found

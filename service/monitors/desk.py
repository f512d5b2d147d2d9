"""Risk and stress tests on a monitor's last day computed, answered at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from pydantic import Field

from models.assessment.result import RiskResult, StressTestResult
from models.data.panel import Panel
from models.methods.interface import FittedModel
from models.monitoring.holdings import without_ended
from models.monitoring.limits import LimitUse, check_limits
from models.monitoring.rows import OPEN_DAY, Row
from models.monitoring.timeline import Estimator
from models.notes import Note, warnings_first
from models.portfolios.spec import PortfolioSpec
from models.risk.settings import Confidences, Scenarios
from models.schema import Seed
from service.errors import ConflictError
from service.monitors import positions, prices, records
from service.monitors.overview import snapshot
from service.monitors.records import Record
from service.monitors.refits import KeptRefits
from service.portfolios import Portfolios, expand
from service.risk import Reserve, RiskCalculator, RiskRequest
from service.storage.database import Service
from service.stress_tests import StressTestRequest, stress_test_at_once

_PER_PRICE_BYTES = 80
"""The memory that moving a model to the last day takes, for each quote on record."""


class MonitorRiskRequest(RiskRequest):
    """A risk request whose defaults are the monitor's."""

    portfolios: Portfolios | None = None  # type: ignore[assignment]
    """By default the positions last sent. A portfolio with the name of one of the monitor's is held to its limits."""
    confidence: Confidences | None = None  # type: ignore[assignment]
    """The levels of VaR and ES; by default the monitor's."""
    scenarios: Scenarios | None = None  # type: ignore[assignment]
    """Simulated paths; by default the monitor's."""
    seed: Seed | None = None  # type: ignore[assignment]
    """By default the monitor's."""


class MonitorStressRequest(StressTestRequest):
    """Stress tests whose defaults are the monitor's."""

    portfolios: Portfolios | None = None  # type: ignore[assignment]
    """By default the positions last sent."""
    seed: Seed | None = None  # type: ignore[assignment]
    """By default the monitor's."""


class MonitorRisk(RiskResult):
    """VaR and ES, with the monitor's limits checked against them."""

    limits: list[LimitUse] = Field(default_factory=list)
    """Those of the portfolios asked about, each judged at its own level, for one day, unstressed."""


@dataclass(frozen=True)
class _LastDay:
    model: FittedModel
    prices: Panel
    age: int
    """The days since the refit."""


def monitor_risk(
    service: Service, calculator: RiskCalculator, name: str, request: MonitorRiskRequest, reserve: Reserve
) -> MonitorRisk:
    """The figures, and the use of every limit on portfolios of these names."""
    record, last = _last_day(service, calculator, name, reserve)
    portfolios, options = _portfolios(service, record, request.portfolios), record.settings
    standard = {"confidence": options.confidence, "scenarios": options.scenarios, "seed": options.seed}
    asked = RiskRequest(**standard | {field: value for field, value in request if value is not None})
    result = plain = calculator.answer_for(_key(record), last.model, portfolios, asked, reserve)
    names = {portfolio.name for portfolio in portfolios}
    limits = [limit for limit in record.ledger.limits if limit.portfolio in names]
    if limits and (asked.outlook != options.outlook or any(each.confidence not in asked.confidence for each in limits)):
        limited = [each for each in portfolios if any(limit.portfolio == each.name for limit in limits)]
        plain = calculator.answer_for(_key(record), last.model, limited, RiskRequest(**standard), reserve)
    uses, unchecked = check_limits(limits, _rows(record.row.as_of, plain))
    fields = dict(result, notes=warnings_first([*_doubts(record), *result.notes, *unchecked]))
    if last.model.has_parameters:  # a model counts its age by rows gained, and a window gains none
        fields |= {"fitted_as_of": record.state.fitted, "parameter_age": last.age}
    return MonitorRisk(**fields, limits=uses)


def monitor_stress_tests(
    service: Service, calculator: RiskCalculator, name: str, request: MonitorStressRequest, reserve: Reserve
) -> StressTestResult:
    """The losses under each scenario. Past periods are replayed from all of the monitor's prices."""
    record, last = _last_day(service, calculator, name, reserve)
    portfolios = _portfolios(service, record, request.portfolios)
    seed = record.settings.seed if request.seed is None else request.seed
    panel = last.prices if request.needs_history else None
    result = stress_test_at_once(service.settings, last.model, panel, portfolios, request, seed, reserve)
    return result.model_copy(update={"notes": warnings_first([*_doubts(record), *result.notes])})


def _key(record: Record) -> tuple[object, ...]:
    """What the last day's model is cached under. Writes that compute nothing leave it the same."""
    return record.id, record.state.through


def _last_day(service: Service, calculator: RiskCalculator, name: str, reserve: Reserve) -> tuple[Record, _LastDay]:
    record = records.find(service.engine, name)
    if (last := calculator.kept.get((*_key(record), "last day"))) is not None:
        return record, last
    reserve(_PER_PRICE_BYTES * len(record.ledger.assets) * prices.count(service.engine, record.id))
    with snapshot(service.engine) as connection:
        record = records.find(connection, record.id)
        if (day := record.row.as_of) is None or (fitted := record.state.fitted) is None:
            raise ConflictError("not_ready", f"The monitor {name} has no day computed yet. Wait for it with ?wait=30.")
        timeline = prices.timeline(connection, record, record.row.computed, record.ledger.assets)
        estimator = Estimator(timeline, KeptRefits.before(connection, record.id, date.max, calculator.kept))
        window = timeline.window(day)
        model = estimator.state_on(day, window)[0].model
    if any(note.code == "early_refit" for note in record.state.notes):
        model = estimator.refit(window)
    assert model is not None
    last = _LastDay(model, timeline.prices_until(day), sum(fitted < each <= day for each in timeline.days))
    calculator.kept.put((*_key(record), "last day"), last, model.nbytes + last.prices.values.nbytes)
    return record, last


def _portfolios(service: Service, record: Record, given: Portfolios | None) -> list[PortfolioSpec]:
    if given:
        return expand(service.engine, service.settings, given)
    live = (without_ended(each, record.row.as_of) for each in positions.last_sent(service.engine, record.id))
    if not (held := [each for each in live if each]):
        raise ConflictError("no_portfolios", "The monitor has no portfolio left. Give portfolios in the request.")
    return held


def _doubts(record: Record) -> list[Note]:
    """What the monitor knows against its last day, and the model does not."""
    return [note for note in record.state.notes if note.code in (OPEN_DAY, "failed_refit")]


def _rows(day: date, result: RiskResult) -> Sequence[Row]:
    return [
        Row(date=day, portfolio=whole.portfolio, book=book, confidence=whole.confidence, var=var, es=es)
        for whole in result.results
        for book, var, es in [(None, whole.var, whole.es), *((each.book, each.var, each.es) for each in whole.books)]
    ]

"""Stress tests of a stored model, answered at once."""

from collections.abc import Sequence
from uuid import UUID

from models.assessment.result import StressTestResult
from models.assessment.stress.losses import stress_bytes, stress_seconds, stress_test
from models.assessment.stress.moves import CONDITIONAL_SCENARIOS
from models.assessment.stress.request import StressTests
from models.data.panel import Panel
from models.deadline import checking_progress, within
from models.errors import InputError
from models.methods.interface import FittedModel
from models.portfolios.spec import EQUAL, PortfolioSpec
from models.schema import Seed
from service.fitted_models import load_dataset
from service.portfolios import Portfolios, expand
from service.risk import OVERRUN, PER_RESULT_BYTE, Reserve, history_bytes, working_bytes
from service.settings import Settings
from service.storage.database import Service

_QUEUE_IT = "Send scenarios and worst as stress_tests, with model_id and the portfolios, to POST /v1/forecasts."


class StressTestRequest(StressTests):
    """Portfolios, and the scenarios to revalue them under."""

    portfolios: Portfolios = [EQUAL]  # noqa: RUF012  (pydantic copies defaults)
    """Each inline, or as {"portfolio_id": ...}."""
    seed: Seed = 0
    """Of the draws behind a mean given shocks. The same request and seed give the same numbers."""


def check_stress_size(
    settings: Settings, assets: Sequence[str], portfolios: Sequence[PortfolioSpec], tests: StressTests
) -> None:
    """Refuse stress tests whose answer would be too large."""
    settings.enforce("max_result_bytes", stress_bytes(assets, portfolios, tests), "Estimated bytes of the stress tests")


def answer_stress_tests(
    service: Service, model_id: UUID, model: FittedModel, request: StressTestRequest, reserve: Reserve
) -> StressTestResult:
    """The losses under each scenario. Nothing is stored."""
    portfolios = expand(service.engine, service.settings, request.portfolios)
    panel = load_dataset(service.engine, model_id) if request.needs_history else None
    return stress_test_at_once(service.settings, model, panel, portfolios, request, request.seed, reserve)


def stress_test_at_once(
    settings: Settings,
    model: FittedModel,
    panel: Panel | None,
    portfolios: Sequence[PortfolioSpec],
    request: StressTests,
    seed: int,
    reserve: Reserve,
) -> StressTestResult:
    """As `answer_stress_tests`, for a model in hand and the data from which past periods are replayed."""
    sample = model.sample
    check_stress_size(settings, sample.assets, portfolios, request)
    rows = max(len(sample), len(panel or ()))
    if (seconds := stress_seconds(model, rows, portfolios, request)) > settings.max_risk_seconds:
        raise InputError(
            "too_heavy",
            f"These stress tests would take about {seconds:,.1f} s, and this route may take "
            f"{settings.max_risk_seconds:g} s (TAILGAUGE_MAX_RISK_SECONDS). {_QUEUE_IT}",
        )
    reserve(
        working_bytes(model, CONDITIONAL_SCENARIOS)
        + history_bytes(model, rows)
        + PER_RESULT_BYTE * stress_bytes(sample.assets, portfolios, request)
    )
    with within(
        OVERRUN * settings.max_risk_seconds, f"This request ran far past TAILGAUGE_MAX_RISK_SECONDS. {_QUEUE_IT}"
    ):
        return stress_test(model, panel, portfolios, request, seed=seed, progress=checking_progress())

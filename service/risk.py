"""Risk figures from a stored model, answered at once."""

import math
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from uuid import UUID
from weakref import WeakValueDictionary

from models.arrays import Array
from models.assessment.request import RiskOptions
from models.assessment.result import RiskResult
from models.assessment.risk import assess, check_risk, estimated_seconds, result_bytes
from models.cache import ByteCache, resident_bytes
from models.data.sample import Sample
from models.deadline import checking_progress, within
from models.errors import InputError
from models.methods.interface import FittedModel
from models.portfolios.spec import EQUAL, PortfolioSpec
from models.risk.loss import Forecast
from models.risk.settings import ForecastSettings
from models.specs import Spec
from service import fitted_models
from service.portfolios import Portfolios, check_portfolios, expand, inline, referenced
from service.settings import MEGABYTE, Settings
from service.storage.database import Service
from service.storage.resources import read_head

INSTANT_SECONDS = 0.002
"""Work up to this is done on the event loop, where it costs less than handing it to a thread."""
TRUST_SECONDS = 1.0
"""How long a cached model is served before the database is asked whether another process has deleted it."""
_QUEUE_IT = "Send the same fields, with model_id, to POST /v1/forecasts."
LIGHT_SECONDS = 0.1
"""Work up to this reserves no memory, and so never waits for heavy work."""
DRAW_CACHE_BYTES = 80 * MEGABYTE
"""What `models` keeps of random points and residual draws. It counts towards the setting `cache_bytes`."""
BATCH_BYTES = 256 * MEGABYTE
"""The most that the batches of one simulation take beside its result."""

Reserve = Callable[[int], None]
"""Waits until that many bytes are free, or raises `BusyError`. Never call it while holding a connection."""


def _unlimited(_size: int) -> None:
    """The `Reserve` of a caller that has no memory budget."""


class RiskRequest(RiskOptions):
    """Portfolios, and what to work out for them."""

    portfolios: Portfolios = [EQUAL]  # noqa: RUF012  (pydantic copies defaults)
    """Each inline, or as {"portfolio_id": ...}."""


def check_simulation(settings: Settings, assets: int, outlook: ForecastSettings) -> None:
    values = assets * outlook.scenarios
    settings.enforce("max_scenario_values", values, "Scenarios × assets")
    settings.enforce("max_simulation_steps", values * outlook.horizon, "Scenarios × assets × horizon")


def check_request(
    settings: Settings, spec: Spec, sample: Sample, portfolios: Sequence[PortfolioSpec], options: RiskOptions
) -> None:
    """The limits first, since checking a portfolio's target takes a solver."""
    check_simulation(settings, len(sample.assets), options.outlook)
    settings.enforce(
        "max_result_bytes", result_bytes(sample.assets, portfolios, options), "Estimated bytes of the result"
    )
    check_risk(spec, sample, portfolios, options)


class RiskCalculator:
    """Keeps models and their scenarios in memory, so that new weights cost one product and one partial sort."""

    def __init__(self, service: Service) -> None:
        self._service = service
        share = service.settings.cache_bytes // service.settings.api_processes
        capacity = max(share - DRAW_CACHE_BYTES, share // 2)
        self._models = ByteCache[FittedModel](capacity // 4)
        self._forecasts = ByteCache[Forecast](capacity * 3 // 4)
        self._seen: dict[UUID, float] = {}
        self._simulating = WeakValueDictionary[Hashable, threading.Lock]()
        self._registering = threading.Lock()

    def holds(self, model_id: UUID) -> bool:
        """Whether the model is in memory."""
        return self._models.get(model_id) is not None

    def answer_from_memory(self, model_id: UUID, request: RiskRequest) -> RiskResult | None:
        """The answer, if it needs no database and next to no time."""
        if time.monotonic() - self._seen.get(model_id, -TRUST_SECONDS) >= TRUST_SECONDS:
            return None
        model, forecast = self._models.get(model_id), self._forecasts.get((model_id, request.outlook))
        if model is None or forecast is None or len(request.portfolios) > 100 or referenced(request.portfolios):
            return None
        portfolios = inline(request.portfolios)
        check_portfolios(self._service.settings, portfolios)
        if estimated_seconds(model, portfolios, request, True) > INSTANT_SECONDS:
            return None
        check_request(self._service.settings, model.spec, model.sample, portfolios, request)
        return assess(model, forecast, portfolios, request)

    def answer(self, model_id: UUID, request: RiskRequest, reserve: Reserve = _unlimited) -> RiskResult:
        model = self.model(model_id)
        portfolios = expand(self._service.engine, self._service.settings, request.portfolios)
        settings = self._service.settings
        # An estimate past the limit is refused below, without a wait.
        if LIGHT_SECONDS < self._seconds(model_id, model, portfolios, request) <= settings.max_risk_seconds:
            reserve(_working_bytes(model, request) + 10 * result_bytes(model.sample.assets, portfolios, request))
        check_request(settings, model.spec, model.sample, portfolios, request)
        self._refuse_if_slow(model_id, model, portfolios, request)
        forecast = self._forecast(model_id, model, request)
        with within(
            4 * settings.max_risk_seconds, f"This request ran far past TAILGAUGE_MAX_RISK_SECONDS. {_QUEUE_IT}"
        ):
            return assess(model, forecast, portfolios, request, checking_progress())

    def scenarios(self, model_id: UUID, options: RiskOptions, reserve: Reserve = _unlimited) -> dict[str, Array]:
        """Each asset's simulated simple returns over the horizon."""
        model = self.model(model_id)
        check_simulation(self._service.settings, len(model.sample.assets), options.outlook)
        if self._seconds(model_id, model, [], options) > self._service.settings.max_export_seconds:
            raise InputError(
                "too_heavy",
                f"Simulating these scenarios would take more than {self._service.settings.max_export_seconds:g} s "
                "(TAILGAUGE_MAX_EXPORT_SECONDS). Ask for fewer at a time, each with another seed.",
            )
        reserve(_working_bytes(model, options))
        return dict(zip(model.sample.assets, self._forecast(model_id, model, options).scenarios(), strict=True))

    def model(self, id: UUID) -> FittedModel:
        asked = time.monotonic()
        if (model := self._models.get(id)) is None:
            model = fitted_models.load(self._service.engine, id)
            self._models.put(id, model, resident_bytes(model))
        else:
            read_head(self._service.engine, fitted_models.MODEL, id)
        if len(self._seen) > 10_000:
            self._seen = {}
        self._seen[id] = asked
        return model

    def forget(self, id: UUID) -> None:
        self._seen.pop(id, None)

    def _seconds(
        self, model_id: UUID, model: FittedModel, portfolios: Sequence[PortfolioSpec], options: RiskOptions
    ) -> float:
        ready = self._forecasts.get((model_id, options.outlook)) is not None
        return estimated_seconds(model, portfolios, options, ready)

    def _refuse_if_slow(
        self, model_id: UUID, model: FittedModel, portfolios: Sequence[PortfolioSpec], options: RiskOptions
    ) -> None:
        seconds, most = self._seconds(model_id, model, portfolios, options), self._service.settings.max_risk_seconds
        if seconds > most:
            cause = f"This request would take about {seconds:,.1f} s, and this route may take {most:g} s"
            cause = (
                "This model's intervals need refits" if math.isinf(seconds) else f"{cause} (TAILGAUGE_MAX_RISK_SECONDS)"
            )
            raise InputError("too_heavy", f"{cause}. {_QUEUE_IT}")

    def _forecast(self, model_id: UUID, model: FittedModel, options: RiskOptions) -> Forecast:
        key = (model_id, options.outlook)
        if (forecast := self._forecasts.get(key)) is not None:
            return forecast
        with self._registering:
            simulating = self._simulating.setdefault(key, threading.Lock())
        with simulating:  # equal requests share one simulation
            if (forecast := self._forecasts.get(key)) is None:
                forecast = model.forecast(options.outlook, checking_progress())
                self._forecasts.put(key, forecast, resident_bytes(forecast))
                self._models.put(model_id, model, resident_bytes(model))  # a first forecast fills the model's tables
            return forecast


def _working_bytes(model: FittedModel, options: RiskOptions) -> int:
    """Roughly the peak memory of simulating and valuing: the model, its scenarios, and the batches under way."""
    scenarios = 8 * len(model.sample.assets) * options.scenarios
    return model.nbytes + scenarios + min(6 * scenarios, max(BATCH_BYTES, scenarios // 2)) + 4 * MEGABYTE

"""Risk figures from a stored model, answered at once."""

import math
import threading
import time
from collections.abc import Callable, Hashable, Sequence
from typing import Any
from uuid import UUID
from weakref import WeakValueDictionary

from models.arrays import Array
from models.assessment.request import RiskOptions
from models.assessment.result import RiskResult
from models.assessment.risk import assess, check_risk
from models.assessment.workload import estimated_seconds, result_bytes
from models.cache import ByteCache, resident_bytes
from models.data.panel import Panel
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
from service.storage.teams import TeamCache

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
POSITION_BYTES = 192 * MEGABYTE
"""The most that the batches of a valuation of positions take."""
PER_RESULT_BYTE = 10
"""The memory behind each byte of an answer's JSON."""
_HISTORY_COPIES = 8
"""The search for the worst periods holds about this many arrays of the dataset's size."""
OVERRUN = 4
"""Work is stopped once it has taken this many times the limit on its estimate."""

Reserve = Callable[[int], None]
"""Waits until that many bytes are free, or raises `BusyError`. Never call it while holding a connection."""


def unlimited(_size: int) -> None:
    """The `Reserve` of a caller that has no memory budget."""


class RiskRequest(RiskOptions):
    """Portfolios, and what to work out for them."""

    portfolios: Portfolios = [EQUAL]  # noqa: RUF012  (pydantic copies defaults)
    """Each inline, or as {"portfolio_id": ...}."""


def check_simulation(settings: Settings, assets: int, outlook: ForecastSettings) -> None:
    """Refuse a simulation that is too large."""
    values = assets * outlook.scenarios
    settings.enforce("max_scenario_values", values, "Scenarios × assets")
    settings.enforce("max_simulation_steps", values * outlook.horizon, "Scenarios × assets × horizon")


def check_request(
    settings: Settings, spec: Spec, sample: Sample, portfolios: Sequence[PortfolioSpec], options: RiskOptions
) -> None:
    """Refuse what can be known to fail. The limits come first, since checking a portfolio's target takes a solver."""
    _check_limits(settings, sample, portfolios, options)
    check_risk(spec, sample, portfolios, options)


def _check_limits(
    settings: Settings, sample: Sample, portfolios: Sequence[PortfolioSpec], options: RiskOptions
) -> None:
    check_simulation(settings, len(sample.assets), options.outlook)
    settings.enforce(
        "max_result_bytes", result_bytes(sample.assets, portfolios, options), "Estimated bytes of the result"
    )


class RiskCalculator:
    """Keeps models and their scenarios in memory, so that new weights cost one product and one partial sort.

    The losses of blocks of positions are kept beside the models, so that a new trade costs the valuation of one block.
    """

    def __init__(self, service: Service) -> None:
        self._service = service
        share = service.settings.cache_bytes // service.settings.api_processes
        capacity = max(share - DRAW_CACHE_BYTES, share // 2)
        self._models = TeamCache[Any](capacity // 4)
        self._forecasts = TeamCache[Forecast](capacity * 3 // 4)
        self._seen: dict[UUID, float] = {}
        self._simulating = WeakValueDictionary[Hashable, threading.Lock]()
        self._registering = threading.Lock()

    @property
    def kept(self) -> ByteCache[Any]:
        """The cache of models, for callers that bring their own."""
        return self._models

    def holds(self, model_id: UUID) -> bool:
        """Whether the model is in memory."""
        return self._models.get(model_id) is not None

    def answer_from_memory(self, model_id: UUID, request: RiskRequest) -> RiskResult | None:
        """The answer, if it needs no database and next to no time."""
        if time.monotonic() - self._seen.get(model_id, -TRUST_SECONDS) >= TRUST_SECONDS:
            return None
        model, forecast = self._models.get(model_id), self._forecasts.get((model_id, request.outlook))
        if model is None or forecast is None or request.history:
            return None
        if len(request.portfolios) > 100 or referenced(request.portfolios):
            return None
        portfolios = inline(request.portfolios)
        unstressed = self._forecasts.get((model_id, request.unstressed_outlook)) if request.outlook.given else None
        if (request.outlook.given and unstressed is None) or any(each.positions for each in portfolios):
            return None
        check_portfolios(self._service.settings, portfolios)
        if estimated_seconds(model, portfolios, request, True) > INSTANT_SECONDS:
            return None
        check_request(self._service.settings, model.spec, model.sample, portfolios, request)
        return assess(model, forecast, portfolios, request, unstressed=unstressed)

    def answer(self, model_id: UUID, request: RiskRequest, reserve: Reserve = unlimited) -> RiskResult:
        """The answer, with the model read and its scenarios simulated if need be."""
        model = self.model(model_id)
        portfolios = expand(self._service.engine, self._service.settings, request.portfolios)
        panel = fitted_models.load_dataset(self._service.engine, model_id) if request.history else None
        return self.answer_for(model_id, model, portfolios, request, reserve, panel)

    def answer_for(
        self,
        model_id: Hashable,
        model: FittedModel,
        portfolios: Sequence[PortfolioSpec],
        request: RiskOptions,
        reserve: Reserve,
        panel: Panel | None = None,
    ) -> RiskResult:
        """As `answer`, for a model in hand, and for a stressed VaR its dataset.

        Its scenarios are kept under `model_id`, which must stand for no other.
        """
        settings, rows = self._service.settings, len(panel or ())
        # An estimate past the limit is refused below, without a wait.
        seconds = self._seconds(model_id, model, portfolios, request, rows)
        if LIGHT_SECONDS < seconds <= settings.max_risk_seconds:
            reserve(_request_bytes(model, portfolios, request) + history_bytes(model, rows))
            seconds = self._seconds(model_id, model, portfolios, request, rows)  # another request may have simulated
        # Checking positions costs as much as building their book, which refuses the same mistakes. It is worth it
        # only to spare a simulation.
        if self._forecasts.get((model_id, request.outlook)) is not None and any(each.positions for each in portfolios):
            _check_limits(settings, model.sample, portfolios, request)
        else:
            check_request(settings, model.spec, model.sample, portfolios, request)
        _refuse_if_slow(seconds, settings.max_risk_seconds)
        forecast = None if request.history else self.forecast(model_id, model, request.outlook)
        unstressed = self.forecast(model_id, model, request.unstressed_outlook) if request.outlook.given else None
        overrun = f"This request ran far past TAILGAUGE_MAX_RISK_SECONDS. {_QUEUE_IT}"
        with within(OVERRUN * settings.max_risk_seconds, overrun):
            return assess(model, forecast, portfolios, request, checking_progress(), self._models, unstressed, panel)

    def scenarios(self, model_id: UUID, options: RiskOptions, reserve: Reserve = unlimited) -> dict[str, Array]:
        """Each asset's simulated moves over the horizon: simple returns, or the differences of a rate or level."""
        model = self.model(model_id)
        check_simulation(self._service.settings, len(model.sample.assets), options.outlook)
        if self._seconds(model_id, model, [], options) > self._service.settings.max_export_seconds:
            raise InputError(
                "too_heavy",
                f"Simulating these scenarios would take more than {self._service.settings.max_export_seconds:g} s "
                "(TAILGAUGE_MAX_EXPORT_SECONDS). Ask for fewer at a time, each with another seed.",
            )
        reserve(working_bytes(model, options.scenarios))
        moves = self.forecast(model_id, model, options.outlook).scenarios()
        return dict(zip(model.sample.assets, moves, strict=True))

    def model(self, id: UUID) -> FittedModel:
        """A model that is ready, from memory if it is there and has not been deleted."""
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
        """Make the next request for this model ask the database whether it still exists."""
        self._seen.pop(id, None)

    def _seconds(
        self,
        model_id: Hashable,
        model: FittedModel,
        portfolios: Sequence[PortfolioSpec],
        options: RiskOptions,
        rows: int = 0,
    ) -> float:
        ready = self._forecasts.get((model_id, options.outlook)) is not None
        return estimated_seconds(model, portfolios, options, ready, rows)

    def keep(self, model_id: Hashable, outlook: ForecastSettings, forecast: Forecast) -> None:
        """Take scenarios that the caller has simulated."""
        self._forecasts.put((model_id, outlook), forecast, resident_bytes(forecast))

    def forecast(self, model_id: Hashable, model: FittedModel, outlook: ForecastSettings) -> Forecast:
        """The model's scenarios, from memory if they are there."""
        key = (model_id, outlook)
        if (forecast := self._forecasts.get(key)) is not None:
            return forecast
        with self._registering:
            simulating = self._simulating.setdefault(key, threading.Lock())
        with simulating:  # equal requests share one simulation
            if (forecast := self._forecasts.get(key)) is None:
                forecast = model.forecast(outlook, checking_progress())
                self.keep(model_id, outlook, forecast)
                self._models.put(model_id, model, resident_bytes(model))  # a first forecast fills the model's tables
            return forecast


def _refuse_if_slow(seconds: float, most: float) -> None:
    if math.isinf(seconds):
        raise InputError("too_heavy", f"This model's intervals need refits. {_QUEUE_IT}")
    if seconds > most:
        cause = f"This request would take about {seconds:,.1f} s, and this route may take {most:g} s"
        raise InputError("too_heavy", f"{cause} (TAILGAUGE_MAX_RISK_SECONDS). {_QUEUE_IT}")


def working_bytes(model: FittedModel, scenarios: int) -> int:
    """Roughly the peak memory of simulating and valuing: the model, its scenarios, and the batches under way."""
    moves = 8 * len(model.sample.assets) * scenarios
    return model.nbytes + moves + min(6 * moves, max(BATCH_BYTES, moves // 2)) + 4 * MEGABYTE


def history_bytes(model: FittedModel, rows: int) -> int:
    """Roughly the peak memory of searching a dataset of so many rows for past periods."""
    return _HISTORY_COPIES * 8 * rows * len(model.sample.assets)


def _request_bytes(model: FittedModel, portfolios: Sequence[PortfolioSpec], options: RiskOptions) -> int:
    """Roughly the peak memory of a risk request. A conditional stress has the unstressed scenarios beside its own."""
    assets, positions = model.sample.assets, max(len(each.positions or ()) for each in portfolios)
    return (
        working_bytes(model, options.scenarios)
        + bool(options.outlook.given) * 8 * len(assets) * options.scenarios
        + min(6 * 8 * positions * options.scenarios, POSITION_BYTES)
        + PER_RESULT_BYTE * result_bytes(assets, portfolios, options)
    )

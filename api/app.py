"""Puts the HTTP application together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import anyio.to_thread
from fastapi import FastAPI

from api.access import GuardAccess
from api.description import INTRODUCTION, add_description
from api.load.admission import THREADS, Admission, memory_budget
from api.load.allocator import keep_trimming
from api.load.counters import CounterShare
from api.load.timeouts import PaceRequests
from api.metrics import Metrics
from api.observation import ObserveRequests
from api.prefix import UnderPrefix
from api.problems import answer_with_problems
from api.routes import (
    audit,
    backtests,
    datasets,
    events,
    fitted_models,
    forecasts,
    limits,
    monitor_record,
    monitors,
    operations,
    portfolios,
    reports,
    tail_analyses,
    validations,
)
from service import VERSION
from service.jobs.waiting import JobEndListener
from service.risk import RiskCalculator
from service.storage.database import Service

ROUTERS = (
    operations.router,
    datasets.router,
    portfolios.router,
    fitted_models.router,
    monitors.router,
    monitor_record.router,
    limits.router,
    forecasts.router,
    backtests.router,
    tail_analyses.router,
    validations.router,
    events.router,
    audit.router,
    reports.router,
)


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    anyio.to_thread.current_default_thread_limiter().total_tokens = THREADS
    tasks = [asyncio.create_task(app.state.endings.listen()), asyncio.create_task(keep_trimming(app.state.admission))]
    yield
    for task in tasks:
        task.cancel()


def create_app(service: Service, counters: CounterShare | None = None) -> FastAPI:
    """`counters` is this process's part of the metrics, when there are several API processes."""
    settings = service.settings
    app = FastAPI(
        title="tailgauge",
        version=VERSION,
        description=INTRODUCTION,
        lifespan=_lifespan,
        openapi_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    app.state.calculator = RiskCalculator(service)
    app.state.endings = JobEndListener(settings)
    app.state.metrics = Metrics(service, counters)
    app.state.readiness = operations.Readiness(service)
    app.state.admission = Admission(
        memory_budget(settings), settings.admission_seconds, app.state.metrics.counters.set_load
    )
    for router in ROUTERS:
        app.include_router(router)
    add_description(app)
    answer_with_problems(app)
    # A request passes these from the last to the first.
    app.add_middleware(PaceRequests, admission=app.state.admission, timeout_seconds=settings.client_timeout_seconds)
    app.add_middleware(GuardAccess, service=service)
    app.add_middleware(ObserveRequests, metrics=app.state.metrics)
    app.add_middleware(UnderPrefix, root_path=settings.root_path)
    return app

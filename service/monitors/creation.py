"""Creates and deletes monitors."""

from collections.abc import Sequence
from datetime import date

import numpy as np
from sqlalchemy.dialects.postgresql import insert

from models.assessment.request import RiskOptions
from models.data.panel import Panel
from models.data.sample import Sample
from models.data.values import positive_prices
from models.errors import InputError
from models.methods.registry import check_fit
from models.monitoring.limits import check_levels
from models.monitoring.settings import MonitorOptions
from models.monitoring.timeline import Timeline
from models.portfolios.spec import PortfolioSpec
from service.datasets.samples import read_panel
from service.errors import ConflictError
from service.jobs import lifecycle
from service.monitors import backlog, positions, prices, records, refits
from service.monitors.overview import Monitor, read_monitor
from service.monitors.records import Asset, Change, Ledger, MonitorSettings, Record, State
from service.monitors.requests import MonitorRequest
from service.portfolios import expand
from service.risk import check_request
from service.settings import Settings
from service.storage.capacity import check_room
from service.storage.creation import Caller, Creation, Draft, prepare_and_create
from service.storage.database import Service
from service.storage.monitor_tables import monitors
from service.storage.resources import NewResource, ResourceKind, announce_end, erase

MONITOR = ResourceKind.MONITOR


def create_monitor(service: Service, caller: Caller, request: MonitorRequest) -> Monitor:
    """Copy the prices and portfolios, and queue the days from `start` on."""

    def prepare(draft: Draft) -> None:
        check_levels(request.limits, request.confidence)
        portfolios = expand(service.engine, service.settings, request.portfolios)
        panel = read_panel(service.engine, service.settings, request).select(request.assets)
        options, window = _checked(service.settings, request, panel, portfolios)
        check_room(service, panel.values.nbytes)
        settings = MonitorSettings(**dict(options), dataset_id=request.dataset_id, assets=request.assets)
        held = [positions.Sent.of(portfolio, window) for portfolio in portfolios]
        draft.steps.append(lambda creation: _store(creation, request, settings, panel, held))

    prepare_and_create(service, caller, MONITOR, [request], prepare)
    return read_monitor(service.engine, request.name)


def _checked(
    settings: Settings, request: MonitorRequest, panel: Panel, portfolios: Sequence[PortfolioSpec]
) -> tuple[MonitorOptions, Sample]:
    """The options with their `start`, and the first day's window. What can be known to fail is refused."""
    if panel.kind != "prices" or panel.dates is None:
        raise InputError("needs_prices", "A monitor needs prices with dates, since it is sent each day's closes.")
    options = MonitorOptions(**{name: getattr(request, name) for name in MonitorOptions.model_fields})
    timeline = Timeline(panel, [date.min] * len(panel.assets), options)
    last = timeline.window(date.max, review=False).as_of
    if not timeline.days:
        raise InputError("start_too_late", f"start is {request.start}, but the data ends on {last}.")
    days = timeline.days if request.start else timeline.days[-1:]
    window = timeline.window(days[0])
    positive_prices(panel, np.flatnonzero(panel.dates >= np.datetime64(days[0])))
    check_fit(options.spec, window)
    risk = RiskOptions(confidence=options.confidence, scenarios=options.scenarios)
    check_request(settings, options.spec, window, portfolios, risk)
    seconds = len(days) * options.seconds_a_day(window, portfolios)
    settings.enforce("max_backtest_seconds", seconds, "Estimated core-seconds of this history")
    return options.model_copy(update={"start": request.start or days[0]}), window


def _store(
    creation: Creation, request: MonitorRequest, settings: MonitorSettings, panel: Panel, held: Sequence[positions.Sent]
) -> None:
    assert panel.dates is not None
    connection, id = creation.connection, creation.id
    lifecycle.check_queue(connection, creation.service.settings, creation.owner)
    creation.store(NewResource(MONITOR, request.name))
    factors = panel.factors or [None] * len(panel.assets)
    assets = [Asset(name=name, factor=factor) for name, factor in zip(panel.assets, factors, strict=True)]
    ledger = Ledger(assets=assets, last_date=panel.dates[-1].item(), limits=request.limits)
    texts = {"settings": settings, "ledger": ledger, "state": State()}
    new = insert(monitors).values(
        {name: value.model_dump_json(by_alias=True) for name, value in texts.items()}
        | {"id": id, "name": request.name, "accepted": 0, "tried": 0, "computed": 0}
    )
    if (row := connection.execute(new.on_conflict_do_nothing().returning(monitors)).first()) is None:
        raise ConflictError("name_taken", f"There is a monitor named {request.name}. Delete it, or use another name.")
    prices.add(connection, id, 1, panel.dates, panel.values)
    for sent in held:
        positions.add(connection, id, 1, date.min, sent)
    backlog.accept(connection, Record(row), Change(since=date.min, ledger=ledger))


def delete_monitor(service: Service, name: str) -> None:
    """Delete all of a monitor but its events. A job that is running notices, and stops."""
    with service.engine.begin() as connection:
        record = records.lock(connection, name)
        refits.discard(connection, record.id, date.min)
        erase(connection, [record.id])
        announce_end(connection, record.id)
    # A job locks its own row before the monitor's, so it is deleted apart. If that never happens, it fails and goes.
    if record.row.job_id:
        with service.engine.begin() as connection:
            erase(connection, [record.row.job_id])

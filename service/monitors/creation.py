"""Creates and deletes monitors."""

from collections.abc import Sequence
from datetime import date
from functools import partial

import numpy as np
from sqlalchemy.dialects.postgresql import insert

from models.assessment.request import RiskOptions
from models.assessment.workload import paths_of
from models.data.actions import in_order
from models.data.sample import Sample
from models.data.values import positive_prices
from models.errors import InputError
from models.methods.registry import check_fit
from models.monitoring.limit_checks import check_limit_terms
from models.monitoring.settings import MonitorOptions
from models.monitoring.timeline import Timeline
from models.portfolios.spec import PortfolioSpec
from service.datasets.stored import load_as_sent
from service.errors import ConflictError
from service.jobs import lifecycle
from service.monitors import backlog, positions, prices, records, refits
from service.monitors.entries import ACTIONS, LIMITS, SETTINGS, action_entry, limits_text
from service.monitors.overview import Monitor, read_monitor
from service.monitors.records import Asset, Change, Ledger, MonitorSettings, Record, State
from service.monitors.requests import MonitorRequest
from service.monitors.snapshots import first_names
from service.monitors.writes import check_horizons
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
    """Copy the prices, actions and portfolios, and queue the days from `start` on."""

    def prepare(draft: Draft) -> None:
        portfolios = expand(service.engine, service.settings, request.portfolios)
        timeline = _first_timeline(service, request)
        start, window, checked = _checked(service.settings, request, timeline, portfolios)
        check_room(service, timeline.panel.values.nbytes)
        options = dict(timeline.options, start=start)
        settings = MonitorSettings(**options, dataset_id=request.dataset_id, assets=request.assets)
        held = [(positions.Sent.of(each, window, checked[each.name]), len(paths_of(each))) for each in portfolios]
        draft.steps.append(lambda creation: _store(creation, request, settings, timeline, held))

    prepare_and_create(service, caller, MONITOR, [request], prepare)
    return read_monitor(service.engine, request.name)


def _first_timeline(service: Service, request: MonitorRequest) -> Timeline:
    """The chosen assets' series under all their names, with their actions and the request's options."""
    if request.dataset:
        panel, actions = request.dataset.sent_panel(service.settings)[0], list(in_order(request.dataset.actions))
    else:
        panel, actions = load_as_sent(service.engine, request.stored_dataset)
    if panel.kind != "prices" or panel.dates is None:
        raise InputError("needs_prices", "A monitor needs prices with dates, since it is sent each day's closes.")
    if request.assets:
        first = first_names(actions)
        chosen = [first(asset) for asset in request.assets]
        later_names = [name for name in panel.assets if first(name) != name and first(name) in chosen]
        panel, actions = panel.select(chosen + later_names), [each for each in actions if first(each.asset) in chosen]
    options = MonitorOptions(**{name: getattr(request, name) for name in MonitorOptions.model_fields})
    return Timeline(panel, [date.min] * len(panel.assets), options, actions=actions)


def _checked(
    settings: Settings, request: MonitorRequest, timeline: Timeline, portfolios: Sequence[PortfolioSpec]
) -> tuple[date, Sample, dict[str, PortfolioSpec]]:
    """The `start`, the first day's window, and the portfolios on its terms. What can be known to fail is refused."""
    panel = timeline.panel
    assert panel.dates is not None
    last = timeline.window(date.max, review=False).as_of
    if not timeline.days:
        raise InputError("start_too_late", f"start is {request.start}, but the data ends on {last}.")
    days, options = timeline.days if request.start else timeline.days[-1:], timeline.options
    results = len(request.limits) + len(options.confidence) * sum(1 + len(paths_of(each)) for each in portfolios)
    backlog.check_history(settings, len(days), results)
    window = timeline.window(days[0])
    positive_prices(panel, np.flatnonzero(panel.dates >= np.datetime64(days[0])))
    check_fit(options.spec, window)
    portfolios = [positions.on_terms_of(timeline, each, days[0]) for each in portfolios]
    risk = RiskOptions(confidence=options.confidence, scenarios=options.scenarios)
    check_request(settings, options.spec, window, portfolios, risk)
    check_horizons(settings, options, request.limits, len(window.assets))
    held = {each.name: each for each in portfolios}
    first_prices, names = partial(timeline.prices_until, days[0]), timeline.names_on(days[0])
    check_limit_terms(request.limits, options.confidence, held, window, first_prices, names)
    seconds = len(days) * options.seconds_a_day(window, portfolios)
    settings.enforce("max_backtest_seconds", seconds, "Estimated core-seconds of this history")
    return request.start or days[0], window, held


def _store(
    creation: Creation,
    request: MonitorRequest,
    settings: MonitorSettings,
    timeline: Timeline,
    held: Sequence[tuple[positions.Sent, int]],
) -> None:
    """`held` has each portfolio with the number of its books."""
    connection, id, panel = creation.connection, creation.id, timeline.panel
    assert panel.dates is not None
    lifecycle.check_queue(connection, creation.service.settings, creation.owner)
    creation.store(NewResource(MONITOR, request.name))
    factors = panel.factors or [None] * len(panel.assets)
    ledger = Ledger(
        assets=[Asset(name=name, factor=factor) for name, factor in zip(panel.assets, factors, strict=True)],
        last_date=panel.dates[-1].item(),
        limits=request.limits,
        books={sent.portfolio: books for sent, books in held},
    ).with_new_version(date.min)
    values = {"settings": settings, "ledger": ledger, "state": State()}
    texts = {name: value.model_dump_json(by_alias=True) for name, value in values.items()}
    new = insert(monitors).values(**texts, id=id, name=request.name, accepted=0, tried=0, computed=0)
    if (row := connection.execute(new.on_conflict_do_nothing().returning(monitors)).first()) is None:
        raise ConflictError("name_taken", f"There is a monitor named {request.name}. Delete it, or use another name.")
    prices.add(connection, id, 1, panel.dates, panel.values)
    ACTIONS.add(connection, id, 1, map(action_entry, timeline.actions))
    SETTINGS.add(connection, id, 1, [{"date": date.min, "value": texts["settings"]}])
    LIMITS.add(connection, id, 1, [{"date": date.min, "value": limits_text(request.limits)}])
    for sent, _ in held:
        positions.add(connection, id, 1, date.min, sent)
    backlog.accept(connection, Record(row), Change(since=date.min, ledger=ledger))


def delete_monitor(service: Service, name: str) -> None:
    """Delete all of a monitor but its events. A job that is running notices, and stops."""
    with service.engine.begin() as connection:
        record = records.lock(connection, name, to_delete=True)
        refits.discard(connection, record.id, date.min)
        erase(connection, [record.id])
        announce_end(connection, record.id)
    # A job locks its own row before the monitor's, so it is deleted apart. If that never happens, it fails and goes.
    if record.row.job_id:
        with service.engine.begin() as connection:
            erase(connection, [record.row.job_id])

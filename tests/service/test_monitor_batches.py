"""Long histories, computed in batches: what readers and writers meet meanwhile, and what is stored."""

from datetime import UTC, datetime

import pytest
from pytest import approx

from models.errors import InputError
from service.monitors.creation import create_monitor
from service.monitors.requests import MonitorRequest
from service.operations.pruning import prune
from service.storage.creation import Caller
from service.storage.database import Service
from tests.service.desks import FIRM, Desk, limit, without
from tests.service.prices import prices, rows

DATA = prices(days=110, seed=5)
DAYS = DATA["dates"]
OTHER = {"name": "other", "amounts": {"LEAD": 1000}}
LONG = {"spec": {"method": "normal"}, "window": 25, "refit_every": 5, "start": DAYS[45], "limits": [limit(1)]}


def long_desk(api, known=110, data=DATA, **fields):
    """From day 45. The rigged workers give it batches of ten days, and let a change settle in five."""
    return Desk(
        api, **{"prefix": "rig.small", "dataset": rows(data, 0, known), "portfolios": [FIRM, OTHER]} | LONG | fields
    )


def breach_runs(live, desk):
    query = """SELECT use::json ->> 'days_in_breach' FROM monitor_limit_uses JOIN monitors ON monitors.id = monitor_id
               WHERE name = %s AND latest ORDER BY date"""
    return [int(run) for (run,) in live.sql(query, desk.name)]


def test_readers_see_a_whole_restatement_or_none_and_writes_are_accepted_meanwhile(api):
    desk = long_desk(api, 75)
    desk.settled()
    restating = desk.hold("firm", DAYS[45], quantities={"ZINC": 1})["write"]
    seen = set()
    while api.read(desk.path)["computed"] < restating:
        desk.hold("other", amounts=OTHER["amounts"])
        found = api.read(f"{desk.path}/history", portfolio="firm", revision="all")["items"]
        seen.add(len(found))
    assert seen <= {30, 60} and desk.column("revision", portfolio="firm") == [2] * 30
    assert desk.column("revision", portfolio="other") == [1] * 30


def test_many_new_days_raise_each_event_once_and_equal_a_history_filled_in(api, live):
    lived, filled = long_desk(api, 46), long_desk(api, 75)
    lived.send({"dates": DAYS[46:47], "series": {"ZINC": DATA["series"]["ZINC"][46:47]}})
    lived.send(rows(DATA, 46, 75))
    assert lived.history(revision="all") == filled.history()
    assert lived.raised("day.computed") == DAYS[46:75] and lived.raised("limit.breach") == DAYS[45:75]
    assert breach_runs(live, lived) == breach_runs(live, filled) == list(range(1, 31))


def test_an_old_correction_stores_only_the_rows_that_it_reaches(api, live):
    typo = DATA | {"series": DATA["series"] | {"LEAD": [*DATA["series"]["LEAD"]]}}
    typo["series"]["LEAD"][50] *= 0.9
    mended, right = long_desk(api, data=typo), long_desk(api)
    mended.send(rows(DATA, 50, 51), revise=True)
    assert without(mended.history(), "revision") == without(right.history(), "revision")
    again = [(row["portfolio"], row["date"]) for row in mended.history() if row["revision"] > 1]
    assert {name for name, _ in again} == {"other"} and again[0][1] == DAYS[50] and again[-1][1] <= DAYS[80]
    assert mended.settled()["standings"] == right.settled()["standings"]


def test_a_run_of_breaches_is_counted_anew_however_long_ago_it_was_broken(api, live):
    desk = long_desk(api)
    desk.hold("firm", DAYS[48], quantities=FIRM["quantities"])
    desk.hold("firm", DAYS[47], quantities={"ZINC": 1e-3})
    desk.settled()
    assert breach_runs(live, desk) == [1, 2, 0, *range(1, 63)]


def test_a_restatement_that_fails_midway_shows_nothing_and_putting_it_back_stores_nothing(api, live):
    desk = long_desk(api, 75, prefix="rig.small.midway")
    before = desk.history(revision="all")
    desk.hold("firm", DAYS[45], quantities={"ZINC": 1})
    desk.settled("failed")
    assert (
        live.sql("SELECT FROM monitor_rows JOIN monitors ON id = monitor_id WHERE name = %s AND pending", desk.name)
        == []
    )
    desk.hold("firm", DAYS[45], quantities=FIRM["quantities"])
    assert desk.history(revision="all") == before


def test_a_history_above_the_limit_is_refused_at_once(live):
    request = MonitorRequest(name="vast", dataset=DATA, portfolios=[FIRM, OTHER], confidence=[0.9], **LONG)
    with live.service() as service, pytest.raises(InputError, match=r"65 days to compute: 195 is above"):
        limited = Service(service.engine, service.settings.model_copy(update={"max_history_rows": 194}))
        create_monitor(limited, Caller("tests"), request)


def test_pruning_frees_old_refits_and_a_restatement_fits_them_again(api, live):
    desk = long_desk(api, 50, prefix="desk")
    desk.send(rows(DATA, 50, 58))
    before, in_use = desk.column("var"), desk.settled()["model_id"]
    assert len(api.read("/v1/models", name=desk.name)["items"]) == 3
    live.sql("UPDATE resources SET finished_at = '2000-01-01' WHERE name = %s", desk.name)
    with live.service() as service, service.engine.connect() as connection:
        assert prune(connection, datetime(2000, 1, 2, tzinfo=UTC), datasets=False, dry_run=False)["model"] == 2
    assert [each["id"] for each in api.read("/v1/models", name=desk.name)["items"]] == [in_use]
    desk.hold("firm", DAYS[45], quantities={name: 2 * size for name, size in FIRM["quantities"].items()})
    assert desk.column("var", portfolio="firm") == approx([2 * var for var in before[::2]])
    assert desk.settled()["model_id"] == in_use

"""Stress tests over HTTP: answered at once, on updated models, and stored with a forecast."""

import pytest
from pytest import approx

from tests.service.client import codes
from tests.service.prices import prices, rows

DATA = prices(seed=7)
DAYS, ZINC = DATA["dates"], DATA["series"]["ZINC"]
BOOK = {"name": "p", "positions": [{"asset": "ZINC", "amount": 1000, "book": "metals/zinc"}]}
EARLY = {"name": "early", "start": DAYS[5], "end": DAYS[30]}
EARLY_LOSS = 1000 * (1 - ZINC[30] / ZINC[5])
FIT = {"dataset": rows(DATA, 0, 590), "spec": {"method": "historical"}, "window": 300}


def stress(api, model, **tests):
    return api.submit(f"/v1/models/{model['id']}/stress-tests", portfolios=[BOOK], **tests)


def update(api, model, start, stop):
    return api.submit(f"/v1/models/{model['id']}/updates", **rows(DATA, start, stop))


def prune(live, *ids):
    """What pruning does to these resources, without touching those of other tests."""
    listed = ", ".join(f"'{id}'" for id in ids)
    live.sql(f"DELETE FROM uses WHERE used_id IN ({listed}) RETURNING 1")
    live.sql(f"DELETE FROM resources WHERE id IN ({listed}) RETURNING 1")


@pytest.fixture(scope="module")
def windowed(api):
    return api.run("/v1/models", **FIT)


def test_an_updated_model_replays_its_dataset_until_that_is_pruned(api, live):
    first = api.run("/v1/models", **FIT)
    latest = update(api, update(api, first, 590, 595), 595, 600)
    prune(live, first["id"])
    answer = stress(api, latest, scenarios=[EARLY, {"name": "all", "start": DAYS[0], "end": DAYS[-1]}])
    assert [row["loss"] for row in answer["results"]] == approx([EARLY_LOSS, 1000 * (1 - ZINC[-1] / ZINC[0])])
    assert (answer["as_of"], answer["notes"]) == (DAYS[-1], [])
    prune(live, first["request"]["dataset_id"])
    assert codes(stress(api, latest, worst={})) == ["dataset_unavailable"]
    assert "deleted" in api.refusal(f"/v1/models/{latest['id']}/stress-tests", scenarios=[EARLY])["detail"]


def test_a_forecast_stores_its_stress_tests(api, windowed):
    tests = {"scenarios": [EARLY, {"name": "fall", "shocks": {"ALUM": {"return": -0.1}}}], "worst": {"count": 2}}
    expected = stress(api, windowed, **tests)
    assert expected["results"][0]["books"] == approx({"metals": EARLY_LOSS, "metals/zinc": EARLY_LOSS})
    for source in ({"model_id": windowed["id"]}, FIT):
        assert (
            api.run("/v1/forecasts", **source, portfolios=[BOOK], stress_tests=tests)["result"]["stress_tests"]
            == expected
        )


def test_a_forecast_with_an_impossible_period_is_refused_before_it_is_queued(api):
    tests = {"scenarios": [EARLY | {"start": "1987-10-16", "end": "1987-10-19"}]}
    assert api.refusal("/v1/forecasts", **FIT, stress_tests=tests)["code"] == "period_without_history"


def test_heavy_stress_tests_are_pointed_to_forecasts(api, model):
    scenarios = [{"name": str(k), "shocks": {"ZINC": {"return": -0.1}}} for k in range(1000)]
    portfolios = [{"name": str(k), "rule": "min_es"} for k in range(200)]
    refusal = api.refusal(f"/v1/models/{model['id']}/stress-tests", scenarios=scenarios, portfolios=portfolios)
    assert refusal["code"] == "too_heavy" and "/v1/forecasts" in refusal["detail"]


def test_a_tail_analysis_takes_positions(api):
    held, amounts = (
        api.submit("/v1/tail-analyses", dataset=DATA, portfolio=portfolio)["results"][0]["var"]
        for portfolio in (BOOK, {"name": "p", "amounts": {"ZINC": 1000}})
    )
    assert held == approx(amounts)


def test_an_update_takes_nulls_on_own_calendars(api):
    new = rows(DATA, 590, 592)
    new["series"]["ZINC"][1] = None
    model = api.run("/v1/models", **FIT, align="own")
    updated = api.submit(f"/v1/models/{model['id']}/updates", **new)
    answer = api.risk(updated, portfolios=[{"name": "p", "positions": [{"asset": "ZINC", "quantity": 1}]}])
    assert (answer["as_of"], answer["portfolios"][0]["value"]) == (DAYS[591], approx(ZINC[590]))

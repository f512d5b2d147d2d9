"""What a monitor reports depends on what it was sent, and not on how that was split, ordered or timed."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from uuid import uuid4

import numpy as np
import pytest

from tests.service.desks import DATA, DAYS, Desk, day, limit, without
from tests.service.prices import rows

NEW = range(150, 160)
TRADES = {DAYS[152]: {"ZINC": 40, "LEAD": 70}, DAYS[157]: {"ALUM": 300}}
LIMITS = [{"portfolio": "firm", "confidence": 0.9, "limit": 100}]


@pytest.fixture(scope="module")
def in_order(api):
    desk = Desk(api, limits=LIMITS)
    for index in NEW:
        if DAYS[index] in TRADES:
            desk.hold("firm", quantities=TRADES[DAYS[index]])
        desk.send(day(index))
    return without(desk.history(), "revision")


def shuffled_messages(seed):
    """The same quotes and trades, cut and ordered at random, with repeats and with a typo that is corrected later."""
    random = np.random.default_rng(seed)
    cells = random.permutation([(index, asset) for index in NEW for asset in range(3)])
    messages = []
    for part in np.split(cells, np.sort(random.choice(range(1, len(cells)), 5, replace=False))):
        part, assets = {tuple(cell) for cell in part.tolist()}, list(DATA["series"])
        indices = sorted({index for index, _ in part})
        series = {
            assets[a]: [DATA["series"][assets[a]][index] if (index, a) in part else None for index in indices]
            for a in sorted({a for _, a in part})
        }
        messages.append(partial(Desk.send, quotes={"dates": [DAYS[index] for index in indices], "series": series}))
    messages += [messages[random.integers(len(messages))]]
    messages += [partial(Desk.hold, name="firm", held_from=date, quantities=held) for date, held in TRADES.items()]
    messages = [messages[place] for place in random.permutation(len(messages))]
    wrong, place = int(random.choice(NEW)), int(random.integers(len(messages)))
    messages[place:place] = [partial(Desk.send, quotes=day(wrong, "ZINC", times=t), revise=True) for t in (1.5, 1)]
    return messages


@pytest.mark.parametrize("seed", range(2))
def test_any_order_and_split_gives_the_same_history_and_timing_changes_no_revision_or_event(api, in_order, seed):
    patient, hasty = Desk(api, limits=LIMITS), Desk(api, limits=LIMITS)
    for message in shuffled_messages(seed):
        patient.settled()
        message(patient)
    for message in shuffled_messages(seed):
        message(hasty)
    assert without(patient.history(), "revision") == in_order
    assert hasty.history(revision="all") == patient.history(revision="all")
    assert hasty.events() == patient.events()


@pytest.mark.parametrize(
    "left_out", [{}, {"unmodelled": [{"id": "swap", "reason": "unknown"}]}], ids=["plain", "warned"]
)
def test_corrections_that_wait_together_raise_the_events_that_each_would_alone(api, live, left_out):
    names = ["a", "b", "c", "d"]
    held = [{"name": name, "amounts": {"ZINC": 10 ** (4 * (name < "c"))}} for name in names]
    patient, hasty = (Desk(api, portfolios=held, limits=[limit(10, name) for name in names]) for _ in range(2))
    for desk in (patient, hasty):
        desk.send(rows(DATA, 150, 153))
        desk.settled()
    busy = "UPDATE monitors SET job_id = %s WHERE name = %s"
    live.sql(busy, uuid4(), hasty.name)
    for name, first in zip("dbac", (151, 150, 152, 149), strict=True):
        if name == "c":
            live.sql(busy, None, hasty.name)
        for desk in (hasty, patient):
            desk.hold(name, DAYS[first], amounts={"ZINC": 10 ** (4 * (name >= "c"))}, **left_out)
        patient.settled()
    assert hasty.history(revision="all") == patient.history(revision="all")
    assert hasty.events() == patient.events() and any(event["withdrawn"] for event in hasty.events())
    stored_at = {row["computed_at"] for row in hasty.read("history")["items"] if row["revision"] > 1}
    assert len(stored_at) == (4 if left_out else 1)


def test_writes_that_arrive_at_once_are_each_computed_once(api, in_order):
    desk = Desk(api, limits=LIMITS)
    writes = [partial(desk.send, day(index)) for index in [*NEW, *NEW]]
    writes += [partial(desk.hold, "firm", date, quantities=held) for date, held in TRADES.items()]
    writes += [partial(api.ok, "PATCH", desk.path, json={"limits": LIMITS})]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda write: write(), writes))
    assert without(desk.history(), "revision") == in_order
    computed = desk.raised("day.computed")
    assert computed == sorted(set(computed)) and computed[-1] == DAYS[NEW[-1]]


def test_a_monitor_deleted_amid_writes_leaves_only_its_events(api, live):
    desk = Desk(api, start=DAYS[60])
    ((id,),) = live.sql("SELECT id FROM monitors WHERE name = %s", desk.name)
    calls = [partial(api.post, f"{desk.path}/prices", json=day(index)) for index in NEW]
    calls.insert(5, partial(api.delete, desk.path))
    with ThreadPoolExecutor(4) as pool:
        assert {answer.status_code for answer in pool.map(lambda call: call(), calls)} <= {202, 204, 404}
    assert api.get(desk.path).status_code == 404
    assert live.sql("SELECT kind FROM resources WHERE name = %s", desk.name) == []
    for table in ("writes", "prices", "positions", "models", "rows"):
        assert live.sql(f"SELECT FROM monitor_{table} WHERE monitor_id = %s", id) == []


def test_a_history_filled_in_by_several_workers_equals_the_one_lived(api):
    settings = {"spec": {"method": "filtered_historical"}, "refit_every": 10, "start": DAYS[149]}
    lived, filled = Desk(api, **settings), Desk(api, known=200, **settings)
    for first in range(150, 200, 13):
        lived.send(rows(DATA, first, first + 13))
    assert filled.history() == lived.history() and filled.column("date") == DAYS[149:]
    assert filled.raised("day.computed") == [] and lived.raised("day.computed") == DAYS[150:]
    assert filled.settled()["standings"] == lived.settled()["standings"]

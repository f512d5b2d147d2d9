"""After any accepted write, other writes bring a monitor's latest rows to what they would have been without it.

Each slip is a generator: it errs, yields while the monitor's ordinary days go on, and then mends.
"""

import numpy as np
import pytest

from tests.service.desks import DATA, DAYS, FIRM, Desk, day, limit, without
from tests.service.prices import prices, rows

FIRST, LAST = 150, 156
TRADES = {152: {"ZINC": 40, "LEAD": 70}, 155: {"ALUM": 300}}
STRAY = prices(days=200, assets=("TIN",), seed=9)


def held_on(index):
    return [FIRM["quantities"], *(held for first, held in TRADES.items() if first <= index)][-1]


def delete(desk, part):
    desk.api.ok("DELETE", f"{desk.path}/{part}")


def a_wrong_price(desk, today, random):
    index, asset = int(random.integers(120, today + 1)), str(random.choice(list(DATA["series"])))
    desk.send(day(index, asset, times=float(random.choice([0.01, 1.02, 10]))), revise=True)
    yield
    desk.send(day(index, asset), revise=True)


def an_erased_day(desk, today, random):
    desk.erase(index := int(random.integers(140, today)))
    yield
    desk.send(day(index))


def an_erased_series(desk, today, random):
    desk.send({"dates": DAYS[: today + 1], "series": {"ALUM": [None] * (today + 1)}}, revise=True)
    desk.send({"dates": DAYS[: today + 1], "series": {"ALUM": DATA["series"]["ALUM"][: today + 1]}})
    yield


def prices_on_a_wrong_date(desk, today, random):
    if today + 1 in TRADES:
        desk.hold("firm", quantities=TRADES[today + 1])
    desk.send(day(wrong := today + int(random.integers(2, 6))))
    desk.erase(wrong)
    desk.erase(wrong)  # sent twice, it makes no new date
    yield


def a_stray_value(desk, today, random):
    desk.send(rows(STRAY, today, today + 1))
    yield
    desk.erase(today, "TIN")


def a_stray_series(desk, today, random):
    desk.send(rows(STRAY, 0, today + 1))
    yield
    delete(desk, "series/TIN")


def wrong_factors(desk, today, random):
    desk.send(day(today, "ZINC"), factors={"ZINC": {"scale": 0.01}}, revise=True)
    yield
    desk.send(day(today, "ZINC"), factors={"ZINC": {}}, revise=True)


def wrong_positions(desk, today, random):
    desk.hold("firm", DAYS[index := int(random.integers(FIRST - 1, today + 1))], quantities={"LEAD": -5})
    yield
    desk.hold("firm", DAYS[index], quantities=held_on(index))


def a_stray_portfolio(desk, today, random):
    desk.hold("stray", DAYS[int(random.integers(FIRST - 1, today + 3))], weights={"LEAD": 1})
    yield
    delete(desk, f"portfolios/stray?from={DAYS[0]}")


def an_ended_portfolio(desk, today, random):
    delete(desk, "portfolios/equal")
    yield
    desk.hold("equal", DAYS[today + 1], rule="equal")


def a_wrong_action(kind, **terms):
    def slip(desk, today, random):
        desk.act(type=kind, asset="ZINC", date=DAYS[int(random.integers(140, today + 2))], **terms)
        yield
        (action,) = desk.api.read(f"{desk.path}/actions")["items"]
        delete(desk, f"actions/{action['id']}")

    slip.__name__ = f"a_wrong_{kind}"
    return slip


def wrong_accounts(desk, today, random):
    desk.account(days := [int(random.integers(FIRST, today + 2))], nav=[1.0], pnl=[-1e6])
    yield
    desk.account(days, nav=[None], pnl=[None])


SLIPS = [
    a_wrong_price,
    an_erased_day,
    an_erased_series,
    prices_on_a_wrong_date,
    a_stray_value,
    a_stray_series,
    wrong_factors,
    wrong_positions,
    a_stray_portfolio,
    an_ended_portfolio,
    a_wrong_action("split", ratio=3),
    a_wrong_action("dividend", amount=2),
    a_wrong_action("rename", to="ZN"),
    a_wrong_action("delisting", price=0),
    wrong_accounts,
]


def lived(api, align, slip=None, seed=0):
    """Ordinary days with two trades. The slip comes after one of them, and is mended after the same or a later one."""
    random = np.random.default_rng(seed)
    errs, mends = sorted(random.integers(FIRST, LAST, 2).tolist())
    desk = Desk(api, align=align, portfolios=[FIRM, {"name": "equal", "rule": "equal"}], limits=[limit(100)])
    for today in range(FIRST, LAST + 1):
        if today in TRADES:
            desk.hold("firm", quantities=TRADES[today])
        desk.send(day(today))
        if slip and today == errs:
            next(mending := slip(desk, today, random))
        if slip and today == mends:
            next(mending, None)
    state = desk.settled()
    return without(desk.history(), "revision"), state["standings"], state["limits"]


@pytest.fixture(scope="module")
def without_a_slip(api):
    return {align: lived(api, align) for align in ("own", "common")}


@pytest.mark.parametrize("seed", range(len(SLIPS)), ids=lambda seed: SLIPS[seed].__name__)
def test_a_mended_monitor_equals_one_that_never_erred(api, without_a_slip, seed):
    align = ("own", "common")[seed % 2]
    assert lived(api, align, SLIPS[seed], seed) == without_a_slip[align]

"""A monitor as its users drive it."""

from uuid import uuid4

from tests.service.prices import prices, rows

DATA = prices(days=200, seed=3)
DAYS = DATA["dates"]
FIRM = {"name": "firm", "quantities": {"ZINC": 100, "ALUM": -50}}
QUICK = {"spec": {"method": "normal"}, "window": 100, "refit_every": 4, "confidence": [0.9]}


def day(index, *assets, times=1):
    """One day's prices, of these assets or of all."""
    series = {asset: [times * DATA["series"][asset][index]] for asset in assets or DATA["series"]}
    return {"dates": [DAYS[index]], "series": series}


def limit(most, portfolio="firm", **fields):
    return {"portfolio": portfolio, "measure": "var", "confidence": 0.9, "limit": most, **fields}


def without(found, *fields):
    return [{name: value for name, value in each.items() if name not in fields} for each in found]


class Desk:
    """Unless told otherwise, it starts on day 149 with a model that takes no time to fit."""

    def __init__(self, api, known=150, prefix="desk", **fields):
        self.api, self.name = api, f"{prefix}-{uuid4().hex}"
        self.path = f"/v1/monitors/{self.name}"
        self.request = {"name": self.name, "dataset": rows(DATA, 0, known), "portfolios": [FIRM], **QUICK, **fields}
        api.submit("/v1/monitors", **self.request)

    def send(self, quotes, **fields):
        return self.api.submit(f"{self.path}/prices", **quotes, **fields)

    def hold(self, name, held_from=None, **portfolio):
        query = {"from": held_from} if held_from else {}
        return self.api.ok("PUT", f"{self.path}/portfolios/{name}", params=query, json=portfolio)

    def erase(self, index, *assets):
        return self.send(
            {"dates": [DAYS[index]], "series": {each: [None] for each in assets or DATA["series"]}}, revise=True
        )

    def act(self, **action):
        return self.api.submit(f"{self.path}/actions", actions=[action])

    def account(self, indices, portfolio="firm", **figures):
        return self.api.submit(
            f"{self.path}/accounts", portfolio=portfolio, dates=[DAYS[i] for i in indices], **figures
        )

    def change(self, **fields):
        return self.api.ok("PATCH", self.path, json=fields)

    def read(self, part, **query):
        self.settled()
        return self.api.read(f"{self.path}/{part}", **query)

    def settled(self, status="ready"):
        state = self.api.read(self.path, wait=60)
        assert state["status"] == status, state["error"]
        return state

    def history(self, **query):
        self.settled()
        return without(self.api.read(f"{self.path}/history", **query)["items"], "computed_at")

    def column(self, name, **query):
        return [row[name] for row in self.history(**query)]

    def events(self):
        """Those that a restatement lists are given by their places."""
        found = self.api.read("/v1/events", monitor=self.name, limit=1000)["items"]
        places = {event["id"]: place for place, event in enumerate(found)}
        for event in (event for event in found if event["type"] == "history.computed"):
            event["data"] |= {name: [places[id] for id in event["data"][name]] for name in ("withdrawn", "reinstated")}
        return without(found, "id", "monitor", "timestamp")

    def raised(self, kind):
        self.settled()
        return [event["date"] for event in self.events() if event["type"] == kind]

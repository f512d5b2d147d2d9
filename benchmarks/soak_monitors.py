"""The soak's monitors: they are sent days, positions and corrections under faults, and again without."""

import random
import time
from collections import Counter
from dataclasses import dataclass

import httpx

from benchmarks.panels import as_prices, packaged, price_rows
from benchmarks.serving import Subject
from cli.client import Json

HISTORY, MOST_DAYS = 600, 2000
MOST_BEHIND = 8
"""A monitor is sent nothing more while so many of its days wait."""
SPECS: dict[str, Json] = {"copula": {}, "filtered": {"method": "filtered_historical"}}
LIMIT = {"portfolio": "firm", "measure": "var", "confidence": 0.99, "limit": 30_000}


@dataclass(frozen=True)
class Message:
    """A write to a monitor."""

    method: str
    path: str
    body: Json


class Desk:
    """A trading system that feeds its monitors, and a reader that follows the events meanwhile."""

    def __init__(self, subject: Subject, chance: random.Random) -> None:
        headers = subject.authorization("monitors")
        self._http = httpx.Client(base_url=subject.client.base_url, headers=headers, timeout=90, trust_env=False)
        self._chance = chance
        self._prices = as_prices(packaged(3, HISTORY + MOST_DAYS))
        self._days = dict.fromkeys(SPECS, HISTORY)
        self._sent: dict[str, list[Message]] = {name: [] for name in SPECS}
        self._followed: list[Json] = []
        for name, spec in SPECS.items():
            self._create(name, spec)

    def trade(self) -> None:
        """Send each monitor its next days without waiting for them, and read the new events."""
        for name, sent in self._sent.items():
            as_of, days = self._call("GET", f"/v1/monitors/{name}")["as_of"], self._days[name]
            if as_of and as_of >= self._prices["dates"][days - MOST_BEHIND] and days < HISTORY + MOST_DAYS:
                for message in self._next_messages(name):
                    self._send(name, message)
                    sent.append(message)
        self._follow()

    def audit(self, most_seconds: float) -> Counter[str]:
        """Once the faults are over, compare each monitor with what it was sent, and with an undisturbed twin."""
        tally: Counter[str] = Counter()
        for name, spec in SPECS.items():
            self._create(twin := f"{name}-twin", spec)
            for message in self._sent[name]:
                self._send(twin, message)
            tally["monitors stuck or failed"] += sum(not self._settles(each, most_seconds) for each in (name, twin))
            self._follow()
            sent = self._prices["dates"][HISTORY : self._days[name]]
            computed = [event["date"] for event in self._events(name) if event["type"] == "day.computed"]
            rows = self._rows(name)
            tally["days sent"] += len(sent)
            tally["days lost"] += len(set(sent) - (set(computed) & {row["date"] for row in rows}))
            tally["days doubled"] += len(computed) - len(set(computed))
            tally["days out of order"] += sum(a != b for a, b in zip(computed, sorted(computed), strict=True))
            tally["histories unlike their twin's"] += rows != self._rows(twin)
        followed, self._followed = self._followed, []
        self._follow()
        # An event may have been withdrawn after the reader saw it. Nothing else in it changes.
        then, now = ([event | {"withdrawn": None} for event in each] for each in (followed, self._followed))
        tally["events missed or seen twice"] = abs(len(now) - len(then)) or now != then
        tally["feeds unlike their twin's"] = sum(self._told(name) != self._told(f"{name}-twin") for name in SPECS)
        self._http.close()
        return tally

    def _next_messages(self, name: str) -> list[Message]:
        """One to three days; now and then new positions before them, or a corrected price after them."""
        first, chance = self._days[name], self._chance
        self._days[name] = stop = min(first + chance.choice([1, 1, 1, 3]), HISTORY + MOST_DAYS)
        messages = [Message("POST", "prices", price_rows(self._prices, first, stop))]
        if chance.random() < 0.2:
            amounts = {"SP500": chance.uniform(5e5, 2e6), "WTI": -2e5}
            messages.insert(0, Message("PUT", "portfolios/firm", {"name": "firm", "amounts": amounts}))
        if chance.random() < 0.1:
            wrong = max(HISTORY, stop - 3)
            corrected = {"SP500": [self._prices["series"]["SP500"][wrong] * chance.uniform(0.99, 1.01)]}
            body = {"dates": [self._prices["dates"][wrong]], "series": corrected, "revise": True}
            messages.append(Message("POST", "prices", body))
        return messages

    def _create(self, name: str, spec: Json) -> None:
        request = {"name": name, "dataset": price_rows(self._prices, 0, HISTORY), "spec": spec, "refit_every": 5}
        request |= {"portfolios": [{"name": "firm", "amounts": {"SP500": 1e6}}], "limits": [LIMIT]}
        self._call("POST", "/v1/monitors", request)

    def _send(self, name: str, message: Message) -> None:
        self._call(message.method, f"/v1/monitors/{name}/{message.path}", message.body)

    def _settles(self, name: str, most_seconds: float) -> bool:
        deadline = time.monotonic() + most_seconds
        while (status := self._call("GET", f"/v1/monitors/{name}?wait=5")["status"]) == "updating":
            if time.monotonic() > deadline:
                break
        return bool(status == "ready")

    def _rows(self, name: str) -> list[Json]:
        rows = self._call("GET", f"/v1/monitors/{name}/history?revision=all&limit=100000")["items"]
        return [row | {"computed_at": None} for row in rows]

    def _follow(self) -> None:
        while page := self._call("GET", f"/v1/events?after={self._followed[-1]['id'] if self._followed else 0}")[
            "items"
        ]:
            self._followed += page

    def _events(self, name: str) -> list[Json]:
        return [event for event in self._followed if event["monitor"] == name]

    def _told(self, name: str) -> list[tuple[str, str, bool]]:
        return [(event["type"], event["date"], event["withdrawn"]) for event in self._events(name)]

    def _call(self, method: str, path: str, body: Json | None = None) -> Json:
        answer: Json = self._http.request(method, path, json=body).raise_for_status().json()
        return answer

"""Runs jobs and monitors while workers are killed and frozen, and a steady client beside slow and greedy ones.

python -m benchmarks.soak --seconds 80
"""

import argparse
import random
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import httpx
import numpy as np
import psutil

from benchmarks.clients import STALLED, Crowd
from benchmarks.serving import Subject, serving
from benchmarks.soak_monitors import Desk
from cli.client import Json
from cli.demo import market_prices
from service.settings import MEGABYTE, Settings

IN_FLIGHT = 20
STUCK_SECONDS = 120
"""With no job ending for this long, those left are stuck."""
FROZEN_SECONDS = Settings.model_fields["stall_seconds"].default + 8
"""Long enough for the step to be taken back, so that the worker wakes to find it gone."""


@dataclass(frozen=True)
class Work:
    """A request, and its result when nothing disturbs it."""

    path: str
    request: Json
    expected: Json


def figures(job: Json) -> Json:
    return {field: value for field, value in job["result"].items() if field != "model_id"}


def endings(subject: Subject) -> int:
    """How often a submitted job has ended, as the database counts in the transaction that ends it."""
    return sum(subject.metric("tailgauge_job_seconds_count", kind=kind) for kind in ("model", "forecast", "backtest"))


def mixed_work(subject: Subject) -> list[Work]:
    data = {"dataset_id": subject.upload(market_prices())}
    model = subject.run("/v1/models", data)
    backtest = {"specs": {"default": {}, "historical": {"method": "historical"}}, "days": 100}
    requests: list[tuple[str, Json]] = [
        ("/v1/models", data | {"window": 2000}),
        ("/v1/models", data | {"window": 1000, "spec": {"copula": {"family": "vine"}}}),
        ("/v1/forecasts", data | {"spec": {"copula": {"family": "clayton"}}, "contributions": True}),
        ("/v1/forecasts", data | {"spec": {"method": "filtered_historical"}}),
        ("/v1/forecasts", {"model_id": model["id"], "horizon": 10}),
        ("/v1/backtests", data | backtest),
    ]
    return [Work(path, request, figures(subject.run(path, request))) for path, request in requests]


class Saboteur:
    """Kills and freezes workers at random. One is frozen at a time, and is left alive to wake."""

    def __init__(self, subject: Subject, kill_every: float, freeze_every: float, chance: random.Random) -> None:
        self._subject, self._kill_every, self._freeze_every, self._chance = subject, kill_every, freeze_every, chance
        self._next_kill, self._next_freeze = self._after(kill_every), self._after(freeze_every)
        self._frozen: psutil.Process | None = None
        self._wakes_at = 0.0
        self.tally: Counter[str] = Counter()

    def strike(self) -> None:
        now = time.monotonic()
        if self._frozen and now >= self._wakes_at:
            self.thaw()
        with suppress(psutil.NoSuchProcess, IndexError):
            if now >= self._next_kill:
                self._next_kill = self._after(self._kill_every)
                self._victim().kill()
                self.tally["workers killed"] += 1
            elif not self._frozen and now >= self._next_freeze:
                self._frozen, self._wakes_at = self._victim(), now + FROZEN_SECONDS
                self._frozen.suspend()
                self.tally["workers frozen"] += 1

    def thaw(self) -> None:
        if self._frozen:
            with suppress(psutil.NoSuchProcess):
                self._frozen.resume()
        self._frozen, self._next_freeze = None, self._after(self._freeze_every)

    def _victim(self) -> psutil.Process:
        workers = [child for name, child in self._subject.children().items() if name.startswith("worker")]
        return self._chance.choice([worker for worker in workers if worker != self._frozen])

    def _after(self, mean_seconds: float) -> float:
        return time.monotonic() + self._chance.uniform(0.2, 1.8) * mean_seconds


def soak(
    subject: Subject, mix: list[Work], seconds: float, chance: random.Random, *meanwhile: Callable[[], None]
) -> Counter[str]:
    """Keep the queue fed for `seconds`, let it drain, and tally how each job did."""
    tally: Counter[str] = Counter()
    pending: dict[str, Work] = {}
    ended_before = endings(subject)
    started = last_ending = time.monotonic()
    while time.monotonic() - last_ending < STUCK_SECONDS:
        if time.monotonic() - started < seconds:
            for work in chance.choices(mix, k=IN_FLIGHT - len(pending)):
                pending[f"{work.path}/{subject.client.call('POST', work.path, json=work.request)['id']}"] = work
                tally["submitted"] += 1
        elif not pending:
            break
        for act in meanwhile:
            act()
        for path, work in list(pending.items()):
            if verdict := _verdict(subject.client.get(path), work):
                tally[verdict] += 1
                del pending[path]
                last_ending = time.monotonic()
        time.sleep(0.3)
    tally["stuck"] = len(pending)
    ended = tally["right"] + tally["wrong"] + tally["failed"]
    tally["duplicated"] = endings(subject) - ended_before - ended
    return tally


def _verdict(response: httpx.Response, work: Work) -> str | None:
    if response.status_code == 404:
        return "lost"
    job = response.raise_for_status().json()
    if job["status"] in ("queued", "running"):
        return None
    if job["status"] != "succeeded":
        print(f"{response.url.path} failed: {job['error']}")
        return "failed"
    return "right" if figures(job) == work.expected else "wrong"


def _print_jobs(tally: Counter[str]) -> None:
    faults = ("workers killed", "workers frozen", "steps taken from frozen workers", "steps run again")
    _print_counts("Jobs", tally, ["submitted", *faults, "right", "wrong", "failed", "lost", "duplicated", "stuck"])


def _print_counts(title: str, tally: Counter[str], counts: list[str]) -> None:
    print(title)
    for count in counts:
        print(f"  {count:32}{tally[count]:6}")


def _print_clients(crowd: Crowd) -> None:
    median, p99, worst = 1e3 * np.quantile(crowd.latencies, [0.5, 0.99, 1])
    print(f"Steady client: {len(crowd.latencies)} requests, {crowd.errors.total()} errors {dict(crowd.errors) or ''}")
    print(f"  median {median:.0f} ms, p99 {p99:.0f} ms, worst {worst:.0f} ms")
    print("Other clients, with what they were answered")
    for name, answers in crowd.answers.items():
        print(f"  {name:32}{dict(answers)}")


def _watch_workers_grow(subject: Subject, mix: list[Work], seconds: float, chance: random.Random) -> Counter[str]:
    """A killed worker forgets its growth, so the workers' memory is measured over further jobs without faults."""
    tally = soak(subject, mix, seconds, chance)
    warm = subject.megabytes()
    later = soak(subject, mix, seconds, chance)
    for name, megabytes in subject.megabytes().items():
        if name.startswith("worker"):
            print(f"{name} memory: {warm[name]:.0f} MB when warm, {megabytes:.0f} MB {later['submitted']} jobs later")
    tally.update(later)
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=80, help="for how long jobs are submitted")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--kill-every", type=float, default=5, metavar="SECONDS", help="on average")
    parser.add_argument("--freeze-every", type=float, default=5, metavar="SECONDS", help="after the last one woke")
    parser.add_argument("--budget", type=int, default=1024, metavar="MIB", help="the memory for heavy requests")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    chance = random.Random(arguments.seed)
    with serving(arguments.workers, f"--memory-bytes={arguments.budget * MEGABYTE}") as subject:
        subject.client.headers.update(subject.authorization("jobs"))
        mix, crowd, desk = mixed_work(subject), Crowd(subject), Desk(subject, chance)
        saboteur = Saboteur(subject, arguments.kill_every, arguments.freeze_every, chance)
        at_rest = subject.api_bytes()
        try:
            with crowd.running(most_seconds=arguments.seconds + 2 * STUCK_SECONDS):
                tally = soak(subject, mix, arguments.seconds, chance, saboteur.strike, desk.trade)
        finally:
            saboteur.thaw()
        tally.update(saboteur.tally)
        tally["steps run again"] = len(subject.logged("step queued again"))
        tally["steps taken from frozen workers"] = len(subject.logged("worker is frozen; taking its step back"))
        _print_jobs(tally)
        monitors = desk.audit(STUCK_SECONDS)
        _print_counts("Monitors", monitors, list(monitors))
        _print_clients(crowd)
        peak, cache = subject.api_bytes(peak=True), Settings.model_fields["cache_bytes"].default
        print(f"API memory: {at_rest / MEGABYTE:.0f} MiB at rest, {peak / MEGABYTE:.0f} MiB at its peak")
        print(f"  the budget is {arguments.budget} MiB, and the cache may take {cache // MEGABYTE} MiB")
        tally.update(_watch_workers_grow(subject, mix, arguments.seconds / 20, chance))
    if tally["right"] != tally["submitted"] or tally["duplicated"]:
        sys.exit("Not every job ended once, with the right numbers.")
    if not monitors.pop("days sent") or any(monitors.values()):
        sys.exit("The monitors did not compute each day once, in order and with the right numbers.")
    if not crowd.answers[STALLED][200]:
        sys.exit("No stalled export was admitted, so none was put to the test.")
    if crowd.errors:
        sys.exit("The steady client met errors.")
    if peak - at_rest > arguments.budget * MEGABYTE + cache:
        sys.exit("The API grew by more than its budget and its cache.")


if __name__ == "__main__":
    main()

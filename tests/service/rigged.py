"""The tailgauge command, with jobs that misbehave on request.

A job is rigged by its name, and otherwise runs as ever:
  rig:hold:FILE   pauses at its first report of progress past 0 until FILE exists
  rig:deaf        never looks at its progress callback, and never ends
  rig:crash       kills its worker
  rig:freeze:FILE unless FILE exists, makes it and stops its worker inside the transaction that ends the job
  rig:bug         raises an unexpected error
  rig:unfit       raises a FitError
A monitor whose name begins with rig.unlucky fails on the first write after its creation.
A job with parts, from `submit_parts`, sleeps through each and lists their results.
"""

import json
import os
import signal
import time
from pathlib import Path
from unittest.mock import patch

from pydantic import BaseModel

from models.errors import FitError
from service.jobs import lifecycle
from service.jobs.kind import JobKind, JobOutput
from service.jobs.lifecycle import enqueue
from service.monitors import updates
from service.storage.creation import Caller, create
from service.storage.resources import NewResource, ResourceKind


class Parts(BaseModel):
    seconds: float
    failing: int | None = None


class PartResults(BaseModel):
    parts: list[str]


def submit_parts(live, count, seconds, failing=None, owner="tests"):
    """A job that the routes of /v1/models follow."""
    new = NewResource(ResourceKind.MODEL, "rig:parts", Parts(seconds=seconds, failing=failing))
    with live.service() as service:
        job = create(service, Caller(owner), new.kind, [], lambda creation: enqueue(creation, new, parts=count))
    return {"id": str(job.head.id)}


def sleep_through(job, index, progress):
    request = Parts.model_validate_json(job.request)
    for tick in range(20):
        progress(tick / 20)
        time.sleep(request.seconds / 20)
    if index == request.failing:
        raise FitError("part_failed", f"Part {index} failed.")
    return f"part {index}".encode()


def holding(progress, file):
    def report(done):
        progress(done)
        while done > 0 and not Path(file).exists():
            time.sleep(0.02)
            progress(done)

    return report


def freezing(succeed):
    def succeed_and_freeze(connection, job, outcome):
        succeed(connection, job, outcome)
        match (job.name or "").split(":"):
            case ["rig", "freeze", file] if not Path(file).exists():
                Path(file).touch()
                signal.raise_signal(signal.SIGSTOP)  # sent to the process, it could let this thread commit first

    return succeed_and_freeze


def is_later_batch_of_second_write(job):
    update = json.loads(job.request)
    return update["through"] == 2 and update["done_until"] is not None


def rig(kind):
    def finish(service, job, parts, progress):
        match (job.name or "").split(":"):
            case [name] if name.startswith("rig.unlucky") and json.loads(job.request)["through"] == 2:
                raise FitError("no_convergence", "ZINC did not converge.")
            case [name] if name.startswith("rig.small.midway") and is_later_batch_of_second_write(job):
                raise FitError("no_convergence", "ZINC did not converge.")
            case [name] if name.startswith("rig.small"):
                with patch.multiple(updates, _RUN_RESULTS=30, _BATCH_RUNS=2, JUDGED_DAYS=5):
                    return kind.finish(service, job, parts, progress)
            case ["rig", "parts"]:
                return JobOutput(PartResults(parts=[part.decode() for part in parts]), b"".join(parts))
            case ["rig", "hold", file]:
                progress = holding(progress, file)
            case ["rig", "deaf"]:
                time.sleep(3600)
            case ["rig", "crash"]:
                os.kill(os.getpid(), signal.SIGKILL)
            case ["rig", "bug"]:
                raise KeyError("a private detail")
            case ["rig", "unfit"]:
                raise FitError("no_convergence", "ZINC did not converge.")
        return kind.finish(service, job, parts, progress)

    def part(service, job, index, progress):
        match (job.name or "").split(":"):
            case ["rig", "parts"]:
                return sleep_through(job, index, progress)
            case ["rig", "hold", file]:
                progress = holding(progress, file)
        return kind.run_part(service, job, index, progress)

    return JobKind(finish, part, kind.failed)


if __name__ == "__main__":
    from cli.main import main
    from workers.tasks import KINDS

    KINDS.update({name: rig(kind) for name, kind in KINDS.items()})
    lifecycle.succeed = freezing(lifecycle.succeed)
    main()

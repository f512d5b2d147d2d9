"""What a kind of job supplies. `workers/tasks.py` lists the kinds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from uuid import UUID

from pydantic import BaseModel

from models.progress import Progress
from service.storage.database import Service
from service.storage.resources import NewResource, as_json


@dataclass(frozen=True)
class Job:
    """A job as its steps see it."""

    id: UUID
    name: str | None
    request: str
    """The resolved request, as JSON."""
    parts: int


@dataclass(frozen=True)
class JobOutput:
    """What a job that succeeds leaves behind."""

    result: BaseModel
    data: bytes | None = None
    """Kept beside the result."""
    made: Mapping[UUID, NewResource] = field(default_factory=dict)
    """Other resources, stored in the same transaction and then used by the job."""

    @cached_property
    def result_json(self) -> str:
        return as_json(self.result) or ""


def stored_size(result: bytes | JobOutput) -> int:
    """Roughly how many bytes a step's result takes. This serialises an outcome, once."""
    if isinstance(result, bytes):
        return len(result)
    return len(result.result_json) + sum(len(new.data or b"") for new in result.made.values()) + len(result.data or b"")


@dataclass(frozen=True)
class JobKind:
    """A step may run more than once, so it must store nothing itself. A `ModelError` fails the job for good."""

    finish: Callable[[Service, Job, list[bytes], Progress], JobOutput]
    """Gets the parts' results in order. For a job without parts this is all the work."""
    run_part: Callable[[Service, Job, int, Progress], bytes] | None = None

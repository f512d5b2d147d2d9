"""What a kind of job supplies. `workers/tasks.py` lists the kinds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from uuid import UUID

from pydantic import BaseModel
from sqlalchemy import Connection

from models.progress import Progress
from service.storage.database import Service
from service.storage.resources import JobError, NewResource, as_json

OnFailure = Callable[[Connection, UUID, JobError], None]
"""Is told a job's id and error at the end of the transaction that fails it."""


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
    store: Callable[[Connection], None] | None = None
    """Stores whatever else the job has made, at the end of that transaction."""
    stored_bytes: int = 0
    """About how much that is."""

    @cached_property
    def result_json(self) -> str:
        return as_json(self.result) or ""


def stored_size(result: bytes | JobOutput) -> int:
    """Roughly how many bytes a step's result takes. This serialises an outcome, once."""
    if isinstance(result, bytes):
        return len(result)
    made = sum(len(new.data or b"") for new in result.made.values())
    return len(result.result_json) + made + len(result.data or b"") + result.stored_bytes


@dataclass(frozen=True)
class JobKind:
    """A step may run more than once, so it must store nothing itself. A `ModelError` fails the job for good."""

    finish: Callable[[Service, Job, list[bytes], Progress], JobOutput]
    """Gets the parts' results in order. For a job without parts this is all the work."""
    run_part: Callable[[Service, Job, int, Progress], bytes] | None = None
    failed: OnFailure | None = None

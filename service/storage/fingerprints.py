"""Tells whether two requests with one Idempotency-Key are the same, also across releases.

Release 1.0.0 hashed a request with all its defaults, and its hashes are still stored. So the fields that it knew,
listed by class in `first_release_fields.json`, are always hashed. Any later field counts only when it differs from its
default. Adding a field with a default therefore changes no fingerprint, and that list never changes.
"""

import hashlib
import json
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

Sent = Sequence[BaseModel | bytes]

_FIRST_RELEASE: dict[str, list[str]] = json.loads(files("service").joinpath("first_release_fields.json").read_text())


def fingerprint(kind: str, sent: Sent) -> bytes:
    """A SHA-256 hash of what was sent to create a resource of this kind."""
    digest = hashlib.sha256(kind.encode())
    for part in sent:
        content = part if isinstance(part, bytes) else part.model_dump_json(exclude=_later_defaults(part)).encode()
        digest.update(hashlib.sha256(content).digest())
    return digest.digest()


def _later_defaults(value: object) -> dict[Any, Any]:
    """The later fields that hold their defaults, at any depth, in the form of pydantic's `exclude`."""
    if value is None or isinstance(value, str | float):
        return {}
    found: dict[Any, Any] = {}
    if isinstance(value, BaseModel):
        defaults = _later_fields(type(value))
        for name, given in value:
            found[name] = (name in defaults and given == defaults[name]) or _later_defaults(given)
    elif isinstance(value, dict):
        found = {key: _later_defaults(item) for key, item in value.items()}
    elif isinstance(value, list | tuple) and value and isinstance(value[0], BaseModel | dict | list | tuple):
        found = {index: _later_defaults(item) for index, item in enumerate(value)}
    return {key: excluded for key, excluded in found.items() if excluded}


@cache
def _later_fields(model: type[BaseModel]) -> dict[str, object]:
    """The default of each field that counts only when it differs from that."""
    known = _FIRST_RELEASE.get(model.__name__)
    return {
        name: field.get_default(call_default_factory=True)
        for name, field in model.model_fields.items()
        if not (_is_tag(field) if known is None else name in known)
    }


def _is_tag(field: FieldInfo) -> bool:
    """Whether the field tells the members of a union apart, as `method` does. It always holds its default."""
    return get_origin(field.annotation) is Literal and len(get_args(field.annotation)) == 1

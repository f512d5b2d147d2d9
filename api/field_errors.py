"""pydantic's complaints about a request, as the place that the client wrote and a plain sentence."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

Fault = Mapping[str, Any]

_LEVELS = ("confidence", "interval")
_PATTERNS = {
    "cursor": "Send the next_cursor of the page before, unchanged.",
    **dict.fromkeys(
        ("currency", "value_currency", "base", "quote"), "Write a currency's code in capitals, such as USD."
    ),
    "encoding": "Name an encoding, such as utf-8 or cp1252.",
    "timezone": "Name a time zone, such as America/New_York.",
    "Idempotency-Key": "Use 1 to 255 printable ASCII characters.",
}


def explain(fault: Fault, body: Any = None) -> str:
    """What is wrong and what to send. A fault inside a position of the `body` names that position."""
    position = _position_at(locate(fault, body)[1:], body)
    return f"{_sentence(fault)} This is in the position {position[:200]!r}." if position else _sentence(fault)


def _position_at(path: Sequence[str | int], value: Any) -> str | None:
    """The id of the position that a path leads through, or what its id defaults to."""
    for previous, step in pairwise((None, *path)):
        try:
            value = value[step]
        except (LookupError, TypeError):
            return None
        if previous == "positions" and isinstance(step, int) and isinstance(value, dict):
            return next((name for key in ("id", "asset", "type") if isinstance(name := value.get(key), str)), None)
    return None


def _sentence(fault: Fault) -> str:
    kind, context = fault["type"], fault.get("ctx", {})
    if kind == "extra_forbidden":
        return "There is no such field."
    if kind == "union_tag_invalid":
        return f"{context['tag'][:60]!r} is not one of {context['expected_tags']}."
    if kind == "string_pattern_mismatch":
        return _PATTERNS.get(fault["loc"][-1], "A name cannot hold line breaks or other control characters.")
    if kind.startswith("datetime_"):
        return f"{_shown(fault)} is not a moment in ISO 8601. Write it as 2024-12-31T17:30:00Z."
    if kind.startswith("date_"):
        return f"{_shown(fault)} is not a date in the form year-month-day. Write it as 2024-12-31."
    if kind.startswith("uuid_"):
        return f"{_shown(fault)} is not an id. Use the id that the creating request returned."
    if kind == "too_short" and context["min_length"] == 1:
        return "It is empty: give at least one entry."
    return _level_advice(fault) or f"{_plain(str(fault['msg']))[:500].rstrip('.')}."


def _shown(fault: Fault) -> str:
    return repr(fault["input"])[:60]


def _plain(message: str) -> str:
    message = message.removeprefix("Value error, ").replace(" after validation", "").partition(", unable to parse")[0]
    return message.replace("Input should", "It should").replace("a valid ", "a ").replace("a integer", "an integer")


def _level_advice(fault: Fault) -> str | None:
    """For a level sent in percent, or as the probability of its tail."""
    if fault["type"] not in ("less_than_equal", "greater_than_equal") or not set(_LEVELS) & set(fault["loc"][-2:]):
        return None
    given = float(fault["input"])
    if 50 <= given < 100:
        return f"A level is a fraction: use {given / 100:.10g}, not {given:g}."
    if 0 < given < 0.5:
        return f"A level is the probability of staying within the figure: use {1 - given:.10g}, not {given:g}."
    return None


def locate(fault: Fault, body: Any) -> tuple[str | int, ...]:
    """The fault's place in what the client sent, without the names of union members that pydantic puts between."""
    place, *path = fault["loc"]
    last = path[-1:] if fault["type"] == "missing" else []
    if place == "body" and (found := _trace(body, path[: len(path) - len(last)], fault.get("input"))) is not None:
        path = [*found, *last]
    return (place, *(part[:200] if isinstance(part, str) else part for part in path))


def _trace(value: Any, path: Sequence[str | int], culprit: Any) -> list[str | int] | None:
    if not path:
        return [] if value is culprit else None
    step, rest = path[0], path[1:]
    in_list = isinstance(value, list) and isinstance(step, int) and step < len(value)
    if (in_list or (isinstance(value, dict) and step in value)) and (
        found := _trace(value[step], rest, culprit)
    ) is not None:
        return [step, *found]
    return _trace(value, rest, culprit)

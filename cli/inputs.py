"""Reads the files and the NAME=VALUE pairs that a command is given."""

import json
import math
from pathlib import Path
from typing import Any

from service.errors import SetupError


def read_file(file: Path) -> bytes:
    """The file's bytes, or a refusal that names it."""
    try:
        return file.read_bytes()
    except OSError as error:
        raise SetupError(f"Cannot read {file}: {error.strerror}.") from error


def read_json(file: Path) -> Any:
    """The file's JSON document, or a refusal that names the place of the fault."""
    try:
        return json.loads(read_file(file))
    except ValueError as error:
        raise SetupError(f"{file} is not JSON: {error}.") from None


def pairs(words: list[str]) -> dict[str, str]:
    """Words of the form NAME=VALUE, by name."""
    found = {}
    for word in words:
        name, _, value = word.rpartition("=")
        if not name or name in found:
            raise SetupError(f"Write {word!r} as NAME=VALUE, and each name once.")
        found[name] = value
    return found


def number(text: str) -> float:
    """A finite number."""
    try:
        if math.isfinite(float(text)):
            return float(text)
    except ValueError:
        pass
    raise SetupError(f"{text!r} is not a number such as 0.25 or -50000.")

"""A stored model without its matrices and residual tests, which are nearly all of a wide model's JSON."""

from dataclasses import replace
from typing import Any

import orjson

from service.storage.resources import Stored

_BULKY: dict[str, Any] = {
    "correlation": None,
    "diagnostics": None,
    "copula": {
        "parameters": {"correlation": None, "next_correlation": None},
        "standard_errors": {"correlation": None, "next_correlation": None},
        "kendall_tau": [],
        "tail_dependence": {"lower": [], "upper": []},
        "independence_tests": None,
    },
}
"""What stands in for each bulky field of a summary or a margin: null, or an empty matrix where null is not allowed."""


def without_matrices(model: Stored) -> Stored:
    """The model with a result that is still a `ModelSummary`. Editing the JSON spares validating it."""
    if model.result is None:
        return model
    summary = orjson.loads(model.result)
    _abridge(summary)
    return replace(model, result=orjson.dumps(summary).decode())


def _abridge(summary: dict[str, Any]) -> None:
    for part in (summary, *summary["margins"].values()):
        _overwrite(part, _BULKY)
    for member in summary.get("members") or ():
        _abridge(member["summary"])


def _overwrite(fields: dict[str, Any], blanks: dict[str, Any]) -> None:
    for name, blank in blanks.items():
        if fields.get(name) is None:
            continue
        if isinstance(blank, dict):
            _overwrite(fields[name], blank)
        else:
            fields[name] = blank

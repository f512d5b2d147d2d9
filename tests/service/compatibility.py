"""Finds what one OpenAPI description takes away from another.

As a program (`make openapi`) it rewrites docs/openapi.json, unless that would break a client; --force overrides.
"""

import json
import sys
from math import inf
from pathlib import Path

from api.app import create_app
from api.description import describe
from api.portable import DEFAULT
from service.settings import Settings
from service.storage.database import open_service

COMMITTED = Path(__file__).parents[2] / "docs" / "openapi.json"

LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")


def current_description():
    with open_service(Settings(database_url="dbname=never_opened")) as service:
        return describe(create_app(service))


def breaks(old, new):
    """Every route, field or value of `old` that `new` removes or narrows."""
    return list(_Comparison(old, new).routes())


class _Comparison:
    def __init__(self, old, new):
        self.old, self.new = old, new
        self.under_way = set()

    def routes(self):
        for path, operations in self.old["paths"].items():
            for method, before in operations.items():
                if (after := self.new["paths"].get(path, {}).get(method)) is None:
                    yield f"{method} {path} is gone"
                else:
                    yield from self.operation(f"{method} {path}", before, after)

    def operation(self, where, before, after):
        yield from self.schema(where, _parameters(before), _parameters(after), sent=True)
        yield from self.content(f"{where} body", before.get("requestBody", {}), after.get("requestBody", {}), sent=True)
        for status, response in before["responses"].items():
            if status not in after["responses"]:
                yield f"{where} no longer answers {status}"
            else:
                yield from self.content(f"{where} {status}", response, after["responses"][status], sent=False)

    def content(self, where, before, after, sent):
        for media_type, body in before.get("content", {}).items():
            if media_type not in after.get("content", {}):
                yield f"{where}: {media_type} is gone"
            else:
                yield from self.schema(where, body["schema"], after["content"][media_type]["schema"], sent)

    def schema(self, where, before, after, sent):
        """Each form that the value could take must still be there."""
        if (pair := (id(before), id(after))) in self.under_way:  # a model that holds others of its kind
            return
        self.under_way.add(pair)
        for form in _forms(self.old, before):
            candidates = [other for other in _forms(self.new, after) if _type_survives(form, other, sent)]
            faults = [list(self.form(where, form, other, sent)) for other in candidates]
            yield from min(faults, key=len, default=[f"{where} can no longer be {form.get('type', 'anything')}"])
        self.under_way.remove(pair)

    def form(self, where, before, after, sent):
        if _choices(after) and (lost := [value for value in _choices(before) if value not in _choices(after)]):
            yield f"{where} can no longer be {lost}"
        required_before, required_after = set(before.get("required", [])), set(after.get("required", []))
        if sent:
            yield from _tightened(where, before, after)
            yield from (f"{where}.{name} is now required" for name in sorted(required_after - required_before))
        for name, field in before.get("properties", {}).items():
            if (successor := after.get("properties", {}).get(name)) is None:
                yield f"{where}.{name} is gone"
                continue
            # No client has left out a field that was required, and an answer always holds a field that has a default.
            if not sent and name in required_before - required_after and _default(successor) is None:
                yield f"{where}.{name} may now be absent"
            default, optional = _default(field), name not in required_before
            if sent and optional and not isinstance(default, dict) and _default(successor) != default:
                yield f"{where}.{name} has another default"
            yield from self.schema(f"{where}.{name}", field, successor, sent)
        if (member := _member(before)) is not None:
            yield from self.schema(f"{where}[]", member, _member(after) or {}, sent)


def _parameters(operation):
    parameters = operation.get("parameters", [])
    return {
        "type": "object",
        "properties": {parameter["name"]: parameter["schema"] for parameter in parameters},
        "required": [parameter["name"] for parameter in parameters if parameter.get("required")],
    }


def _forms(description, schema):
    if "$ref" in schema:
        return _forms(description, description["components"]["schemas"][schema["$ref"].rpartition("/")[2]])
    members = schema.get("anyOf") or schema.get("oneOf")
    return [form for member in members for form in _forms(description, member)] if members else [schema]


def _type_survives(before, after, sent):
    types = (before.get("type"), after.get("type"))
    return types[0] == types[1] or (sent and (types[1] is None or types == ("integer", "number")))


def _default(field):
    return field.get("default", field.get(DEFAULT))


def _choices(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum", [])


def _member(schema):
    """The schema of an array's items or of a mapping's values."""
    members = [schema.get("items"), *schema.get("patternProperties", {}).values(), schema.get("additionalProperties")]
    return next((member for member in members if isinstance(member, dict)), None)


def _tightened(where, before, after):
    for bound in (*LOWER_BOUNDS, *UPPER_BOUNDS):
        sign = 1 if bound in LOWER_BOUNDS else -1
        if bound in after and (bound not in before or sign * after[bound] > sign * before[bound]):
            yield f"{where} has a tighter {bound}"
    if before.get("minimum", -inf) >= -(2**63) and 2**31 <= before.get("maximum", inf) <= 2**63:
        before = {"format": "int64"} | before  # its bounds said so already
    for rule in ("pattern", "format"):
        if after.get(rule) not in (None, before.get(rule)):
            yield f"{where} has another {rule}"
    if _choices(after) and not _choices(before):
        yield f"{where} is now limited to {_choices(after)}"


if __name__ == "__main__":
    description = current_description()
    guarded = COMMITTED.exists() and "--force" not in sys.argv
    if guarded and (found := breaks(json.loads(COMMITTED.read_text()), description)):
        sys.exit("\n".join(["This would break clients:", *found]))
    COMMITTED.write_text(json.dumps(description, indent=1) + "\n")

"""Rewrites pydantic's schemas into the part of JSON Schema that generators of clients understand.

Nothing here changes what the service accepts or answers.
"""

import json
from collections.abc import Iterator
from typing import Any

Json = dict[str, Any]

DEFAULT = "x-default"
"""Holds a default that a generator would misread under `default`."""


def make_portable(description: Json) -> None:
    """Rewrite an OpenAPI description in place."""
    models = description["components"]["schemas"]
    operations = [operation for methods in description["paths"].values() for operation in methods.values()]
    for operation in operations:
        _name_body(operation, models)
    bodies = [body for operation in operations for body in _schemas_of(operation.get("requestBody", {}))]
    others = [each for operation in operations for each in _schemas_of_parameters_and_answers(operation)]
    schemas = [schema for root in (*models.values(), *bodies, *others) for schema in _within(root)]
    sent = {id(schema) for schema in _reachable(bodies, models)}
    # A generated client sends a parameter's default, and the options for files are refused beside a JSON body.
    sent |= {id(each["schema"]) for one in operations if _takes_files(one) for each in one.get("parameters", [])}
    tags = {id(tag) for schema in schemas for tag in _needed_tags(schema, models)}
    for schema in schemas:
        # openapi-typescript makes a field with a default required, which is true only of answers and of needed tags.
        # openapi-python-client drops a class in which a default is an object.
        is_optional_in_request = id(schema) in sent and id(schema) not in tags
        if "default" in schema and (is_optional_in_request or isinstance(schema["default"], dict | list)):
            _move_default(schema)
        _use_common_keywords(schema)


def _name_body(operation: Json, models: Json) -> None:
    """Move a model that is written out in a request to the components, so that its generated class has its name."""
    body = operation.get("requestBody", {}).get("content", {}).get("application/json", {})
    if "properties" in (schema := body.get("schema", {})):
        models[schema["title"]] = schema
        body["schema"] = {"$ref": f"#/components/schemas/{schema['title']}"}


def _takes_files(operation: Json) -> bool:
    return "multipart/form-data" in operation.get("requestBody", {}).get("content", {})


def _move_default(schema: Json) -> None:
    default = schema[DEFAULT] = schema.pop("default")
    schema["description"] = f"{schema.get('description', '')}\n\nDefault: `{json.dumps(default)}`.".lstrip()


def _use_common_keywords(schema: Json) -> None:
    if "const" in schema:  # in a union, openapi-python-client makes it code that does not import
        schema["enum"] = [schema.pop("const")]
    if "oneOf" in schema and "discriminator" not in schema:  # without its tag, a value fits several members
        schema["anyOf"] = schema.pop("oneOf")
    if "patternProperties" in schema:  # openapi-python-client would leave the values without a type
        ((pattern, values),) = schema.pop("patternProperties").items()
        schema["additionalProperties"] = values
        schema["propertyNames"] = schema.get("propertyNames", {}) | {"pattern": pattern}


def _needed_tags(union: Json, models: Json) -> Iterator[Json]:
    """Fields such as a spec's `method`. A value without its tag is read as the union's first member, so a generated
    client must send the tag of every other."""
    for member in union.get("oneOf", [])[1:]:
        fields = models[_name(member)]["properties"] if "$ref" in member else {}
        yield from (field for field in fields.values() if "const" in field)


def _schemas_of(message: Json) -> list[Json]:
    return [body["schema"] for body in message.get("content", {}).values() if "schema" in body]


def _schemas_of_parameters_and_answers(operation: Json) -> Iterator[Json]:
    yield from (parameter["schema"] for parameter in operation.get("parameters", []))
    yield from (schema for response in operation["responses"].values() for schema in _schemas_of(response))


def _within(schema: Json) -> Iterator[Json]:
    """The schema and all that are written out inside it."""
    yield schema
    inner = [schema.get("items"), schema.get("additionalProperties")]
    inner += [member for keyword in ("anyOf", "oneOf", "allOf", "prefixItems") for member in schema.get(keyword, [])]
    inner += [field for keyword in ("properties", "patternProperties") for field in schema.get(keyword, {}).values()]
    for member in inner:
        if isinstance(member, dict):
            yield from _within(member)


def _reachable(roots: list[Json], models: Json) -> Iterator[Json]:
    """The schemas within the roots, and within the models that they refer to, however indirectly."""
    pending, seen = list(roots), set()
    while pending:
        for schema in _within(pending.pop()):
            yield schema
            if "$ref" in schema and (name := _name(schema)) not in seen:
                seen.add(name)
                pending.append(models[name])


def _name(reference: Json) -> str:
    return str(reference["$ref"]).rpartition("/")[2]

"""A fitted model as bytes, and back."""

from functools import cache

from pydantic import TypeAdapter

from models.methods.interface import FittedModel
from models.methods.registry import METHODS
from models.packing import FORMAT, NEWEST_FORMAT, pack, unpack


@cache
def _adapter(method: str) -> TypeAdapter[FittedModel]:
    return TypeAdapter(METHODS[method])


def dump_model(model: FittedModel) -> bytes:
    """Release 1.0.0 would take differences for log returns and closed days for still ones, so it must refuse those."""
    plain = not model.sample.factors and model.sample.spans is None
    return pack(model.spec.method, _adapter(model.spec.method), model, FORMAT if plain else NEWEST_FORMAT)


def load_model(data: bytes) -> FittedModel:
    packed = unpack(data)
    return packed.read(_adapter(packed.kind))

"""A fitted model as bytes, and back."""

from models.methods.interface import FittedModel, adapter_for
from models.methods.registry import METHODS
from models.packing import FORMAT, NEWEST_FORMAT, pack, unpack

_FIRST_METHODS = ("copula", "historical", "normal", "monte_carlo", "filtered_historical", "pot", "block_maxima")


def dump_model(model: FittedModel) -> bytes:
    """Release 1.0.0 would take differences for log returns and closed days for still ones, so it must refuse those."""
    plain = model.spec.method in _FIRST_METHODS and not model.sample.factors and model.sample.spans is None
    return pack(model.spec.method, adapter_for(type(model)), model, FORMAT if plain else NEWEST_FORMAT)


def load_model(data: bytes) -> FittedModel:
    packed = unpack(data)
    return packed.read(adapter_for(METHODS[packed.kind]))

"""A fitted model as bytes, and back."""

from models.methods.interface import FittedModel, adapter_for
from models.methods.registry import METHODS
from models.packing import FORMAT, NEWEST_FORMAT, pack, unpack
from models.specs import mentions

_UNKNOWN_TO_FIRST_FORMAT = ("ensemble", "two_scale", "aparch", "figarch", "ged", "tawn", "tll")


def dump_model(model: FittedModel) -> bytes:
    """Release 1.0.0 would take differences for log returns and closed days for still ones, so it must refuse those."""
    sample = model.sample
    plain = (
        not sample.factors and sample.calendar.align == "common" and not mentions(model.spec, _UNKNOWN_TO_FIRST_FORMAT)
    )
    return pack(model.spec.method, adapter_for(type(model)), model, FORMAT if plain else NEWEST_FORMAT)


def load_model(data: bytes) -> FittedModel:
    packed = unpack(data)
    return packed.read(adapter_for(METHODS[packed.kind]))

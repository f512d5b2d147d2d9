"""Array types for frozen values. They are stored as bytes beside the value's JSON (see `packing.py`)."""

from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import GetPydanticSchema
from pydantic_core import core_schema


@dataclass
class ArrayBytes:
    """The serialisation context: arrays laid end to end, little-endian, each on a multiple of 8 bytes."""

    data: bytearray = field(default_factory=bytearray)
    _places: dict[int, tuple[NDArray[Any], dict[str, Any]]] = field(default_factory=dict)

    def put(self, array: NDArray[Any]) -> dict[str, Any]:
        """An array that several parts of a value share is laid down once."""
        if id(array) in self._places:
            return self._places[id(array)][1]
        stored = array.astype(array.dtype.newbyteorder("<"), copy=False)
        place = {"offset": len(self.data), "dtype": stored.dtype.str, "shape": list(stored.shape)}
        self.data += stored.tobytes() + bytes(-stored.nbytes % 8)
        self._places[id(array)] = array, place  # keeping the array keeps its id from being used again
        return place

    def get(self, place: dict[str, Any]) -> NDArray[Any]:
        count = int(np.prod(place["shape"]))
        return np.frombuffer(self.data, place["dtype"], count, place["offset"]).reshape(place["shape"])


_IN_BYTES = GetPydanticSchema(
    lambda _type, _handler: core_schema.with_info_plain_validator_function(
        lambda place, info: info.context.get(place),
        serialization=core_schema.plain_serializer_function_ser_schema(
            lambda array, info: info.context.put(array), info_arg=True
        ),
    )
)

Array = Annotated[NDArray[np.float64], _IN_BYTES]
Integers = Annotated[NDArray[np.int64], _IN_BYTES]
Dates = Annotated[NDArray[np.datetime64], _IN_BYTES]

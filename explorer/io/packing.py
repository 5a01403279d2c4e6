"""Arrays inside JSON and TOML: small ones as lists, large ones as compressed text."""

import base64
import zlib
from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np

from explorer import limits
from explorer.errors import InputError
from explorer.support.arrays import Array

_LARGEST_LIST = 400
_LARGEST_ARRAY = 5 * limits.TABLE_ROWS


def pack_array(array: Array) -> Any:
    if array.size <= _LARGEST_LIST:
        return array.tolist()
    packed = zlib.compress(array.astype("<f8").tobytes())
    return {"shape": list(array.shape), "float64_zlib_base64": base64.b64encode(packed).decode()}


def unpack_array(stored: Any, name: str) -> Array:
    try:
        if not isinstance(stored, Mapping):
            return np.asarray(stored).astype(float, casting="same_kind")
        shape = [int(length) for length in stored["shape"]]
        if not 0 < prod(shape) <= _LARGEST_ARRAY:
            raise ValueError("too large")
        packed = base64.b64decode(stored["float64_zlib_base64"])
        inflater = zlib.decompressobj()
        raw = inflater.decompress(packed, 8 * prod(shape) + 1)
        if not inflater.eof:
            raise ValueError("cut short or too long")
        return np.frombuffer(raw, "<f8").reshape(shape)
    except (KeyError, TypeError, ValueError, OverflowError, zlib.error):
        raise InputError(
            f"{name} is not an array of at most {_LARGEST_ARRAY:,} numbers. "
            "Give lists of numbers, with rows of equal length."
        ) from None

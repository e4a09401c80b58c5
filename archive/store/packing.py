"""Lossless packing of one column of a block into bytes."""

import json

import numpy as np

from archive.model import Array

# Mixing ratios are often float32 in their file, times 1e6 in the store.
_SCALED_SINGLE = "<f4*1e6"


def pack(values: Array, period: int = 1) -> tuple[str, bytes]:
    """The encoding and the bytes. What repeats every 1 or `period` entries is kept once."""
    for length in (1, period):
        if length and len(values) % length == 0 and _repeats(values, length):
            values = values[:length]
            break
    if values.dtype == object:
        return "json", json.dumps(values.tolist()).encode()
    if values.dtype.kind != "f":
        small = len(values) and values.min() >= 0 and values.max() < 256
        encoding = "|u1" if small else "<i8"
        return encoding, values.astype(encoding).tobytes()
    with np.errstate(over="ignore"):
        for encoding, scale in (("<f4", 1.0), (_SCALED_SINGLE, 1e6)):
            data = (values / scale).astype("<f4").tobytes()
            if np.array_equal(unpack(encoding, data, len(values)), values, equal_nan=True):
                return encoding, data
    return "<f8", values.astype("<f8").tobytes()


def unpack(encoding: str, data: bytes, length: int) -> Array:
    values: Array
    if encoding == "json":
        values = np.array(json.loads(data), object)
    elif encoding == _SCALED_SINGLE:
        values = np.multiply(np.frombuffer(data, "<f4"), 1e6, dtype=np.float64)
    else:
        wide = np.float64 if "f" in encoding else np.int64
        values = np.frombuffer(data, encoding).astype(wide)
    return values if len(values) == length else np.tile(values, length // len(values))


def _repeats(values: Array, length: int) -> bool:
    return len(values) > length and bool((values.reshape(-1, length) == values[:length]).all())

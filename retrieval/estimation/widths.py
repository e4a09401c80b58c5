"""The width of averaging kernels."""

import numpy as np

from retrieval.base import Array


def width_at_half_maximum(rows: Array, axis: Array, outermost: bool = False) -> Array:
    """Along the last axis, by linear interpolation; NaN where a row does not fall to half.

    The crossings are those nearest the peak or, with `outermost`, the farthest.
    """
    count = rows.shape[-1]
    index, axis = np.arange(count), np.broadcast_to(axis, rows.shape)
    half, peak = rows.max(axis=-1, keepdims=True) / 2, rows.argmax(axis=-1)[..., None]
    high = rows >= half
    if outermost:
        left = np.where(high, index, count).min(axis=-1, keepdims=True) - 1
        right = np.where(high, index, -1).max(axis=-1, keepdims=True) + 1
    else:
        left = np.where(~high & (index < peak), index, -1).max(axis=-1, keepdims=True)
        right = np.where(~high & (index > peak), index, count).min(axis=-1, keepdims=True)

    def crossing(outside: Array, inward: int) -> Array:
        ends = [np.clip(each, 0, count - 1) for each in (outside, outside + inward)]
        low, top = (np.take_along_axis(rows, each, -1) for each in ends)
        start, end = (np.take_along_axis(axis, each, -1) for each in ends)
        return start + (end - start) * (half - low) / (top - low)

    with np.errstate(all="ignore"):
        width = np.abs(crossing(right, -1) - crossing(left, 1))
    return np.where((left >= 0) & (right < count) & (half > 0), width, np.nan)[..., 0]

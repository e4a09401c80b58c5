"""Collocation's compiled searches. Points are unit vectors: no pole or meridian is special."""

import numpy as np
from numba import njit

from archive.model import Array


@njit(cache=True, nogil=True)
def close_pairs(
    time_a: Array,
    point_a: Array,
    band_a: Array,
    time_b: Array,
    point_b: Array,
    band_starts: Array,
    max_time: int,
    max_chord_squared: float,
    found: Array,
) -> int:
    """Fill `found` with rows (a, b) as far as it goes, and return how many pairs there are.

    A is sorted by time; B by latitude band, then time. A band is at least as wide as the
    distance limit, so a match is in A's own band or one beside it.
    """
    bands = len(band_starts) - 1
    earliest = band_starts[:-1].copy()
    count = 0
    for a in range(len(time_a)):
        x, y, z = point_a[a, 0], point_a[a, 1], point_a[a, 2]
        for band in range(max(band_a[a] - 1, 0), min(band_a[a] + 2, bands)):
            b, end = earliest[band], band_starts[band + 1]
            while b < end and time_b[b] < time_a[a] - max_time:
                b += 1
            earliest[band] = b
            while b < end and time_b[b] <= time_a[a] + max_time:
                chord = (
                    (point_b[b, 0] - x) ** 2 + (point_b[b, 1] - y) ** 2 + (point_b[b, 2] - z) ** 2
                )
                if chord <= max_chord_squared:
                    if count < len(found):
                        found[count, 0], found[count, 1] = a, b
                    count += 1
                b += 1
    return count


@njit(cache=True, nogil=True)
def least_excess(
    time_a: Array,
    point_a: Array,
    id_a: Array,
    time_b: Array,
    point_b: Array,
    id_b: Array,
    place_in_b: Array,
    time_scale: float,
    angle_scale: float,
) -> tuple[int, int]:
    """The pair with the least max(time / time_scale, angle / angle_scale). B is sorted by time."""
    best, best_chord, best_pair = np.inf, np.inf, (-1, -1)
    for a in range(len(time_a)):
        for step in (-1, 1):
            b = place_in_b[a] - (step < 0)
            while 0 <= b < len(time_b):
                in_time = abs(time_b[b] - time_a[a]) / time_scale
                if in_time >= best:
                    break
                chord = 0.0
                for axis in range(3):
                    chord += (point_b[b, axis] - point_a[a, axis]) ** 2
                if chord < best_chord and id_a[a] != id_b[b]:
                    excess = max(in_time, 2 * np.arcsin(min(np.sqrt(chord) / 2, 1.0)) / angle_scale)
                    if excess < best:
                        best, best_pair = excess, (a, b)
                        if best * angle_scale < np.pi:
                            best_chord = (2 * np.sin(best * angle_scale / 2)) ** 2
                b += step
    return best_pair


@njit(cache=True, nogil=True)
def first_uses(profiles: Array) -> Array:
    """Which pairs are kept if each in turn is, unless one of its two profiles has been used."""
    used, kept = np.zeros(profiles.size, np.bool_), np.zeros(profiles.shape[1], np.bool_)
    for pair in range(len(kept)):
        a, b = profiles[0, pair], profiles[1, pair]
        if not (used[a] or used[b]):
            used[a] = used[b] = kept[pair] = True
    return kept


@njit(cache=True, nogil=True)
def angles(point_a: Array, rows_a: Array, point_b: Array, rows_b: Array) -> Array:
    """As `sphere.distance_km` on the unit sphere, with no copies of the points."""
    result = np.empty(len(rows_a))
    for pair in range(len(result)):
        chord = across = 0.0
        for axis in range(3):
            one, other = point_a[rows_a[pair], axis], point_b[rows_b[pair], axis]
            chord += (one - other) ** 2
            across += (one + other) ** 2
        result[pair] = 2 * np.arctan2(np.sqrt(chord), np.sqrt(across))
    return result


def by_profiles(id_a: Array, id_b: Array) -> Array:
    """The order of pairs by A and then B. One key sorts fast, as they are nearly in order."""
    if not len(id_a) or float(np.ptp(id_a) + 1) * float(np.ptp(id_b) + 1) > 2**62:
        return np.lexsort((id_b, id_a))
    return np.argsort((id_a - id_a.min()) * (np.ptp(id_b) + 1) + (id_b - id_b.min()), kind="stable")

"""Geometry on the spherical Earth."""

import numpy as np

from archive.model import Array

EARTH_RADIUS_KM = 6371.0


def unit_vectors(latitude: Array, longitude: Array) -> Array:
    north, east = np.radians(latitude), np.radians(longitude)
    from_axis = np.cos(north)
    return np.stack([from_axis * np.cos(east), from_axis * np.sin(east), np.sin(north)], axis=-1)


def distance_km(a: Array, b: Array) -> Array:
    """The great circle between unit vectors, in a form that is accurate at any separation."""
    chord, across = np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1)
    return 2 * EARTH_RADIUS_KM * np.arctan2(chord, across)

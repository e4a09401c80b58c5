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
    chord, across = (np.sqrt(np.einsum("...i,...i", each, each)) for each in (a - b, a + b))
    return 2 * EARTH_RADIUS_KM * np.arctan2(chord, across)


def solar_zenith_deg(time: Array, latitude: Array, longitude: Array) -> Array:
    """Geometric, by the Astronomical Almanac's short formula, which is good to 0.02 degrees."""
    days = time / 86_400e6 - 10_957.5
    anomaly, tilt = np.radians(357.528 + 0.9856003 * days), np.radians(23.439 - 4e-7 * days)
    along = np.radians(
        280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    )
    sun = np.stack([np.cos(along), np.cos(tilt) * np.sin(along), np.sin(tilt) * np.sin(along)], -1)
    overhead = unit_vectors(latitude, longitude + 280.46061837 + 360.98564736629 * days)
    return np.degrees(np.arccos((sun * overhead).sum(axis=-1).clip(-1, 1)))

"""Where a sounder on a circular orbit sees the limb."""

from dataclasses import dataclass

import numpy as np

from retrieval.base import Array
from retrieval.instruments.limb.settings import Orbit
from retrieval.radiative.constants import EARTH_RADIUS_KM

_GRAVITY_KM3_S2 = 398_600.4418
_EARTH_RAD_S = 7.2921159e-5
_TANGENT_KM = 30
_DAY_S = 86400


@dataclass(frozen=True)
class Track:
    latitude: Array
    longitude: Array
    ascending: Array
    velocity_m_s: Array  # of the air toward the instrument, from the Earth's rotation


def tangent_track(orbit: Orbit, seconds: Array) -> Track:
    """It starts on the equator going north, and sideways is to the north until its first yaw."""
    radius, tilt = EARTH_RADIUS_KM + orbit.altitude_km, np.radians(orbit.inclination_deg)
    phase = np.sqrt(_GRAVITY_KM3_S2 / radius**3) * seconds
    side = 1 - 2 * (seconds // (orbit.yaw_days * _DAY_S) % 2) if orbit.yaw_days else 1
    # In a frame whose x axis points to the ascending node.
    below = np.array([np.cos(phase), np.sin(phase) * np.cos(tilt), np.sin(phase) * np.sin(tilt)])
    outward = np.array([[0], [-np.sin(tilt)], [np.cos(tilt)]]) * side
    if orbit.look == "backward":
        outward = np.array(
            [np.sin(phase), -np.cos(phase) * np.cos(tilt), -np.cos(phase) * np.sin(tilt)]
        )
    angle = np.arccos((EARTH_RADIUS_KM + _TANGENT_KM) / radius)
    x, y, z = np.cos(angle) * below + np.sin(angle) * outward
    back = np.sin(angle) * below - np.cos(angle) * outward
    turned = (np.radians(orbit.node_deg_per_day) / _DAY_S - _EARTH_RAD_S) * seconds
    velocity = 1e3 * _EARTH_RAD_S * (EARTH_RADIUS_KM + _TANGENT_KM) * (x * back[1] - y * back[0])
    longitude = (np.degrees(np.arctan2(y, x) + turned) + 180) % 360 - 180
    return Track(
        np.degrees(np.arcsin(z)),
        longitude,
        np.cos(phase - angle * (orbit.look == "backward")) > 0,
        velocity,
    )

"""Rays through spherical shells, bent by refraction: n r cos(elevation) is constant."""

from dataclasses import dataclass

import numpy as np

from retrieval.base import Array, RetrievalError
from retrieval.radiative.atmosphere import Atmosphere
from retrieval.radiative.constants import EARTH_RADIUS_KM

# Height changes slowly near a tangent, so the lowest layer gets nodes at these shares of it.
_TANGENT_NODES = np.array([0, 1, 4, 9]) / 16


@dataclass(frozen=True)
class Path:
    """Nodes from the observer outward. Each lies `fraction` of the way up from level `below`.

    A segment's optical depth is `near_km` and `far_km` times the absorption at its two nodes.
    """

    below: Array
    fraction: Array
    near_km: Array
    far_km: Array


def upward_path(
    air: Atmosphere, observer_km: float, elevation_deg: float, refraction: bool, from_km: float = 0
) -> Path:
    """The part above `from_km` of a ray that leaves the observer at an apparent elevation."""
    if not 0 < elevation_deg < 180:
        raise RetrievalError(f"The elevation {elevation_deg:g} is not between 0 and 180 degrees.")
    start = max(observer_km, from_km)
    _require_inside(air, observer_km, start)
    [radius] = _optical_radius(air, np.array([observer_km]), refraction)
    heights = np.concatenate([[start], air.altitude[air.altitude > start + 1e-9]])
    return _rising(air, heights, radius * abs(np.cos(np.radians(elevation_deg))), refraction)


def limb_path(air: Atmosphere, tangent_km: float, refraction: bool) -> Path:
    """From above the atmosphere, past a lowest point that is truly at `tangent_km`."""
    _require_inside(air, tangent_km)
    above = air.altitude[air.altitude > tangent_km + 1e-6]
    heights = np.concatenate([tangent_km + _TANGENT_NODES * (above[0] - tangent_km), above])
    half = _rising(air, heights, _optical_radius(air, heights[:1], refraction)[0], refraction)
    return Path(
        np.concatenate([half.below[:0:-1], half.below]),
        np.concatenate([half.fraction[:0:-1], half.fraction]),
        np.concatenate([half.far_km[::-1], half.near_km]),
        np.concatenate([half.near_km[::-1], half.far_km]),
    )


def unrefracted_tangent_km(air: Atmosphere, tangent_km: Array) -> Array:
    """Where a straight ray with the same pointing would pass."""
    return _optical_radius(air, tangent_km, refraction=True) - EARTH_RADIUS_KM


def _require_inside(air: Atmosphere, *heights: float) -> None:
    for height in heights:
        if not air.altitude[0] <= height < air.altitude[-1] - 1e-6:
            raise RetrievalError(f"The height {height:g} km is outside the atmosphere.")


def _optical_radius(air: Atmosphere, heights: Array, refraction: bool) -> Array:
    radius = EARTH_RADIUS_KM + heights
    if not refraction:
        return radius
    return radius * (1 + np.exp(np.interp(heights, air.altitude, np.log(air.refractivity()))))


def _rising(air: Atmosphere, heights: Array, invariant: float, refraction: bool) -> Path:
    optical = _optical_radius(air, heights, refraction)
    if (np.diff(optical) <= 0).any() and optical[1:].min() <= invariant:
        raise RetrievalError("The ray is trapped by refraction.")
    # The distance from the tangent, were n r the radius; n r is taken as linear in each segment.
    along = np.sqrt(np.maximum((optical - invariant) * (optical + invariant), 0))
    both = along[1:] + along[:-1]
    length = np.diff(heights) * (optical[1:] + optical[:-1]) / both
    # The mean height along a segment as a share of its rise, by Simpson's rule.
    halfway = np.hypot(invariant, both / 2)
    upper_share = 1 / 6 + (both + 2 * along[:-1]) / (6 * both) * (
        (optical[1:] + optical[:-1]) / (halfway + optical[:-1])
    )
    below = np.clip(np.searchsorted(air.altitude, heights, "right") - 1, 0, len(air.altitude) - 2)
    fraction = (heights - air.altitude[below]) / np.diff(air.altitude)[below]
    return Path(below, fraction, length * (1 - upper_share), length * upper_share)

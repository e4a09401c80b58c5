"""Rays through spherical shells, bent by refraction: n r cos(elevation) is constant."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit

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
    invariant = radius * abs(np.cos(np.radians(elevation_deg)))
    optical = _optical_radius(air, heights, refraction)
    _require_free(optical[1:] - invariant)
    return Path(*_rising(air.altitude, heights, optical, invariant))


def limb_paths(
    air: Atmosphere, tangents_km: Sequence[float] | Array, refraction: bool
) -> list[Path]:
    """From above the atmosphere, past lowest points that are truly at `tangents_km`."""
    _require_inside(air, min(tangents_km), max(tangents_km))
    optical = _optical_radius(air, air.altitude, refraction)
    first = np.searchsorted(air.altitude, np.add(tangents_km, 1e-6), "right")
    lowest = np.array(tangents_km)[:, None]
    lowest = lowest + _TANGENT_NODES * (air.altitude[first, None] - lowest)
    radii = _optical_radius(air, lowest, refraction)
    _require_free(
        np.minimum(radii[:, 1], np.minimum.accumulate(optical[::-1])[::-1][first]) - radii[:, 0]
    )
    return [
        Path(*_limb_ray(air.altitude, optical, *each))
        for each in zip(first, lowest, radii, strict=True)
    ]


@njit(cache=True, nogil=True, error_model="numpy")
def _limb_ray(
    altitude: Array, optical: Array, level: int, lowest: Array, radii: Array
) -> tuple[Array, Array, Array, Array]:
    """Two mirrored halves, each with the nodes of the lowest layer and then the levels above it."""
    heights = np.concatenate((lowest, altitude[level:]))
    below, fraction, near, far = _rising(
        altitude, heights, np.concatenate((radii, optical[level:])), radii[0]
    )
    return (
        np.concatenate((below[:0:-1], below)),
        np.concatenate((fraction[:0:-1], fraction)),
        np.concatenate((far[::-1], near)),
        np.concatenate((near[::-1], far)),
    )


@njit(cache=True, nogil=True, error_model="numpy")
def limb_weights(altitude: Array, optical: Array, tangents: Array) -> Array:
    """By row, ray and level: the length that a level stands for, on rays tangent at levels."""
    rows, levels = altitude.shape
    weights = np.zeros((rows, len(tangents), levels))
    for row in range(rows):
        for ray, tangent in enumerate(tangents):
            radius, lowest, before = optical[row], optical[row, tangent], 0.0
            for level in range(tangent + 1, levels):
                along = np.sqrt(max(radius[level] - lowest, 0) * (radius[level] + lowest))
                per_both = 1 / (along + before) if along + before > 0 else 0.0
                rise = altitude[row, level] - altitude[row, level - 1]
                length = rise * (radius[level] + radius[level - 1]) * per_both
                weights[row, ray, level] = length * (1 + before * per_both) * (1 / 3)
                weights[row, ray, level - 1] += length - weights[row, ray, level]
                before = along
    return weights


def _require_inside(air: Atmosphere, *heights: float) -> None:
    for height in heights:
        if not air.altitude[0] <= height < air.altitude[-1] - 1e-6:
            raise RetrievalError(f"The height {height:g} km is outside the atmosphere.")


def _optical_radius(air: Atmosphere, heights: Array, refraction: bool) -> Array:
    radius = EARTH_RADIUS_KM + heights
    if not refraction:
        return radius
    return radius * (1 + np.exp(np.interp(heights, air.altitude, np.log(air.refractivity()))))


def _require_free(clearance: Array) -> None:
    if clearance.min() <= 0:
        raise RetrievalError("The ray is trapped by refraction.")


@njit(cache=True, nogil=True, error_model="numpy")
def _rising(
    altitude: Array, heights: Array, optical: Array, invariant: float
) -> tuple[Array, Array, Array, Array]:
    # The distance from the tangent, were n r the radius; n r is taken as linear in each segment.
    along = np.sqrt(np.maximum((optical - invariant) * (optical + invariant), 0))
    both = along[1:] + along[:-1]
    length = (heights[1:] - heights[:-1]) * (optical[1:] + optical[:-1]) / both
    # The mean height along a segment as a share of its rise, by Simpson's rule.
    halfway = np.sqrt(invariant**2 + both**2 / 4)
    upper_share = 1 / 6 + (both + 2 * along[:-1]) / (6 * both) * (
        (optical[1:] + optical[:-1]) / (halfway + optical[:-1])
    )
    below = np.clip(np.searchsorted(altitude, heights, side="right") - 1, 0, len(altitude) - 2)
    fraction = (heights - altitude[below]) / (altitude[below + 1] - altitude[below])
    return below, fraction, length * (1 - upper_share), length * upper_share

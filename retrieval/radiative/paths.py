"""Rays through spherical shells, bent by refraction: n r cos(elevation) is constant."""

from collections.abc import Sequence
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
    invariant = radius * abs(np.cos(np.radians(elevation_deg)))
    return _rising(air, heights, _optical_radius(air, heights, refraction), invariant)


def limb_paths(
    air: Atmosphere, tangents_km: Sequence[float] | Array, refraction: bool
) -> list[Path]:
    """From above the atmosphere, past lowest points that are truly at `tangents_km`."""
    _require_inside(air, min(tangents_km), max(tangents_km))
    optical = _optical_radius(air, air.altitude, refraction)
    first = np.searchsorted(air.altitude, np.add(tangents_km, 1e-6), "right")
    lowest = np.array(tangents_km)[:, None]
    lowest = lowest + _TANGENT_NODES * (air.altitude[first, None] - lowest)
    paths = []
    for level, heights, radii in zip(
        first, lowest, _optical_radius(air, lowest, refraction), strict=True
    ):
        heights, radii = (
            np.concatenate([heights, air.altitude[level:]]),
            np.concatenate([radii, optical[level:]]),
        )
        half = _rising(air, heights, radii, radii[0])
        paths.append(
            Path(
                np.concatenate([half.below[:0:-1], half.below]),
                np.concatenate([half.fraction[:0:-1], half.fraction]),
                np.concatenate([half.far_km[::-1], half.near_km]),
                np.concatenate([half.near_km[::-1], half.far_km]),
            )
        )
    return paths


def limb_weights(altitude: Array, optical: Array, tangents: Array) -> Array:
    """By row, ray and level: the length that a level stands for, on rays tangent at levels."""
    lowest, optical = optical[:, tangents, None], optical[:, None, :]
    along = np.sqrt(np.maximum(optical - lowest, 0) * (optical + lowest))
    both = along[..., 1:] + along[..., :-1]
    per_both = np.divide(1, both, out=np.zeros(both.shape), where=both > 0)
    length = (np.diff(altitude)[:, None, :] * (optical[..., 1:] + optical[..., :-1])) * per_both
    upper = length * (1 + along[..., :-1] * per_both) / 3
    weights = np.zeros(along.shape)
    weights[..., :-1] = length - upper
    weights[..., 1:] += upper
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


def _rising(air: Atmosphere, heights: Array, optical: Array, invariant: float) -> Path:
    if optical[1:].min() <= invariant:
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

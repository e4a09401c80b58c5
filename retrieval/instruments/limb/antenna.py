"""The antenna pattern, as weights on rays."""

import numpy as np
from pydantic import Field
from scipy.interpolate import PPoly

from retrieval.base import Array
from retrieval.instruments.sections import Curve, Section

# A plain sum under a Gaussian is accurate while the rays are this close, in its widths.
_GAUSSIAN_SPACING = 0.55
_MOST_SPACING_KM = 2.7
_FAR = 1e4


class Antenna(Section):
    antenna_km: float = Field(ge=0.5, le=30)  # at half maximum
    antenna_shape: Curve = "gaussian"

    @property
    def reach_km(self) -> float:
        """How far from the boresight it sees anything."""
        if isinstance(self.antenna_shape, str):
            return self.antenna_km * (2 if self.antenna_shape == "gaussian" else 0.5)
        return self.antenna_km * max(abs(offset) for offset, _ in self.antenna_shape)


def ray_spacing_km(band: Antenna) -> float:
    """Zero for a ray at every level, which a pattern with corners needs."""
    is_smooth = band.antenna_shape == "gaussian"
    return min(_GAUSSIAN_SPACING * band.antenna_km, _MOST_SPACING_KM) * is_smooth


def antenna_weights(band: Antenna, rays_km: Array, boresight_km: Array) -> Array:
    """By row, view and ray: each ray's share of a view. A positive offset is upward."""
    offset = (rays_km[:, None, :] - boresight_km[:, :, None]) / band.antenna_km
    if band.antenna_shape == "gaussian":
        gain = np.exp(-4 * np.log(2) * offset**2)
        # The floor leaves a view beyond the last ray with the nearest ones.
        weight = (gain + 1e-30 / (1 + offset**2) ** 8) * np.gradient(offset, axis=-1)
        return weight / weight.sum(axis=-1, keepdims=True)
    table = [(-0.5, 1), (0.5, 1)] if band.antenna_shape == "rectangular" else band.antenna_shape
    edges, gain = np.array(table, float).T
    pieces = np.pad([np.diff(gain) / np.diff(edges), gain[:-1]], ((0, 0), (1, 1)))
    twice = PPoly(pieces, np.concatenate([[-_FAR], edges, [_FAR]])).antiderivative(2)
    # Exact for radiances that are linear between rays, and constant beyond the last.
    below = np.diff(twice(offset)) / np.diff(offset) / twice(edges[-1], 1)
    return np.diff(below, prepend=0, append=1)

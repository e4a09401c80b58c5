"""From radiances along rays that are tangent at levels to what each view's antenna sees."""

from functools import cached_property

import numpy as np

from retrieval.base import Array
from retrieval.instruments.limb.antenna import Antenna, antenna_weights
from retrieval.instruments.limb.layers import Layers, slope
from retrieval.radiative.atmosphere import Atmosphere
from retrieval.radiative.constants import EARTH_RADIUS_KM
from retrieval.radiative.paths import limb_paths, limb_weights

_SMALL_SHIFT_KM = 1e-4


class Sightlines:
    """Radiances are by ray and channel; their slopes by ray, level and channel."""

    def __init__(
        self,
        layers: Layers,
        air: Atmosphere,
        antenna: Antenna,
        zeta: Array,
        tangents: Array,
        temperature_basis: Array | None = None,
        raised_km: float = 0,
    ) -> None:
        self._antenna, self._tangents, self._basis = antenna, tangents, temperature_basis
        self._altitude, self._pointing = layers.heights(air, temperature_basis)
        self.paths = limb_paths(air, air.altitude[tangents], layers.refraction)
        boresight, self._rise = layers.at(self._pointing, zeta)
        self._boresight = boresight + raised_km
        self._weights = antenna_weights(antenna, self._pointing[:, tangents], self._boresight)

    def seen(self, rays: Array) -> Array:
        return np.tensordot(self._weights[0], rays, 1)

    def by_zeta(self, rays: Array) -> Array:
        raised = antenna_weights(
            self._antenna, self._pointing[:1, self._tangents], self._boresight[:1] + _SMALL_SHIFT_KM
        )
        return (raised[0] - self._weights[0]) @ rays / _SMALL_SHIFT_KM * self._rise[0, :, None]

    def by_temperature(self, rays: Array, direct: Array, by_log_length: Array) -> Array:
        """At fixed tangent pressure: layers swell as they warm, and rays move under the antenna."""
        of_rays = direct.mT @ self._basis + by_log_length.mT @ self._stretch
        return self.seen(of_rays) + (slope(self._weights) @ rays).transpose(1, 2, 0)

    @cached_property
    def _stretch(self) -> Array:
        lengths = limb_weights(self._altitude, EARTH_RADIUS_KM + self._pointing, self._tangents)
        return (slope(lengths) / np.where(lengths[0] > 0, lengths[0], 1)).transpose(1, 2, 0)

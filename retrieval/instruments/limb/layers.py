"""The model's pressure levels, the retrieval's basis on them, and their hydrostatic heights."""

import numpy as np

from retrieval.base import Array
from retrieval.estimation.state import linear_basis
from retrieval.instruments.limb.settings import Grid
from retrieval.radiative.atmosphere import Atmosphere, refractivity
from retrieval.radiative.constants import EARTH_RADIUS_KM

KM_PER_DECADE = 7 * np.log(10)  # of log-pressure height
_BOTTOM, _TOP = -3, 4
_BOTTOM_KM = 0.1
# The gas constant of dry air over standard gravity.
_KM_PER_KELVIN = 287.053 / 9.80665 / 1000
_PERTURBATION_K = 0.01


class Layers:
    def __init__(self, grid: Grid, refraction: bool) -> None:
        self.refraction = refraction
        self.zeta = np.linspace(_BOTTOM, _TOP, (_TOP - _BOTTOM) * grid.layers_per_decade + 1)
        self.step = 1 / grid.layers_per_decade
        levels = np.arange(0, len(self.zeta), grid.layers_per_decade // grid.levels_per_decade)
        self.levels = levels[self.zeta[levels] <= -np.log10(grid.top_hpa) + 0.01]
        self.nodes = self.zeta[self.levels]
        self.basis = linear_basis(self.nodes, self.zeta)
        self.pressure = 10.0**-self.zeta

    def altitude(self, temperature: Array) -> Array:
        mean = (temperature[..., 1:] + temperature[..., :-1]) / 2
        rise = _KM_PER_KELVIN * np.log(10) * self.step * mean
        potential = np.cumsum(np.insert(rise, 0, _BOTTOM_KM, axis=-1), axis=-1)
        return EARTH_RADIUS_KM * potential / (EARTH_RADIUS_KM - potential)

    def air(self, temperature: Array, vmr: dict[str, Array]) -> Atmosphere:
        return Atmosphere(self.altitude(temperature), self.pressure, temperature, vmr)

    def heights(self, air: Atmosphere, basis: Array | None = None) -> tuple[Array, Array]:
        """True altitudes, and the pointing of a ray that is tangent at each: n r - R.

        The first row is for `air`. With a basis, each further row is for one element's being
        warmer; `slope` turns what follows from them into derivatives.
        """
        temperature = air.temperature[None]
        if basis is not None:
            temperature = np.vstack([temperature, temperature + _PERTURBATION_K * basis.T])
        altitude = self.altitude(temperature)
        bending = refractivity(self.pressure, temperature, air.vmr.get("H2O", 0)) * self.refraction
        return altitude, altitude + bending * (EARTH_RADIUS_KM + altitude)

    def at(self, values: Array, zeta: Array) -> tuple[Array, Array]:
        """Along the last axis, linear and extrapolated; and the slope by zeta."""
        place = (zeta - self.zeta[0]) / self.step
        below = np.clip(np.floor(place), 0, len(self.zeta) - 2).astype(int)
        rise = values[..., below + 1] - values[..., below]
        return values[..., below] + rise * (place - below), rise / self.step

    def tangent_zeta(self, air: Atmosphere, pointing_km: Array) -> Array:
        return np.interp(pointing_km, self.heights(air)[1][0], self.zeta)


def slope(rows: Array) -> Array:
    """The derivative by each element of temperature, of something made from `Layers.heights`."""
    return (rows[1:] - rows[0]) / _PERTURBATION_K

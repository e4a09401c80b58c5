"""A spherically layered atmosphere, and the built-in reference ones."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from retrieval.base import Array, RetrievalError
from retrieval.radiative import constants as c
from retrieval.radiative.tables import read_table

_OXYGEN = 0.2095
# Where oxygen dissociates, relative to the lower atmosphere (AFGL, table 2a).
_OXYGEN_KM = (80, 85, 90, 95, 100, 105, 110, 115, 120)
_OXYGEN_SHARE = np.array([2.09, 2.0, 1.9, 1.8, 1.6, 1.4, 1.2, 0.94, 0.725]) / 2.09


@dataclass(frozen=True)
class Atmosphere:
    """From the bottom up. Temperature, ln p and mixing ratios are linear in height between."""

    altitude: Array
    pressure: Array
    temperature: Array
    vmr: dict[str, Array]

    def __post_init__(self) -> None:
        rising = (np.diff(self.altitude) > 0).all() and (np.diff(self.pressure) < 0).all()
        if not (len(self.altitude) > 1 and rising and self.pressure[-1] > 0):
            raise RetrievalError("An atmosphere's altitude must rise and its pressure fall.")
        if not ((self.temperature > 50) & (self.temperature < 2500)).all():
            raise RetrievalError("An atmosphere's temperature must be from 50 to 2500 K.")

    def mixing_ratio(self, gas: str) -> Array:
        if gas == "O2" and gas not in self.vmr:
            return _OXYGEN * np.interp(self.altitude, _OXYGEN_KM, _OXYGEN_SHARE)
        if gas not in self.vmr:
            raise RetrievalError(f"The atmosphere has no {gas}, only {', '.join(self.vmr)}.")
        return self.vmr[gas]

    def at(self, altitude: Array) -> Self:
        if altitude[0] < self.altitude[0] or altitude[-1] > self.altitude[-1] + 1e-9:
            raise RetrievalError(
                f"The atmosphere covers {self.altitude[0]:g} to {self.altitude[-1]:g} km, "
                f"but is needed from {altitude[0]:g} to {altitude[-1]:g} km."
            )

        def between(values: Array) -> Array:
            return np.interp(altitude, self.altitude, values)

        # Rounded, so that a level of the table keeps its own pressure.
        pressure = np.array([float(f"{p:.12g}") for p in np.exp(between(np.log(self.pressure)))])
        gases = {gas: between(values) for gas, values in self.vmr.items()}
        return type(self)(altitude, pressure, between(self.temperature), gases)

    def with_gas(self, gas: str, vmr: Array) -> Self:
        return replace(self, vmr=self.vmr | {gas: vmr})

    def with_temperature(self, temperature: Array) -> Self:
        """The same pressures, with each layer's thickness in proportion to its temperature."""
        ratio = (temperature[1:] + temperature[:-1]) / (
            self.temperature[1:] + self.temperature[:-1]
        )
        potential = 1 / (c.EARTH_RADIUS_KM + self.altitude)
        potential = potential[0] + np.concatenate([[0], np.cumsum(np.diff(potential) * ratio)])
        altitude = np.concatenate([self.altitude[:1], 1 / potential[1:] - c.EARTH_RADIUS_KM])
        return replace(self, altitude=altitude, temperature=temperature)

    def refractivity(self) -> Array:
        return refractivity(self.pressure, self.temperature, self.vmr.get("H2O", 0))


def refractivity(pressure: Array, temperature: Array, water: Array | float) -> Array:
    """n - 1 for microwaves, by Smith and Weintraub's formula."""
    return 1e-6 * pressure / temperature * (77.6 + 3.73e5 * np.maximum(water, 0) / temperature)


@cache
def reference_atmospheres() -> dict[str, Atmosphere]:
    """The table data/atmospheres.csv, whose head gives its source."""
    return {
        name: Atmosphere(
            column["km"], column["hpa"], column["k"], {g: column[g] / 1e6 for g in ("H2O", "O3")}
        )
        for name, column in read_table("atmospheres.csv").items()
    }

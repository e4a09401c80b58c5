"""Spectral lines of one gas, and their strength and width at each level."""

from dataclasses import dataclass, fields, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from retrieval.base import Array
from retrieval.radiative import constants as c
from retrieval.radiative.molecules import MOLECULES, REFERENCE_K
from retrieval.radiative.tables import read_table

_MIXING_EXPONENT = 0.8


class LineState(NamedTuple):
    """Each by level and line. Slopes are derivatives by ln T, at fixed pressure."""

    centre: Array
    strength: Array  # Hz/km for a mixing ratio of 1
    strength_log_slope: Array
    lorentz: Array  # half width at half maximum
    lorentz_slope: Array
    lorentz_by_vmr: Array
    doppler: Array  # half width at 1/e
    mixing: Array
    mixing_slope: Array


@dataclass(frozen=True)
class Lines:
    """At 296 K. Intensity includes the isotopologue's abundance, as in HITRAN."""

    gas: str
    frequency: Array  # Hz
    intensity: Array  # cm-1 / (molecule cm-2)
    lower_energy: Array  # cm-1
    mass: Array  # daltons
    air_width: Array  # Hz/hPa
    air_exponent: Array
    self_width: Array
    self_exponent: Array
    shift: Array  # Hz/hPa
    mixing: Array  # first-order line mixing at 300 K, 1/hPa
    mixing_change: Array  # its change with 300/T - 1

    def __len__(self) -> int:
        return len(self.frequency)

    def where(self, keep: Array) -> Self:
        return replace(self, **{f.name: getattr(self, f.name)[keep] for f in fields(self)[1:]})

    def scaled(self, intensity: float = 1.0, width: float = 1.0, exponent: float = 1.0) -> Self:
        """Oxygen broadens itself as air does, so a width counts for both."""
        return replace(
            self,
            intensity=self.intensity * intensity,
            air_width=self.air_width * width,
            self_width=self.self_width * width,
            air_exponent=self.air_exponent * exponent,
        )

    def state(self, pressure: Array, temperature: Array, vmr: Array) -> LineState:
        log_partition, partition_slope = MOLECULES[self.gas].log_partition(temperature)
        p, t, own = pressure[:, None], temperature[:, None], vmr[:, None]
        lower_k = self.lower_energy * c.HZ_PER_WAVENUMBER * c.KELVIN_PER_HZ
        photon_k = self.frequency * c.KELVIN_PER_HZ
        population = np.exp(lower_k * (1 / REFERENCE_K - 1 / t) - log_partition[:, None])
        emission = np.expm1(-photon_k / t) / np.expm1(-photon_k / REFERENCE_K)
        per_cm3 = 1e-4 * p / (c.BOLTZMANN * t)
        cooling = np.log(REFERENCE_K / t)
        air = p * self.air_width * np.exp(cooling * self.air_exponent)
        by_itself = p * self.self_width * np.exp(cooling * self.self_exponent)
        theta = 300 / t
        mixing_scale = p * theta**_MIXING_EXPONENT
        mixing = mixing_scale * (self.mixing + self.mixing_change * (theta - 1))
        return LineState(
            centre=self.frequency + p * self.shift,
            strength=1e5 * c.HZ_PER_WAVENUMBER * self.intensity * per_cm3 * population * emission,
            strength_log_slope=(lower_k - photon_k / np.expm1(photon_k / t)) / t
            - (1 + partition_slope[:, None]),
            lorentz=(1 - own) * air + own * by_itself,
            lorentz_slope=-(1 - own) * air * self.air_exponent
            - own * by_itself * self.self_exponent,
            lorentz_by_vmr=by_itself - air,
            doppler=self.doppler_width(t),
            mixing=mixing,
            mixing_slope=-_MIXING_EXPONENT * mixing - mixing_scale * self.mixing_change * theta,
        )

    def doppler_width(self, temperature: Array | float) -> Array:
        speed = np.sqrt(2 * c.BOLTZMANN * temperature / (self.mass * c.DALTON))
        return self.frequency * speed / c.LIGHT_SPEED


@cache
def builtin_lines() -> dict[str, Lines]:
    """The table data/lines.csv, whose head gives its sources."""
    return {
        gas: Lines(
            gas,
            frequency=1e9 * column["ghz"],
            intensity=column["intensity"],
            lower_energy=column["lower_energy"],
            mass=np.full(len(column["ghz"]), MOLECULES[gas].masses[0]),
            air_width=1e6 * column["air_width"],
            air_exponent=column["air_exponent"],
            self_width=1e6 * column["self_width"],
            self_exponent=column["self_exponent"],
            shift=np.zeros(len(column["ghz"])),
            mixing=1e-3 * column["mixing"],
            mixing_change=1e-3 * column["mixing_change"],
        )
        for gas, column in read_table("lines.csv").items()
    }

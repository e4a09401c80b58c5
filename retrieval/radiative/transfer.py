"""Thermal emission along any path, with analytic Jacobians. There is no scattering."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numba import njit

from retrieval.base import Array
from retrieval.radiative.absorption import Absorbs, Absorption
from retrieval.radiative.atmosphere import Atmosphere
from retrieval.radiative.constants import COSMIC_BACKGROUND_K, KELVIN_PER_HZ
from retrieval.radiative.paths import Path

Scale = Literal["rayleigh-jeans", "planck"]


@dataclass(frozen=True)
class Emission:
    """Brightness in K by ray and frequency. Jacobians are by ray, level and frequency.

    They hold pressures, heights and the paths fixed.
    """

    brightness: Array
    by_absorption: Array
    _by_source_temperature: Array
    absorption: Absorption

    def by_vmr(self, gas: str) -> Array:
        return self.by_absorption * self.absorption.by_vmr[gas]

    def by_log_length(self) -> Array:
        """For a relative change in how much of the path each level stands for."""
        return self.by_absorption * self.absorption.total

    def by_temperature(self) -> Array:
        return self.by_absorption * self.absorption.by_temperature + self._by_source_temperature


def planck_brightness(frequency: Array, temperature: Array | float) -> Array:
    """Planck's radiance times c^2 / (2 k f^2)."""
    photon = KELVIN_PER_HZ * frequency
    return photon / np.expm1(photon / temperature)


def emission(
    air: Atmosphere,
    absorber: Absorbs,
    paths: Sequence[Path],
    scale: Scale = "rayleigh-jeans",
    background_k: float = COSMIC_BACKGROUND_K,
    with_slopes: bool = True,
) -> Emission:
    """The source is always Planck's; `scale` says only how radiance is put in kelvin."""
    frequency, temperature = absorber.frequency, air.temperature[:, None]
    absorption, photon = absorber(air), KELVIN_PER_HZ * frequency
    source = planck_brightness(frequency, temperature)
    behind = planck_brightness(frequency, background_k) if background_k else 0 * frequency
    brightness = np.tile(behind, (len(paths), 1))
    by_absorption, by_source = np.zeros((2, len(paths), len(source) * with_slopes, len(frequency)))
    for ray, path in enumerate(paths):
        geometry = path.below, path.fraction, path.near_km, path.far_km
        _march(
            *geometry, absorption.total, source, brightness[ray], by_absorption[ray], by_source[ray]
        )
    if with_slopes:
        by_source *= source * (source + photon) / temperature**2
    if scale == "planck":
        equivalent = photon / np.log1p(photon / brightness)
        slope = (equivalent**2 / (brightness * (brightness + photon)))[:, None, :]
        return Emission(equivalent, by_absorption * slope, by_source * slope, absorption)
    return Emission(brightness, by_absorption, by_source, absorption)


@njit(cache=True, nogil=True, error_model="numpy")
def _march(
    below: Array,
    fraction: Array,
    near_km: Array,
    far_km: Array,
    absorption: Array,
    source: Array,
    brightness: Array,
    by_absorption: Array,
    by_source: Array,
) -> None:
    """Carry `brightness` to the observer, with the source linear in optical depth in a segment."""
    segments, width = len(near_km), len(brightness)
    kept = segments if len(by_source) else 1
    passed, far_share, by_depth = (
        np.empty((kept, width)),
        np.empty((kept, width)),
        np.empty((kept, width)),
    )
    for near in range(segments - 1, -1, -1):
        i, u, j, v = below[near], fraction[near], below[near + 1], fraction[near + 1]
        row = near % kept
        for f in range(width):
            depth = near_km[near] * ((1 - u) * absorption[i, f] + u * absorption[i + 1, f])
            depth += far_km[near] * ((1 - v) * absorption[j, f] + v * absorption[j + 1, f])
            own = (1 - u) * source[i, f] + u * source[i + 1, f]
            rise = (1 - v) * source[j, f] + v * source[j + 1, f] - own
            if abs(depth) < 3e-3:
                through = 1 - depth * (1 - depth * (1 / 2 - depth * (1 / 6 - depth / 24)))
                share_per_depth = 1 / 2 - depth * (1 / 3 - depth * (1 / 8 - depth / 30))
            else:
                through = np.exp(-depth)
                share_per_depth = ((1 - through) / depth - through) / depth
            passed[row, f], far_share[row, f] = through, share_per_depth * depth
            by_depth[row, f] = (own - brightness[f]) * through + rise * (through - share_per_depth)
            brightness[f] = brightness[f] * through + own * (1 - through) + rise * far_share[row, f]
    seen = np.ones(width)
    for near in range(segments if len(by_source) else 0):
        for node, length in ((near, near_km[near]), (near + 1, far_km[near])):
            i, u = below[node], fraction[node]
            for f in range(width):
                share = far_share[near, f]
                share = seen[f] * (1 - passed[near, f] - share if node == near else share)
                weight = seen[f] * by_depth[near, f] * length
                by_absorption[i, f] += (1 - u) * weight
                by_absorption[i + 1, f] += u * weight
                by_source[i, f] += (1 - u) * share
                by_source[i + 1, f] += u * share
        seen *= passed[near]

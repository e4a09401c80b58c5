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
_THIN, _OPAQUE = 0.03, 50.0  # optical depths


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

    def by_channel(self, weights: Array, gas: str) -> Array:
        """Slopes by temperature, log path length and vmr, each by ray, level and channel.

        `weights` is by frequency and channel, and mostly zero.
        """
        own, (frequency, channel) = self.absorption, np.nonzero(weights)
        result = np.zeros((3, *self.by_absorption.shape[:2], weights.shape[1]))
        factors = own.by_temperature, own.total, own.by_vmr[gas]
        entries = frequency, channel, weights[frequency, channel]
        _into_channels(self.by_absorption, self._by_source_temperature, *factors, *entries, result)
        return result


@njit(cache=True, nogil=True, fastmath={"contract"})
def _into_channels(
    by_absorption: Array,
    by_source: Array,
    by_temperature: Array,
    total: Array,
    by_vmr: Array,
    frequency: Array,
    channel: Array,
    weight: Array,
    result: Array,
) -> None:
    for ray in range(result.shape[1]):
        for level in range(result.shape[2]):
            for entry in range(len(weight)):
                f, c = frequency[entry], channel[entry]
                slope, direct = by_absorption[ray, level, f], by_source[ray, level, f]
                if slope or direct:
                    slope *= weight[entry]
                    result[0, ray, level, c] += (
                        slope * by_temperature[level, f] + weight[entry] * direct
                    )
                    result[1, ray, level, c] += slope * total[level, f]
                    result[2, ray, level, c] += slope * by_vmr[level, f]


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


@njit(cache=True, nogil=True, inline="always", error_model="numpy", fastmath={"contract"})
def _transmission(depth: float) -> float:
    """exp(-depth), by a series and squaring, which the compiler can do for many values at once."""
    x = min(depth, _OPAQUE) / -256
    result = 1 + x * (
        1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x / 5040)))))
    )
    for _ in range(8):
        result *= result
    return result


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "arcp"})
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
    """Carry `brightness` to the observer, with the source linear in optical depth in a segment.

    Each inner loop is over frequency, and simple enough to be vectorised.
    """
    segments, width = len(near_km), len(brightness)
    kept = segments if len(by_source) else 1
    passed, far_share, by_depth = (
        np.empty((kept, width)),
        np.empty((kept, width)),
        np.empty((kept, width)),
    )
    at_nodes = np.empty((2, 2, width))
    for near in range(segments, -1, -1):
        i, u, row = below[near], fraction[near], near % kept
        own_k, own, far_k, far = (
            at_nodes[near % 2, 0],
            at_nodes[near % 2, 1],
            at_nodes[1 - near % 2, 0],
            at_nodes[1 - near % 2, 1],
        )
        for f in range(width):
            own_k[f] = (1 - u) * absorption[i, f] + u * absorption[i + 1, f]
        for f in range(width):
            own[f] = (1 - u) * source[i, f] + u * source[i + 1, f]
        if near == segments:
            continue
        through, share, slope = passed[row], far_share[row], by_depth[row]
        near_length, far_length = near_km[near], far_km[near]
        for f in range(width):
            depth = near_length * own_k[f] + far_length * far_k[f]
            t = _transmission(depth)
            thin = 1 / 2 - depth * (
                1 / 3 - depth * (1 / 8 - depth * (1 / 30 - depth * (1 / 144 - depth / 840)))
            )
            thin_t = 1 - depth * (
                1
                - depth
                * (1 / 2 - depth * (1 / 6 - depth * (1 / 24 - depth * (1 / 120 - depth / 720))))
            )
            is_thin = abs(depth) < _THIN
            through[f] = thin_t if is_thin else t
            slope[f] = thin if is_thin else (1 - t - t * depth) / (depth * depth)
            share[f] = slope[f] * depth
        for f in range(width):
            rise, t = far[f] - own[f], through[f]
            slope[f] = (own[f] - brightness[f]) * t + rise * (t - slope[f])
            brightness[f] = brightness[f] * t + own[f] * (1 - t) + rise * share[f]
    if not len(by_source):
        return
    # What each node gets from the segment before it, and then from the one after.
    seen, of_k, of_source = np.ones(width), np.zeros(width), np.zeros(width)
    for node in range(segments + 1):
        i, u, last = below[node], fraction[node], min(node, segments - 1)
        through, share, slope = passed[last], far_share[last], by_depth[last]
        near_length, far_length = near_km[last], far_km[last]
        if node < segments:
            for f in range(width):
                of_k[f] += seen[f] * slope[f] * near_length
                of_source[f] += seen[f] * (1 - through[f] - share[f])
        for level, weight in ((i, 1 - u), (i + 1, u)):
            if weight:
                for f in range(width):
                    by_absorption[level, f] += weight * of_k[f]
                for f in range(width):
                    by_source[level, f] += weight * of_source[f]
        for f in range(width):
            of_k[f], of_source[f] = seen[f] * slope[f] * far_length, seen[f] * share[f]
            seen[f] *= through[f]

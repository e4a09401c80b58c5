"""The absorption coefficient of air at fixed frequencies, and its derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial import chebyshev

from retrieval.base import Array
from retrieval.radiative.atmosphere import Atmosphere
from retrieval.radiative.continuum import continuum
from retrieval.radiative.line_shape import sum_lines
from retrieval.radiative.lines import Lines

# The water continuum is defined as what is left beside lines that end here.
_WATER_CUTOFF_HZ = 750e9
_NO_CUTOFF_HZ = 1e100
# What lies a band's width outside it is a polynomial inside, to about 1e-7.
_SMOOTH_NODES = 10


@dataclass(frozen=True)
class Absorption:
    """In 1/km, by level and frequency. Derivatives are at fixed pressure."""

    total: Array
    by_temperature: Array
    by_vmr: dict[str, Array]


class Absorber:
    def __init__(
        self,
        frequency: Array,
        lines: Sequence[Lines],
        shape: Literal["microwave", "voigt"] = "microwave",
        with_continuum: bool = True,
    ) -> None:
        self.frequency = np.array(frequency, float)
        self._microwave, self._with_continuum = shape == "microwave", with_continuum
        low, high = self.frequency.min(), self.frequency.max()
        self._nodes, self._from_nodes = self.frequency, np.eye(len(self.frequency))
        reach = np.inf
        if len(self.frequency) > 2 * _SMOOTH_NODES and 0 < 3 * (high - low) < low:
            middle, half, nodes = (
                (low + high) / 2,
                (high - low) / 2,
                chebyshev.chebpts1(_SMOOTH_NODES),
            )
            at_nodes, in_band = (
                chebyshev.chebvander(x, _SMOOTH_NODES - 1).T
                for x in (nodes, (self.frequency - middle) / half)
            )
            self._nodes, self._from_nodes = (
                middle + half * nodes,
                np.linalg.solve(at_nodes, in_band),
            )
            reach = high - low
        self._near, self._far = [], []
        for each in lines:
            outside = np.maximum(low - each.frequency, each.frequency - high)
            far = outside > reach + 20 * each.doppler_width(400) + 1100 * np.abs(each.shift)
            self._near += [each.where(~far)] if not far.all() else []
            self._far += [each.where(far)] if far.any() else []

    def __call__(self, air: Atmosphere) -> Absorption:
        smooth = self._of_lines(self._far, self._nodes, air)
        if self._with_continuum:
            water = air.vmr.get("H2O", np.zeros_like(air.pressure))
            parts = continuum(self._nodes, air.pressure, air.temperature, water)
            for name, part in zip(("total", "log T", "H2O"), parts, strict=True):
                smooth[name] = smooth.get(name, 0) + part
        sums = self._of_lines(self._near, self.frequency, air)
        for name, part in smooth.items():
            sums[name] = sums.get(name, 0) + part @ self._from_nodes
        return Absorption(sums.pop("total"), sums.pop("log T") / air.temperature[:, None], sums)

    def _of_lines(self, lines: list[Lines], frequency: Array, air: Atmosphere) -> dict[str, Array]:
        sums = {name: np.zeros((len(air.pressure), len(frequency))) for name in ("total", "log T")}
        for each in lines:
            vmr = air.mixing_ratio(each.gas)
            cutoff = _WATER_CUTOFF_HZ if self._microwave and each.gas == "H2O" else _NO_CUTOFF_HZ
            state = each.state(air.pressure, air.temperature, vmr)
            unit, by_log_temperature, by_vmr = sum_lines(state, frequency, self._microwave, cutoff)
            sums["total"] += vmr[:, None] * unit
            sums["log T"] += vmr[:, None] * by_log_temperature
            sums[each.gas] = sums.get(each.gas, 0) + unit + vmr[:, None] * by_vmr
        return sums

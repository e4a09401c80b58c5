"""Cloud indices of infrared limb spectra: the ratio of a band's mean radiance to a window's."""

from typing import Any, Literal

import numpy as np
from pydantic import Field, field_validator

from retrieval.base import Array
from retrieval.instruments.sections import FromZero, Positive, Section

# Real tangents stray from their nominal heights by up to half their spacing.
HEIGHT_ALLOWANCE_KM = 1.5
_LEAST_COVERED = 0.9


class CloudIndex(Section):
    band_cm: tuple[Positive, Positive]
    window_cm: tuple[Positive, Positive]
    threshold: Positive  # cloudy at or below
    heights_km: tuple[FromZero, FromZero]

    def applies_at(self, height_km: Array) -> Array:
        low, high = sorted(self.heights_km)
        return (height_km > low - HEIGHT_ALLOWANCE_KM) & (height_km < high + HEIGHT_ALLOWANCE_KM)

    def of(self, wavenumber: Array, radiance: Array) -> Array | None:
        """NaN where either mean is missing or not above zero; None if the spectra lack a range."""
        means = []
        for low, high in map(sorted, (self.band_cm, self.window_cm)):
            inside = (wavenumber >= low - 1e-6) & (wavenumber <= high + 1e-6)
            steps = np.diff(np.sort(wavenumber[inside]))
            if not len(steps) or inside.sum() * np.median(steps) < _LEAST_COVERED * (high - low):
                return None
            means.append(radiance[..., inside].mean(axis=-1))
        usable = (means[0] > 0) & (means[1] > 0) & np.isfinite(means[0] + means[1])
        return np.divide(means[0], means[1], out=np.full(usable.shape, np.nan), where=usable)


# Sembhi (2007), table 4.1, in the order in which they stand in for each other.
_STANDARD = {
    "A": {
        "band_cm": (788.2, 796.25),
        "window_cm": (832.3, 834.4),
        "threshold": 1.8,
        "heights_km": (12, 40),
    },
    "B": {
        "band_cm": (1246.3, 1249.1),
        "window_cm": (1232.3, 1234.4),
        "threshold": 1.2,
        "heights_km": (12, 40),
    },
    "D": {
        "band_cm": (1929, 1935),
        "window_cm": (1973, 1983),
        "threshold": 1.8,
        "heights_km": (12, 30),
    },
}


class Clouds(Section):
    """Settings that are given change the standard ones."""

    indices: dict[Literal["A", "B", "D"], CloudIndex] = Field(
        default_factory=dict, validate_default=True
    )
    scheme: Literal["below", "above"] = "below"
    lowest_km: float = -20  # tangents under this are not looked at

    @field_validator("indices", mode="before")
    @classmethod
    def _over_the_standard(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not all(
            isinstance(each, dict) for each in given.values()
        ):
            return given
        return {name: _STANDARD.get(name, {}) | given.get(name, {}) for name in _STANDARD | given}

    def ranges_cm(self) -> list[tuple[float, float]]:
        return [span for each in self.indices.values() for span in (each.band_cm, each.window_cm)]

    def compute(self, wavenumber: Array, radiance: Array) -> dict[str, Array]:
        found = {name: each.of(wavenumber, radiance) for name, each in self.indices.items()}
        return {name: values for name, values in found.items() if values is not None}

    def deciding_band(self, height_km: Array, values: dict[str, Array]) -> Array:
        """For each tangent the first index that has a value, or "".

        Over its heights an index is noise. Under them it is not needed, but still counts.
        """
        band = np.full(height_km.shape, "")
        for name, index in reversed(self.indices.items()):
            if name in values:
                low_enough = height_km < max(index.heights_km) + HEIGHT_ALLOWANCE_KM
                band[low_enough & (height_km >= self.lowest_km) & (values[name] > 0)] = name
        return band

    def judge(self, height_km: Array, values: dict[str, Array]) -> tuple[Array, Array]:
        """Which tangents are cloudy, and which are of unknown cloud."""
        band = self.deciding_band(height_km, values)
        cloudy, needed = np.zeros((2, *height_km.shape), bool)
        for name, index in self.indices.items():
            cloudy |= (band == name) & (values.get(name, np.nan) <= index.threshold)
            needed |= index.applies_at(height_km) & (height_km >= self.lowest_km)
        return cloudy, needed & (band == "")

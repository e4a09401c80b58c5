"""Cloud schemes: which levels of a profile its scan's cloud indices remove."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from archive.air import SCALE_HEIGHT_KM
from archive.errors import UsageError
from archive.model import Array, Columns, Profiles, take_rows
from archive.toml_files import read_toml, validated
from retrieval.instruments.cloud_index import Clouds

# Sembhi (2007), sections 4.2 and 5.6.
_PRESETS: dict[str, dict[str | None, str]] = {
    "operational": {None: "1.8:below"},
    "recommended": {"H2O": "3.5:above", "O3": "2.5:above"},
}
_OF_A_SCAN = "event_key time latitude longitude start_time end_time simulated".split()
_OF_A_TANGENT = "pressure_hpa altitude_km bottom_km top_km bottom_hpa top_hpa".split()


class _SettingsFile(BaseModel):
    """Other sections may be an instrument's."""

    clouds: Clouds


def cloud_settings(path: str | os.PathLike[str] | None) -> Clouds:
    return validated(_SettingsFile, read_toml(Path(path)), path).clouds if path else Clouds()


def with_threshold(clouds: Clouds, threshold: float, **more: Any) -> Clouds:
    """For index A. The others keep theirs."""
    changed = clouds.indices["A"].model_copy(update={"threshold": threshold})
    return clouds.model_copy(update={"indices": clouds.indices | {"A": changed}, **more})


@dataclass(frozen=True)
class CloudScheme:
    name: str
    clouds: Clouds | None  # None removes no level


def load_scheme(given: str | os.PathLike[str] | dict[str, Any], variable: str) -> CloudScheme:
    if isinstance(given, dict):
        return CloudScheme(
            given["name"], given["clouds"] and Clouds.model_validate(given["clouds"])
        )
    text = os.fspath(given).strip()
    if text == "none":
        return CloudScheme(text, None)
    if by_variable := _PRESETS.get(text):
        if not (chosen := by_variable.get(variable) or by_variable.get(None)):
            raise UsageError(f"--cloud {text} is for H2O and O3; give a threshold for {variable}.")
        text = chosen
    elif Path(text).is_file():
        return CloudScheme(text, cloud_settings(text))
    number, _, scheme = text.partition(":")
    try:
        threshold = float(number)
    except ValueError:
        threshold = np.nan
    if not 0 < threshold < np.inf or scheme not in ("below", "above"):
        raise UsageError(
            f"--cloud is like 3.5:above or 1.8:below, or is {', '.join(_PRESETS)}, none or a "
            f"TOML file; not {text!r}."
        )
    return CloudScheme(
        f"{threshold:g}:{scheme}", with_threshold(Clouds(), threshold, scheme=scheme)
    )


@dataclass(frozen=True)
class CloudScans:
    """By scan and then tangent, from the bottom up; NaN pads a short scan."""

    scans: Columns
    tangents: Columns
    height_km: Array  # altitude, or else log-pressure height
    bands: dict[str, Array]
    sources: Array  # by scan, the file of each band or 0

    @classmethod
    def gather(cls, rows: Columns) -> "CloudScans":
        _, first, scan = np.unique(rows["event_key"], return_index=True, return_inverse=True)
        from_pressure = SCALE_HEIGHT_KM * np.log(1000 / rows["pressure_hpa"])
        height = np.where(np.isnan(rows["altitude_km"]), from_pressure, rows["altitude_km"])
        places, tangent = np.unique([scan, height.round(3)], axis=1, return_inverse=True)
        column = tangent - np.searchsorted(places[0], scan)

        def padded(values: Array, where: Array | slice = slice(None)) -> Array:
            square = np.full((len(first), column.max(initial=0) + 1), np.nan)
            square[scan[where], column[where]] = values[where]
            return square

        bands, band = np.unique(rows["band"], return_inverse=True)
        sources = np.zeros((len(first), len(bands)), int)
        sources[scan, band] = rows["source_id"]
        return cls(
            {name: rows[name][first] for name in _OF_A_SCAN},
            {name: padded(rows[name]) for name in _OF_A_TANGENT},
            padded(height),
            {band: padded(rows["value"], rows["band"] == band) for band in bands.tolist()},
            sources,
        )

    def __len__(self) -> int:
        return len(self.height_km)

    def take(self, rows: Array) -> "CloudScans":
        scans, tangents, bands = (
            take_rows(x, rows) for x in (self.scans, self.tangents, self.bands)
        )
        return CloudScans(scans, tangents, self.height_km[rows], bands, self.sources[rows])

    def informed(self, clouds: Clouds) -> "CloudScans":
        """The scans in which some index decides something."""
        deciding = clouds.deciding_band(self.height_km, self.bands)
        return self.take(np.flatnonzero((deciding != "").any(axis=1)))

    def rows_of(self, profiles: Profiles) -> Array:
        """Each profile's own scan, else the one during which it was measured, else -1."""
        key, time = profiles.per_profile["event_key"], profiles.per_profile["time"]
        if not len(self):
            return np.full(len(key), -1)
        same = np.searchsorted(self.scans["event_key"], key).clip(max=len(self) - 1)
        order = np.argsort(self.scans["end_time"])
        during = order.take(np.searchsorted(self.scans["end_time"][order], time), mode="clip")
        within = (self.scans["start_time"][during] <= time) & (
            time <= self.scans["end_time"][during]
        )
        return np.select([self.scans["event_key"][same] == key, within], [same, during], -1)

    def removed(self, clouds: Clouds, profiles: Profiles) -> tuple[Array, Array]:
        """For one scan a profile: the levels that are in or under cloud, and of unknown cloud."""
        cloudy, unknown = clouds.judge(self.height_km, self.bands)
        tangents = np.isfinite(self.height_km).sum(axis=1)
        highest = (cloudy * np.arange(cloudy.shape[1])).max(axis=1) + (clouds.scheme == "above")
        scan = profiles.spread(np.arange(len(profiles)))
        under, over = self._placed(profiles, scan, np.minimum(highest, tangents - 1)[scan])
        doubtful = ~under & ~over  # it shares no vertical coordinate with its scan
        for column in np.flatnonzero(unknown.any(axis=0)).tolist():
            doubtful |= unknown[scan, column] & np.logical_and(
                *self._placed(profiles, scan, column)
            )
        return under & cloudy[scan].any(axis=1), doubtful

    def _placed(self, profiles: Profiles, scan: Array, tangent: Array | int) -> tuple[Array, Array]:
        """Which levels are under the top of a tangent's layer, and which over its bottom."""
        layer = {name: values[scan, tangent] for name, values in self.tangents.items()}
        altitude, pressure = map(profiles.level_column, ("altitude_km", "pressure_hpa"))
        by_altitude = np.isfinite(altitude + layer["top_km"])
        return (
            np.where(by_altitude, altitude <= layer["top_km"], pressure >= layer["top_hpa"]),
            np.where(by_altitude, altitude >= layer["bottom_km"], pressure <= layer["bottom_hpa"]),
        )

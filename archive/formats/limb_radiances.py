"""A limb sounder's radiances, in limbase's netCDF layout."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from archive.errors import FileError
from archive.formats.content import Content
from archive.formats.geolocation import geolocation, located
from archive.formats.measured import convert
from archive.formats.netcdf import (
    cf_times,
    is_labelled_simulated,
    numbers,
    open_netcdf,
    units_of,
    write_netcdf,
)
from archive.model import Array, Columns
from archive.times import SECOND
from retrieval.instruments.limb.settings import Band

_PLAUSIBLE_TANGENT_KM = (-20, 150)
_FASTEST_M_S = 9000


@dataclass(frozen=True)
class LimbRadiances:
    """By scan. Brightness and noise are by band's name, scan, view and channel."""

    soundings: Columns
    velocity_m_s: Array
    pointing_km: Array
    brightness: dict[str, Array]
    noise: dict[str, Array]
    simulated: bool


def read_radiances(content: Content, bands: Sequence[Band]) -> LimbRadiances:
    if not content.is_netcdf:
        raise FileError("it is not netCDF")
    with open_netcdf(content) as dataset:
        try:
            return _read(dataset, bands, content.notes)
        except RuntimeError as error:
            raise FileError(f"damaged or cut-off netCDF: {error}") from None


def _read(dataset: Any, bands: Sequence[Band], notes: list[str]) -> LimbRadiances:
    def variable(name: str, *axes: str) -> Any:
        found = dataset.variables.get(name)
        if found is None or found.dimensions[: len(axes)] != axes:
            raise FileError(f"it has no variable {name}({', '.join(axes)})")
        return found

    def quantity(name: str, units: str, shape: tuple[int, ...]) -> Array:
        found = variable(name, *("scan", "view")[: len(shape)])
        if found.shape != shape:
            raise FileError(f"{name} has the shape {found.shape}, where the settings need {shape}")
        return convert(numbers(found).ravel(), units_of(found), units, name).reshape(shape)[keep]

    time = cf_times(variable("time", "scan"))
    latitude, longitude = (numbers(variable(name, "scan")) for name in ("latitude", "longitude"))
    keep = located(time, latitude, longitude, notes)
    if not keep.any():
        raise FileError("it has no scan with a time and position")
    soundings = geolocation(time[keep], latitude[keep], longitude[keep])
    if "ascending" in dataset.variables:
        soundings["ascending"] = np.sign(numbers(variable("ascending", "scan"))[keep]).clip(0)
    views = (len(time), len(dataset.dimensions.get("view", ())))
    pointing, velocity = (
        quantity("tangent_height", "km", views),
        quantity("velocity", "m/s", views[:1]),
    )
    if ((pointing < _PLAUSIBLE_TANGENT_KM[0]) | (pointing > _PLAUSIBLE_TANGENT_KM[1])).any():
        raise FileError("a tangent_height is not from -20 to 150 km; check its unit")
    if (np.abs(velocity) > _FASTEST_M_S).any():
        raise FileError(f"a velocity is over {_FASTEST_M_S} m/s; check its unit")
    brightness, noise = {}, {}
    for band in bands:
        shape = (*views, len(band.offsets_mhz))
        brightness[band.name] = quantity(f"{band.name}_brightness", "K", shape)
        if f"{band.name}_noise" in dataset.variables:
            noise[band.name] = quantity(f"{band.name}_noise", "K", shape)
    return LimbRadiances(
        soundings, velocity, pointing, brightness, noise, is_labelled_simulated(dataset)
    )


def write_radiances(path: Path, found: LimbRadiances, attributes: dict[str, str]) -> None:
    soundings = found.soundings
    variables = {
        "time": ("scan", "seconds since 1970-01-01", soundings["time"] / SECOND),
        "latitude": ("scan", "degree_north", soundings["latitude"]),
        "longitude": ("scan", "degree_east", soundings["longitude"]),
        "ascending": ("scan", "1", soundings["ascending"].astype(float)),
        "velocity": ("scan", "m/s", found.velocity_m_s),
        "tangent_height": ("scan view", "km", found.pointing_km),
    }
    for name, values in found.brightness.items():
        variables[f"{name}_brightness"] = (f"scan view {name}_channel", "K", values)
    write_netcdf(path, attributes, variables)

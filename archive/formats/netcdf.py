"""What the readers and writers of netCDF share."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from archive.errors import FileError
from archive.formats.content import Content
from archive.model import Array
from archive.times import DAY, SECOND, parse_time
from archive.units import conversion

_PADDING = 2**16


def open_netcdf(content: Content) -> Any:
    """A netCDF4.Dataset, whose variables raise RuntimeError where their data is missing.

    It is opened from memory: from disk, a cut-off netCDF-3 file would give zeros silently.
    """
    try:
        try:
            return _from_bytes(content.data)
        except PermissionError:
            # The library reads a header in pages, the last of which can overrun a small file.
            if _last_values(content.data, b"\0") != _last_values(content.data, b"\x55"):
                raise EOFError("it ends before its data does") from None
            return _from_bytes(content.data + bytes(_PADDING))
    except Exception as error:  # netCDF4 reports damage by many types
        cause = "it ends too early" if isinstance(error, PermissionError) else error
        raise FileError(f"damaged or cut-off netCDF: {cause}") from None


def _from_bytes(data: bytes) -> Any:
    import netCDF4

    return netCDF4.Dataset("content", memory=data)


def _last_values(data: bytes, padding: bytes) -> list[bytes]:
    """The end of each variable, which depends on the padding only if the file was cut."""
    with _from_bytes(data + padding * _PADDING) as dataset:
        dataset.set_auto_maskandscale(False)
        dataset.set_auto_chartostring(False)
        variables = (each for each in dataset.variables.values() if each.size)
        return [np.asarray(each[(-1,) * each.ndim]).tobytes() for each in variables]


def numbers(variable: Any, where: Any = ...) -> Array:
    """Unpacked, with NaN for fill values."""
    return np.ma.filled(np.ma.asarray(variable[where]).astype(float), np.nan)


def units_of(variable: Any) -> str:
    return str(getattr(variable, "units", "")).strip()


def cf_times(variable: Any, where: Any = ...) -> Array:
    """Microseconds since 1970 UTC, as floats, to a millisecond.

    cftime is not used, since it drops an hour without minutes and a zone that it does not know.
    """
    unit, _, epoch = units_of(variable).partition(" since ")
    calendar = str(getattr(variable, "calendar", "standard")).casefold()
    epoch = re.sub(
        r"(?<=:)(\d)(?!\d)",
        r"0\1",
        re.sub(r"^\d{1,3}-", lambda year: year[0].zfill(5), epoch.strip()),
    )
    try:
        factor, start = conversion(unit.strip(), "s"), parse_time(epoch)
    except ValueError:
        factor, start = None, 0
    is_julian = start < parse_time("1582-10-15") and calendar != "proleptic_gregorian"
    if is_julian and epoch.startswith("0001"):
        start, is_julian = start - 2 * DAY, False
    if not factor or is_julian or calendar not in ("standard", "gregorian", "proleptic_gregorian"):
        raise FileError(
            f"{variable.name} has the unit {units_of(variable)!r} and calendar {calendar!r}; "
            "expected one like 'seconds since 1970-01-01 00:00:00', in UTC, on the standard one"
        )
    return start + np.round(numbers(variable, where) * (factor.scale * SECOND), -3)


def is_labelled_simulated(dataset: Any) -> bool:
    return str(getattr(dataset, "data_origin", "")).casefold().startswith("simulated")


def write_netcdf(
    path: Path, attributes: dict[str, Any], variables: dict[str, tuple[str, str, Any]]
) -> None:
    """As netCDF-3, which HARP reads and whose bytes depend on nothing but the contents.

    A variable is its dimensions, separated by spaces, its units and its values.
    """
    import netCDF4

    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.setncatts(attributes)
        for name, (axes, units, values) in variables.items():
            for axis, length in zip(axes.split(), np.shape(values), strict=True):
                if axis not in file.dimensions:
                    file.createDimension(axis, length)
            single = np.asarray(values).dtype == np.float32
            variable = file.createVariable(name, "f4" if single else "f8", axes.split())
            variable.units = units
            variable[...] = values

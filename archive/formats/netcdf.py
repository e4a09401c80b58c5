"""Opening netCDF from bytes. Read from disk, a cut-off netCDF-3 file would give zeros silently."""

from typing import Any

import numpy as np

from archive.errors import FileError
from archive.formats.content import Content

_PADDING = 2**16


def open_netcdf(content: Content) -> Any:
    """A netCDF4.Dataset, whose variables raise RuntimeError where their data is missing."""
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

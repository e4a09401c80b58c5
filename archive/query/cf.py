"""A grid as an xarray dataset that follows the CF conventions."""

import json
from typing import Any

import numpy as np
import xarray as xr

from archive.model import Array
from archive.query.cells import centres
from archive.query.gridding import Grid
from archive.version import VERSION

_DIMENSIONS = ("time", "pressure_hpa", "latitude", "longitude")
_STANDARD_NAMES = {
    "O3": "mole_fraction_of_ozone_in_air",
    "temperature": "air_temperature",
    "relative_humidity": "relative_humidity",
}
_AXES = {
    "time": {"standard_name": "time", "long_name": "start of the period", "axis": "T"},
    "pressure_hpa": {
        "standard_name": "air_pressure",
        "units": "hPa",
        "positive": "down",
        "axis": "Z",
    },
    "latitude": {"standard_name": "latitude", "units": "degrees_north", "axis": "Y"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east", "axis": "X"},
}


def grid_dataset(
    grid: Grid, dataset: str, variable: str, units: str, simulated: bool, settings: dict[str, Any]
) -> xr.Dataset:
    shape = (len(grid.starts), len(grid.levels["pressure_hpa"]), *grid.cells.shape)
    about = {
        "count": {"long_name": "number of values", "units": "1"},
        "mean": {
            "long_name": f"mean {variable}",
            "units": units,
            "cell_methods": "time: area: mean",
        },
        "std": {"long_name": f"standard deviation of {variable}", "units": units},
        "grid_box_error": {
            "long_name": "mean random error over the root of the count",
            "units": units,
        },
    }
    if grid.minus:
        about |= {
            f"mean_{side}": {"long_name": f"mean of {side.upper()}", "units": units}
            for side in "ab"
        }
    if grid.options.median:
        about["median"] = {"long_name": f"median {variable}", "units": units}
    if grid.options.evenness:
        about["evenness"] = {"long_name": "evenness of the sampling in time", "units": "1"}
    if grid.cells.climatology:
        about["mean"]["cell_methods"] = "area: mean time: mean within years time: mean over years"
    if variable in _STANDARD_NAMES and units != "DU" and not grid.minus:
        about["mean"]["standard_name"] = _STANDARD_NAMES[variable]
    fields = {name: np.empty(shape, np.int32 if name == "count" else float) for name in about}
    for period in range(shape[0]):
        for name, values in grid.fields(period).items():
            fields[name][period] = values
    starts, ends = (
        each.astype("datetime64[us]").astype("datetime64[ns]") for each in (grid.starts, grid.ends)
    )
    latitudes, longitudes = grid.cells.latitude_edges, grid.cells.longitude_edges
    axes = (starts, grid.levels["pressure_hpa"], centres(latitudes), centres(longitudes))
    result = xr.Dataset(
        {name: (_DIMENSIONS, values, about[name]) for name, values in fields.items()},
        {
            name: (name, values, dict(_AXES[name]))
            for name, values in zip(_DIMENSIONS, axes, strict=True)
        },
        {
            "Conventions": "CF-1.8",
            "title": f"{'SIMULATED ' * simulated}{variable} from {dataset}, gridded",
            "source": "simulated data" if simulated else f"dataset {dataset}",
            "history": f"limbase {VERSION} grid",
            "settings": json.dumps(settings),
        },
    )
    if grid.cells.climatology and len(starts):
        first, last = (
            each.astype("datetime64[us]").astype("datetime64[ns]")
            for each in grid.climatology_bounds()
        )
        _add_bounds(result, "time", first, last)
        result["time"].attrs["climatology"] = result["time"].attrs.pop("bounds")
    else:
        _add_bounds(result, "time", starts, ends)
    if "top_hpa" in grid.levels:
        _add_bounds(result, "pressure_hpa", grid.levels["bottom_hpa"], grid.levels["top_hpa"])
    _add_bounds(result, "latitude", latitudes[:-1], latitudes[1:])
    _add_bounds(result, "longitude", longitudes[:-1], longitudes[1:])
    for axis in result.variables.keys() - fields.keys():
        result[axis].encoding["_FillValue"] = None
    for name in ("time", "time_bounds"):
        result[name].encoding.update(units="days since 1970-01-01", calendar="standard", dtype="f8")
    for name in fields:
        result[name].encoding.update(zlib=True, complevel=1)
    return result


def _add_bounds(result: xr.Dataset, axis: str, lower: Array, upper: Array) -> None:
    result[f"{axis}_bounds"] = ((axis, "bounds"), np.column_stack([lower, upper]))
    result[axis].attrs["bounds"] = f"{axis}_bounds"

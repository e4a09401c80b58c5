"""A dataset's profile at one place and many times, as input to a retrieval."""

import numpy as np

from archive.model import Array, concatenate
from archive.query.collocation import Window
from archive.query.sampling import FieldScan
from archive.query.scan import Scan
from archive.query.selection import Region, Selection
from archive.query.sphere import EARTH_RADIUS_KM, distance_km, unit_vectors
from archive.query.vertical import interpolate, ordered
from archive.screening.rule_sets import load_screen
from archive.store.database import Connection
from archive.times import DAY

_YEAR = round(365.2425 * DAY)
_MAX_GAP_KM = 0.5


def profiles_at_site(
    connection: Connection,
    dataset: str,
    variable: str,
    position: tuple[float, float],
    times: Array,
    levels_hpa: Array,
    window: Window,
    climatology: bool = False,
) -> tuple[Array, Scan]:
    """Values by time and level, NaN where there are none, and the scan that gave them.

    They are linear in time between the nearest profiles before and after, or from whichever of the
    two is within the limit. For a `climatology`, only the time of year counts.
    """
    values = np.full((len(times), len(levels_hpa)), np.nan)
    analyses = FieldScan(connection, dataset, variable)
    if analyses.fields and not climatology:
        latitude, longitude = (np.full(len(times), each) for each in position)
        points = {
            "profile_id": np.arange(len(times)),
            "time": times,
            "latitude": latitude,
            "longitude": longitude,
        }
        if len(rows := analyses.sample(points, window)["profile_a"]):
            values[rows] = interpolate(ordered(analyses.samples), levels_hpa, _MAX_GAP_KM)["value"]
        return values, analyses
    reach, degrees = (
        min(window.microseconds, 100 * _YEAR),
        np.degrees(window.distance_km / EARTH_RADIUS_KM),
    )
    start, end = (
        (None, None) if climatology else (int(times.min()) - reach, int(times.max()) + reach)
    )
    band = Region(position[0] - degrees - 1e-6, position[0] + degrees + 1e-6, -180, 180)
    scan = Scan(connection, dataset, variable, Selection(start, end, band), load_screen("default"))
    site, near = unit_vectors(*map(np.array, position)), []
    for chunk in scan.chunks([]):
        apart = distance_km(
            unit_vectors(chunk.per_profile["latitude"], chunk.per_profile["longitude"]), site
        )
        near.append(
            chunk.where(
                (apart <= window.distance_km + 1e-6)
                & (chunk.count_levels(np.isfinite(chunk.per_level["value"])) > 0)
            )
        )
    if not sum(map(len, near)):
        return values, scan
    found = ordered(concatenate(near))
    known, rows = found.per_profile["time"], np.arange(len(found))
    if climatology:
        times = times % _YEAR
        known, rows = (
            np.concatenate([known % _YEAR + shift for shift in (-_YEAR, 0, _YEAR)]),
            np.tile(rows, 3),
        )
    order = np.argsort(known, kind="stable")
    known, rows = known[order], rows[order]
    total, weights = np.zeros(values.shape), np.zeros(values.shape)
    for step in (np.searchsorted(known, times, "right") - 1, np.searchsorted(known, times)):
        lag = np.abs(known.take(step, mode="clip") - times)
        side = interpolate(found, levels_hpa, _MAX_GAP_KM, rows.take(step, mode="clip"))["value"]
        usable = ((step >= 0) & (step < len(known)) & (lag <= reach))[:, None] & np.isfinite(side)
        # Weights of one over the lag are those of linear interpolation.
        weight = usable / np.maximum(lag, 1)[:, None]
        total, weights = total + np.nan_to_num(side) * weight, weights + weight
    return np.divide(total, weights, out=values, where=weights > 0), scan

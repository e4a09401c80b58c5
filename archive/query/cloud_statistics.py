"""Statistics of cloud indices, after Sembhi (2007), section 4.3."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from archive.air import SCALE_HEIGHT_KM
from archive.model import Columns
from archive.query.cells import Cells, centres
from archive.screening.clouds import CloudScans
from retrieval.instruments.cloud_index import HEIGHT_ALLOWANCE_KM, Clouds

_TANGENT_STEP_KM = 3


def index_shares(parts: Iterable[CloudScans], period: str, cloudy: float, clear: float) -> Columns:
    """Of index A, by period and nominal tangent height."""
    counts = []
    for part in parts:
        scan, _ = where = np.nonzero(np.isfinite(part.height_km))
        value = part.bands.get("A", np.nan * part.height_km)[where]
        rows = {
            "time": Cells(period=period).period_start(part.scans["time"])[scan],
            "height_km": _TANGENT_STEP_KM
            * np.floor(part.height_km[where] / _TANGENT_STEP_KM + 0.5),
            "count": value > 0,
            "unknown": ~(value > 0),
            "cloudy_percent": (value > 0) & (value <= cloudy),
            "between_percent": (value > cloudy) & (value < clear),
            "clear_percent": value >= clear,
        }
        counts.append(pd.DataFrame(rows).groupby(["time", "height_km"]).sum())
    table = pd.concat(counts).groupby(level=[0, 1]).sum().reset_index()
    for name in table.filter(like="_percent"):
        table[name] = 100 * table[name] / table["count"]
    return _columns(table, period)


def cloud_tops(part: CloudScans, clouds: Clouds, heights_km: tuple[float, float]) -> Columns:
    """Each scan's highest cloudy tangent among the heights; NaN if it is clear there.

    A scan is left out if it has no tangent there, or one of unknown cloud and none that is cloudy.
    """
    middle, half = np.mean(heights_km), np.ptp(heights_km) / 2 + HEIGHT_ALLOWANCE_KM
    inside = np.abs(part.height_km - middle) < half
    cloudy = clouds.judge(part.height_km, part.bands)[0] & inside
    decided = clouds.deciding_band(part.height_km, part.bands) != ""
    keep = cloudy.any(axis=1) | (inside.any(axis=1) & (decided | ~inside).all(axis=1))
    top = np.fmax.reduce(np.where(cloudy, part.height_km, np.nan), axis=1)
    rows = np.flatnonzero(keep)[np.argsort(part.scans["time"][keep], kind="stable")]
    return {name: part.scans[name][rows] for name in ("time", "latitude", "longitude")} | {
        "top_km": top[rows],
        "top_hpa": 1000 * np.exp(-top[rows] / SCALE_HEIGHT_KM),
    }


def cloud_frequency(tops: Columns, cells: Cells) -> Columns:
    row, column = np.divmod(cells.box_of(tops["latitude"], tops["longitude"]), cells.shape[1])
    place = {
        "time": cells.period_start(tops["time"]),
        "latitude": centres(cells.latitude_edges)[row],
        "longitude": centres(cells.longitude_edges)[column],
    }
    table = (
        pd.DataFrame(tops | place)
        .groupby(list(place), as_index=False)
        .agg(
            count=("top_km", "size"),
            cloudy=("top_km", "count"),
            mean_top_km=("top_km", "mean"),
            mean_top_hpa=("top_hpa", "mean"),
        )
    )
    table.insert(5, "frequency_percent", 100 * table["cloudy"] / table["count"])
    return _columns(table, cells.period)


def _columns(table: pd.DataFrame, period: str) -> Columns:
    return {str(n): table[n].to_numpy() for n in table if (n, period) != ("time", "all")}

"""Finding pairs among positions that are in memory."""

from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from archive.model import Array, Columns, take_rows
from archive.query.collocation import Window, collocate
from archive.query.sphere import EARTH_RADIUS_KM, unit_vectors
from archive.times import DAY, HOUR
from benchmarks import simulated
from benchmarks.timing import report, time_call, time_peer

_WINDOW = Window(300, 6)


def _positions(name: str, days: int, first_id: int) -> Columns:
    time, latitude, longitude = np.hstack([simulated.TRACKS[name](day) for day in range(days)])
    return {
        "profile_id": first_id + np.arange(len(time)),
        "time": np.rint(time * DAY).astype(np.int64),
        "latitude": latitude,
        "longitude": longitude,
    }


def _by_trees(a: Columns, b: Columns) -> Array:
    """Each 12 h of A against the B within reach of it."""
    point_a, point_b = (unit_vectors(each["latitude"], each["longitude"]) for each in (a, b))
    chord, reach, found = (
        2 * np.sin(_WINDOW.distance_km / EARTH_RADIUS_KM / 2),
        _WINDOW.microseconds,
        [],
    )
    for start in range(0, a["time"][-1] + 1, 12 * HOUR):
        i, j = np.searchsorted(a["time"], [start, start + 12 * HOUR])
        k, m = np.searchsorted(b["time"], [start - reach, start + 12 * HOUR + reach])
        near = cKDTree(point_a[i:j]).sparse_distance_matrix(
            cKDTree(point_b[k:m]), chord, output_type="ndarray"
        )
        rows = np.column_stack([near["i"] + i, near["j"] + k])
        found.append(rows[np.abs(a["time"][rows[:, 0]] - b["time"][rows[:, 1]]) <= reach])
    return np.vstack(found)


def kernel(folder: Path, days: int) -> None:
    a, b = _positions("limb", days, 0), _positions("satellite", days, 10**9)
    pairs = collocate(a, b, _WINDOW)
    ours = np.column_stack([pairs["profile_a"], pairs["profile_b"] - 10**9])
    np.testing.assert_array_equal(ours, np.unique(_by_trees(a, b), axis=0))
    costs = time_call(lambda: collocate(a, b, _WINDOW), 5), time_call(lambda: _by_trees(a, b), 5)
    report(
        "The matching alone, sorted and with distances",
        costs[0],
        "cKDTree in 12 h slices",
        costs[1],
        3,
    )
    a, b = (take_rows(each, each["time"] < 30 * DAY) for each in (a, b))
    given = {
        f"{side}_{name}": values
        for side, each in (("a", a), ("b", b))
        for name, values in each.items()
    }
    if peer := time_peer("typhon", folder, **given):
        # typhon's Earth is 6378 km, and its distance a chord, so the pairs at the limit differ.
        np.testing.assert_allclose(
            len(collocate(a, b, _WINDOW)["profile_a"]), peer[1]["count"], rtol=0.01
        )
        report(
            "The same for 30 days",
            time_call(lambda: collocate(a, b, _WINDOW), 5),
            "typhon",
            peer[0],
        )

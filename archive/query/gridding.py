"""Means by cell, accumulated chunk by chunk: memory follows the grid's size, not the data's."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numba import njit

from archive.errors import LimbaseError
from archive.model import Array, Columns, Profiles, no_rows
from archive.query.cells import Cells, centres
from archive.query.vertical import interpolate, ordered
from archive.times import DAY

MAX_CELLS = 50_000_000
_COLUMNS = (
    "time",
    "pressure_hpa",
    "latitude",
    "longitude",
    "count",
    "mean",
    "std",
    "grid_box_error",
)
_COUNT, _MEAN, _SQUARES, _ERROR_COUNT, _ERROR_SUM = range(5)


@dataclass(frozen=True)
class Grid:
    cells: Cells
    levels_hpa: Array
    starts: Array
    ends: Array
    sums: list[Array]  # for each period: box, level, and the five running sums

    def fields(self, period: int) -> Columns:
        """Each statistic by level, latitude and longitude; NaN where it is undefined."""
        sums = self.sums[period].T.reshape(5, len(self.levels_hpa), *self.cells.shape)
        count = sums[_COUNT]
        with np.errstate(all="ignore"):
            return {
                "count": count.astype(np.int64),
                "mean": np.where(count > 0, sums[_MEAN], np.nan),
                "std": np.where(count > 1, np.sqrt(sums[_SQUARES] / (count - 1)), np.nan),
                "grid_box_error": sums[_ERROR_SUM] / sums[_ERROR_COUNT] / np.sqrt(count),
            }

    def rows(self) -> Iterator[Columns]:
        """The cells that hold data, as one table a period."""
        if not self.sums:
            yield no_rows(_COLUMNS)
        for period, start in enumerate(self.starts):
            fields = self.fields(period)
            level, row, column = filled = np.nonzero(fields["count"])
            yield {
                "time": np.full(len(level), start),
                "pressure_hpa": self.levels_hpa[level],
                "latitude": centres(self.cells.latitude_edges)[row],
                "longitude": centres(self.cells.longitude_edges)[column],
            } | {name: values[filled] for name, values in fields.items()}


def make_grid(
    chunks: Iterable[Profiles], cells: Cells, levels_hpa: Array, max_gap_km: float
) -> tuple[Grid, int]:
    """The grid, and the number of profiles that were left out for having no pressure."""
    shape = (cells.shape[0] * cells.shape[1], len(levels_hpa))
    sums: dict[int, Array] = {}
    days = set()
    without_pressure = 0
    for profiles in map(ordered, chunks):
        without_pressure += int(np.count_nonzero(profiles.counts == 0))
        regridded = interpolate(profiles, levels_hpa, max_gap_km)
        value = regridded["value"]
        error = (
            regridded["random_error"]
            if "random_error" in regridded
            else np.full_like(value, np.nan)
        )
        column = profiles.per_profile
        box = cells.box_of(column["latitude"], column["longitude"])
        used = np.flatnonzero(np.isfinite(value).any(axis=1))
        days.update(np.unique(column["time"][used] // DAY).tolist())
        starts = cells.period_start(column["time"][used])
        for start in np.unique(starts).tolist():
            if start not in sums:
                _require_room((len(sums) + 1) * shape[0] * shape[1])
                sums[start] = np.zeros((*shape, 5))
            _accumulate(sums[start], used[starts == start], box, value, error)
    starts = np.array(sorted(sums), np.int64)
    in_order = [sums[start] for start in starts]
    if cells.period == "all" and days:
        starts, ends = np.array([min(days) * DAY]), np.array([(max(days) + 1) * DAY])
    else:
        ends = cells.period_end(starts)
    return Grid(cells, levels_hpa, starts, ends, in_order), without_pressure


def _require_room(cells: int) -> None:
    if cells > MAX_CELLS:
        raise LimbaseError(
            f"This grid would have over {MAX_CELLS:,} cells. Take larger steps or fewer "
            "--levels, or a part at a time with --start and --end."
        )


@njit(cache=True, nogil=True, error_model="numpy")
def _accumulate(sums: Array, rows: Array, box: Array, value: Array, error: Array) -> None:
    """Welford's update, which keeps the spread accurate beside a large mean."""
    for row in rows:
        cells = sums[box[row]]
        for level in range(value.shape[1]):
            new = value[row, level]
            if np.isnan(new):
                continue
            cells[level, _COUNT] += 1
            step = new - cells[level, _MEAN]
            cells[level, _MEAN] += step / cells[level, _COUNT]
            cells[level, _SQUARES] += step * (new - cells[level, _MEAN])
            if not np.isnan(error[row, level]):
                cells[level, _ERROR_COUNT] += 1
                cells[level, _ERROR_SUM] += error[row, level]

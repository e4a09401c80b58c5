"""From pairs to a bias table: bring both sides to one grid, smooth, summarise."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from archive.errors import LimbaseError, UsageError
from archive.model import ERROR_COLUMNS, Array, Columns, Profiles, concatenate
from archive.query.levels import Vertical, natural_levels, no_pressure
from archive.query.scan import Scan
from archive.query.smoothing import Smoother
from archive.query.statistics import bias_table
from archive.query.vertical import interpolate, ordered, require_interpolable

SMOOTHINGS = ("none", "kernel")
_MUCH_FINER = 3


@dataclass(frozen=True)
class Smoothing:
    method: str = "none"
    min_coverage: float = 0.8

    def __post_init__(self) -> None:
        if self.method not in SMOOTHINGS:
            raise UsageError(f"--smoothing is one of {', '.join(SMOOTHINGS)}, not {self.method!r}.")
        if not 0 < self.min_coverage <= 1:
            raise UsageError(f"--min-coverage is above 0 and at most 1, not {self.min_coverage}.")


class _Side:
    """The matched profiles of one dataset, and what is seen of them while they are read."""

    def __init__(self, scan: Scan, paired_ids: Array) -> None:
        self.scan = scan
        self.ids, self.rows = np.unique(paired_ids, return_inverse=True)
        self.with_kernel = self.without_pressure = 0
        self.over_time = False
        self._depth = self._layers = 0.0

    @property
    def spacing(self) -> float:
        """The mean distance between levels, in ln p."""
        return self._depth / self._layers if self._layers else np.nan

    def read(self, *more_columns: str) -> Iterator[tuple[Profiles, Profiles]]:
        """Each chunk with its levels in stored order, and ordered."""
        for chunk in self.scan.chunks([*ERROR_COLUMNS, *more_columns], self.ids):
            tidy = ordered(chunk)
            some = tidy.counts > 0
            pressure = tidy.per_level["pressure_hpa"]
            bottom, top = pressure[tidy.offsets[:-1][some]], pressure[tidy.offsets[1:][some] - 1]
            self._depth += np.log(bottom / top).sum()
            self._layers += (tidy.counts[some] - 1).sum()
            self.with_kernel += int(np.isfinite(chunk.profile_column("kernel_id")).sum())
            self.over_time |= bool(np.isfinite(chunk.profile_column("instant_kernel_id")).any())
            self.without_pressure += int((~some).sum())
            yield chunk, tidy
        if self.without_pressure == len(self.ids):
            raise no_pressure(self.scan.dataset)

    def rows_of(self, chunk: Profiles) -> Array:
        return np.searchsorted(self.ids, chunk.per_profile["profile_id"])


def compare(
    scan_a: Scan, scan_b: Scan, pairs: Columns, vertical: Vertical, smoothing: Smoothing
) -> tuple[Columns, list[str]]:
    """The bias table, and what the user should know in reading it."""
    require_interpolable(scan_a.variable, scan_a.units)
    a, b = _Side(scan_a, pairs["profile_a"]), _Side(scan_b, pairs["profile_b"])
    cautions: list[str] = []
    if vertical.levels_hpa:
        levels = np.array(vertical.levels_hpa)
    else:
        levels, note = natural_levels(scan_a.dataset, scan_a.pressures(a.ids))
        cautions += [note] if note else []

    def on_levels(side: _Side, chunks: Iterable[tuple[Profiles, Profiles]]) -> Columns:
        parts = (
            (side.rows_of(tidy), interpolate(tidy, levels, vertical.max_gap_km))
            for _, tidy in chunks
        )
        return _gather(len(side.ids), len(levels), parts)

    if smoothing.method == "kernel":
        chunks = list(a.read("apriori"))
        retrieved = concatenate([chunk for chunk, _ in chunks])
        cautions += _kernel_cautions(scan_a.dataset, retrieved)
        smoother = Smoother(
            scan_a.connection, retrieved, levels, vertical.max_gap_km, smoothing.min_coverage
        )
        values_a = on_levels(a, chunks)
        values_b = _gather(len(a.rows), len(levels), _smoothed_pairs(a, b, smoother))
        rows_b = np.arange(len(a.rows))
        if a.spacing > _MUCH_FINER * b.spacing:
            cautions.append(
                f"{scan_b.dataset} is much finer than {scan_a.dataset}, and is read at A's levels "
                "before the kernel is applied: structure between them is sampled, not averaged."
            )
    else:
        values_a, values_b, rows_b = on_levels(a, a.read()), on_levels(b, b.read()), b.rows
        cautions += _unsmoothed_cautions(a, b)
    table = bias_table(levels, values_a, a.rows, values_b, rows_b, (a.rows, b.rows))
    for side in (a, b):
        if side.without_pressure:
            cautions.append(
                f"{side.without_pressure} matched profiles of {side.scan.dataset} have no "
                "pressures, and are left out."
            )
    if a.over_time or b.over_time:
        cautions.append(
            "The noise of a time series is shared between neighbouring profiles. sem_diff takes "
            "them as independent, and is too small by a factor that can exceed 3."
        )
    if len(a.rows) > min(len(a.ids), len(b.ids)):
        cautions.append(
            f"The pairs share profiles ({len(a.ids):,} of {scan_a.dataset}, {len(b.ids):,} of "
            f"{scan_b.dataset}). sem_diff takes them as independent, and may be too small."
        )
    return table, cautions


def _gather(count: int, levels: int, parts: Iterable[tuple[Array, Columns]]) -> Columns:
    # Level by level in memory, which is how the statistics read it.
    whole = {"value": np.full((count, levels), np.nan, order="F")}
    for rows, columns in parts:
        for name, values in columns.items():
            if name not in whole:
                whole[name] = np.full((count, levels), np.nan, order="F")
            whole[name][rows] = values
    return whole


def _smoothed_pairs(a: _Side, b: _Side, smoother: Smoother) -> Iterator[tuple[Array, Columns]]:
    has_kernel = np.isfinite(smoother.retrieved.profile_column("kernel_id"))[a.rows]
    for _, references in b.read():
        first, last = b.rows_of(references)[[0, -1]]
        pairs = np.flatnonzero(has_kernel & (b.rows >= first) & (b.rows <= last))
        yield pairs, smoother.on_levels(a.rows[pairs], references, b.rows[pairs] - first)


def _kernel_cautions(dataset: str, retrieved: Profiles) -> list[str]:
    has_kernel = np.isfinite(retrieved.profile_column("kernel_id"))
    if not has_kernel.any():
        raise LimbaseError(
            f"The matched profiles of {dataset} have no averaging kernels, which "
            "--smoothing kernel needs. The kernels are those of A, the first dataset named."
        )
    has_apriori = retrieved.count_levels(np.isfinite(retrieved.level_column("apriori"))) > 0
    cautions = []
    if np.isfinite(retrieved.profile_column("instant_kernel_id")).any():
        cautions.append(
            f"The kernels of {dataset} reach over time. They are summed over it, as if each "
            "reference lasted for resolution_h; faster changes add to sd_diff."
        )
    if count := np.count_nonzero(~has_kernel):
        cautions.append(f"{count} matched profiles of {dataset} have no kernel, and are left out.")
    if count := np.count_nonzero(has_kernel & ~has_apriori):
        cautions.append(
            f"{count} matched profiles of {dataset} have no a priori. A linear kernel then gives "
            "A x, which is right only for a retrieval that used none; a log kernel gives no value."
        )
    return cautions


def _unsmoothed_cautions(a: _Side, b: _Side) -> list[str]:
    name_a, name_b = a.scan.dataset, b.scan.dataset
    if a.with_kernel:
        return [f"No smoothing was done, though {name_a} has kernels: see --smoothing kernel."]
    if a.spacing > _MUCH_FINER * b.spacing:
        return [
            f"No smoothing was done, though {name_b} is much finer than {name_a}: "
            "the differences include fine structure that A cannot resolve."
        ]
    return []

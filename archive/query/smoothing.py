"""Seeing a reference profile as a retrieval would: x_a + A (x - x_a)."""

from dataclasses import dataclass

import numpy as np

from archive.model import Array, Columns, Profiles
from archive.query.vertical import interpolate, interpolation_correlation, ordered
from archive.store.database import Connection
from archive.store.matrices import read_matrices

_ROUNDING = 1e-9
_KERNEL_ELEMENTS_AT_ONCE = 2_000_000


def smooth(
    kernels: Array,
    in_log: Array,
    apriori: Array,
    reference: Columns,
    min_coverage: float,
    correlation: Array | None = None,
) -> tuple[Columns, Array]:
    """Smoothed value and errors, and each level's coverage. Arrays have one row a pair.

    Where the reference has no value the a priori stands in. Coverage is the share of a kernel row's
    absolute sum, in relative units, that lies on levels where it has one. With no a priori at all
    the result is A x, and nothing can stand in: it then needs full coverage. `correlation` is that
    of the reference's random errors between levels, and is needed if it has any.
    """
    value, in_log = reference["value"], in_log[:, None]
    no_apriori = np.isnan(apriori).all(axis=1, keepdims=True) & ~in_log
    apriori = np.where(no_apriori, 0, apriori)
    # A column that is missing throughout belongs to a level that was not retrieved.
    missing = np.isnan(kernels)
    unused = missing.all(axis=1, keepdims=True) & ~missing.all(axis=2, keepdims=True)
    kernels = np.where(unused, 0, kernels)
    with np.errstate(all="ignore"):
        departure = np.where(in_log, np.log(value / apriori), value - apriori)
        known = np.isfinite(departure)
        # In ppmv, a level with little gas has a large weight but can depart only a little.
        relative = (apriori > 0).all(axis=1, keepdims=True) & ~in_log
        weight = np.abs(kernels) * np.where(relative, apriori, 1)[:, None, :]
        total = weight.sum(axis=2)
        coverage = np.where(total == 0, known, _apply(weight, known) / total)
        change = _apply(kernels, np.where(known, departure, 0))
        smoothed = np.where(in_log, apriori * np.exp(change), apriori + change)
        enough = coverage >= np.where(no_apriori, 1, min_coverage) - _ROUNDING
        result = {"value": np.where(enough, smoothed, np.nan)}
        for name in reference.keys() - {"value"}:
            error = np.where(known, np.where(in_log, reference[name] / value, reference[name]), 0)
            unstated = _apply(weight, np.isnan(error)) > 0
            error = np.nan_to_num(error)
            if name == "random_error":
                scaled = kernels * error[:, None, :]
                spread = np.sqrt(np.abs((scaled @ correlation * scaled).sum(axis=2)))
            else:
                # A systematic error is one shift of the whole profile.
                spread = np.abs(_apply(kernels, error))
            result[name] = np.where(unstated, np.nan, np.where(in_log, spread * smoothed, spread))
    return result, coverage


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.einsum("pij,pj->pi", matrices, vectors)


@dataclass(frozen=True)
class Smoother:
    """Smooths references by the kernels of `retrieved`, whose levels are in stored order."""

    connection: Connection
    retrieved: Profiles
    levels_hpa: Array
    max_gap_km: float
    min_coverage: float

    def on_levels(self, rows: Array, references: Profiles, reference_rows: Array) -> Columns:
        """Each pair's smoothed reference, brought to the levels in the way that its A is."""
        result: Columns = {}
        lengths = self.retrieved.counts[rows]
        for length in np.unique(lengths).tolist():
            pairs = np.flatnonzero(lengths == length)
            step = max(1, _KERNEL_ELEMENTS_AT_ONCE // length**2)
            for some in np.split(pairs, range(step, len(pairs), step)):
                own = self.retrieved.take(rows[some])
                for name, values in self._of_one_length(
                    own, references, reference_rows[some]
                ).items():
                    result.setdefault(name, np.full((len(rows), len(self.levels_hpa)), np.nan))
                    result[name][some] = values
        return result

    def _of_one_length(self, own: Profiles, references: Profiles, rows: Array) -> Columns:
        def square(name: str) -> Array:
            return own.level_column(name).reshape(len(own), -1)

        ids = own.per_profile["kernel_id"].astype(int).tolist()
        kernels = read_matrices(self.connection, sorted(set(ids)))
        sampling = references, square("pressure_hpa"), self.max_gap_km, rows
        reference = interpolate(*sampling)
        smoothed, coverage = smooth(
            np.stack([kernels[each].values for each in ids]),
            np.array([kernels[each].space == "log" for each in ids]),
            square("apriori"),
            reference,
            self.min_coverage,
            interpolation_correlation(*sampling) if "random_error" in reference else None,
        )
        # Where A is screened out, its stand-in is too, so that both bridge the same holes.
        smoothed["value"][np.isnan(square("value"))] = np.nan
        result = self._regridded(own, smoothed)
        coverage = np.where(np.isnan(smoothed["value"]), np.nan, coverage)
        return result | {"kernel_coverage": self._regridded(own, {"value": coverage})["value"]}

    def _regridded(self, own: Profiles, columns: Columns) -> Columns:
        levels = {name: own.level_column(name) for name in ("pressure_hpa", "flags")}
        levels |= {name: values.ravel() for name, values in columns.items()}
        profiles = Profiles(own.variable, own.units, own.offsets, own.per_profile, levels)
        return interpolate(ordered(profiles), self.levels_hpa, self.max_gap_km)

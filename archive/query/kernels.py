"""Seeing a reference profile as a retrieval would: x_a + A (x - x_a)."""

import numpy as np

from archive.model import Array, Columns

_ROUNDING = 1e-9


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
    of the reference's random errors between levels, and is needed if it has any; the result
    then has its own.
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
                covariance = scaled @ correlation @ scaled.mT
                spread = np.sqrt(np.abs(np.diagonal(covariance, axis1=1, axis2=2)))
                result["correlation"] = covariance / (spread[:, :, None] * spread[:, None, :])
            else:
                # A systematic error is one shift of the whole profile.
                spread = np.abs(_apply(kernels, error))
            result[name] = np.where(unstated, np.nan, np.where(in_log, spread * smoothed, spread))
    return result, coverage


def _apply(matrices: Array, vectors: Array) -> Array:
    return np.einsum("pij,pj->pi", matrices, vectors)

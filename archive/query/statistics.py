"""Statistics of the differences A minus B, level by level."""

import numpy as np

from archive.model import Array, Columns

BIAS_COLUMNS = (
    "pressure_hpa n mean_a mean_b mean_diff median_diff sd_diff sem_diff mrd_percent "
    "combined_random combined_systematic n_a n_b"
).split()


def bias_table(
    levels_hpa: Array,
    a: Columns,
    rows_a: Array,
    b: Columns,
    rows_b: Array,
    ids: tuple[Array, Array],
) -> Columns:
    """One row for each level at which some pair has both values.

    `a` and `b` have a column a level. Pair i is rows_a[i] of `a` and rows_b[i] of `b`, and is
    between the profiles ids[0][i] and ids[1][i].
    """
    distinct_a, distinct_b = (np.unique(each, return_inverse=True)[1] for each in ids)
    table = []
    for level, pressure in enumerate(levels_hpa):
        both = np.isfinite(a["value"][rows_a, level] - b["value"][rows_b, level])
        if both.any():
            at_a = {name: values[rows_a[both], level] for name, values in a.items()}
            at_b = {name: values[rows_b[both], level] for name, values in b.items()}
            counts = {
                "n_a": np.count_nonzero(np.bincount(distinct_a[both])),
                "n_b": np.count_nonzero(np.bincount(distinct_b[both])),
            }
            row = {"pressure_hpa": pressure} | _summary(at_a, at_b) | counts
            if "kernel_coverage" in b:
                row["kernel_coverage"] = at_b["kernel_coverage"].mean()
            table.append(row)
    return {
        name: np.array([row[name] for row in table]) for name in next(iter(table), BIAS_COLUMNS)
    }


def _summary(a: Columns, b: Columns) -> dict[str, float]:
    difference = a["value"] - b["value"]
    count, mean_b = len(difference), b["value"].mean()
    spread = difference.std(ddof=1) if count > 1 else np.nan
    return {
        "n": count,
        "mean_a": a["value"].mean(),
        "mean_b": mean_b,
        "mean_diff": difference.mean(),
        "median_diff": float(np.median(difference)),
        "sd_diff": spread,
        "sem_diff": spread / np.sqrt(count),
        "mrd_percent": 100 * difference.mean() / mean_b if mean_b else np.nan,
        "combined_random": _combined(a, b, "random_error"),
        "combined_systematic": _combined(a, b, "systematic_error"),
    }


def _combined(a: Columns, b: Columns, error: str) -> float:
    """The root mean of the summed variances, over the pairs in which both sides state one."""
    if error not in a or error not in b:
        return np.nan
    variance = a[error] ** 2 + b[error] ** 2
    stated = variance[np.isfinite(variance)]
    return float(np.sqrt(stated.mean())) if len(stated) else np.nan

"""The trend of monthly mean differences, beside a seasonal cycle and with autocorrelated noise."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import brentq
from scipy.special import softmax, stdtr

from archive.model import Array
from archive.query.statistics import Level

FEWEST_MONTHS = 24
_CORRELATIONS = np.linspace(-0.5, 0.98, 26)
# How much of the noise falls as one over a month's count of pairs.
_SAMPLING_SHARES = (0, 0.35, 0.7, 0.95)
_MONTH_US = 365.2425 / 12 * 86_400e6


def monthly_means(time: Array, values: Array) -> tuple[Array, Array, Array, Array]:
    """The months since 1970 that have values, and the mean time, mean and count of each."""
    month = time.astype("datetime64[us]").astype("datetime64[M]").astype(int)
    months, group, sizes = np.unique(month, return_inverse=True, return_counts=True)
    return (
        months,
        np.bincount(group, time / _MONTH_US) / sizes,
        np.bincount(group, values) / sizes,
        sizes,
    )


def drift_summary(level: Level, time: Array) -> dict[str, Any] | None:
    months, when, means, counts = monthly_means(time[level.pairs], level.difference)
    if len(months) < FEWEST_MONTHS:
        return None
    drift, low, high, correlation = fit_drift(months, when, means, counts)
    reference = level.b["value"].mean()
    return {
        "n": len(level.pairs),
        "months": len(months),
        "mean_diff": means.mean(),
        "drift_per_decade": drift,
        "ci_low": low,
        "ci_high": high,
        "drift_percent": 100 * drift / reference if reference else np.nan,
        "autocorrelation": correlation,
    }


def fit_drift(
    months: Array, when: Array, means: Array, counts: Array
) -> tuple[float, float, float, float]:
    """The drift in a decade, its 95% interval, and the correlation of one month with the next.

    That correlation is poorly known from a few years. So the fits for every value of it are mixed
    by their restricted likelihood, where taking the best one alone gives too narrow an interval.
    """
    phases = 2 * np.pi * months[:, None] / [12, 6]
    cycle = np.column_stack([np.ones(len(months)), np.cos(phases), np.sin(phases)])
    # A station that measures in some months only cannot tell all these terms apart.
    vectors, sizes, _ = np.linalg.svd(cycle, full_matrices=False)
    table = np.column_stack(
        [vectors[:, sizes > 1e-8 * sizes[0]], (when - when.mean()) / 120, means]
    )
    tried = _SAMPLING_SHARES if np.ptp(counts) else (0,)
    correlations, shares = (each.ravel() for each in np.meshgrid(_CORRELATIONS, tried))
    lags, sampling = np.abs(months[:, None] - months), np.diag(1 / counts / np.mean(1 / counts))
    factors, log_sizes = [], []
    for correlation, share in zip(correlations, shares, strict=True):
        powers = correlation ** np.arange(lags.max() + 1)
        root = np.linalg.cholesky((1 - share) * powers[lags] + share * sampling)
        factors.append(solve_triangular(root, table, lower=True, check_finite=False))
        log_sizes.append(np.log(np.diag(root)).sum())
    factor = np.linalg.qr(np.array(factors)).R
    pivots, freedom = (
        np.abs(np.diagonal(factor, axis1=1, axis2=2)),
        len(months) - table.shape[1] + 1,
    )
    misfit = np.maximum(pivots[:, -1], 1e-12 * np.abs(means).max() + 1e-100)
    slopes, errors = (
        factor[:, -2, -1] / factor[:, -2, -2],
        misfit / np.sqrt(freedom) / pivots[:, -2],
    )
    weights = softmax(
        -np.array(log_sizes) - np.log(pivots[:, :-1]).sum(axis=1) - freedom * np.log(misfit)
    )

    def quantile(share: float) -> float:
        def excess(value: float) -> float:
            return float(weights @ stdtr(freedom, (value - slopes) / errors)) - share

        return brentq(
            excess,
            (slopes - 9 * errors).min(),
            (slopes + 9 * errors).max(),
            xtol=1e-4 * errors.min(),
        )

    return (
        float(weights @ slopes),
        quantile(0.025),
        quantile(0.975),
        float(weights @ (correlations * (1 - shares))),
    )

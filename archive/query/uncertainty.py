"""What can be said of a mean over pairs, some of which share a profile."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, stdtrit

from archive.model import Array


@dataclass(frozen=True)
class Sharing:
    """The two profiles of each pair, numbered from 0. One may be A in a pair and B in another."""

    a: Array
    b: Array

    def _sums(self, values: Array, side: Array) -> Array:
        return np.bincount(side, values, max(self.a.max(), self.b.max()) + 1)

    def mean_error(self, values: Array) -> tuple[float, float]:
        """The cluster-robust standard error of the mean, and half the width of its 95% interval."""
        count, residual = len(values), values - values.mean()
        sizes = [self._sums(np.ones(count), side) for side in (self.a, self.b)]
        if (sizes[0] + sizes[1]).max() >= count:
            return np.nan, np.nan
        sums = [self._sums(residual, side) for side in (self.a, self.b)]

        def variance(total: Array, size: Array | int) -> float:
            # A cluster's residuals are too small by its share of the mean.
            return float((total**2 / (1 - size / count)).sum()) / count**2

        both = variance(sums[0] + sums[1], sizes[0] + sizes[1]) - variance(residual, 1)
        error = np.sqrt(max(both, *map(variance, sums, sizes)))
        clusters = min(count**2 / (size**2).sum() for size in sizes)
        return error, error * float(stdtrit(max(clusters - 1, 1), 0.975))

    def precision_test(
        self, difference: Array, variance_a: Array, variance_b: Array
    ) -> tuple[float, float]:
        """The scatter over what the stated errors imply, as variances, and its two-sided p-value.

        Under those errors the differences have a known covariance C. Their sum of squares about the
        mean is taken as a chi-square with the same mean and variance (Satterthwaite).
        """
        count, total = len(difference), variance_a + variance_b
        sides = (self.a, np.sqrt(variance_a)), (self.b, -np.sqrt(variance_b))
        of_profile = sum(self._sums(error, side) for side, error in sides)
        row_sums = sum(error * np.asarray(of_profile)[side] for side, error in sides)
        squares = np.sum(np.square(sum(self._sums(error**2, side) for side, error in sides)))
        squares += 2 * (variance_a * variance_b).sum()
        expected = total.sum() - np.sum(row_sums) / count
        spread = squares - 2 * np.sum(np.square(row_sums)) / count + (np.sum(row_sums) / count) ** 2
        if not (expected > 1e-9 * total.sum() and spread > 0):
            return np.nan, np.nan
        ratio, freedom = count * difference.var() / expected, expected**2 / spread
        below = float(chdtr(freedom, ratio * freedom))
        return float(ratio), 2 * min(below, 1 - below)

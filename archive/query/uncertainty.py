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

    def mean_error(self, values: Array, weights: Array | None = None) -> tuple[float, float]:
        """The cluster-robust standard error of the mean, and half the width of its 95% interval."""
        weights = np.full(len(values), 1 / len(values)) if weights is None else weights
        residual = weights * (values - weights @ values)
        shares = [self._sums(weights, side) for side in (self.a, self.b)]
        if (shares[0] + shares[1]).max() > 1 - 1e-9:
            return np.nan, np.nan
        sums = [self._sums(residual, side) for side in (self.a, self.b)]

        def variance(total: Array, share: Array) -> float:
            # A cluster's residuals are too small by its share of the mean.
            return float((total**2 / (1 - share)).sum())

        both = variance(sums[0] + sums[1], shares[0] + shares[1]) - variance(residual, weights)
        error = np.sqrt(max(both, *map(variance, sums, shares)))
        clusters = min(1 / (share**2).sum() for share in shares)
        return error, error * float(stdtrit(max(clusters - 1, 1), 0.975))

    def freedom_of_squares(self) -> float:
        """The degrees of freedom in a sum of squared differences of equal noise."""
        uses = np.bincount(np.concatenate([self.a, self.b]))
        return float(4 * len(self.a) ** 2 / ((uses**2).sum() + 2 * len(self.a)))

    def precision_test(
        self, difference: Array, variance_a: Array, variance_b: Array, group: Array | None = None
    ) -> tuple[float, float]:
        """The scatter over what the stated errors imply, as variances, and its two-sided p-value.

        Under those errors the differences, or the means of their groups, have a known covariance C.
        Their sum of squares about the mean is taken as a chi-square with the same mean and variance
        (Satterthwaite).
        """
        sides = (self.a, np.sqrt(variance_a)), (self.b, -np.sqrt(variance_b))
        if group is None:
            trace = (variance_a + variance_b).sum()
            of_profile = np.add(*(self._sums(error, side) for side, error in sides))
            row_sums = np.add(*(error * of_profile[side] for side, error in sides))
            squares = (np.add(*(self._sums(error**2, side) for side, error in sides)) ** 2).sum()
            squares += 2 * (variance_a * variance_b).sum()
        else:
            from scipy.sparse import csr_array

            _, group, sizes = np.unique(group, return_inverse=True, return_counts=True)
            difference = np.bincount(group, difference) / sizes
            entries = np.concatenate([error / sizes[group] for _, error in sides])
            root = csr_array((entries, (np.tile(group, 2), np.concatenate([self.a, self.b]))))
            covariance = root @ root.T
            trace, row_sums = covariance.trace(), covariance @ np.ones(len(sizes))
            squares = (covariance.data**2).sum()
        count = len(difference)
        expected = trace - row_sums.sum() / count
        spread = squares - 2 * (row_sums**2).sum() / count + (row_sums.sum() / count) ** 2
        if not (expected > 1e-9 * trace and spread > 0):
            return np.nan, np.nan
        ratio, freedom = count * difference.var() / expected, expected**2 / spread
        below = float(chdtr(freedom, ratio * freedom))
        return float(ratio), 2 * min(below, 1 - below)

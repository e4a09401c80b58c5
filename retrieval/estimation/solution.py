"""A retrieved state with its diagnostics. Leading axes are a batch."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from retrieval.base import Array, RetrievalError
from retrieval.estimation.covariance import standard_deviation
from retrieval.estimation.problem import Problem
from retrieval.estimation.widths import width_at_half_maximum

ERROR_RATIO_LIMIT = 0.5


@dataclass(frozen=True)
class Solution:
    """A diagnostic that takes a `block` is for those elements alone, such as one profile."""

    problem: Problem
    state: Array
    covariance: Array
    jacobian: Array
    residual: Array
    chi_square: Array  # the whole cost, per degree of freedom
    iterations: Array
    converged: Array
    _known_gain: Array | None = None  # on whitened measurements
    _known_kernel: Array | None = None

    @cached_property
    def _whitened_gain(self) -> Array:
        if self._known_gain is not None:
            return self._known_gain
        return self.covariance @ self.problem.noise.whiten(self.jacobian).mT

    @cached_property
    def gain(self) -> Array:
        """D = dx/dy, whose rows are the contribution functions."""
        return self.problem.noise.whiten(self._whitened_gain.mT, transposed=True).mT

    @cached_property
    def kernel(self) -> Array:
        """A = D K. A row is a retrieved element."""
        return self.gain @ self.jacobian if self._known_kernel is None else self._known_kernel

    @cached_property
    def noise_covariance(self) -> Array:
        """D Se D'"""
        return self._whitened_gain @ self._whitened_gain.mT

    @property
    def apriori_kernel(self) -> Array:
        """I - A, the sensitivity to the a priori."""
        return np.eye(self.state.shape[-1]) - self.kernel

    def response(self, block: slice = slice(None)) -> Array:
        """The kernel's row sums."""
        return self.kernel[..., block, block].sum(axis=-1)

    def integrated_response(self, block: slice = slice(None)) -> Array:
        """The kernel's column sums: how much of a change at one level is retrieved anywhere."""
        return self.kernel[..., block, block].sum(axis=-2)

    def degrees_of_freedom(self, block: slice = slice(None)) -> Array:
        return np.trace(self.kernel[..., block, block], axis1=-2, axis2=-1)

    def resolution(self, height: ArrayLike, block: slice = slice(None)) -> Array:
        """Each kernel's width at half maximum, as a density so that uneven levels do not show."""
        return kernel_width(self.kernel[..., block, block], np.asarray(height, float))

    def kernel_eigenvectors(self, block: slice = slice(None)) -> tuple[Array, Array]:
        """The share of each structure that is retrieved, largest first, and them as columns."""
        values, vectors = np.linalg.eig(self.kernel[..., block, block])
        order = np.argsort(-values.real, axis=-1)
        return (
            np.take_along_axis(values.real, order, -1),
            np.take_along_axis(vectors.real, order[..., None, :], -1),
        )

    @property
    def error_ratio(self) -> Array:
        """Retrieved over a priori standard deviation."""
        if self.problem.apriori_covariance is None:
            raise RetrievalError("A global fit has no a priori, and so no error ratio.")
        with np.errstate(invalid="ignore"):
            before = standard_deviation(self.problem.apriori_covariance)
            return np.where(before > 0, standard_deviation(self.covariance) / before, 1)

    @property
    def apriori_dominated(self) -> Array:
        """Where over a quarter of the a priori variance is left."""
        return self.error_ratio > ERROR_RATIO_LIMIT


def kernel_width(kernel: Array, height: Array) -> Array:
    return width_at_half_maximum(kernel / np.abs(np.gradient(height)), height)

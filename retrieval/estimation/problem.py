"""What is to be solved: a forward model, a measurement with its noise, and an a priori."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from retrieval.base import Array, RetrievalError
from retrieval.estimation.covariance import square_root

# From a state (n) to its values (m) and Jacobian (m, n). In a batch, each may have leading axes.
ForwardModel = Callable[[Array], tuple[Array, Array]]


def times(matrix: Array, vector: Array) -> Array:
    return (matrix @ vector[..., None])[..., 0]


def stored_jacobian(
    jacobian: ArrayLike, values: ArrayLike = 0.0, state: ArrayLike = 0.0
) -> ForwardModel:
    """The linear model that gives `values` at `state`."""
    matrix = np.asarray(jacobian, float)
    return lambda x: (values + times(matrix, x - state), matrix)


@dataclass(frozen=True)
class Noise:
    """Measurement noise. An infinite standard deviation leaves that measurement out."""

    _sigma: Array
    _root: Array | None = None

    @classmethod
    def independent(cls, sigma: ArrayLike) -> Self:
        sigma = np.array(sigma, float, ndmin=1)
        if not (sigma > 0).all():
            raise RetrievalError("The noise must be above zero.")
        return cls(sigma)

    @classmethod
    def correlated(cls, covariance: ArrayLike) -> Self:
        matrix = np.asarray(covariance, float)
        root = square_root(matrix)
        if np.triu(root, 1).any() or not np.diagonal(root, axis1=-2, axis2=-1).all():
            raise RetrievalError("The noise covariance is singular.")
        return cls(np.ones(1), root)

    def without(self, missing: Array) -> "Noise":
        if self._root is not None and missing.any():
            raise RetrievalError("With correlated noise, remove missing measurements beforehand.")
        return Noise(np.where(missing, np.inf, self._sigma), self._root)

    @property
    def count(self) -> Array:
        return np.isfinite(self._sigma).sum(axis=-1)

    @property
    def sigma(self) -> Array | None:
        """None if the noise is correlated."""
        return self._sigma if self._root is None else None

    def whiten(self, columns: Array, transposed: bool = False) -> Array:
        """Se^(-1/2) times an (m, k) array, which makes the noise independent and of size 1."""
        if self._root is None:
            return columns / self._sigma[..., None]
        return np.linalg.solve(self._root.mT if transposed else self._root, columns)


@dataclass(frozen=True)
class Problem:
    """Leading axes on any array make a batch. A NaN measurement is left out.

    With no `apriori_covariance` this is a global fit, and `apriori` is only the first guess.
    """

    model: ForwardModel
    measurement: Array
    noise: Noise
    apriori: Array
    apriori_covariance: Array | None = None

    def __post_init__(self) -> None:
        for name in ("measurement", "apriori", "apriori_covariance"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, np.asarray(getattr(self, name), float))
        object.__setattr__(self, "noise", self.noise.without(~np.isfinite(self.measurement)))

    def linearise(self, state: Array) -> tuple[Array, Array]:
        """The residual y - F(x), which is zero where y is missing, and the Jacobian."""
        values, jacobian = (np.asarray(each, float) for each in self.model(state))
        expected = (self.measurement.shape[-1], self.apriori.shape[-1])
        if values.shape[-1:] != expected[:1] or jacobian.shape[-2:] != expected:
            raise RetrievalError(
                f"The model gave values {values.shape} and a Jacobian {jacobian.shape}, for "
                f"{expected[0]} measurements and {expected[1]} unknowns."
            )
        return np.where(np.isfinite(self.measurement), self.measurement - values, 0), jacobian

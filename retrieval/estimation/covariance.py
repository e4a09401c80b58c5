"""Building and taking apart covariance matrices. Leading axes are a batch."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from retrieval.base import Array, RetrievalError

_ROUNDING = 1e-10


def profile_covariance(
    height: ArrayLike,
    sigma: ArrayLike,
    length: float,
    shape: Literal["exponential", "gaussian"] = "exponential",
) -> Array:
    """Correlated as exp(-|dz| / length) or exp(-(dz / length)^2). Terms may be added."""
    if shape not in ("exponential", "gaussian") or not length >= 0:
        raise RetrievalError("A correlation is exponential or gaussian, with a length from 0 up.")
    height = np.asarray(height, float)
    sigma = np.broadcast_to(sigma, height.shape)
    if length == 0:
        return np.diag(sigma**2.0)
    apart = np.abs(height[:, None] - height) / length
    return np.outer(sigma, sigma) * np.exp(-(apart**2 if shape == "gaussian" else apart))


def standard_deviation(covariance: Array) -> Array:
    return np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 0))


def correlation_matrix(covariance: Array) -> Array:
    """An element with no variance is correlated with nothing."""
    sigma = standard_deviation(covariance)
    sigma = np.where(sigma > 0, sigma, 1)
    return covariance / sigma[..., :, None] / sigma[..., None, :]


def error_patterns(covariance: Array) -> Array:
    """Columns of independent errors, largest first: eigenvector times root eigenvalue."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))[..., None, :])[..., ::-1]


def square_root(covariance: Array) -> Array:
    """L with L L' = covariance, also if that is singular, as a Gaussian correlation nearly is."""
    correlation = correlation_matrix(covariance)
    if np.isfinite(correlation).all() and np.allclose(correlation, correlation.mT, atol=_ROUNDING):
        try:
            return np.linalg.cholesky(covariance)
        except np.linalg.LinAlgError:
            if np.linalg.eigvalsh(correlation).min() > -_ROUNDING:
                return standard_deviation(covariance)[..., None] * error_patterns(correlation)
    raise RetrievalError("A covariance must be finite, symmetric and positive semi-definite.")

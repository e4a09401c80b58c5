"""The usual way to gain signal: a running mean of spectra, with an a priori to match."""

from collections.abc import Sequence

import numpy as np

from retrieval.base import Array
from retrieval.estimation.sweep import Term

_ROUNDING = 1e-9


def window_weights(
    moments: Array, noise: Array, centre: float, window: float
) -> tuple[Array, Array]:
    """The spectra in a window, and weights by inverse variance. One on the edge counts half."""
    reach = window / 2 * (1 + _ROUNDING)
    members = np.arange(*np.searchsorted(moments, [centre - reach, centre + reach]))
    on_edge = np.abs(moments[members] - centre) > window / 2 * (1 - _ROUNDING)
    weights = np.where(on_edge, 0.5, 1) / noise[members] ** 2
    return members, weights / weights.sum()


def mean_spectrum(spectra: Array, noise: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and its noise. A channel that any spectrum lacks is missing.

    Other weights for such a channel would make it see another atmosphere than its neighbours do.
    """
    return weights @ spectra, np.sqrt(weights**2 @ noise**2)


def projected_covariance(terms: Sequence[Term], moments: Array, weights: Array) -> Array:
    """The a priori covariance of a weighted mean over time (Rodgers 2000, 10.3.1.1)."""
    total = np.zeros_like(terms[0].covariance)
    for term in terms:
        correlation = term.correlation(moments[:, None] - moments)
        np.fill_diagonal(correlation, 1)
        total = total + term.covariance * (weights @ correlation @ weights)
    return total

"""The posterior of a whole time series, exactly and in time linear in its length.

An exponential correlation is a first-order Markov process. With one hidden copy u of the state for
each correlation time, x = xa + H u, a Kalman filter runs forward and a Rauch-Tung-Striebel pass
back. Its gains G then give every block of the posterior: P_ij = G_i ... G_(j-1) P_jj for j > i.
The covariance form is used because the precision form fails where two times (nearly) coincide.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from retrieval.base import Array, RetrievalError
from retrieval.estimation.covariance import square_root

_TIMES_AT_ONCE = 64


@dataclass(frozen=True)
class Term:
    """A part of the a priori: `covariance` times exp(-|dt| / correlation_time).

    A correlation time of zero makes the times independent; an infinite one makes a constant.
    """

    covariance: Array
    correlation_time: float

    def correlation(self, apart: Array) -> Array:
        if self.correlation_time == 0:
            return np.zeros(np.shape(apart))
        return np.exp(-np.abs(apart) / self.correlation_time)


def hidden_process(times: Array, terms: Sequence[Term]) -> tuple[Array, Array]:
    """H, and how much of each element of u is left after each step in time."""
    if not len(times) or not (np.diff(times) >= 0).all():
        raise RetrievalError("The times of a series must be in order.")
    if not terms or not all(term.correlation_time >= 0 for term in terms):
        raise RetrievalError("A series needs a priori terms with correlation times from 0 up.")
    roots, decays = [], []
    for length in dict.fromkeys(term.correlation_time for term in terms):
        total = np.sum([t.covariance for t in terms if t.correlation_time == length], axis=0)
        used = np.flatnonzero(np.diag(total))
        root = np.zeros((len(total), len(used)))
        root[used] = square_root(total[np.ix_(used, used)])
        roots.append(root)
        decays.append(np.outer(Term(total, length).correlation(np.diff(times)), np.ones(len(used))))
    return np.hstack(roots), np.hstack(decays)


class Sweep:
    """`information` is J = K' Se^-1 K at each time, and zero where nothing was measured."""

    def __init__(self, times: Array, terms: Sequence[Term], information: Array) -> None:
        self.information = information
        self._to_state, decays = hidden_process(times, terms)
        self._gains, remainders = self._filter(decays)
        # P_ii H' is all that later steps need of P_ii.
        self._spread = np.empty((len(times), *self._to_state.T.shape))
        posterior = remainders[-1]
        for index in reversed(range(len(times))):
            if index < len(times) - 1:
                gain = self._gains[index]
                posterior = remainders[index] + gain @ posterior @ gain.T
            self._spread[index] = posterior @ self._to_state.T

    def _filter(self, decays: Array) -> tuple[Array, Array]:
        """The backward gains, and each time's covariance given the next time's state."""
        size = self._to_state.shape[1]
        identity = np.eye(size)
        gains, remainders = (
            np.empty((len(decays), size, size)),
            np.empty((len(decays) + 1, size, size)),
        )
        root = identity
        for index, information in enumerate(self.information):
            seen = self._to_state @ root
            factor = np.linalg.cholesky(identity + seen.T @ information @ seen)
            half = solve_triangular(factor, root.T, lower=True, check_finite=False)
            remainders[index] = filtered = half.T @ half
            if index < len(decays):
                decay = decays[index]
                carried = decay[:, None] * filtered
                root = np.linalg.cholesky(carried * decay + np.diag(1 - decay**2))
                gains[index] = cho_solve((root, True), carried, check_finite=False).T
                remainders[index] -= gains[index] @ carried
        return gains, remainders

    def covariance(self) -> Array:
        """The posterior covariance at each time."""
        return self._to_state @ self._spread

    def cross_covariance(self, row: int, column: int) -> Array:
        first, last = sorted((row, column))
        block = self._to_state
        for gain in self._gains[first:last]:
            block = block @ gain
        block = block @ self._spread[last]
        return block if row <= column else block.T

    def kernel_block(self, row: int, column: int) -> Array:
        """How the state retrieved at time `row` follows the true state at time `column`."""
        return self.cross_covariance(row, column) @ self.information[column]

    def apply(self, sides: Array) -> Array:
        """The sum over j of P_ij sides_j, for sides of shape (times, n, k)."""
        result = np.zeros(sides.shape)
        earlier = later = np.zeros((self._to_state.shape[1], sides.shape[-1]))
        for index, gain in enumerate(self._gains):
            earlier = gain.T @ (earlier + self._to_state.T @ sides[index])
            result[index + 1] = self._spread[index + 1].T @ earlier
        for index in reversed(range(len(sides))):
            if index < len(self._gains):
                later = self._gains[index] @ later
            later = later + self._spread[index] @ sides[index]
            result[index] += self._to_state @ later
        return result

    def summed_kernel(self) -> Array:
        """The sum over j of A_ij: the kernel for a departure that lasts."""
        return self.apply(self.information)

    def noise_covariance(self) -> Array:
        """The sum over j of P_ij J_j P_ji."""
        result = np.zeros(self.information.shape)
        earlier = later = np.zeros((self._to_state.shape[1],) * 2)
        for index, gain in enumerate(self._gains):
            own = self._to_state.T @ self.information[index] @ self._to_state
            earlier = gain.T @ (earlier + own) @ gain
            result[index + 1] = self._spread[index + 1].T @ earlier @ self._spread[index + 1]
        for index in reversed(range(len(result))):
            if index < len(self._gains):
                later = self._gains[index] @ later @ self._gains[index].T
            later = later + self._spread[index] @ self.information[index] @ self._spread[index].T
            result[index] += self._to_state @ later @ self._to_state.T
        return result

    def temporal_kernels(self, lags: int) -> Array:
        """By time i, element and lag from -lags to lags: the diagonal of A_(i, i + lag)."""
        count, unknowns, _ = self.information.shape
        result = np.zeros((count, unknowns, 2 * lags + 1))
        for start in range(0, count, _TIMES_AT_ONCE):
            carried = self._to_state[None]
            for lag in range(min(lags, count - 1 - start) + 1):
                end = min(start + _TIMES_AT_ONCE, count - lag)
                early, late = slice(start, end), slice(start + lag, end + lag)
                if lag:
                    carried = carried[: end - start] @ self._gains[start + lag - 1 : end + lag - 1]
                cross = carried @ self._spread[late]
                result[early, :, lags + lag] = np.einsum(
                    "tij,tij->ti", cross, self.information[late]
                )
                result[late, :, lags - lag] = np.einsum(
                    "tij,tij->tj", cross, self.information[early]
                )
        return result
